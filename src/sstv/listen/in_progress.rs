//! The picture that is being received: mending its timing, knowing when it is over, and handing it on.

use super::preview::Preview;
use super::proof;
use super::rhythm::Beat;
use super::track::Track;
use crate::dsp::History;
use crate::sstv::capture::Mark;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{Capture, Levels, Mode, Rows, SAMPLES_PER_MS, callsign};

/// A picture ends when its signal has been gone this long. The ISS pauses for twice as long between pictures.
pub(super) const TIMEOUT_MS: f64 = 60_000.0;
/// The audio kept before a picture's header, for the tones that wake a transmitter.
const LEAD_MS: f64 = 2000.0;
/// Up to this long after a picture's last pulse, the same rhythm at a new phase is still the same picture.
const SHORT_GAP_MS: f64 = 10_000.0;
/// The tuning drifts no further than this in a short gap.
const SHORT_GAP_DRIFT_HZ: f32 = 110.0;

pub(super) struct InProgress {
    pub track: Track,
    preview: Option<Preview>,
    /// Whether the input was already running when its lines began.
    began_in_earshot: bool,
}

impl InProgress {
    pub fn new(track: Track, preview: Option<Levels>, input_start_ms: f64) -> Self {
        Self {
            preview: preview.map(|levels| Preview::new(track.mode, levels)),
            began_in_earshot: track.began_ms() > input_start_ms + 2.0 * track.period_ms() + 500.0,
            track,
        }
    }

    pub fn new_rows(&mut self, map: &ToneMap, audio: &History<f32>) -> Option<Rows> {
        self.preview.as_mut()?.draw(&self.track, map, audio)
    }

    /// Where its audio begins.
    pub fn kept_from_ms(&self) -> f64 {
        self.track.line_start_ms(0) - LEAD_MS - self.track.mode.header.ms()
    }

    /// A little after the last pulse that was heard. Later pulses may be another transmission's.
    pub fn claimed_until_ms(&self) -> f64 {
        let last = self.track.heard_range().map_or(0, |marks| marks.end - 1);
        self.track.marks[last].at_ms + self.track.period_ms() / 4.0
    }

    /// The time of the last of three lines in a row that were heard with pulses that `is_own` lets it claim. Another
    /// mode's pulses can fall on some of its own places.
    pub fn last_pulse_ms(&self, is_own: impl Fn(f64) -> bool) -> f64 {
        let lines: Vec<_> = self.track.marks.iter().zip(self.track.heard()).collect();
        let is_claimed = |&(mark, heard): &(&Mark, bool)| heard && mark.score > 0.0 && is_own(mark.at_ms);
        lines
            .windows(3)
            .rfind(|lines| lines.iter().all(is_claimed))
            .map_or(self.track.began_ms(), |lines| lines[2].0.at_ms)
    }

    /// Whether `beat` should be taken for this picture's own rhythm, moved by lost samples.
    pub fn could_own(&self, beat: Beat) -> bool {
        let track = &self.track;
        track.mode.has_rhythm_of(beat.mode)
            && !track.is_full()
            && (self.is_soon(beat) || track.header.is_some() || track.explains(beat))
    }

    /// Moves onto `beat`, if the lines since `floor_ms` bear it out. A beat that is not yet `sure` is enough
    /// only soon after the last pulse, and at much the same tuning.
    pub fn mend_timing(&mut self, map: &ToneMap, beat: Beat, sure: bool, floor_ms: f64) {
        let in_tune =
            self.track.marks.last().is_some_and(|mark| (mark.offset_hz - beat.offset_hz).abs() < SHORT_GAP_DRIFT_HZ);
        if !(sure || in_tune && self.is_soon(beat)) {
            return;
        }
        let mut later = Track::from_beat(map, Beat { mode: self.track.mode, ..beat }, floor_ms, self.track.found_by);
        later.follow(map, false);
        if proof::is_continuation(map, &later) {
            let first_moved = self.track.marks.partition_point(|mark| mark.at_ms <= floor_ms);
            self.track.splice(map, later);
            self.preview.iter_mut().for_each(|preview| preview.rewind(first_moved));
        }
    }

    /// Changes to the mode that has the same lines but more of them, if there is one.
    pub fn lengthen(&mut self) -> bool {
        let mode = self.track.mode;
        let Some(twin) = Mode::all().iter().find(|twin| twin.has_rhythm_of(mode) && twin.lines > mode.lines) else {
            return false;
        };
        self.track.mode = twin;
        self.preview = self.preview.as_ref().map(|preview| Preview::new(twin, preview.levels));
        true
    }

    pub fn is_over(&self, now_ms: f64) -> bool {
        let track = &self.track;
        if track.is_full() {
            return now_ms > track.line_start_ms(track.marks.len() - 1) + track.period_ms() + callsign::LONGEST_MS;
        }
        !track.is_locked() && now_ms > self.claimed_until_ms() + TIMEOUT_MS
    }

    /// `stopped_ms` is when the input stopped, if that is why the picture ends.
    pub fn into_capture(self, map: &ToneMap, audio: &mut History<f32>, stopped_ms: Option<f64>) -> Capture {
        let track = &self.track;
        // A picture was proved before it began, so it has lines even if it was since cut too short to show it.
        let (marks, heard) = match track.heard_range() {
            Some(marks) => (marks.clone(), track.heard()[marks].to_vec()),
            None => (0..track.marks.len(), vec![true; track.marks.len()]),
        };
        let end_ms = track.line_start_ms(marks.end - 1) + track.period_ms();
        let was_cut_off = stopped_ms.is_some_and(|stopped_ms| stopped_ms < end_ms + 30.0);
        let (mode, first_line) = track.placement(&marks, was_cut_off && self.began_in_earshot);
        let kept_until_ms = (end_ms + callsign::LONGEST_MS).min(stopped_ms.unwrap_or(f64::MAX));
        let sample = |ms: f64| (ms * SAMPLES_PER_MS) as i64;
        Capture {
            mode,
            found_by: track.found_by,
            callsign: callsign::read(
                map,
                end_ms,
                track.marks[marks.end - 1].offset_hz,
                track.period_ms() / mode.line_ms(),
            ),
            audio: audio.take(
                sample(self.kept_from_ms())..sample(kept_until_ms),
                sample(self.claimed_until_ms() - 2.0 * LEAD_MS),
            ),
            first_line: first_line + marks.start,
            heard,
            marks: track.marks[marks].to_vec(),
        }
    }

    fn is_soon(&self, beat: Beat) -> bool {
        beat.at_ms - self.claimed_until_ms() < SHORT_GAP_MS
    }
}
