//! Keeps the elements up to date from a file or a download, and keeps the last good ones when that fails.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::SystemTime;

use jiff::Timestamp;

use super::download::Download;
use super::elements::Satellite;
use super::settings::{ElementSource, Settings};
use crate::archive::catalogue::Catalogue;
use crate::spacecraft::Spacecraft;
use crate::util::files;

/// Twice the size of the OMM JSON of every active satellite.
const MAX_FILE_MIB: u64 = 16;

/// The best elements to be had, and what stands in the way of better.
#[derive(Clone, Debug, Default)]
pub(crate) struct ElementSupply {
    pub satellite: Option<Satellite>,
    pub problem: Option<String>,
    file_modified: Option<SystemTime>,
}

impl ElementSupply {
    /// Reads the file if it has changed, or downloads if that is due, which can take half a minute.
    pub fn refresh(&mut self, sender: &Spacecraft, settings: &Settings, now: Timestamp) {
        let (satellite, problem) = match &settings.elements {
            ElementSource::File(path) => {
                let modified = fs::metadata(path).and_then(|file| file.modified()).ok();
                if modified.is_some() && modified == self.file_modified {
                    return;
                }
                let read = read_file(path, sender.catalog_number);
                // What is wrong with the text stays so until it changes, but a file can become readable without that.
                self.file_modified =
                    modified.filter(|_| read.as_ref().err().is_none_or(|it| it.kind() == io::ErrorKind::InvalidData));
                match read {
                    Ok(satellite) => (Some(satellite), None),
                    Err(cause) => (None, Some(format!("cannot use the elements file {}: {cause}", path.display()))),
                }
            }
            ElementSource::Given(text) => (Satellite::parse(text, sender.catalog_number).ok(), None),
            ElementSource::Download { url, cache_directory } => {
                let catalogue = Catalogue::new(cache_directory.clone());
                Download::new(url, &catalogue, sender.catalog_number, settings.main.catalog_number).refresh(now)
            }
        };
        self.satellite = satellite.or(self.satellite.take());
        self.problem = problem;
    }

    /// What is to be had with no download.
    pub fn on_hand(sender: &Spacecraft, settings: &Settings) -> Self {
        let mut supply = Self::default();
        match &settings.elements {
            ElementSource::Download { url, cache_directory } => {
                let catalogue = Catalogue::read_only(cache_directory.clone());
                supply.satellite =
                    Download::new(url, &catalogue, sender.catalog_number, settings.main.catalog_number).stored();
            }
            _ => supply.refresh(sender, settings, Timestamp::now()),
        }
        supply
    }

    #[cfg(test)]
    pub(crate) fn of(satellite: Satellite) -> Self {
        Self { satellite: Some(satellite), ..Self::default() }
    }

    /// All that the operator should be told about the elements at `now`.
    pub fn warning(&self, now: Timestamp) -> Option<String> {
        let staleness = self.satellite.as_ref().and_then(|satellite| {
            let has_fallen = satellite.age_days(now) > 0.0 && !satellite.is_in_orbit(now);
            let fallen = has_fallen.then(|| "by its elements the satellite has re-entered".to_owned());
            satellite.staleness(now).into_iter().chain(fallen).reduce(|stale, fallen| format!("{stale}; {fallen}"))
        });
        staleness.into_iter().chain(self.problem.clone()).reduce(|first, second| format!("{first}; also, {second}"))
    }
}

fn read_file(path: &Path, catalog_number: u64) -> io::Result<Satellite> {
    let file = File::open(path).map_err(|cause| io::Error::other(format!("{cause}; {}", files::READING_REMEDY)))?;
    let too_large = || io::Error::other(format!("it is larger than {MAX_FILE_MIB} MiB"));
    let bytes = files::read_at_most(file, MAX_FILE_MIB << 20)?.ok_or_else(too_large)?;
    Satellite::parse(&crate::util::text::decode(&bytes), catalog_number)
        .map_err(|flaw| io::Error::new(io::ErrorKind::InvalidData, flaw))
}

#[cfg(test)]
mod tests {
    use super::super::testing::{OMM, TLE, at, settings};
    use super::*;

    #[test]
    fn a_file_is_read_again_when_it_changes_and_a_bad_one_leaves_the_good_elements() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("elements");
        let settings = Settings { elements: ElementSource::File(path.clone()), ..settings() };
        let now = at("2019-12-11T00:00:00Z");
        let mut supply = ElementSupply::default();
        let mut edits = 0;
        let mut after_writing = |text: &str| {
            edits += 1;
            fs::write(&path, text).unwrap();
            File::open(&path)
                .unwrap()
                .set_modified(SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(edits))
                .unwrap();
            supply.refresh(&settings.main, &settings, now);
            (supply.satellite.as_ref().unwrap().age_days(now) as u32, supply.warning(now))
        };

        assert_eq!(after_writing(TLE), (1, None));
        assert_eq!(
            after_writing(""),
            (1, Some(format!("cannot use the elements file {}: it is empty", path.display())))
        );
        assert_eq!(after_writing(&OMM.replace("12-09", "12-10")), (0, None));
    }

    #[test]
    fn elements_are_the_same_in_utf_16_and_with_a_zone_on_the_epoch() {
        let directory = tempfile::tempdir().unwrap();
        let epoch = |bytes: Vec<u8>| {
            fs::write(directory.path().join("elements"), bytes).unwrap();
            read_file(&directory.path().join("elements"), 25544).unwrap().elements.datetime
        };
        let utf16 = |text: &str| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(epoch(utf16(&TLE.replace('\n', "\r\n"))), epoch(TLE.into()));
        let mut omm: serde_json::Value = serde_json::from_str(OMM).unwrap();
        *omm.pointer_mut(if OMM.trim().starts_with('[') { "/0/NORAD_CAT_ID" } else { "/NORAD_CAT_ID" }).unwrap() =
            25544.0.into();
        for zoned in ["2019-12-09T10:30:00.5Z", "2019-12-09T11:30:00.5+01:00", "2019-12-09 10:30:00.5"] {
            *omm.pointer_mut(if OMM.trim().starts_with('[') { "/0/EPOCH" } else { "/EPOCH" }).unwrap() = zoned.into();
            assert_eq!(epoch(utf16(&omm.to_string())).to_string(), "2019-12-09 10:30:00.500");
        }
    }

    #[test]
    fn an_endless_file_is_refused() {
        assert_eq!(read_file(Path::new("/dev/zero"), 1).unwrap_err().to_string(), "it is larger than 16 MiB");
    }
}
