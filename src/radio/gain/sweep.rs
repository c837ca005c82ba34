//! Measures the noise floor at several gains, from the top down.

use sstvd_core::dsp::argmax;
use sstvd_core::receiver::ConverterReading;

use super::curve::{NoiseCurve, Probe};

/// The range is tried at about this many gains, which are at least this far apart.
const COARSE_PROBES: f32 = 16.0;
const LEAST_COARSE_DB: f32 = 3.0;
/// The edge of an overload is then found by bisection, to within this.
const FINE_DB: f32 = 2.5;
/// Noise that keeps changing could prolong a sweep for ever.
const MOST_PROBES: usize = 24;
/// A flat floor that is less than this above the noise of rounding can fall no further, so no lower gain is tried.
const BOTTOM_RISE_DB: f32 = 6.0;

#[derive(Clone, Debug)]
pub(super) struct Sweep {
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
    pub fn note(&mut self, reading: &ConverterReading, usual: &NoiseCurve) {
        let Some(step) = self.step else { return };
        let probes = &mut self.curve.0;
        probes.retain(|probe| probe.step != step);
        if let Some(floor_dbfs) = reading.floor_dbfs.filter(|_| !reading.is_clipping()) {
            let index = probes.partition_point(|probe| probe.step < step);
            probes.insert(index, Probe { step, gain_db: self.steps_db[step], floor_dbfs });
            self.is_overload_confirmed |= self.curve.first_overloaded(usual) == Some(index);
        }
        (self.probes, self.lowest_step) = (self.probes + 1, self.lowest_step.min(step));
        let at_the_edge = self.step_at_the_edge(usual).filter(|&next| next != step && self.probes < MOST_PROBES);
        let is_low = self.curve.lowest().is_some_and(|it| it.floor_dbfs < reading.rounding_dbfs + BOTTOM_RISE_DB);
        let is_at_the_bottom = is_low && self.curve.has_flattened();
        self.step = at_the_edge.or_else(|| self.next_coarse_step().filter(|_| !is_at_the_bottom));
    }

    fn step_at_the_edge(&self, usual: &NoiseCurve) -> Option<usize> {
        let index = self.curve.first_overloaded(usual)?;
        let (clean, overloaded) = (self.curve.0[index - 1], self.curve.0[index]);
        if !self.is_overload_confirmed {
            return Some(overloaded.step);
        }
        let middle_db = (clean.gain_db + overloaded.gain_db) / 2.0;
        let middle = argmax(clean.step + 1..overloaded.step, |step| -(self.steps_db[step] - middle_db).abs());
        middle.map(|(step, _)| step).filter(|_| overloaded.gain_db - clean.gain_db > FINE_DB)
    }

    /// Every sweep tries the same steps, wherever it begins, so that its curve can be laid on the usual one.
    fn next_coarse_step(&self) -> Option<usize> {
        let (steps_db, top_step) = (&self.steps_db, self.steps_db.len() - 1);
        let gap_db = LEAST_COARSE_DB.max((steps_db[top_step] - steps_db[0]) / COARSE_PROBES);
        let below = |&step: &usize| steps_db.iter().rposition(|&gain_db| gain_db <= steps_db[step] - gap_db);
        std::iter::successors(Some(top_step), below).find(|&step| step < self.lowest_step)
    }
}
