//! Finds sync pulses that repeat at some mode's line period, with no header to go by.
//!
//! This is Page's sequential test, run along every path at once. Each moment and tuning inherits the best total
//! from one line earlier, give or take clock error and drift, and adds its own pulse's score. Totals in noise
//! stay near zero; along a picture's syncs they climb, however weak each pulse.

use super::pulse::{HIT, Pulse};
use crate::dsp::{argmax, vectorised};
use crate::sstv::Mode;
use crate::sstv::tone_map::{TUNINGS, ToneMap, offset_of};

const STEP_MS: i64 = 2;
const CLOCK_ERROR: f64 = 0.0022;
/// What a path pays to move one step in time, and one in tuning.
const SLIP_COST: f32 = 0.6;
const DRIFT_COST: f32 = 1.0;
/// The least total that is reported, and the most that is remembered.
const REPORT_TOTAL: f32 = 14.0;
const MOST_TOTAL: f32 = 32.0;

/// The latest pulse of a rhythm.
#[derive(Clone, Copy, Debug)]
pub(super) struct Beat {
    /// The first mode that has this rhythm.
    pub mode: &'static Mode,
    pub at_ms: f64,
    pub offset_hz: f32,
    pub total: f32,
}

/// The paths of one line period.
struct Paths {
    mode: &'static Mode,
    pulse_index: usize,
    period_steps: usize,
    slack_steps: usize,
    /// A ring of a little over one line.
    totals: Vec<[f32; TUNINGS]>,
}

pub(super) struct RhythmDetector {
    pulses: Vec<Pulse>,
    /// For each pulse, its scores at each step of the present call.
    scores: Vec<Vec<[f32; TUNINGS]>>,
    paths: Vec<Paths>,
    next_step: i64,
}

impl RhythmDetector {
    pub fn new(modes: impl Iterator<Item = &'static Mode>) -> Self {
        let (mut pulses, mut paths) = (Vec::new(), Vec::<Paths>::new());
        for (mode, pulse) in modes.filter_map(|mode| Some((mode, Pulse::of(mode)?))) {
            if paths.iter().any(|known| known.mode.has_rhythm_of(mode)) {
                continue;
            }
            let pulse_index = pulses.iter().position(|known| *known == pulse).unwrap_or_else(|| {
                pulses.push(pulse);
                pulses.len() - 1
            });
            let period = mode.line_ms() / STEP_MS as f64;
            let slack_steps = (period * CLOCK_ERROR + (period - period.round()).abs()).ceil() as usize;
            let period_steps = period.round() as usize;
            let totals = vec![[0.0; TUNINGS]; (period_steps + slack_steps + 1).next_power_of_two()];
            paths.push(Paths { mode, pulse_index, period_steps, slack_steps, totals });
        }
        Self { scores: vec![Vec::new(); pulses.len()], pulses, paths, next_step: 0 }
    }

    /// Works through the map to its end, and returns each rhythm's best beat. If the last call stopped short
    /// of `from_ms`, the detector starts afresh from there.
    pub fn detect(&mut self, map: &ToneMap, from_ms: i64) -> Vec<Beat> {
        if self.next_step < from_ms / STEP_MS {
            self.next_step = from_ms / STEP_MS;
            self.paths.iter_mut().for_each(|paths| paths.totals.fill([0.0; TUNINGS]));
        }
        let delay_ms = self.pulses.iter().map(|pulse| pulse.settled_ms()).max().unwrap_or_default();
        let steps = self.next_step..((map.span_ms().end - delay_ms) / STEP_MS).max(self.next_step);
        self.next_step = steps.end;
        for (pulse, scores) in self.pulses.iter().zip(&mut self.scores) {
            score_steps(*pulse, map, steps.clone(), scores);
        }
        self.paths
            .iter_mut()
            .filter_map(|paths| extend(paths, steps.start as usize, &self.scores[paths.pulse_index]))
            .collect()
    }
}

vectorised! {
    fn score_steps(pulse: Pulse, map: &ToneMap, steps: std::ops::Range<i64>, scores: &mut Vec<[f32; TUNINGS]>) {
        scores.clear();
        for step in steps {
            let (mut best, later) = (pulse.scores(map, step * STEP_MS), pulse.scores(map, step * STEP_MS + 1));
            for tuning in 0..TUNINGS {
                best[tuning] = larger(best[tuning], later[tuning]);
            }
            scores.push(best);
        }
    }
}

/// Unlike `f32::max`, this is one instruction: it need not care for NaN.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

vectorised! {
    fn extend(paths: &mut Paths, first_step: usize, scores: &[[f32; TUNINGS]]) -> Option<Beat> {
        let mask = paths.totals.len() - 1;
        let mut best: Option<Beat> = None;
        for (step, scores) in (first_step..).zip(scores) {
            let earlier = step.wrapping_sub(paths.period_steps);
            let mut inherited = paths.totals[earlier & mask];
            for slip in 1..=paths.slack_steps {
                let (before, after) = (&paths.totals[earlier.wrapping_sub(slip) & mask], &paths.totals[earlier.wrapping_add(slip) & mask]);
                for tuning in 0..TUNINGS {
                    inherited[tuning] = larger(inherited[tuning], larger(before[tuning], after[tuning]) - SLIP_COST);
                }
            }
            let (mut lower, mut higher) = ([0.0; TUNINGS], [0.0; TUNINGS]);
            lower[1..].copy_from_slice(&inherited[..TUNINGS - 1]);
            higher[..TUNINGS - 1].copy_from_slice(&inherited[1..]);
            let (mut totals, mut worth_reporting) = ([0.0; TUNINGS], false);
            for tuning in 0..TUNINGS {
                let inherited = larger(inherited[tuning], larger(lower[tuning], higher[tuning]) - DRIFT_COST);
                totals[tuning] = smaller(larger(inherited + smaller(scores[tuning], HIT), 0.0), MOST_TOTAL);
                worth_reporting |= totals[tuning] >= REPORT_TOTAL;
            }
            paths.totals[step & mask] = totals;
            if worth_reporting {
                // Capped totals tie, so the pulse's own score picks among them.
                let hits = (0..TUNINGS).filter(|&tuning| totals[tuning] >= REPORT_TOTAL && scores[tuning] > 0.0);
                if let Some((tuning, _)) = argmax(hits, |tuning| totals[tuning] + scores[tuning])
                    && best.is_none_or(|best| totals[tuning] > best.total)
                {
                    let at_ms = (step as i64 * STEP_MS) as f64 + 0.5;
                    best = Some(Beat { mode: paths.mode, at_ms, offset_hz: offset_of(tuning), total: totals[tuning] });
                }
            }
        }
        best
    }
}
