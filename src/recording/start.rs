//! When a recording began.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use sstvd_dating::{Clues, Known, ReadAt, Start};

use super::metadata::Metadata;

/// Reading it leaves the file's position alone. A pipe gives nothing.
struct Container<'a>(&'a File);

impl ReadAt for Container<'_> {
    fn read_at(&self, at: u64, bytes: &mut [u8]) -> Option<()> {
        self.0.read_exact_at(bytes, at).ok()
    }
}

/// The start that the file's name or metadata give. `seconds` is its length.
pub(super) fn stated(file: &File, metadata: &Metadata, seconds: Option<f64>) -> Option<Start> {
    if let Some(time) = metadata.start {
        return Some(Start { time, known: Known::Time });
    }
    let clues = Clues {
        named: metadata.named,
        created: metadata.created.or_else(|| sstvd_dating::created(&Container(file))),
        by_modification: by_modification(file, seconds),
    };
    clues.start(|civil| TimeZone::system().to_timestamp(civil).ok()).filter(|start| start.known != Known::Nothing)
}

/// The start if the recording ended as its file was last written. A pipe has no such time.
pub(super) fn by_modification(file: &File, seconds: Option<f64>) -> Option<Timestamp> {
    let modified = file.metadata().ok().filter(|metadata| metadata.is_file())?.modified().ok()?;
    let length = Duration::try_from_secs_f64(seconds.unwrap_or(0.0)).ok()?;
    Timestamp::try_from(modified).ok()?.checked_sub(length).ok()
}
