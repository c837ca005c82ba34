//! What the broker should be retaining. It is kept on the disk, because a power cut often takes the station and the broker
//! together, and Mosquitto then comes back as it was up to half an hour before.

use std::fs::File;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::news::News;
use crate::archive::{Archive, Sidecar};
use crate::util::files;

/// Several times what the most news takes.
const MOST_BYTES: u64 = 1 << 20;

/// What tells one picture from another, in a sidecar or an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PictureKey {
    pub start: Timestamp,
    mode: String,
}

impl PictureKey {
    pub fn of(sidecar: &Sidecar) -> Self {
        Self { start: sidecar.start, mode: sidecar.mode.clone() }
    }

    pub fn in_json(json: &[u8]) -> Option<Self> {
        serde_json::from_slice(json).ok()
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// The topic that it holds for. A station that has been renamed starts afresh.
    picture_topic: String,
    pub picture: Option<PictureKey>,
    /// Whether a combined picture was ever sent. If none was, there is none to clear.
    pub has_sent_best: bool,
    pub news: News,
    #[serde(skip)]
    saved: Vec<u8>,
}

impl Record {
    /// With no record, the broker is believed.
    pub fn read(archive: &Archive, picture_topic: String) -> Self {
        let bytes = File::open(path(archive)).and_then(|file| files::read_at_most(file, MOST_BYTES)).ok().flatten();
        let stored = bytes.and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok());
        let mut record =
            stored.filter(|it| it.picture_topic == picture_topic).unwrap_or(Self { picture_topic, ..Self::default() });
        record.saved = record.to_json();
        record
    }

    pub fn save_if_changed(&mut self, archive: &Archive) {
        let json = self.to_json();
        if json != self.saved {
            match files::write_atomically(&path(archive), &json) {
                Ok(()) => self.saved = json,
                Err(cause) => tracing::warn!("cannot write {}: {cause}", path(archive).display()),
            }
        }
    }

    fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("the record is plain data")
    }
}

fn path(archive: &Archive) -> PathBuf {
    archive.state_directory().join("broker.json")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_that_could_not_be_written_is_written_at_the_next_try() {
        let (_directory, archive) = crate::archive::testing::archive();
        let mut record = Record { has_sent_best: true, ..Record::read(&archive, "topic".into()) };
        std::fs::create_dir_all(path(&archive)).unwrap();
        record.save_if_changed(&archive);
        std::fs::remove_dir(path(&archive)).unwrap();
        record.save_if_changed(&archive);
        assert!(Record::read(&archive, "topic".into()).has_sent_best);
    }
}
