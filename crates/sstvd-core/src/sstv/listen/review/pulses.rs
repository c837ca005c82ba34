//! Places every sync pulse of a stretch afresh. Of the live track it takes only the period and the tuning.

use std::ops::Range;

use super::trellis::{self, MOST_SCORE, PathStep};
use crate::dsp::{Observation, Trend, argmax, mean, median, smooth, vectorised};
use crate::sstv::Mode;
use crate::sstv::listen::line_clock::{
    self, CLOCK_DEVIATION, DRIFT_DEVIATION_HZ_PER_SECOND, LineClock, STEERING_SCORE, TUNING_WALK_HZ, WOBBLE_MS,
};
use crate::sstv::listen::pulse::{HIT_SCORE, MISS_SCORE, Pulse};
use crate::sstv::listen::track::Track;
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::{STEP_HZ, ToneMap, offset_of, tuning_of};

/// The period is measured over this many lines, which divides the error of a pulse's time by as much.
const BASELINE_LINES: usize = 8;
/// A clear pulse's score is flat-topped, so the path can pass this far from its peak.
const PEAK_REACH_MS: i64 = 4;
/// A step in the timing of pure pulses is a jump if it is at least this long. Finishing follows a smaller one by
/// itself. An echo can shift an impure pulse much further, so this is divided by the square of the purity.
const LEAST_JUMP_MS: f32 = 1.3;
/// It must also be this many times the median step from line to line.
const LEAST_JUMP_RATIO: f32 = 6.0;
/// A step down to this size is noted too. It may be all that shows of a loss of very nearly a whole number of lines.
const LEAST_SMALL_STEP_MS: f32 = 0.25;
/// How far the timing may drift unseen, as a share of the time that passes.
const DRIFT_SHARE: f64 = 2e-4;
/// A step must part this many pulses on one side from as many on the other.
const STEP_PULSES: usize = 3;
/// How well the smoothed curve gives a pulse's time.
const PLACE_DEVIATION_MS: f64 = 0.55;
/// A step must be this many times the largest among the pulses on either side, or it is part of a wobble.
const LEAST_SPREAD_RATIO: f32 = 2.0;
/// The smoother's prior for the first pulse's time. It is loose, so that the measurements decide.
const START_DEVIATION_MS: f64 = 10.0;

/// The pulses of a stretch.
pub(super) struct Pulses {
    pub marks: Vec<Mark>,
    /// The marks that follow a slight step in the timing.
    pub small_steps: Vec<usize>,
    /// A pulse's score at each millisecond from `first_ms` on.
    scores: Vec<f32>,
    first_ms: i64,
}

impl Pulses {
    /// With a header, the first pulse is `due_within_ms` of the start of `ms`.
    pub fn find(map: &ToneMap, track: &Track, period_ms: f64, ms: Range<i64>, due_within_ms: Option<usize>) -> Self {
        let Some(pulse) = Pulse::of(track.mode) else {
            let marks = track.marks.iter().copied().filter(|mark| mark.at_ms < ms.end as f64).collect();
            return Self { marks, small_steps: Vec::new(), scores: Vec::new(), first_ms: ms.start };
        };
        let tunings = tunings(track, ms.clone());
        let scores = score_each_ms(map, pulse, ms.start, &tunings);
        let path = trellis::best_path(&scores, period_ms, due_within_ms);
        let measure = |step: &PathStep| {
            let (near_ms, tuning) = (ms.start + step.ms as i64, usize::from(tunings[step.ms]));
            let reach_ms = if scores[step.ms] > HIT_SCORE { PEAK_REACH_MS } else { 1 };
            let peak = argmax(near_ms - reach_ms..=near_ms + reach_ms, |at_ms| pulse.scores(map, at_ms)[tuning]);
            let measured = peak.filter(|&(_, score)| step.is_heard && score > STEERING_SCORE);
            PulseMeasurement {
                near_ms: near_ms as f64,
                near_hz: offset_of(tuning).into(),
                measured: measured.map(|(at_ms, score)| line_clock::measure(map, pulse, at_ms, tuning, score)),
                purity: peak.map_or(0.0, |(at_ms, _)| map.purity(at_ms as f64, pulse.tone(), offset_of(tuning))),
                after_jump: step.after_jump,
                after_small_step: false,
            }
        };
        let mut measurements: Vec<PulseMeasurement> = path.iter().map(measure).collect();
        measurements.chunk_by_mut(|_, next| !next.after_jump).for_each(|stretch| flag_steps(stretch, period_ms));
        let stretches = measurements.chunk_by(|_, next| !next.after_jump);
        let marks = stretches.flat_map(|stretch| smooth_stretch(map, track.mode, stretch, period_ms)).collect();
        let small_steps = (0..measurements.len()).filter(|&index| measurements[index].after_small_step).collect();
        Self { marks, small_steps, scores, first_ms: ms.start }
    }

