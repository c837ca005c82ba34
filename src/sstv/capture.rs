//! What listening hands to developing: a picture's audio, and roughly where its lines lie.

use std::ops::Range;

use super::{FoundBy, Mode};
use crate::dsp::History;

/// One line's sync pulse, as the listener placed it. For AVT, which has none, the line's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub at_ms: f64,
    pub offset_hz: f32,
    /// The log-likelihood that the pulse was there. Where it is negative, the place is a prediction.
    pub score: f32,
    /// Whether samples were lost between the pulse before and this one.
    pub after_jump: bool,
}

pub(crate) struct Capture {
    pub(super) mode: &'static Mode,
    pub(super) found_by: FoundBy,
    pub(super) callsign: Option<String>,
    pub(super) audio: History<f32>,
    /// The line of the picture that the first mark belongs to.
    pub(super) first_line: usize,
    pub(super) marks: Vec<Mark>,
    /// For each mark, whether there was a signal. The first and the last are true.
    pub(super) heard: Vec<bool>,
}

impl Capture {
    /// The audio from before the header to after the call sign, and its place in the stream.
    pub fn audio(&self) -> &History<f32> {
        &self.audio
    }

    /// From the start of the first line heard to the end of the last.
    pub fn seconds(&self) -> Range<f64> {
        let start = |mark: Option<&Mark>| mark.map_or(0.0, |mark| mark.at_ms - self.mode.sync_start_ms());
        start(self.marks.first()) / 1000.0..(start(self.marks.last()) + self.mode.line_ms()) / 1000.0
    }
}
