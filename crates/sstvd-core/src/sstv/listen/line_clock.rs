//! Steps from one line to the next, following the sync pulses as closely as their noise allows and coasting where there
//! are none.
//!
//! Time and tuning each have a constant-velocity Kalman filter. The pulse is sought in a gate round their prediction,
//! and the place with the highest posterior probability is taken.

use super::pulse::{CENTROID_REACH_MS, HIT_SCORE, MISS_SCORE, Pulse, mark};
use crate::dsp::{Observation, Trend, argmax};
use crate::sstv::Mode;
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::{ToneMap, offset_of, tuning_of};

/// How far a sender's line period is expected to be from the one that a clock starts with.
pub(super) const CLOCK_DEVIATION: f64 = 0.0012;
/// The process noise: how far the timing and the tuning may wander in a second, as random walks. Recordings of the ISS
/// wobble this much.
pub(super) const WOBBLE_MS: f64 = 0.4;
pub(super) const TUNING_WALK_HZ: f64 = 6.0;
/// The standard deviation of a steady drift in tuning. It allows for 600 Hz in one Robot 36 picture, which is 17 Hz a
/// second.
pub(super) const DRIFT_DEVIATION_HZ_PER_SECOND: f64 = 8.0;
/// The measurement noise: the standard deviations of one clear pulse's time and tuning.
const TIME_DEVIATION_MS: f64 = 0.7;
const TUNING_DEVIATION_HZ: f64 = 25.0;
/// A pulse that is only a dip in level has its tuning drawn upward by the porch. This deviation makes the filter ignore
/// it.
const DIP_DEVIATION_HZ: f64 = 1e5;
/// A pulse is sought this many standard deviations to each side of where it is due.
const GATE_DEVIATIONS: f64 = 3.0;
/// The gate grows as the clock coasts. This bounds the work, and the chances that noise gets.
const WIDEST_GATE_MS: f64 = 30.0;
/// The clock is steered only by pulses that score this much.
pub(super) const STEERING_SCORE: f32 = 0.8;
/// An AVT line scores zero when the picture tones hold this much more of its energy than they would of noise. Found by
/// trial.
const AVT_NEUTRAL_SHARE: f32 = 0.14;
/// The score for each unit of share beyond that: more would notice a weak picture sooner, and a loss of it too. Found
/// by trial.
const AVT_SCORE_PER_SHARE: f32 = 30.0;
/// The tuning's gate stays short of the 300 Hz from sync to black, or a dark stripe could be taken for the pulse.
const WIDEST_GATE_HZ: f64 = 200.0;
/// The gate is wider by one step of the map, to allow for rounding.
const GATE_MARGIN_MS: f64 = 1.0;
/// The search sees the tuning only in the map's steps of 50 Hz, and so less well than a pulse's final measurement does.
const COARSE_TUNING_DEVIATION_HZ: f64 = 1.5 * TUNING_DEVIATION_HZ;

#[derive(Clone, Copy)]
pub(super) struct LineClock {
    mode: &'static Mode,
    pulse: Option<Pulse>,
    /// Both are predictions for the next pulse.
    time_ms: Trend,
    offset_hz: Trend,
}

impl LineClock {
    /// A clock whose next pulse is due at `at_ms`, give or take `deviation_ms`.
    pub fn new(mode: &'static Mode, at_ms: f64, deviation_ms: f64, period_ms: f64, offset_hz: f32) -> Self {
        Self {
            mode,
            pulse: Pulse::of(mode),
            time_ms: Trend::new(at_ms, deviation_ms, period_ms, period_ms * CLOCK_DEVIATION),
            offset_hz: Trend::new(
                offset_hz.into(),
                TUNING_DEVIATION_HZ,
                0.0,
                DRIFT_DEVIATION_HZ_PER_SECOND * period_ms / 1000.0,
            ),
        }
    }

    /// The same clock, stepping back in time.
    pub fn reversed(self) -> Self {
        Self { time_ms: self.time_ms.reversed(), offset_hz: self.offset_hz.reversed(), ..self }
    }

    pub fn due_ms(&self) -> f64 {
        self.time_ms.value
    }

    pub fn period_ms(&self) -> f64 {
        self.time_ms.slope.abs()
    }

    /// How far the map must reach before the next step can be taken.
    pub fn ready_ms(&self) -> f64 {
        self.due_ms()
            + self
                .pulse
                .map_or(self.period_ms(), |pulse| self.gate_ms() + CENTROID_REACH_MS as f64 + pulse.settled_ms() as f64)
    }

    /// Looks for the pulse that is due, and moves on a line.
    pub fn step(&mut self, map: &ToneMap) -> Mark {
        let score = match self.pulse {
            Some(pulse) => self.seek(map, pulse),
            None => self.score_picture_tones(map),
        };
        let mark = mark(self.due_ms(), self.offset_hz.value as f32, score);
        let root_seconds = (self.period_ms() / 1000.0).sqrt();
        self.time_ms.advance(WOBBLE_MS * root_seconds, 0.0);
        self.offset_hz.advance(TUNING_WALK_HZ * root_seconds, 0.0);
        mark
    }

