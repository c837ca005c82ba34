//! Seeks the few lines that a loss parted from one end of a picture.
//!
//! They have too few pulses to pay for a jump in the trellis. So they are sought by their likeness to the lines beside
//! them too, at each phase that a short loss or stall could give: a generalised likelihood-ratio test.

use std::ops::Range;

use super::numbering::SHORT_LOSS_MS;
use super::phase::{Evidence, PhaseScorer, totals};
use super::pulses::mark_at;
use super::template::{MOMENT_MS, Phase, TEMPLATE_LINES};
use crate::dsp::argmax;
use crate::sstv::listen::pulse::{CLEAR_SCORE, HIT_SCORE, MISS_SCORE, Pulse};
use crate::sstv::marked_audio::Mark;

/// The lines must fit this much better than with no jump. One clean pulse gains 10, which is not enough.
const LEAST_GAIN: f32 = 13.0;
/// It is enough where picture tones run on without a break to the end of that pulse's line.
const LEAST_UNBROKEN_GAIN: f32 = 4.0;
/// The search reaches this many lines beyond the end of a run, and as far into it.
const REACH_LINES: usize = 12;
/// This many pulses missed in a row cast doubt on the phase of those beyond them.
const DOUBTFUL_MISSES: usize = 3;
/// A template needs at least this many lines.
const LEAST_TEMPLATE_LINES: usize = 2;
/// The trellis follows a smaller step by slipping.
const LEAST_STEP_MS: i64 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum End {
    Top,
    Bottom,
}

impl End {
    /// The sign of time, going away from the picture's middle.
    fn outward(self) -> f64 {
        if self == Self::Top { -1.0 } else { 1.0 }
    }

    /// Turns items from the order of time to that from the picture's middle outward, or back.
    fn turned<T>(self, mut items: Vec<T>) -> Vec<T> {
        if self == Self::Top {
            items.reverse();
        }
        items
    }
}

/// Lines beyond the end of a run that keep another phase.
pub(super) struct Offcut {
    /// How many of the run's own marks, from that end, lay among these lines.
    pub replaces: usize,
    pub marks: Vec<Mark>,
}

pub(super) struct OffcutSearch<'a> {
    pub evidence: Evidence<'a>,
    pub end: End,
    /// How many more lines the picture has room for.
    pub room: usize,
    /// The audio that could be the picture's.
    pub ms: Range<f64>,
}

/// A jump, going outward. The lines leave their phase, resume after some time was added or lost, and then stop.
#[derive(Clone, Copy)]
struct Break {
    added_ms: i64,
    leaves_ms: f64,
    resumes_ms: f64,
    stops_ms: f64,
}

