//! Finds the gain that hears best, from the noise floor at each of several gains.
//!
//! While the receiver's own noise is the greater, the floor hardly moves with the gain. Once the antenna's noise covers
//! it, the floor rises decibel for decibel, and more gain only spends headroom. An overload from outside the sampled band
//! clips no sample, but it bends that curve: distortion lifts the floor faster than the gain, and compression holds it down.

use serde::{Deserialize, Serialize};
use sstvd_core::dsp::{argmax, decibels};
use sstvd_core::receiver::ConverterReading;

/// The range is tried at about this many gains, which are at least this far apart.
const COARSE_PROBES: f32 = 16.0;
const LEAST_COARSE_DB: f32 = 3.0;
/// The edge of an overload is then found by bisection, to within this.
const FINE_DB: f32 = 2.5;
/// Noise that keeps changing could prolong a sweep for ever.
const MOST_PROBES: usize = 24;
/// With the floor this far above its lowest, the stages after the gain add a tenth to the noise. If it
/// has also been following this share of the gain, the antenna's noise covers the rest.
const COVERING_RISE_DB: f32 = 10.0;
const COVERING_SLOPE: f32 = 0.75;
/// A radio's gains are only nominal, so two that hear within this of each other count as equal.
const NOMINAL_ERROR_DB: f32 = 1.0;
/// A bend of the first of these is an overload. Just below one, the second is enough.
const OVERLOAD_BEND_DB: f32 = 2.0;
const EDGE_BEND_DB: f32 = 0.7;
/// A floor that is this far above its lowest has begun to rise.
const RISEN_DB: f32 = 6.0;
/// A slope is measured over at least this much gain, since single steps are uneven.
const SLOPE_SPAN_DB: f32 = 5.0;
/// A floor that changes by less than this over that span is the noise of the stages after the gain.
const FLAT_DB: f32 = 1.0;
/// Up to this share of that noise may yet come from before the gain.
const AMPLIFIED_SHARE: f32 = 0.25;
/// A flat floor that is less than this above the noise of rounding can fall no further, so no lower gain is tried.
const BOTTOM_RISE_DB: f32 = 6.0;

/// The floor at one of a radio's steps of gain.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Probe {
    step: usize,
    gain_db: f32,
    floor_dbfs: f32,
}

impl Probe {
    /// The noise referred to the antenna. The lower it is, the better the radio hears.
    fn input_noise_db(&self) -> f32 {
        self.floor_dbfs - self.gain_db
    }
}

/// The floor against the gain, lowest gain first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct NoiseCurve(Vec<Probe>);

impl NoiseCurve {
    /// The step that hears best, or `None` if more gain than was tried may hear better.
    pub fn best_step(&self) -> Option<usize> {
        let clean = &self.0[..self.first_overloaded().unwrap_or(self.0.len())];
        let lowest_dbfs = self.lowest()?.floor_dbfs;
        let covers =
            |it: &&Probe| it.floor_dbfs >= lowest_dbfs + COVERING_RISE_DB && self.slope_to(it) >= COVERING_SLOPE;
        if let Some(covering) = clean.iter().find(covers) {
            return Some(covering.step);
        }
        let (quietest, _) = argmax(clean, |probe| -probe.input_noise_db())?;
        let is_top_as_good = clean.last()?.input_noise_db() <= quietest.input_noise_db() + NOMINAL_ERROR_DB;
        (clean.len() < self.0.len() || !is_top_as_good).then_some(quietest.step)
    }

    /// Whether any gain showed an overload.
    pub fn is_limited(&self) -> bool {
        self.first_overloaded().is_some()
    }

    /// The floor to be expected at a gain. `None` well above the highest that was tried.
    pub fn floor_dbfs(&self, gain_db: f32) -> Option<f32> {
        let above = self.0.iter().position(|probe| probe.gain_db >= gain_db);
        match (above, self.0.last()?) {
            (None, top) => (gain_db - top.gain_db < SLOPE_SPAN_DB).then_some(top.floor_dbfs + gain_db - top.gain_db),
            (Some(0), _) => Some(self.0[0].floor_dbfs),
            (Some(index), _) => {
                let (low, high) = (self.0[index - 1], self.0[index]);
                let share = (gain_db - low.gain_db) / (high.gain_db - low.gain_db);
                Some(low.floor_dbfs + share * (high.floor_dbfs - low.floor_dbfs))
            }
        }
    }

    fn lowest(&self) -> Option<&Probe> {
        argmax(&self.0, |probe| -probe.floor_dbfs).map(|(probe, _)| probe)
    }

    /// How many decibels the floor rises for each of gain, just below a probe.
    fn slope_to(&self, probe: &Probe) -> f32 {
        let below = self.0.iter().rfind(|it| it.gain_db <= probe.gain_db - SLOPE_SPAN_DB);
        below.map_or(0.0, |it| (probe.floor_dbfs - it.floor_dbfs) / (probe.gain_db - it.gain_db))
    }

    fn has_flattened(&self) -> bool {
        let Some(lowest) = self.lowest() else { return false };
        let is_far = |it: &&Probe| (it.gain_db - lowest.gain_db).abs() >= SLOPE_SPAN_DB;
        self.0.iter().filter(is_far).any(|it| it.floor_dbfs < lowest.floor_dbfs + FLAT_DB)
    }

    /// The index of the lowest probe that shows an overload. It is never the first.
    fn first_overloaded(&self) -> Option<usize> {
        let sure = (1..self.0.len()).find(|&index| self.bend_db(index) > OVERLOAD_BEND_DB)?;
        Some(if sure > 1 && self.bend_db(sure - 1) > EDGE_BEND_DB { sure - 1 } else { sure })
    }

