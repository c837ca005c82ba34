//! Whether some lines' pulses are the signal's true syncs, and whose they are.

use super::Lines;
use crate::dsp::{mean, quantile, ramp};
use crate::sstv::listen::pulse::{HIT_SCORE, MISS_SCORE, Pulse};
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{MOST_CLOCK_ERROR, SyncPulse, Tone};
use crate::sstv::tone_map::{TUNINGS, ToneMap, offset_of, tuning_of};
use crate::sstv::{FoundBy, Mode};

/// A line period this near a mode's is taken for that mode's own. The nearest two modes are 8300 ppm apart.
pub(super) const CLOCK_ERROR: f64 = 0.0035;
/// A faster rhythm is looked for down to this period, which is a little under the quickest mode's.
const SHORTEST_LINE_MS: f64 = 50.0;
/// Rhythms up to this many times as fast are tried however short the line.
const ALWAYS_TRIED_MULTIPLE: u32 = 3;
/// The places between the pulses may score this share of what the pulses do. Noise and picture tones score below zero
/// there.
const MOST_BETWEEN_SHARE: f32 = 0.25;
/// Even and odd lines differ too much at this share of the way from a miss to a hit. In a weak signal they differ by
/// less through chance.
const ALTERNATE_SHARE: f32 = 0.6;
/// A tuning counts as lower if it is this far below, which is most of the way from black to the sync.
const LOWER_HZ: f32 = 200.0;
/// Lower pulses must average this score, and exceed that by this many times the root of their number. That is well
/// above what the best of so many places scores in noise.
const LOWER_PULSE_SCORE: f32 = 0.5;
const LOWER_PULSE_MARGIN: f32 = 3.0;
/// The time from the first pulse to the last is measured to within this.
const SPAN_SLACK_MS: f64 = 1.0;
/// A pulse's length is measured to within this, if it has the purity below.
const LENGTH_SLACK_MS: f64 = 2.2;
const MEASURABLE_PURITY: f32 = 0.6;
/// A millisecond whose purity is within these shares of the peak counts in part toward a pulse's width, which
/// interpolates its edges.
const HALF_HEIGHT: std::ops::Range<f32> = 0.3..0.7;

/// Whether the true rhythm is some whole number of times as fast.
pub(super) fn have_pulses_between(map: &ToneMap, pulse: Pulse, Lines { period_ms, marks, .. }: Lines) -> bool {
    (2..=((period_ms / SHORTEST_LINE_MS) as u32).max(ALWAYS_TRIED_MULTIPLE)).any(|parts| {
        let score = |mark: &Mark| {
            let at_ms = mark.at_ms + period_ms / f64::from(parts);
            pulse.scores(map, at_ms.round() as i64)[tuning_of(mark.offset_hz)].min(HIT_SCORE)
        };
        mean(marks.iter().map(score)) > MOST_BETWEEN_SHARE * mean(marks.iter().map(|mark| mark.score))
    })
}

/// Whether only every other line has its pulse, which still adds up to a rising score.
pub(super) fn alternate(marks: &[Mark]) -> bool {
    let [even, odd] = [0, 1].map(|first| mean(marks.iter().skip(first).step_by(2).map(|mark| mark.score)));
    (even - odd).abs() > ALTERNATE_SHARE * (HIT_SCORE - MISS_SCORE)
}

/// Whether faint pulses keep step with the lines at a lower tuning. From a small loudspeaker the porch can look more
/// like a pulse than the sync before it does.
pub(super) fn have_lower_pulses(map: &ToneMap, pulse: Pulse, lines: Lines) -> bool {
    let (Lines { period_ms, marks, .. }, below_hz) = (lines, lines.offset_hz() - LOWER_HZ);
    let least_total = LOWER_PULSE_SCORE * marks.len() as f32 + LOWER_PULSE_MARGIN * (marks.len() as f32).sqrt();
    let tunings = (0..TUNINGS).take_while(|&tuning| offset_of(tuning) < below_hz).count();
    (0..period_ms as i64).filter(|_| tunings > 0).any(|after_ms| {
        let mut totals = [0.0; TUNINGS];
        for mark in marks {
            let scores = pulse.scores(map, mark.at_ms.round() as i64 + after_ms);
            totals.iter_mut().zip(scores).for_each(|(total, score)| *total += score.min(HIT_SCORE));
        }
        totals[..tunings].iter().any(|&total| total > least_total)
    })
}

/// A period that is a mode's own names that mode, unless clear pulses have another's length. Any other period names a
/// mode only if no second one is within reach of a poor clock and has pulses as long. `run` holds the lines.
pub(super) fn single_out_the_mode(map: &ToneMap, pulse: Pulse, lines: Lines, run: &[Mark], found_by: FoundBy) -> bool {
    let [first, .., last] = run else { return false };
    let is_within = |mode: &Mode, error: f64| {
        let due_ms = (run.len() - 1) as f64 * mode.line_ms();
        (last.at_ms - first.at_ms - due_ms).abs() < error * due_ms + SPAN_SLACK_MS
    };
    if found_by == FoundBy::Hint {
        return is_within(lines.mode, MOST_CLOCK_ERROR);
    }
    let length_ms = pulse_length_ms(map, pulse, lines.marks);
    let fits = |mode: &Mode| {
        let has_length = |sync: SyncPulse| length_ms.is_none_or(|ms| (ms - sync.ms).abs() < LENGTH_SLACK_MS);
        mode.band == lines.mode.band && is_within(mode, MOST_CLOCK_ERROR) && mode.sync().is_some_and(has_length)
    };
    let another_fits = Mode::all().iter().any(|mode| !mode.has_rhythm_of(lines.mode) && fits(mode));
    if is_within(lines.mode, CLOCK_ERROR) {
        fits(lines.mode) || !another_fits
    } else {
        fits(lines.mode) && !another_fits
    }
}

/// The width at half height of the pulses' mean purity, made up for the map's window. `None` if they are too weak.
fn pulse_length_ms(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> Option<f64> {
    /// Purity is the square of the share of the 5 ms window that a pulse fills, so it passes a half this far inside.
    const INSET_MS: f64 = 0.8;
    /// The profile reaches this far to each side of the mark, which takes in the longest pulse.
    const REACH_MS: i32 = 24;
    let instant = Tone { ms: 0.0, ..pulse.tone() };
    let purity =
        |ms: i32| mean(marks.iter().map(|mark| map.purity(mark.at_ms + f64::from(ms), instant, mark.offset_hz)));
    let profile: Vec<f32> = (-REACH_MS..REACH_MS).map(purity).collect();
    let peak = quantile(profile.iter().copied(), 1.0);
    let width_ms: f32 = profile.iter().map(|purity| ramp(purity / peak, HALF_HEIGHT.start, HALF_HEIGHT.end)).sum();
    (peak > MEASURABLE_PURITY).then_some(f64::from(width_ms) + 2.0 * INSET_MS)
}