impl OffcutSearch<'_> {
    pub fn beyond(&self, run: &[Mark]) -> Option<Offcut> {
        let (marks, phases) = (self.end.turned(run.to_vec()), self.end.turned(Phase::of_each(0, run)));
        let sure = sure_lines(&marks);
        if sure <= LEAST_TEMPLATE_LINES || (sure == marks.len() && self.room == 0) {
            return None;
        }
        let (anchor, nearest) = (phases[sure - 1], &phases[sure.saturating_sub(TEMPLATE_LINES + 1)..sure - 1]);
        // Where the picture changes, as at the edge of a caption, the template misleads and the pulses must do.
        let (found, gain, lines) = [nearest, &[]].into_iter().find_map(|template| {
            let scorer = PhaseScorer::new(self.evidence, template, self.stretch_ms(anchor, marks[marks.len() - 1]));
            let (found, gain) = self.likeliest_break(&scorer, anchor)?;
            let lines = self.lines_after(found, &marks[..sure]);
            let is_another_pulse = found.added_ms.abs() as f64 > self.evidence.mode.sync_length_ms();
            let is_unbroken = self.is_unbroken(&marks[sure - 1], lines.last()?) && is_another_pulse;
            (gain > if is_unbroken { LEAST_UNBROKEN_GAIN } else { LEAST_GAIN }).then_some((found, gain, lines))
        })?;
        let (end, added_ms) = (self.end, found.added_ms);
        tracing::debug!(?end, lines = lines.len(), added_ms, gain = gain.round(), "found a jump near an end");
        let replaces = marks[sure..].iter().filter(|mark| self.is_past(mark.at_ms, found.leaves_ms)).count();
        Some(Offcut { replaces, marks: self.end.turned(lines) })
    }

    /// From the last sure pulse to as far beyond the run's outermost as the picture could go.
    fn stretch_ms(&self, anchor: Phase, outermost: Mark) -> Range<f64> {
        let reach_ms = (self.room.min(REACH_LINES) + 1) as f64 * self.evidence.period_ms;
        match self.end {
            End::Top => {
                (outermost.at_ms - reach_ms).max(self.ms.start)..anchor.pulse_ms + self.evidence.mode.sync_length_ms()
            }
            End::Bottom => anchor.pulse_ms..(outermost.at_ms + reach_ms).min(self.ms.end),
        }
    }

    /// The break that fits best, and how much better than none.
    fn likeliest_break(&self, scorer: &PhaseScorer, anchor: Phase) -> Option<(Break, f32)> {
        let shifted =
            |added_ms: i64| Phase { pulse_ms: anchor.pulse_ms + self.end.outward() * added_ms as f64, ..anchor };
        // Here the alternative is no picture at all, so each line starts with a miss against it.
        let miss = MISS_SCORE * (MOMENT_MS as f64 / self.evidence.period_ms) as f32;
        let totals_of =
            |added_ms| totals(self.end.turned(scorer.scores(shifted(added_ms))).iter().map(|score| score + miss));
        let own = totals_of(0);
        let without_break = own.iter().copied().fold(0.0, f32::max);
        let time_ms = |moments| scorer.time_ms(if self.end == End::Top { own.len() - 1 - moments } else { moments });
        // A step of nearly a whole line would count the same pulses again.
        let most_ms = SHORT_LOSS_MS.min(self.evidence.period_ms - self.evidence.mode.sync_length_ms()) as i64;
        let steps_ms = (-most_ms..=most_ms).filter(|ms| ms.abs() >= LEAST_STEP_MS);
        let breaks = steps_ms.filter_map(|added_ms| {
            let (moments, score) = best_switch(&own, &totals_of(added_ms), (added_ms.max(0) / MOMENT_MS) as usize)?;
            let [leaves_ms, resumes_ms, stops_ms] = moments.map(time_ms);
            Some((Break { added_ms, leaves_ms, resumes_ms, stops_ms }, score - without_break))
        });
        breaks.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The marks of the lines beyond a break. They and the `sure` ones before it go outward.
    fn lines_after(&self, found: Break, sure: &[Mark]) -> Vec<Mark> {
        let (Evidence { map, mode, period_ms, .. }, anchor) = (self.evidence, sure[sure.len() - 1]);
        let pulse_ms =
            |lines: u32| anchor.at_ms + self.end.outward() * (f64::from(lines) * period_ms + found.added_ms as f64);
        let pulses_ms = (1..).map(pulse_ms).skip_while(|&ms| !self.is_past(ms, found.resumes_ms));
        let marks = (pulses_ms.take_while(|ms| self.ms.contains(ms)).take(2 * REACH_LINES))
            .map(|at_ms| mark_at(map, mode, at_ms, anchor.offset_hz, period_ms));
        // A line with no clear pulse counts if the match covers its pulse and its middle.
        let to_middle_ms = (period_ms / 2.0 - mode.sync_start_ms()).max(0.0);
        let is_matched =
            |mark: &Mark| [0.0, to_middle_ms].iter().all(|ms| !self.is_past(mark.at_ms + ms, found.stops_ms));
        let mut marks: Vec<Mark> = marks.take_while(|mark| is_clear(mark) || is_matched(mark)).collect();
        // The seam will tell which side the lines before the first clear pulse are on.
        marks.drain(..marks.iter().position(is_clear).unwrap_or(0));
        if self.end == End::Top {
            // A header's leader can pass for a line of a plain picture, so here the outermost must have a pulse.
            let opens = |first: &Mark| Pulse::of(mode).is_some_and(|pulse| pulse.opens(map, first, sure));
            let last = marks.iter().rposition(is_clear).or(marks.first().is_some_and(opens).then_some(0));
            marks.truncate(last.map_or(0, |last| last + 1));
            // Scottie sends an extra pulse before its first line, with none of a line's picture tones before it.
            let has_no_start = |first: &mut Mark| {
                let start_ms = first.at_ms - mode.sync_start_ms()..first.at_ms;
                !start_ms.is_empty() && !map.has_picture_tones(start_ms, mode.band, first.offset_hz)
            };
            marks.pop_if(has_no_start);
        }
        marks
    }

    /// Whether `outermost` has a clean pulse, and every half line from `anchor` to its far end has picture tones.
    fn is_unbroken(&self, anchor: &Mark, outermost: &Mark) -> bool {
        let Evidence { map, mode, period_ms, .. } = self.evidence;
        let [first_ms, last_ms] =
            [f64::min, f64::max].map(|pick| pick(anchor.at_ms, outermost.at_ms) - mode.sync_start_ms());
        let halves = (2.0 * (last_ms - first_ms) / period_ms) as u32 + 2;
        let has_tones = |half: u32| {
            let start_ms = first_ms + f64::from(half) * period_ms / 2.0;
            map.has_picture_tones(start_ms..start_ms + period_ms / 2.0, mode.band, anchor.offset_hz)
        };
        outermost.score >= HIT_SCORE && (0..halves).all(has_tones)
    }

    /// Whether the middle of the pulse that starts at `pulse_ms` lies further out than `edge_ms`.
    fn is_past(&self, pulse_ms: f64, edge_ms: f64) -> bool {
        self.end.outward() * (pulse_ms + self.evidence.mode.sync_length_ms() / 2.0 - edge_ms) > 0.0
    }
}

