//! One reading of a recording, which may run through several files.

use std::path::Path;
use std::time::Duration;

use sstvd_core::receiver::{Input, Receiver};

use super::mislabel::Mislabel;
use super::summary::SignalSummary;
use crate::archive::Circumstances;

pub(super) struct Attempt<'a> {
    pub input: Input,
    pub receiver: Receiver,
    pub summary: SignalSummary,
    /// The circumstances at the start of the recording.
    pub circumstances: Circumstances,
    /// Each file so far, with its start in seconds.
    pub files: Vec<(f64, &'a Path)>,
    /// Whether another attempt can follow, which it cannot for a pipe.
    pub can_be_reread: bool,
    /// The correction that this attempt tries. The first attempt has none.
    pub mislabel: Option<Mislabel>,
}

impl Attempt<'_> {
    pub fn circumstances_at(&self, seconds: f64) -> Circumstances {
        let offset = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let start = self.circumstances.start.checked_add(offset).unwrap_or(self.circumstances.start);
        let file = self.files.iter().rfind(|(start_seconds, _)| *start_seconds <= seconds.max(0.0));
        let name = file.and_then(|(_, path)| path.file_name()).filter(|name| *name != "-");
        Circumstances {
            start,
            recording: name.map(|name| name.to_string_lossy().into_owned()),
            ..self.circumstances.clone()
        }
    }
}
