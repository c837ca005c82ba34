//! Finds the files that are one recording, because a recorder began a new file when one grew large.

use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use sstvd_core::receiver::Input;

use super::paths::can_be_reread;
use crate::recording::{Hints, Recording};

/// A name gives the time to a second, and a recorder takes a moment to change files.
const SLACK: SignedDuration = SignedDuration::from_secs(2);

struct Span {
    input: Input,
    frequency_hz: Option<f64>,
    /// Two estimates of the start: from the name or the metadata, and from the modification time.
    starts: [Option<Timestamp>; 2],
    length: SignedDuration,
}

/// Groups the files, in their order, so that each group has the same settings and no gaps in time.
pub(super) fn recordings<'a>(files: &'a [PathBuf], hints: &Hints) -> impl Iterator<Item = &'a [PathBuf]> {
    files.chunk_by(|first, second| span(first, hints).zip(span(second, hints)).is_some_and(|(a, b)| a.runs_into(&b)))
}

/// `None` for a pipe, which cannot be opened beforehand, and for a file whose length is not known.
fn span(path: &Path, hints: &Hints) -> Option<Span> {
    let recording = can_be_reread(path).then(|| Recording::open(path, hints).ok())??;
    Some(Span {
        input: recording.input(),
        frequency_hz: recording.frequency_hz(),
        starts: [recording.start(), recording.start_by_modification()],
        length: SignedDuration::try_from_secs_f64(recording.seconds()?).ok()?,
    })
}

impl Span {
    fn runs_into(&self, next: &Self) -> bool {
        let (start, next_start) = match (self.starts, next.starts) {
            // Some recorders give every part the time of the first.
            ([Some(named), _], [Some(next_named), _]) if named != next_named => (named, next_named),
            ([_, Some(modified)], [_, Some(next_modified)]) if next.length > SLACK => (modified, next_modified),
            _ => return false,
        };
        let gap = next_start.duration_since(start).checked_sub(self.length);
        (self.input, self.frequency_hz) == (next.input, next.frequency_hz)
            && gap.is_some_and(|gap| (-SLACK..=SLACK).contains(&gap))
    }
}