fn is_clear(mark: &Mark) -> bool {
    mark.score > CLEAR_SCORE
}

/// How many of `marks`, which go outward, surely keep the run's phase: up to its last clear pulse before any doubt.
fn sure_lines(marks: &[Mark]) -> usize {
    let (inner, outer) = marks.split_at(marks.len().saturating_sub(REACH_LINES));
    let doubt = outer.windows(DOUBTFUL_MISSES).position(|marks| !marks.iter().any(is_clear)).unwrap_or(outer.len());
    inner.len() + outer[..doubt].iter().rposition(is_clear).map_or(0, |last| last + 1)
}

/// The best way to leave one phase, resume at another `added` moments later, and then stop, from the running totals of
/// each one's scores. Returns those three moments, and the score.
fn best_switch(own: &[f32], other: &[f32], added: usize) -> Option<([usize; 3], f32)> {
    let lead = |resumes: usize| own[resumes - added] - other[resumes];
    let mut resumes = added;
    let switches = (added..own.len()).map(|stops| {
        if lead(stops) > lead(resumes) {
            resumes = stops;
        }
        [resumes - added, resumes, stops]
    });
    argmax(switches, |[_, resumes, stops]| lead(resumes) + other[stops])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::listen::pulse::mark;

    #[test]
    fn a_runs_phase_is_sure_up_to_its_last_pulse_before_several_misses() {
        for (pulses, due) in
            [("|||||", 5), ("|||..", 3), ("||..||.", 6), ("|||...||", 3), ("...|", 0), ("|...||||||||||||", 16)]
        {
            let mark = |pulse| mark(0.0, 0.0, if pulse == '|' { HIT_SCORE } else { MISS_SCORE });
            assert_eq!(sure_lines(&pulses.chars().map(mark).collect::<Vec<_>>()), due, "{pulses}");
        }
    }

    #[test]
    fn a_switch_skips_what_was_added_and_stops_where_the_other_phase_does() {
        let own = totals([1.0, 1.0, -0.1, -1.0, -1.0, -1.0, -1.0]);
        let other = totals([-1.0, -1.0, -0.1, 2.0, 2.0, -0.5, -0.5]);
        let (moments, score) = best_switch(&own, &other, 1).unwrap();
        assert!(moments == [2, 3, 5] && (score - 6.0).abs() < 1e-5, "{moments:?}, {score}");
    }
}
