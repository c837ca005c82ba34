//! Each band's gain, kept from one run to the next.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::control::Remembered;
use crate::util::files;
use crate::util::panics::lock;

const FILE: &str = "gain.json";
const MOST_BYTES: u64 = 1 << 20;

/// A handle on the gains, by band. Clones share them, and none holds them while it waits for the disk.
#[derive(Clone, Default)]
pub(crate) struct GainMemory(Arc<Mutex<Bands>>);

#[derive(Default)]
struct Bands {
    remembered: BTreeMap<u32, Remembered>,
    is_changed: bool,
}

impl GainMemory {
    /// A file that is missing or damaged only costs a sweep.
    pub fn load(&self, directory: &Path) {
        let bytes = File::open(directory.join(FILE)).and_then(|file| files::read_at_most(file, MOST_BYTES));
        let stored: Option<BTreeMap<_, _>> = bytes.ok().flatten().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let mut bands = lock(&self.0);
        for (band, remembered) in stored.unwrap_or_default() {
            bands.remembered.entry(band).or_insert(remembered);
        }
    }

    /// Returns whether there was anything to save. After an error there still is.
    pub fn save_if_changed(&self, directory: &Path) -> io::Result<bool> {
        let mut bands = lock(&self.0);
        if !std::mem::take(&mut bands.is_changed) {
            return Ok(false);
        }
        let json = serde_json::to_vec(&bands.remembered).expect("the gains are plain data");
        drop(bands);
        files::write_atomically(&directory.join(FILE), &json).inspect_err(|_| lock(&self.0).is_changed = true)?;
        Ok(true)
    }

    pub fn recall(&self, band: u32) -> Option<Remembered> {
        lock(&self.0).remembered.get(&band).cloned()
    }

    pub fn note(&self, band: u32, remembered: Remembered) {
        let mut bands = lock(&self.0);
        bands.is_changed |= bands.remembered.insert(band, remembered.clone()) != Some(remembered);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gains_that_could_not_be_written_are_written_at_the_next_try() {
        let (directory, memory) = (tempfile::tempdir().unwrap(), GainMemory::default());
        let remembered: Remembered = serde_json::from_str(r#"{"steps_db": [0, 9], "step": 1, "curve": []}"#).unwrap();
        memory.note(14, remembered.clone());
        std::fs::create_dir(directory.path().join(FILE)).unwrap();
        assert!(memory.save_if_changed(directory.path()).is_err());
        std::fs::remove_dir(directory.path().join(FILE)).unwrap();
        assert_eq!([(); 2].map(|()| memory.save_if_changed(directory.path()).unwrap()), [true, false]);
        let restarted = GainMemory::default();
        restarted.load(directory.path());
        assert_eq!(restarted.recall(14), Some(remembered));
    }
}
