//! Which satellites each day's pictures came from.
//!
//! Only the sidecars say so, and months of other satellites' pictures can lie between two events. So a day's sidecars are
//! read once, and again only after its directory has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use jiff::civil::Date;

use super::error::Result;
use super::inventory::{is_settled, modified};
use super::root::Archive;
use crate::util::panics::lock;

/// The names in a day's sidecars.
type Senders = BTreeSet<Option<String>>;

/// Each day that has been read, with its directory's modification time. Clones share it.
#[derive(Clone, Debug, Default)]
pub(super) struct KnownSenders(Arc<Mutex<BTreeMap<Date, (SystemTime, Senders)>>>);

impl Archive {
    pub(super) fn senders_of(&self, day: Date) -> Result<Senders> {
        let KnownSenders(known) = &self.known_senders;
        let changed = modified(&self.root.join(day.to_string())).filter(|&changed| is_settled(changed));
        if let Some((_, senders)) = lock(known).get(&day).filter(|(seen, _)| Some(*seen) == changed) {
            return Ok(senders.clone());
        }
        // A damaged sidecar stays damaged, but a disk that has failed to read one may do better next time.
        let (mut senders, mut is_lasting) = (Senders::new(), true);
        for id in self.pictures_of(day)? {
            match self.sidecar(&id) {
                Ok(sidecar) => _ = senders.insert(sidecar.satellite),
                Err(error) => is_lasting &= error.is_malformed(),
            }
        }
        if let Some(changed) = changed.filter(|_| is_lasting) {
            lock(known).insert(day, (changed, senders.clone()));
        }
        Ok(senders)
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::time::Duration;

    use super::*;
    use crate::archive::sidecar::Sidecar;
    use crate::archive::testing::{archive, store_flat};

    #[test]
    fn a_days_sidecars_are_read_again_only_if_its_directory_has_changed() {
        let (_directory, archive) = archive();
        let id = store_flat(&archive, "2026-01-01T00:00:00Z");
        let senders_after = |name: &str, changed_seconds: u64| {
            let sidecar = Sidecar { satellite: Some(name.to_owned()), ..archive.sidecar(&id).unwrap() };
            fs::write(archive.path(&id).with_extension("json"), sidecar.to_json()).unwrap();
            let changed = SystemTime::UNIX_EPOCH + Duration::from_secs(changed_seconds);
            File::open(archive.path(&id).with_file_name("")).unwrap().set_modified(changed).unwrap();
            archive.clone().senders_of(id.day()).unwrap().into_iter().flatten().collect::<String>()
        };
        assert_eq!([senders_after("A", 1), senders_after("B", 1), senders_after("C", 2)], ["A", "A", "C"]);
    }
}