    /// The standard deviation of the innovation: the prediction's error and the measurement's together.
    fn time_deviation_ms(&self) -> f64 {
        (self.time_ms.value_variance + TIME_DEVIATION_MS.powi(2)).sqrt()
    }

    fn gate_ms(&self) -> f64 {
        (GATE_DEVIATIONS * self.time_deviation_ms() + GATE_MARGIN_MS).min(WIDEST_GATE_MS)
    }

    /// Finds the pulse whose score, less half its squared Mahalanobis distance from the prediction, is highest. Steers
    /// the filters by it, and returns that score.
    fn seek(&mut self, map: &ToneMap, pulse: Pulse) -> f32 {
        let (due_ms, due_hz) = (self.due_ms(), self.offset_hz.value);
        let (deviation_ms, deviation_hz) =
            (self.time_deviation_ms(), (self.offset_hz.value_variance + COARSE_TUNING_DEVIATION_HZ.powi(2)).sqrt());
        let gate_hz = (GATE_DEVIATIONS * deviation_hz).min(WIDEST_GATE_HZ);
        let tunings = tuning_of((due_hz - gate_hz) as f32)..=tuning_of((due_hz + gate_hz) as f32);
        let times = (due_ms - self.gate_ms()).round() as i64..=(due_ms + self.gate_ms()).round() as i64;
        let trials = times.flat_map(|at_ms| {
            let scores = pulse.scores(map, at_ms);
            tunings.clone().map(move |tuning| (at_ms, tuning, scores[tuning]))
        });
        let Some(((at_ms, tuning, _), score)) = argmax(trials, |(at_ms, tuning, score)| {
            let distance = ((at_ms as f64 - due_ms) / deviation_ms).powi(2)
                + ((f64::from(offset_of(tuning)) - due_hz) / deviation_hz).powi(2);
            score - distance as f32 / 2.0
        }) else {
            return MISS_SCORE;
        };
        // A wide gate gives noise more chances.
        let score = score - (deviation_ms.max(1.0).ln()) as f32;
        if score > STEERING_SCORE {
            let [time_ms, offset_hz] = measure(map, pulse, at_ms, tuning, score);
            self.time_ms.observe(time_ms);
            self.offset_hz.observe(offset_hz);
        }
        score
    }

    /// With no sync pulse, the only sign of a line is that its energy lies among the picture tones.
    fn score_picture_tones(&self, map: &ToneMap) -> f32 {
        let frames = self.due_ms() as i64..(self.due_ms() + self.period_ms()) as i64;
        let (share, in_noise) = map.picture_share(frames, self.mode.band, self.offset_hz.value as f32);
        AVT_SCORE_PER_SHARE * (share - in_noise - AVT_NEUTRAL_SHARE)
    }
}

/// The time and the tuning of a pulse that scores `score` at about this place. A weak one is trusted less.
pub(super) fn measure(map: &ToneMap, pulse: Pulse, at_ms: i64, tuning: usize, score: f32) -> [Observation; 2] {
    let tuning_deviation_hz =
        if pulse.is_only_a_dip(map, at_ms, tuning) { DIP_DEVIATION_HZ } else { TUNING_DEVIATION_HZ };
    let (at_ms, offset_hz) = pulse.centre(map, at_ms, tuning);
    let variance_factor = f64::from(HIT_SCORE / score.min(HIT_SCORE));
    [
        Observation { value: at_ms, variance: TIME_DEVIATION_MS.powi(2) * variance_factor },
        Observation { value: offset_hz.into(), variance: tuning_deviation_hz.powi(2) * variance_factor },
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::mean;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, sync_ms};

    #[test]
    fn a_slow_clock_and_a_drifting_tuning_are_followed_with_no_lag() {
        let sent = Transmission {
            clock_error_ppm: 2000.0,
            tone_offset_hz: (0.0, 370.0),
            ..Transmission::new(mode("robot36"))
        };
        let map = ToneMap::of(&received(&sent, 12_000, 10.0));
        let mut clock = LineClock::new(sent.mode, sync_ms(&sent, 1), 2.0, 150.0, 10.0);
        let marks: Vec<(usize, Mark)> = (1..64).map(|line| (line, clock.step(&map))).skip(30).collect();
        let late_ms = mean(marks.iter().map(|(line, mark)| (mark.at_ms - sync_ms(&sent, *line)).abs() as f32));
        // The tuning rises by 10 Hz a second.
        let off_hz = mean(marks.iter().map(|(_, mark)| (mark.offset_hz - (mark.at_ms as f32 - 1000.0) / 100.0).abs()));
        assert!(late_ms < TIME_DEVIATION_MS as f32 && off_hz < TUNING_DEVIATION_HZ as f32, "{late_ms}, {off_hz}");
        assert!((clock.period_ms() - 150.3).abs() < 0.05, "{}", clock.period_ms());
    }

    #[test]
    fn noise_scores_below_zero_with_sync_pulses_or_without() {
        let map = noise_map(12_000);
        for mode in ["robot36", "avt90"].map(mode) {
            let mut clock = LineClock::new(mode, 100.0, 1.0, mode.line_ms(), 0.0);
            let score = mean((0..30).map(|_| clock.step(&map).score));
            assert!(score < MISS_SCORE / 2.0, "{}: {score}", mode.slug());
        }
    }
}
