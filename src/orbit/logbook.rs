//! The past passes. They are held in memory, and written to the disk behind that, so a disk that fails holds nothing up.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;

use super::pass::Pass;
use super::report::PassReport;
use crate::util::files;
use crate::util::panics::lock;

/// This many are kept of the main satellite, which is five months, and as many of all the others. Past it, the oldest go.
const MOST_ENTRIES: usize = 1000;
const MOST_FILE_BYTES: u64 = 64 << 10;
const DIRECTORY: &str = "passes";
/// Holds the time of the station's first start, before which no pass was missed.
const BEGAN: &str = "began";

pub(crate) struct Entry {
    pub report: PassReport,
    pub waterfall_png: Option<Vec<u8>>,
    /// Whether this process is still recording the pass.
    pub is_under_way: bool,
}

/// An entry is known by its rise and its catalogue number.
type Key = (Timestamp, u64);

impl Entry {
    fn key(&self) -> Key {
        (self.report.pass.rise, self.report.catalog_number)
    }
}

/// A handle on the logbook. Clones share it, and none holds it while it waits for the disk.
#[derive(Clone, Default)]
pub(crate) struct Logbook(Arc<Mutex<Pages>>);

#[derive(Default)]
struct Pages {
    entries: BTreeMap<Key, Arc<Entry>>,
    /// The entries that the disk does not have as they are, and those that have gone.
    unsaved: BTreeSet<Key>,
    /// `None` until the logbook has been opened.
    began: Option<Timestamp>,
}

impl Logbook {
    /// The entries in the state directory. One that is damaged is left out.
    pub fn read(state_directory: &Path) -> io::Result<Self> {
        let logbook = Self::default();
        logbook.read_entries(&state_directory.join(DIRECTORY))?;
        Ok(logbook)
    }

    /// Reads what is in the state directory, if there is one, and begins to take entries.
    pub fn open(&self, state_directory: Option<&Path>, now: Timestamp) {
        let began = state_directory.map(|state| state.join(DIRECTORY)).and_then(|directory| {
            if let Err(cause) = self.read_entries(&directory) {
                tracing::warn!("cannot read the logbook in {}: {cause}", directory.display());
            }
            let stored = read(&directory.join(BEGAN)).and_then(|text| str::from_utf8(&text).ok()?.parse().ok());
            if stored.is_none() {
                // A disk that refuses this is reported by the writer of pictures.
                let _ = files::write_atomically(&directory.join(BEGAN), now.to_string().as_bytes());
            }
            stored
        });
        lock(&self.0).began = Some(began.unwrap_or(now));
    }

    /// What fails is tried again at the next call.
    pub fn save(&self, state_directory: &Path) -> io::Result<()> {
        loop {
            let mut pages = lock(&self.0);
            let Some(key) = pages.unsaved.pop_first() else { return Ok(()) };
            let entry = pages.entries.get(&key).cloned();
            drop(pages);
            let [png, json] = ["png", "json"].map(|extension| path(state_directory, key, extension));
            let saved = match entry {
                Some(entry) => (entry.waterfall_png.iter().try_for_each(|bytes| files::write_atomically(&png, bytes)))
                    .and_then(|()| files::write_atomically(&json, &serde_json::to_vec(&entry.report)?)),
                None => files::remove(&png).and_then(|()| files::remove(&json)),
            };
            saved.inspect_err(|_| _ = lock(&self.0).unsaved.insert(key))?;
        }
    }

    /// The passes that are over, newest first.
    pub fn past(&self, now: Timestamp) -> Vec<Arc<Entry>> {
        let is_over = |entry: &&Arc<Entry>| entry.report.pass.set <= now && !entry.is_under_way;
        lock(&self.0).entries.values().rev().filter(is_over).cloned().collect()
    }

    pub fn entry(&self, rise: Timestamp, catalog_number: u64) -> Option<Arc<Entry>> {
        lock(&self.0).entries.get(&(rise, catalog_number)).cloned()
    }

    pub(super) fn is_open(&self) -> bool {
        lock(&self.0).began.is_some()
    }

    /// The time up to which every pass of a satellite has its entry. `None` until the logbook has been opened.
    pub(super) fn kept_until(&self, catalog_number: u64, now: Timestamp) -> Option<Timestamp> {
        let last_set = self.last_risen(catalog_number, now).map_or(Timestamp::MIN, |entry| entry.report.pass.set);
        Some(last_set.max(lock(&self.0).began?.min(now)))
    }

