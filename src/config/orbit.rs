//! The `[orbit]` section.

use toml::de::DeValue;

use super::document::Mistake;
use super::satellite::LAST_CATALOG_NUMBER;
use super::schema::Keys;
use super::source::DEFAULT_FREQUENCY_HZ;
use super::station::observer;
use super::value::{number_in, path, url, whole_in};
use crate::archive::Archive;
use crate::daemon::Output;
use crate::orbit::{self, ElementSource, Spacecraft};
use crate::radio;

pub(super) fn read(
    Keys { orbit: keys, station, satellite, .. }: &Keys,
    source: &radio::Settings,
    output: &Output,
) -> Result<Option<orbit::Settings>, Mistake> {
    let catalog_number =
        keys.catalog_number.get(whole_in(1..=LAST_CATALOG_NUMBER))?.unwrap_or(orbit::ISS_CATALOG_NUMBER);
    let min_elevation_deg = keys.min_elevation_deg.get(number_in(0.0..=90.0))?.unwrap_or(0.0);
    let elements_url =
        |value: &DeValue| url(value).map_err(|remedy| remedy + "; for a file on this machine, use elements_file");
    let elements = match (keys.elements_file.get(path)?, keys.elements_url.get(elements_url)?) {
        (Some(_), Some(_)) => {
            return Err(keys.elements_url.mistake("and orbit.elements_file are both set; keep one"));
        }
        (Some(file), None) => ElementSource::File(file),
        (None, url) => ElementSource::Download {
            url: url.map(orbit::ElementsUrl::new).unwrap_or_default(),
            cache_directory: Archive::new(&output.directory).state_directory(),
        },
    };
    let frequencies_hz = Some(source.frequencies_hz()).filter(|all| !all.is_empty()).unwrap_or(&[DEFAULT_FREQUENCY_HZ]);
    let (main, observer) = (Spacecraft::numbered(catalog_number, frequencies_hz.to_vec()), observer(station)?);
    let others = super::satellite::read(satellite, &main, observer.is_some())?;
    if source.can_retune() && source.frequencies_hz().is_empty() {
        let remedy =
            "names a satellite, but with frequency_hz = [] under [source] the station hears its channels alone";
        return satellite.first().map_or(Ok(None), |keys| Err(keys.name.mistake(remedy)));
    }
    Ok(observer.map(|observer| orbit::Settings { observer, main, others, min_elevation_deg, elements }))
}