    /// How far a probe's floor lies outside what the lower ones allow in a linear receiver.
    fn bend_db(&self, index: usize) -> f32 {
        let (probe, Some(lowest)) = (self.0[index], self.lowest()) else { return 0.0 };
        // The part of the floor that surely does not rise with the gain.
        let steady_power = f32::from(self.has_flattened()) * (1.0 - AMPLIFIED_SHARE) * power(lowest.floor_dbfs);
        let bend_from = |base: &Probe| {
            let more_gain_db = probe.gain_db - base.gain_db;
            let most_dbfs = decibels(steady_power + (power(base.floor_dbfs) - steady_power) * power(more_gain_db));
            // The slope of a floor that has begun to rise can only grow.
            let has_risen = base.gain_db > lowest.gain_db && base.floor_dbfs >= lowest.floor_dbfs + RISEN_DB;
            let least_dbfs = base.floor_dbfs + self.slope_to(base).min(1.0) * more_gain_db;
            (probe.floor_dbfs - most_dbfs).max(if has_risen { least_dbfs - probe.floor_dbfs } else { 0.0 })
        };
        self.0[..index].iter().map(bend_from).fold(0.0, f32::max)
    }
}

fn power(db: f32) -> f32 {
    10_f32.powf(db / 10.0)
}

/// A measurement of the curve that is under way. It works down from the top.
#[derive(Clone, Debug)]
pub(crate) struct Sweep {
    steps_db: Vec<f32>,
    curve: NoiseCurve,
    /// The step that is being tried, or `None` at the end.
    step: Option<usize>,
    lowest_step: usize,
    probes: usize,
    /// Whether an overload has shown again after the gain below it was clean. A burst of noise that merely ended does not.
    is_overload_confirmed: bool,
}

impl Sweep {
    /// `steps_db` are the radio's gains, in rising order.
    pub fn new(steps_db: &[f32], top_step: usize) -> Self {
        Self {
            steps_db: steps_db.to_vec(),
            curve: NoiseCurve::default(),
            step: Some(top_step),
            lowest_step: top_step,
            probes: 0,
            is_overload_confirmed: false,
        }
    }

    pub fn step(&self) -> Option<usize> {
        self.step
    }

    pub fn into_curve(self) -> NoiseCurve {
        self.curve
    }

    /// Takes a reading at [`Self::step`], and moves on.
    pub fn note(&mut self, reading: &ConverterReading) {
        let Some(step) = self.step else { return };
        let probes = &mut self.curve.0;
        probes.retain(|probe| probe.step != step);
        if let Some(floor_dbfs) = reading.floor_dbfs.filter(|_| !reading.is_clipping()) {
            let index = probes.partition_point(|probe| probe.step < step);
            probes.insert(index, Probe { step, gain_db: self.steps_db[step], floor_dbfs });
            self.is_overload_confirmed |= self.curve.first_overloaded() == Some(index);
        }
        (self.probes, self.lowest_step) = (self.probes + 1, self.lowest_step.min(step));
        let at_the_edge = self.step_at_the_edge().filter(|&next| next != step && self.probes < MOST_PROBES);
        let is_low = self.curve.lowest().is_some_and(|it| it.floor_dbfs < reading.rounding_dbfs + BOTTOM_RISE_DB);
        let is_at_the_bottom = is_low && self.curve.has_flattened();
        self.step = at_the_edge.or_else(|| self.next_coarse_step().filter(|_| !is_at_the_bottom));
    }

    fn step_at_the_edge(&self) -> Option<usize> {
        let index = self.curve.first_overloaded()?;
        let (clean, overloaded) = (self.curve.0[index - 1], self.curve.0[index]);
        if !self.is_overload_confirmed {
            return Some(overloaded.step);
        }
        let middle_db = (clean.gain_db + overloaded.gain_db) / 2.0;
        let middle = argmax(clean.step + 1..overloaded.step, |step| -(self.steps_db[step] - middle_db).abs());
        middle.map(|(step, _)| step).filter(|_| overloaded.gain_db - clean.gain_db > FINE_DB)
    }

    fn next_coarse_step(&self) -> Option<usize> {
        let range_db = self.steps_db[self.steps_db.len() - 1] - self.steps_db[0];
        let next_db = self.steps_db[self.lowest_step] - LEAST_COARSE_DB.max(range_db / COARSE_PROBES);
        self.steps_db.iter().rposition(|&gain_db| gain_db <= next_db)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_shape_of_curve_gives_its_best_gain() {
        // The floors are at 0, 10, 20, 30, 40 and 50 dB.
        let cases: [(&str, [f32; 6], Option<usize>, bool); 7] = [
            ("the gain has no effect", [-30.0; 6], None, false),
            ("a bare antenna", [-45.0, -46.0, -47.0, -46.0, -44.0, -39.0], None, false),
            ("a preamplifier", [-47.0, -46.0, -41.0, -31.8, -22.0, -12.0], Some(3), false),
            ("a noise figure that improves all the way", [-47.0, -45.0, -41.0, -36.0, -30.0, -23.0], None, false),
            ("distortion", [-47.0, -47.0, -47.0, -46.0, -30.0, -28.0], Some(3), true),
            ("compression", [-47.0, -47.0, -45.0, -38.0, -39.0, -42.0], Some(3), true),
            ("an overload above the gain that is needed", [-47.0, -41.0, -31.8, -22.0, -5.0, -4.0], Some(2), true),
        ];
        for (name, floors_dbfs, best_step, is_limited) in cases {
            let probe = |(step, floor_dbfs)| Probe { step, gain_db: 10.0 * step as f32, floor_dbfs };
            let curve = NoiseCurve(floors_dbfs.into_iter().enumerate().map(probe).collect());
            assert_eq!((curve.best_step(), curve.is_limited()), (best_step, is_limited), "{name}");
        }
    }
}