    /// When the stretch starts.
    pub fn start_ms(&self) -> f64 {
        self.first_ms as f64
    }

    /// Puts `marks` in place of those in `range`.
    pub fn replace(&mut self, range: Range<usize>, marks: &[Mark]) {
        self.small_steps.retain(|step| !range.contains(step));
        for step in self.small_steps.iter_mut().filter(|step| **step >= range.end) {
            *step = *step + marks.len() - range.len();
        }
        self.marks.splice(range, marks.iter().copied());
    }

    /// The score of a pulse that starts within a millisecond of `at_ms`.
    pub fn score_near(&self, at_ms: f64) -> f32 {
        let index = at_ms.round() as i64 - self.first_ms;
        let scores = (index - 1..=index + 1).filter_map(|index| self.scores.get(usize::try_from(index).ok()?));
        scores.fold(MISS_SCORE, |best, &score| best.max(score)).min(MOST_SCORE)
    }

    /// Whether there is a clear pulse anywhere in `ms`.
    pub fn any_in(&self, ms: Range<f64>) -> bool {
        let [start, end] = [ms.start, ms.end].map(|ms| ((ms - self.first_ms as f64) as usize).min(self.scores.len()));
        self.scores[start..end.max(start)].iter().any(|&score| score > HIT_SCORE)
    }
}

/// The sender's line period: the median over stretches of the track that have a pulse at each end and no jump.
pub(super) fn period_ms(track: &Track) -> f64 {
    let stretches = track.marks.windows(BASELINE_LINES + 1).filter(|marks| {
        marks[0].score.min(marks[BASELINE_LINES].score) > STEERING_SCORE
            && !marks[1..].iter().any(|mark| mark.after_jump)
    });
    let excess_ms =
        |marks: &[Mark]| (marks[BASELINE_LINES].at_ms - marks[0].at_ms) / BASELINE_LINES as f64 - track.period_ms();
    track.period_ms() + f64::from(median(stretches.map(|marks| excess_ms(marks) as f32)))
}

/// The mark of the pulse that should be at about `at_ms`, scored as the line clock would score it.
pub(super) fn mark_at(map: &ToneMap, mode: &'static Mode, at_ms: f64, offset_hz: f32, period_ms: f64) -> Mark {
    Mark { at_ms, offset_hz, ..LineClock::new(mode, at_ms, PLACE_DEVIATION_MS, period_ms, offset_hz).step(map) }
}

/// One step of the path, with the time and the tuning of its pulse if that could be measured.
struct PulseMeasurement {
    near_ms: f64,
    near_hz: f64,
    measured: Option<[Observation; 2]>,
    purity: f32,
    after_jump: bool,
    after_small_step: bool,
}

/// The tuning at each millisecond, which is that of the nearest pulse that the track heard.
fn tunings(track: &Track, ms: Range<i64>) -> Vec<u8> {
    let heard = track.marks.iter().zip(track.heard()).filter(|(mark, heard)| *heard && mark.score > 0.0);
    let pulses: Vec<&Mark> = heard.map(|(mark, _)| mark).collect();
    let length = (ms.end - ms.start).max(0) as usize;
    let mut tunings = Vec::with_capacity(length);
    for pair in pulses.windows(2) {
        let until = ((pair[0].at_ms + pair[1].at_ms) / 2.0 - ms.start as f64) as usize;
        tunings.resize(until.clamp(tunings.len(), length), tuning_of(pair[0].offset_hz) as u8);
    }
    tunings.resize(length, tuning_of(pulses.last().unwrap_or(&&track.marks[0]).offset_hz) as u8);
    tunings
}

vectorised! {
    /// The pulse's score at each millisecond, at the given tuning or the one beside it.
    fn score_each_ms(map: &ToneMap, pulse: Pulse, first_ms: i64, tunings: &[u8]) -> Vec<f32> {
        /// What it costs to suppose that the pulse lies at the next tuning.
        const MISTUNING_COST: f32 = 0.5;
        let mut best = Vec::with_capacity(tunings.len());
        for (at_ms, &tuning) in (first_ms..).zip(tunings) {
            let (scores, tuning) = (pulse.scores(map, at_ms), usize::from(tuning));
            let beside = scores[tuning.saturating_sub(1)].max(scores[(tuning + 1).min(scores.len() - 1)]);
            best.push(scores[tuning].max(beside - MISTUNING_COST));
        }
        best
    }
}

