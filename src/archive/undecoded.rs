//! Audio that should have given a picture and did not. It is kept so that it can be tried again, or sent with a report.

use std::path::PathBuf;

use jiff::Timestamp;

use super::encoded::encode_wav;
use super::error::Result;
use super::layout::UNDECODED_DIRECTORY;
use super::listing::names;
use super::name::PictureId;
use super::root::Archive;
use super::transaction::remove_file;
use crate::recording::wav;

/// Only the newest few are kept, since retention does not count them.
const MOST_FILES: usize = 5;
/// Takes the place of a mode in the file's name.
const SLUG: &str = "audio";

pub(crate) struct Undecoded {
    start: Timestamp,
    wav: Vec<u8>,
}

impl Undecoded {
    pub fn new(start: Timestamp, audio: &[f32], rate_hz: u32) -> Self {
        Self { start, wav: encode_wav(wav::Layout { rate_hz, iq: None }, audio) }
    }

    /// Stores the audio, and removes all but the newest few of its kind. Returns where it is.
    pub fn store(&self, archive: &Archive) -> Result<PathBuf> {
        let (lock, directory) = (archive.lock()?, archive.file(UNDECODED_DIRECTORY));
        let is_ours = |name: &String| PictureId::from_file_name(name).is_some_and(|(id, _)| id.slug() == SLUG);
        let mut older: Vec<String> = names(&directory)?.into_iter().filter(is_ours).collect();
        older.sort();
        let mut id = PictureId::new(self.start, SLUG);
        while older.contains(&format!("{id}.wav")) {
            id = id.next();
        }
        let path = format!("{UNDECODED_DIRECTORY}/{id}.wav");
        lock.write(&[(path.clone(), &self.wav)])?;
        older.iter().rev().skip(MOST_FILES - 1).try_for_each(|name| remove_file(&directory.join(name)))?;
        Ok(archive.file(&path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::archive;

    #[test]
    fn only_the_newest_few_are_kept_and_other_files_stay() {
        let (directory, archive) = archive();
        let store = |second| Undecoded::new(Timestamp::constant(second, 0), &[0.5], 12_000).store(&archive);
        let first = store(0).unwrap();
        std::fs::write(directory.path().join("undecoded/mine.wav"), "").unwrap();
        let later: Vec<PathBuf> = [60, 120, 120, 180, 240].map(|second| store(second).unwrap()).into();
        assert!(!first.exists() && later.iter().all(|path| path.exists()));
        assert_eq!(names(first.parent().unwrap()).unwrap().len(), MOST_FILES + 1);
    }
}
