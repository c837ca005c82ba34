//! Finds sync pulses that repeat at some mode's line period, with no header to go by.
//!
//! This is Page's sequential test, run along every path at once. Each moment and tuning inherits the best total
//! from one line earlier, give or take clock error and drift, and adds its own pulse's score. Totals in noise
//! stay near zero; along a picture's syncs they climb, however weak each pulse.

use super::pulse::{HIT_SCORE, Pulse};
use super::train::{PulseTrain, TrainMatch};
use crate::dsp::{argmax, larger, smaller, vectorised};
use crate::sstv::Mode;
use crate::sstv::mode::MOST_CLOCK_ERROR;
use crate::sstv::tone_map::{TUNINGS, ToneMap, offset_of};

/// The paths' resolution in time, which is under half of the shortest pulse.
const STEP_MS: i64 = 2;
/// How far from its period one set of paths reaches, as a share of it.
const CLOCK_ERROR: f64 = 0.0022;
/// What a path pays to move in time, and to move one step in tuning. Less would follow a poorer sender, but let noise
/// pick its way from one chance pulse to the next. Found by trial.
const SLIP_COST: f32 = 0.6;
const DRIFT_COST: f32 = 1.0;
/// The least total that is reported: three and a half clean pulses.
const REPORT_TOTAL: f32 = 14.0;
/// Totals are capped at this, so that a rhythm that has stopped is soon forgotten.
const MOST_TOTAL: f32 = 32.0;
/// A rhythm with this total is worth following, though nothing else speaks for it.
const SURE_TOTAL: f32 = 6.0 * HIT_SCORE;

/// The latest pulse of a rhythm.
#[derive(Clone, Copy, Debug)]
pub(super) struct RhythmMatch {
    /// The first mode that has this rhythm.
    pub mode: &'static Mode,
    pub period_ms: f64,
    pub at_ms: f64,
    pub offset_hz: f32,
    /// The total score of the path that ends in this pulse.
    pub total: f32,
}

impl RhythmMatch {
    pub fn is_sure(self) -> bool {
        self.total >= SURE_TOTAL
    }
}

/// The paths of one line period.
struct Paths {
    mode: &'static Mode,
    period_ms: f64,
    pulse_index: usize,
    period_steps: usize,
    /// How many steps a path may slip to each side in one line.
    slack_steps: usize,
    /// How many steps its ring of totals holds, which is a little over one line.
    ring_steps: usize,
}

pub(super) struct RhythmDetector {
    pulses: Vec<Pulse>,
    /// For each pulse, its scores at each step of the present call.
    scores: Vec<Vec<[f32; TUNINGS]>>,
    paths: Vec<Paths>,
    /// The best total at each step and tuning, in one ring after another. It is empty while the detector rests.
    totals: Vec<[f32; TUNINGS]>,
    /// One for each pulse, or none.
    trains: Vec<PulseTrain>,
    next_step: i64,
}

impl RhythmDetector {
    /// Looks for every mode at its proper period, and for a clear signal at any period that a poor clock gives.
    pub fn for_any_mode() -> Self {
        let rhythms: Vec<_> = Mode::all().iter().map(|mode| (mode, mode.line_ms())).collect();
        let mut detector = Self::new(&rhythms);
        detector.trains = detector.pulses.iter().map(|&pulse| PulseTrain::new(pulse)).collect();
        detector
    }

    /// Looks for one mode, at each period that a poor clock may give it.
    pub fn for_mode(mode: &'static Mode) -> Self {
        let reach = (MOST_CLOCK_ERROR / (2.0 * CLOCK_ERROR)) as i32;
        let period_ms = |step: i32| mode.line_ms() * (1.0 + 2.0 * CLOCK_ERROR * f64::from(step));
        let mut rhythms = vec![(mode, period_ms(0))];
        for step in 1..=reach {
            rhythms.push((mode, period_ms(-step)));
            rhythms.push((mode, period_ms(step)));
        }
        Self::new(&rhythms)
    }

    /// Looks for one sender's lines.
    pub fn for_period(mode: &'static Mode, period_ms: f64) -> Self {
        Self::new(&[(mode, period_ms)])
    }

