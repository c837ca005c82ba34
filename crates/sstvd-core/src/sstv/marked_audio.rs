//! What listening hands to developing: a picture's audio, and roughly where its lines lie.

use std::ops::Range;

use super::mode::Scan;
use super::{FoundBy, Join, Mode, NoiseColour};
use crate::dsp::History;

/// One line's sync pulse, as the listener placed it. For AVT, which has none, the line's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub at_ms: f64,
    pub offset_hz: f32,
    /// The log-likelihood that the pulse was there, capped so that no single sound proves much. Where it is negative,
    /// the place is a prediction.
    pub score: f32,
    /// The same with no cap.
    pub strength: f32,
    /// Whether samples were lost or added between the pulse before and this one.
    pub after_jump: bool,
}

/// A place where samples were lost or added.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Jump {
    /// The marks of the last pulse before it, and of the first after it.
    pub from_mark: usize,
    pub to_mark: usize,
    /// The audio that keeps step with neither.
    pub ms: Range<f64>,
    pub is_doubtful: bool,
}

pub(crate) struct MarkedAudio {
    pub(super) mode: &'static Mode,
    pub(super) found_by: FoundBy,
    pub(super) callsign: Option<String>,
    pub(super) audio: History<f32>,
    /// For each millisecond of the audio, the inverse of its noise on any scale, where the demodulator knows that.
    pub weights: Option<History<f32>>,
    /// What is known of the noise beforehand, as it is for a sum of receptions.
    pub(super) noise_colour: Option<Box<NoiseColour>>,
    /// Whether the marks are exact already, as in a sum of receptions whose timing was each settled.
    pub(super) is_settled: bool,
    /// The sender's mean line period.
    pub(super) period_ms: f64,
    /// The tuning of the header's leader, if there was one.
    pub(super) header_offset_hz: Option<f32>,
    /// The line of the picture that the first mark belongs to.
    pub(super) first_line: usize,
    pub(super) marks: Vec<Mark>,
    /// For each mark, whether there was a signal. The first and the last are true.
    pub heard: Vec<bool>,
    pub(super) jumps: Vec<Jump>,
}

impl MarkedAudio {
    /// The audio from before the header to after the call sign, and its place in the stream.
    pub fn audio(&self) -> &History<f32> {
        &self.audio
    }

    /// From the start of the first line heard to the end of the last.
    pub fn seconds(&self) -> Range<f64> {
        let start = |mark: Option<&Mark>| mark.map_or(0.0, |mark| mark.at_ms - self.mode.sync_start_ms());
        start(self.marks.first()) / 1000.0..(start(self.marks.last()) + self.period_ms) / 1000.0
    }

    /// How many whole milliseconds cover a line, wherever in one it starts.
    pub(super) fn ms_per_line(&self) -> usize {
        self.period_ms.ceil() as usize + 1
    }

    /// The jump that tore a scan of the line with this mark, by falling in it or between it and the line's pulse.
    pub(super) fn tear_in(&self, mark: usize, scan: &Scan) -> Option<&Jump> {
        let stretch = self.period_ms / self.mode.line_ms();
        let time_ms = |ms: f64| self.marks[mark].at_ms + (ms - self.mode.sync_start_ms()) * stretch;
        let pulse_before = mark.checked_sub(usize::from(scan.start_ms < self.mode.sync_start_ms()))?;
        let jump = self.jumps.iter().find(|jump| (jump.from_mark..jump.to_mark).contains(&pulse_before))?;
        let is_whole = (mark == jump.from_mark && time_ms(scan.start_ms + scan.ms) <= jump.ms.start)
            || (mark == jump.to_mark && time_ms(scan.start_ms) >= jump.ms.end);
        (!is_whole).then_some(jump)
    }

    pub(super) fn joins(&self) -> Vec<Join> {
        let row = |mark: usize| (self.first_line + mark) * self.mode.rows_per_line();
        self.jumps.iter().map(|jump| Join { row: row(jump.to_mark), doubtful: jump.is_doubtful }).collect()
    }
}