    /// The entry of this pass, even if newer elements have moved its times a little.
    pub(super) fn entry_of(&self, catalog_number: u64, pass: &Pass) -> Option<Arc<Entry>> {
        self.last_risen(catalog_number, pass.set).filter(|entry| entry.report.pass.set >= pass.rise)
    }

    pub(super) fn enter(&self, entry: Entry) {
        let (pages, key, is_main) = (&mut *lock(&self.0), entry.key(), entry.report.main);
        pages.entries.insert(key, Arc::new(entry));
        pages.unsaved.insert(key);
        let of_its_kind = pages.entries.values().rev().filter(|entry| entry.report.main == is_main);
        for oldest in of_its_kind.skip(MOST_ENTRIES).map(|entry| entry.key()).collect::<Vec<_>>() {
            pages.entries.remove(&oldest);
            pages.unsaved.insert(oldest);
        }
    }

    fn last_risen(&self, catalog_number: u64, by: Timestamp) -> Option<Arc<Entry>> {
        let pages = lock(&self.0);
        pages
            .entries
            .range(..=(by, u64::MAX))
            .rfind(|(key, _)| key.1 == catalog_number)
            .map(|(_, entry)| Arc::clone(entry))
    }

    fn read_entries(&self, directory: &Path) -> io::Result<()> {
        let files = match fs::read_dir(directory) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                return Ok(());
            }
            files => files?,
        };
        for path in files.flatten().map(|file| file.path()).filter(|path| path.extension() == Some("json".as_ref())) {
            if let Some(report) = read(&path).and_then(|json| serde_json::from_slice::<PassReport>(&json).ok()) {
                let entry = Entry { report, waterfall_png: read(&path.with_extension("png")), is_under_way: false };
                lock(&self.0).entries.insert(entry.key(), Arc::new(entry));
            }
        }
        Ok(())
    }
}

fn path(state_directory: &Path, (rise, catalog_number): Key, extension: &str) -> PathBuf {
    state_directory.join(DIRECTORY).join(format!("{}_{catalog_number}.{extension}", rise.strftime("%Y%m%dT%H%M%SZ")))
}

fn read(path: &Path) -> Option<Vec<u8>> {
    files::read_at_most(File::open(path).ok()?, MOST_FILE_BYTES).ok()?
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use jiff::SignedDuration;

    use super::super::Spacecraft;
    use super::super::testing::{high_pass, settings};
    use super::*;

    fn entry(hour: usize) -> Entry {
        static FIRST: LazyLock<(Pass, Spacecraft)> = LazyLock::new(|| (high_pass(), settings().main));
        let ((pass, main), later) = (FIRST.clone(), SignedDuration::from_hours(hour as i64));
        let pass = Pass { rise: pass.rise + later, set: pass.set + later, ..pass };
        Entry {
            report: PassReport::missed(pass, &main, true),
            waterfall_png: Some(vec![hour as u8]),
            is_under_way: false,
        }
    }

    #[test]
    fn entries_outlast_a_failed_write_a_restart_and_a_damaged_neighbour_within_the_bound() {
        let (directory, logbook) = (tempfile::tempdir().unwrap(), Logbook::default());
        let state = directory.path().join("state");
        (0..3).for_each(|hour| logbook.enter(entry(hour)));
        fs::write(&state, "in the way").unwrap();
        assert!(logbook.save(&state).is_err());
        fs::remove_file(&state).unwrap();
        logbook.save(&state).unwrap();
        fs::write(path(&state, entry(1).key(), "json"), "{").unwrap();

        let again = Logbook::read(&state).unwrap();
        let past = again.past(Timestamp::MAX);
        assert!(past.len() == 2 && past[0].report == entry(2).report && past[0].waterfall_png == Some(vec![2]));
        (3..2 + MOST_ENTRIES).for_each(|hour| again.enter(entry(hour)));
        lock(&again.0).unsaved.retain(|key| *key < entry(3).key());
        again.save(&state).unwrap();
        assert_eq!(
            (again.past(Timestamp::MAX).len(), Logbook::read(&state).unwrap().past(Timestamp::MAX).len()),
            (MOST_ENTRIES, 1)
        );
    }
}