    fn new(rhythms: &[(&'static Mode, f64)]) -> Self {
        let (mut pulses, mut paths) = (Vec::new(), Vec::<Paths>::new());
        for &(mode, period_ms) in rhythms {
            let Some(pulse) = Pulse::of(mode) else { continue };
            if paths.iter().any(|known| known.mode.band == mode.band && known.period_ms == period_ms) {
                continue;
            }
            let pulse_index = pulses.iter().position(|known| *known == pulse).unwrap_or_else(|| {
                pulses.push(pulse);
                pulses.len() - 1
            });
            let period = period_ms / STEP_MS as f64;
            let slack_steps = (period * CLOCK_ERROR + (period - period.round()).abs()).ceil() as usize;
            let period_steps = period.round() as usize;
            let ring_steps = (period_steps + slack_steps + 1).next_power_of_two();
            paths.push(Paths { mode, period_ms, pulse_index, period_steps, slack_steps, ring_steps });
        }
        Self {
            scores: vec![Vec::new(); pulses.len()],
            pulses,
            paths,
            totals: Vec::new(),
            trains: Vec::new(),
            next_step: 0,
        }
    }

    /// Forgets every path, which frees a megabyte.
    pub fn rest(&mut self) {
        self.totals = Vec::new();
    }

    /// Works through the map to its end, and returns each rhythm's best match. If the last call stopped short of
    /// `from_ms`, the detector starts afresh from there.
    pub fn detect(&mut self, map: &ToneMap, from_ms: i64) -> Vec<RhythmMatch> {
        if self.next_step < from_ms / STEP_MS {
            self.next_step = from_ms / STEP_MS;
            self.totals.clear();
        }
        self.totals.resize(self.paths.iter().map(|paths| paths.ring_steps).sum(), [0.0; TUNINGS]);
        let delay_ms = self.pulses.iter().map(|pulse| pulse.settled_ms()).max().unwrap_or_default();
        let steps = self.next_step..((map.span_ms().end - delay_ms) / STEP_MS).max(self.next_step);
        self.next_step = steps.end;
        for (pulse, scores) in self.pulses.iter().zip(&mut self.scores) {
            score_steps(*pulse, map, steps.clone(), scores);
        }
        let (mut found, mut rings) = (Vec::new(), &mut self.totals[..]);
        for paths in &self.paths {
            let ring;
            (ring, rings) = rings.split_at_mut(paths.ring_steps);
            found.extend(extend(paths, ring, steps.start, &self.scores[paths.pulse_index]));
        }
        for (train, scores) in self.trains.iter_mut().zip(&self.scores) {
            for TrainMatch { mode, period_ms, at_ms, offset_hz } in
                train.extend(steps.clone().map(middle_ms).zip(scores))
            {
                found.push(RhythmMatch { mode, period_ms, at_ms, offset_hz, total: MOST_TOTAL });
            }
        }
        found
    }
}

/// The time of a step. Its score is the better of its two milliseconds', so it lies between them.
fn middle_ms(step: i64) -> f64 {
    (step * STEP_MS) as f64 + 0.5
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

vectorised! {
    /// Extends one period's paths by some steps, and returns the best match among them.
    fn extend(paths: &Paths, ring: &mut [[f32; TUNINGS]], first_step: i64, scores: &[[f32; TUNINGS]]) -> Option<RhythmMatch> {
        let mask = ring.len() - 1;
        let mut best: Option<RhythmMatch> = None;
        for (step, scores) in (first_step..).zip(scores) {
            // Only the low bits index the ring, so the cast may wrap.
            let slot = step as usize;
            let earlier = slot.wrapping_sub(paths.period_steps);
            let mut inherited = ring[earlier & mask];
            for slip in 1..=paths.slack_steps {
                let before = &ring[earlier.wrapping_sub(slip) & mask];
                let after = &ring[earlier.wrapping_add(slip) & mask];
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
                totals[tuning] = smaller(larger(inherited + smaller(scores[tuning], HIT_SCORE), 0.0), MOST_TOTAL);
                worth_reporting |= totals[tuning] >= REPORT_TOTAL;
            }
            ring[slot & mask] = totals;
            if worth_reporting {
                // Capped totals tie, so the pulse's own score picks among them.
                let hits = (0..TUNINGS).filter(|&tuning| totals[tuning] >= REPORT_TOTAL && scores[tuning] > 0.0);
                if let Some((tuning, _)) = argmax(hits, |tuning| totals[tuning] + scores[tuning])
                    && best.is_none_or(|best| totals[tuning] > best.total)
                {
                    let (mode, period_ms) = (paths.mode, paths.period_ms);
                    let (at_ms, offset_hz) = (middle_ms(step), offset_of(tuning));
                    best = Some(RhythmMatch { mode, period_ms, at_ms, offset_hz, total: totals[tuning] });
                }
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, sync_ms};

    #[test]
    fn a_rhythm_is_found_at_0_db_with_its_phase_and_tuning() {
        let sent = Transmission { header: false, tone_offset_hz: (100.0, 100.0), ..Transmission::new(mode("robot36")) };
        let found = RhythmDetector::for_period(sent.mode, 150.0).detect(&ToneMap::of(&received(&sent, 6000, 0.0)), 0);
        let [rhythm] = found[..] else { panic!("{found:?}") };
        assert!(rhythm.is_sure() && (rhythm.offset_hz - 100.0).abs() <= 50.0, "{rhythm:?}");
        let half_pulse_ms = sent.mode.sync().unwrap().ms / 2.0;
        assert!((0..34).any(|line| (rhythm.at_ms - sync_ms(&sent, line)).abs() < half_pulse_ms), "{rhythm:?}");
    }

    #[test]
    fn noise_gives_no_sure_rhythm_in_any_mode() {
        let found = RhythmDetector::for_any_mode().detect(&noise_map(20_000), 0);
        assert!(!found.iter().any(|rhythm| rhythm.is_sure()), "{found:?}");
    }
}
