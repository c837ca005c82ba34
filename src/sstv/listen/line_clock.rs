//! Steps from one line to the next, following the sync pulses as closely as their noise allows and coasting
//! where there are none.

use super::pulse::{HIT, MISS, Pulse, mark};
use crate::dsp::{Observation, Trend, argmax};
use crate::sstv::Mode;
use crate::sstv::capture::Mark;
use crate::sstv::tone_map::{ToneMap, offset_of, tuning_of};

/// How far a sender's line period is expected to be from the one that a clock starts with.
pub(super) const CLOCK_DEVIATION: f64 = 0.0012;
/// How far the timing and the tuning may wander in a second. Recordings of the ISS wobble this much.
pub(super) const WOBBLE_MS: f64 = 0.4;
pub(super) const TUNING_WALK_HZ: f64 = 6.0;
/// A drift of 600 Hz in one Robot 36 picture is 17 Hz a second.
pub(super) const DRIFT_DEVIATION_HZ_PER_SECOND: f64 = 8.0;
/// How well one pulse gives its time and its tuning.
const TIME_DEVIATION_MS: f64 = 0.7;
const TUNING_DEVIATION_HZ: f64 = 25.0;
/// The same for the tuning of one that is only a dip in level, which the porch beside it would draw upward.
const DIP_DEVIATION_HZ: f64 = 1e5;
/// A pulse is sought this many deviations either side of where it is due, and never further than this.
const GATE_DEVIATIONS: f64 = 3.0;
const WIDEST_GATE_MS: f64 = 30.0;
/// The clock is steered only by pulses that score this much.
pub(super) const STEERING_SCORE: f32 = 0.8;
/// In AVT, a line scores zero when this much more of its energy is among the picture tones than in noise, which then
/// scores about as a missed pulse does. Both were found by trial.
const LEAST_SHARE: f32 = 0.14;
const SCORE_PER_SHARE: f32 = 30.0;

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
        self.due_ms() + self.pulse.map_or(self.period_ms(), |pulse| self.gate_ms() + 3.0 + pulse.settled_ms() as f64)
    }

    /// Looks for the pulse that is due, and moves on a line.
    pub fn step(&mut self, map: &ToneMap) -> Mark {
        let score = match self.pulse {
            Some(pulse) => self.seek(map, pulse),
            None => self.judge_content(map),
        };
        let mark = mark(self.due_ms(), self.offset_hz.value as f32, score);
        let root_seconds = (self.period_ms() / 1000.0).sqrt();
        self.time_ms.advance(WOBBLE_MS * root_seconds, 0.0);
        self.offset_hz.advance(TUNING_WALK_HZ * root_seconds, 0.0);
        mark
    }

    fn time_deviation_ms(&self) -> f64 {
        (self.time_ms.value_variance + TIME_DEVIATION_MS.powi(2)).sqrt()
    }

    fn gate_ms(&self) -> f64 {
        (GATE_DEVIATIONS * self.time_deviation_ms() + 1.0).min(WIDEST_GATE_MS)
    }

    fn seek(&mut self, map: &ToneMap, pulse: Pulse) -> f32 {
        let (due_ms, due_hz) = (self.due_ms(), self.offset_hz.value);
        let (deviation_ms, deviation_hz) =
            (self.time_deviation_ms(), (self.offset_hz.value_variance + (1.5 * TUNING_DEVIATION_HZ).powi(2)).sqrt());
        let gate_hz = (GATE_DEVIATIONS * deviation_hz).min(200.0);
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
            return MISS;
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
    fn judge_content(&self, map: &ToneMap) -> f32 {
        let frames = self.due_ms() as i64..(self.due_ms() + self.period_ms()) as i64;
        let (share, in_noise) = map.picture_share(frames, self.mode.band, self.offset_hz.value as f32);
        SCORE_PER_SHARE * (share - in_noise - LEAST_SHARE)
    }
}

/// The time and the tuning of a pulse that scores `score` at about this place. A weak one is trusted less.
pub(super) fn measure(map: &ToneMap, pulse: Pulse, at_ms: i64, tuning: usize, score: f32) -> [Observation; 2] {
    let tuning_deviation_hz =
        if pulse.is_only_a_dip(map, at_ms, tuning) { DIP_DEVIATION_HZ } else { TUNING_DEVIATION_HZ };
    let (at_ms, offset_hz) = pulse.centre(map, at_ms, tuning);
    let doubt = f64::from(HIT / score.min(HIT));
    [
        Observation { value: at_ms, variance: TIME_DEVIATION_MS.powi(2) * doubt },
        Observation { value: offset_hz.into(), variance: tuning_deviation_hz.powi(2) * doubt },
    ]
}