/// Finds the losses so short that the path slipped across them, as change points in the timing.
fn flag_steps(stretch: &mut [PulseMeasurement], period_ms: f64) {
    let lateness = |(line, measurement): (usize, &PulseMeasurement)| {
        Some((line, (measurement.measured?[0].value - stretch[0].near_ms - line as f64 * period_ms) as f32))
    };
    let (lines, late_ms): (Vec<usize>, Vec<f32>) = stretch.iter().enumerate().filter_map(lateness).unzip();
    let median_step_ms = median(late_ms.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    for index in STEP_PULSES..(late_ms.len() + 1).saturating_sub(STEP_PULSES) {
        let near = index - STEP_PULSES..index + STEP_PULSES;
        let purity = mean(lines[near.clone()].iter().map(|&line| stretch[line].purity));
        let unseen_ms = (lines[index] - lines[index - 1] - 1) as f64 * period_ms;
        let wander_ms = LEAST_JUMP_RATIO * median_step_ms
            + (WOBBLE_MS * (unseen_ms / 1000.0).sqrt() + DRIFT_SHARE * unseen_ms) as f32;
        let (before, after) = late_ms[near].split_at(STEP_PULSES);
        let spread_ms = |side: &[f32]| side.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f32::max);
        let wander_ms = wander_ms.max(LEAST_SPREAD_RATIO * spread_ms(before).max(spread_ms(after)));
        let direction = (after[0] - before[STEP_PULSES - 1]).signum();
        let is_over = |least_ms: f32| {
            before.iter().all(|a| after.iter().all(|b| direction * (b - a) > wander_ms.max(least_ms / purity.powi(2))))
        };
        stretch[lines[index]].after_jump |= is_over(LEAST_JUMP_MS);
        stretch[lines[index]].after_small_step = is_over(LEAST_SMALL_STEP_MS);
    }
}

/// The marks of lines with no jump between them, on the curves that a Kalman smoother draws through their pulses.
fn smooth_stretch(map: &ToneMap, mode: &'static Mode, stretch: &[PulseMeasurement], period_ms: f64) -> Vec<Mark> {
    let seconds = period_ms / 1000.0;
    let curve = |quantity: usize, prior: Trend, walk: f64| {
        let observations: Vec<_> =
            stretch.iter().map(|measurement| measurement.measured.map(|both| both[quantity])).collect();
        smooth(&observations, prior, &[(0.0, 0.0), (walk * seconds.sqrt(), 0.0)])
    };
    let (first_ms, first_hz) = (stretch[0].near_ms, stretch[0].near_hz);
    let times_ms =
        curve(0, Trend::new(first_ms, START_DEVIATION_MS, period_ms, CLOCK_DEVIATION * period_ms), WOBBLE_MS);
    let offsets_hz =
        curve(1, Trend::new(first_hz, STEP_HZ.into(), 0.0, DRIFT_DEVIATION_HZ_PER_SECOND * seconds), TUNING_WALK_HZ);
    let mark = |(measurement, (at_ms, offset_hz)): (&PulseMeasurement, (f64, f64))| Mark {
        after_jump: measurement.after_jump,
        ..mark_at(map, mode, at_ms, offset_hz as f32, period_ms)
    };
    stretch.iter().zip(times_ms.into_iter().zip(offsets_hz)).map(mark).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn jumps_found(late_ms: impl Fn(usize) -> f64) -> Vec<usize> {
        let mut random = fastrand::Rng::with_seed(1);
        let measurement = |line: usize| {
            let at_ms = line as f64 * 150.0 + late_ms(line) + 0.3 * random.f64();
            let measured = Some([Observation { value: at_ms, variance: 1.0 }; 2]);
            PulseMeasurement {
                near_ms: at_ms,
                near_hz: 0.0,
                measured,
                purity: 0.95,
                after_jump: false,
                after_small_step: false,
            }
        };
        let mut stretch: Vec<PulseMeasurement> = (0..100).map(measurement).collect();
        flag_steps(&mut stretch, 150.0);
        (0..100).filter(|&line| stretch[line].after_jump).collect()
    }

    #[test]
    fn a_step_of_two_milliseconds_is_a_jump_but_a_wobble_or_one_wild_pulse_is_not() {
        assert_eq!(jumps_found(|line| if line < 40 { 0.0 } else { -2.0 }), [40]);
        assert_eq!(jumps_found(|line| 3.0 * (line as f64 / 6.0).sin()), [0; 0]);
        assert_eq!(jumps_found(|line| if line == 40 { 4.0 } else { 0.0 }), [0; 0]);
    }
}
