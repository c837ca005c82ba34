//! Adds the lines at a picture's ends that the trellis cannot hear: those beyond a jump, and the very first.

use std::ops::Range;

use super::input::{ReviewInput, last_pulse_limit_ms};
use super::offcut::{End, Offcut, OffcutSearch};
use super::phase::Evidence;
use super::pulses::{Pulses, mark_at};
use crate::sstv::listen::pulse::Pulse;
use crate::sstv::marked_audio::Mark;

/// A picture's marks, and the runs among them.
pub(super) struct Ends<'a> {
    pub input: &'a ReviewInput<'a>,
    pub period_ms: f64,
    pub pulses: &'a mut Pulses,
    pub runs: &'a mut Vec<Range<usize>>,
}

impl Ends<'_> {
    pub fn complete(mut self) {
        if let Some(Offcut { replaces, marks }) = self.offcut(End::Top) {
            self.runs[0].start += replaces;
            self.put_first(&marks);
            self.pulses.marks[marks.len()].after_jump = true;
            self.runs.insert(0, 0..marks.len());
        }
        if let Some(opening) = self.opening_line() {
            self.put_first(&[opening]);
            self.pulses.marks[1].after_jump = false;
            self.runs[0].start = 0;
        }
        if let Some(Offcut { replaces, marks }) = self.offcut(End::Bottom) {
            let last = self.runs.len() - 1;
            self.runs[last].end -= replaces;
            let start = self.runs[last].end;
            self.pulses.replace(start..self.pulses.marks.len(), &marks);
            self.pulses.marks[start].after_jump = true;
            self.runs.push(start..start + marks.len());
        }
    }

    fn offcut(&self, end: End) -> Option<Offcut> {
        let ReviewInput { map, track, limit, .. } = *self.input;
        let (mode, period_ms) = (track.mode, self.period_ms);
        let run = if end == End::Top { self.runs.first() } else { self.runs.last() };
        let run = &self.pulses.marks[run.filter(|_| mode.sync().is_some())?.clone()];
        let search = OffcutSearch {
            evidence: Evidence { map, mode, pulses: self.pulses, period_ms },
            end,
            room: mode.lines.saturating_sub(self.runs.iter().map(Range::len).sum()),
            ms: self.pulses.start_ms()..limit.ms(map),
        };
        let mut offcut = search.beyond(run)?;
        offcut.marks.retain(|mark| mark.at_ms < last_pulse_limit_ms(limit, map, mode, period_ms));
        (!offcut.marks.is_empty()).then_some(offcut)
    }

    /// The picture's very first line, if that comes just before the first run.
    fn opening_line(&self) -> Option<Mark> {
        let (map, mode) = (self.input.map, self.input.track.mode);
        let run = &self.pulses.marks[self.runs.first()?.clone()];
        let line = mark_at(map, mode, run[0].at_ms - self.period_ms, run[0].offset_hz, self.period_ms);
        (line.at_ms >= self.pulses.start_ms() && Pulse::of(mode)?.opens(map, &line, run)).then_some(line)
    }

    /// Makes `marks` all that comes before the first run.
    fn put_first(&mut self, marks: &[Mark]) {
        let before = self.runs[0].start;
        self.pulses.replace(0..before, marks);
        for run in self.runs.iter_mut() {
            *run = run.start + marks.len() - before..run.end + marks.len() - before;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::runs::ReviewedLines;
    use crate::sstv::listen::review::testing::{FollowedAudio, runs_from_the_top};
    use crate::sstv::listen::testing::{mode, received_stripes, samples, sync_ms};

    #[test]
    fn lines_that_never_broke_step_stay_one_run_wherever_they_stop() {
        for (slug, ms) in ["bw8", "bw12", "pd50", "scottie2"]
            .into_iter()
            .flat_map(|slug| (6000..6400).step_by(47).map(move |ms| (slug, ms)))
        {
            let sent = Transmission::new(mode(slug));
            let mut audio = received_stripes(&sent, ms, 15.0);
            audio.resize(samples(8000), 0.0);
            let recording = FollowedAudio::of(&sent, &audio);
            let input = recording.input();
            assert_eq!(runs_from_the_top(&mut ReviewedLines::find(&input)).len(), 1, "{slug} for {ms} ms");
        }
    }

    #[test]
    fn one_pulse_beyond_a_loss_is_enough_at_either_end() {
        let sent = Transmission::new(mode("martin2"));
        let mut audio = received_stripes(&sent, sync_ms(&sent, 20) as usize - 2, 15.0);
        for at_ms in [18, 1].map(|line| sync_ms(&sent, line) as usize + 100) {
            audio.drain(samples(at_ms)..samples(at_ms + 40));
        }
        let recording = FollowedAudio::of(&sent, &audio);
        let input = recording.input();
        let mut lines = ReviewedLines::find(&input);
        assert_eq!(runs_from_the_top(&mut lines), [0..2, 2..19, 19..20]);
        for (line, lost_ms) in [(0, 0.0), (1, 0.0), (2, 40.0), (19, 80.0)] {
            assert!((lines.marks()[line].at_ms - (sync_ms(&sent, line) - lost_ms)).abs() < 1.5, "line {line}");
        }
    }
}
