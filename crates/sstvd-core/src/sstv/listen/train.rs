//! Finds evenly spaced sync pulses at a period that is a little off a mode's, as from a sender with a poor clock.
//!
//! Summing weak pulses along every such period would cost ten times what the rhythm detector does. So this takes only
//! pulses that stand out singly, and looks for an arithmetic progression among their times.

use std::collections::VecDeque;

use super::pulse::{HIT_SCORE, Pulse};
use crate::dsp::argmax;
use crate::sstv::Mode;
use crate::sstv::mode::MOST_CLOCK_ERROR;
use crate::sstv::tone_map::{TUNINGS, offset_of};

/// A train has this many equal intervals, which chance pulses seldom make.
const INTERVALS: usize = 4;
/// How far each pulse may lie from its due place, given that scores come every 2 ms.
const SLACK_MS: f64 = 3.0;
/// Scores this close together come from one pulse.
const SAME_PULSE_MS: f64 = 6.0;
/// How many pulses are remembered at each tuning. Dark stripes in a picture add some, but at other tunings.
const REMEMBERED: usize = 16;
/// A period this near its mode's is left to the rhythm detector.
const LEAST_CLOCK_ERROR: f64 = 0.002;

/// The latest pulse of a train, and a mode that it could be.
#[derive(Clone, Copy, Debug)]
pub(super) struct TrainMatch {
    pub mode: &'static Mode,
    pub period_ms: f64,
    pub at_ms: f64,
    pub offset_hz: f32,
}

#[derive(Clone, Copy)]
struct Peak {
    at_ms: f64,
    tuning: usize,
    score: f32,
}

pub(super) struct PulseTrain {
    /// The modes that have this pulse, one for each rhythm, with their periods.
    modes: Vec<(&'static Mode, f64)>,
    /// The best place so far of a pulse that may not have ended.
    rising: Option<Peak>,
    /// For each tuning, the times of the latest pulses at it or next to it.
    times_ms: [VecDeque<f64>; TUNINGS],
}

impl PulseTrain {
    pub fn new(pulse: Pulse) -> Self {
        let is_wanted = |mode: &&Mode| Pulse::of(mode) == Some(pulse) && mode.with_same_rhythm().next() == Some(mode);
        let modes = Mode::all().iter().filter(is_wanted).map(|mode| (mode, mode.line_ms())).collect();
        Self { modes, rising: None, times_ms: Default::default() }
    }

    /// Takes the pulse's scores at each of some moments.
    pub fn extend<'a>(&mut self, scores: impl Iterator<Item = (f64, &'a [f32; TUNINGS])>) -> Vec<TrainMatch> {
        let mut found = Vec::new();
        for (at_ms, scores) in scores {
            if let Some(peak) = self.rising.take_if(|peak| at_ms > peak.at_ms + SAME_PULSE_MS) {
                self.find_trains(peak, &mut found);
                for times_ms in &mut self.times_ms[peak.tuning.max(1) - 1..(peak.tuning + 2).min(TUNINGS)] {
                    times_ms.truncate(REMEMBERED - 1);
                    times_ms.push_front(peak.at_ms);
                }
            }
            let least = self.rising.map_or(HIT_SCORE, |peak| peak.score);
            if scores.iter().fold(false, |any, &score| any | (score > least)) {
                self.rising =
                    argmax(0..TUNINGS, |tuning| scores[tuning]).map(|(tuning, score)| Peak { at_ms, tuning, score });
            }
        }
        found
    }

    /// Tries each remembered pulse as the first of a train that ends with this one.
    fn find_trains(&self, Peak { at_ms, tuning, .. }: Peak, found: &mut Vec<TrainMatch>) {
        let times_ms = &self.times_ms[tuning];
        for first_ms in times_ms {
            let period_ms = (at_ms - first_ms) / INTERVALS as f64;
            let has_pulse =
                |lines: usize| times_ms.iter().any(|ms| (at_ms - lines as f64 * period_ms - ms).abs() < SLACK_MS);
            let fits = |(_, line_ms): &&(_, f64)| {
                (LEAST_CLOCK_ERROR..MOST_CLOCK_ERROR).contains(&(period_ms / line_ms - 1.0).abs())
            };
            if (1..INTERVALS).all(has_pulse) {
                let offset_hz = offset_of(tuning);
                found.extend(self.modes.iter().filter(fits).map(|&(mode, _)| TrainMatch {
                    mode,
                    period_ms,
                    at_ms,
                    offset_hz,
                }));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn modes_found(period_ms: f64) -> Vec<&'static str> {
        let mut train = PulseTrain::new(Pulse::of("robot36".parse().unwrap()).unwrap());
        let score = |ms: f64| if ms % period_ms < 2.0 { [2.0 * HIT_SCORE; TUNINGS] } else { [0.0; TUNINGS] };
        let scores: Vec<_> = (0..2000).map(|step| f64::from(2 * step)).map(|ms| (ms, score(ms))).collect();
        let mut found: Vec<_> = train
            .extend(scores.iter().map(|(ms, scores)| (*ms, scores)))
            .iter()
            .map(|found| found.mode.slug())
            .collect();
        found.sort_unstable();
        found.dedup();
        found
    }

    #[test]
    fn a_train_names_the_modes_within_two_percent_of_its_period_or_of_a_multiple() {
        assert_eq!(modes_found(152.7), ["mr115", "robot36", "robot72"]);
        assert_eq!(modes_found(1031.0), [""; 0]);
        assert_eq!(modes_found(750.0), [""; 0]);
    }
}
