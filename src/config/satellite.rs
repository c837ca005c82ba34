//! The `[[satellite]]` sections.

use toml::de::DeValue;

use super::document::Mistake;
use super::schema::SatelliteKeys;
use super::source::FREQUENCIES_HZ;
use super::value::{hertz_in, text, whole_in};
use crate::orbit::{MOST_OTHERS, Spacecraft};
use crate::spacecraft::ISS_NAME;

/// OMM allows nine digits.
pub(super) const LAST_CATALOG_NUMBER: u64 = 999_999_999;
const MOST_NAME_BYTES: usize = 32;

pub(super) fn read(
    sections: &[SatelliteKeys],
    main: &Spacecraft,
    has_position: bool,
) -> Result<Vec<Spacecraft>, Mistake> {
    let mut others: Vec<Spacecraft> = Vec::new();
    for keys in sections {
        let sender = sender(keys)?;
        let is_same =
            |other: &Spacecraft| other.catalog_number == sender.catalog_number || other.has_name(&sender.name);
        let remedy = if !has_position {
            "names a satellite, which is followed by its passes; set locator, or latitude and longitude, under [station]".to_owned()
        } else if is_same(main) {
            format!("is {}, which is followed already and has its frequencies under [source]", main.name)
        } else if let Some(other) = others.iter().find(|other| is_same(other)) {
            format!("has the name or the number of {}, which is listed above it; delete one", other.name)
        } else if others.len() == MOST_OTHERS {
            format!("is one too many; list at most {MOST_OTHERS} satellites")
        } else {
            others.push(sender);
            continue;
        };
        return Err(keys.name.mistake(remedy));
    }
    Ok(others)
}

/// What the config gives comes before the built-in list.
fn sender(keys: &SatelliteKeys) -> Result<Spacecraft, Mistake> {
    let name =
        keys.name.get(name)?.ok_or_else(|| keys.name.mistake("is missing; add name = \"UmKA-1\", or another"))?;
    let catalog_number = keys.catalog_number.get(whole_in(1..=LAST_CATALOG_NUMBER))?;
    let frequencies_hz = keys.frequency_hz.get(hertz_in(FREQUENCIES_HZ))?.map(|hz| vec![hz]);
    match (Spacecraft::named(&name), catalog_number, frequencies_hz) {
        (Some(listed), catalog_number, frequencies_hz) => Ok(Spacecraft {
            name: listed.name,
            catalog_number: catalog_number.unwrap_or(listed.catalog_number),
            frequencies_hz: frequencies_hz.unwrap_or(listed.frequencies_hz),
        }),
        (None, Some(catalog_number), Some(frequencies_hz)) => Ok(Spacecraft { name, catalog_number, frequencies_hz }),
        _ if name.eq_ignore_ascii_case(ISS_NAME) => {
            Err(keys.name.mistake("is the ISS, which needs no such section and has its frequencies under [source]"))
        }
        _ => {
            let names: Vec<String> = Spacecraft::built_in().into_iter().map(|sender| sender.name).collect();
            let remedy = format!(
                "is not built in, so give catalog_number and frequency_hz too, or choose from {}",
                names.join(", ")
            );
            Err(keys.name.mistake(remedy))
        }
    }
}

pub(super) fn name(value: &DeValue) -> Result<String, String> {
    Some(text(value)?)
        .filter(|name| name.len() <= MOST_NAME_BYTES)
        .ok_or(format!("is longer than {MOST_NAME_BYTES} bytes"))
}
