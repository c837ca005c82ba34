//! Measures how two receptions differ along a row.
//!
//! One envelope times the conjugate of the other is steady wherever the pictures agree. A stroke that only one has
//! turns its phase for the rest of the scan, which is a step. A stroke that lies elsewhere turns it and turns it back,
//! which is a bump. Each has a matched filter.

use std::ops::Range;

use num_complex::Complex32;

use super::envelope::{Envelope, PADDING_SAMPLES, SAMPLES_PER_MS, product_noise};
use crate::dsp::{angle, larger, median, phasor, smaller, vectorised};
use crate::sstv::SNR_BANDWIDTH_HZ;
use crate::sstv::mode::Scan;

/// How many independent measurements of the noise a sample holds.
const INDEPENDENT_PER_SAMPLE: f32 = SNR_BANDWIDTH_HZ / (1000.0 * SAMPLES_PER_MS as f32);
/// Added to the product's noise. It bounds the weights, which keeps the running sums within what single precision can
/// subtract.
const NOISE_FLOOR: f32 = 1e-3;
/// Both filters compare two flanks across a middle of this length: 1 ms, about the width of a stroke.
pub(super) const MIDDLE_SAMPLES: usize = 3;
/// The length of each flank: 7 ms. A longer one would measure the phase better, but take in other strokes.
pub(super) const FLANK_SAMPLES: usize = 21;
/// The samples left between a bump's middle and each flank, to keep the flanks clear of its slopes.
const BUMP_CLEARANCE: usize = 2;
/// At the edge of a scan a step's flank is cut down to this many samples. The phase of fewer is too noisy.
const SHORTEST_FLANK: usize = 5;
/// The unit vector along which a bump is measured. A bump turns the phase by up to about two radians, so the middle's
/// mean moves about this way from the flanks', when theirs is taken as 1.
const BUMP_DIRECTION: Complex32 = Complex32::new(-0.66, 0.75);
/// A stroke in the outermost columns shows only against the tone beyond them, so a scan is read this far past each end.
const SCAN_OVERHANG: usize = 4;
/// Some senders start each line's phase afresh, which leaks into this many samples at each end of the line.
const LINE_EDGE: usize = 2;
/// Where a flank's mean is smaller than 1 its phase is less certain. Its variance is raised to match, by up to this
/// factor.
const MOST_VARIANCE_FACTOR: f32 = 2.0;
/// The least share of the predicted noise that is put down to the receptions, since it is divided by.
const LEAST_OWN_NOISE_SHARE: f32 = 0.02;
/// Keeps an empty span from dividing by zero.
const LEAST_WEIGHT: f32 = 1e-9;

/// What a difference between two pictures does to the phase of their product.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DifferenceShape {
    Step,
    Bump,
}

/// One filter's output at one place.
#[derive(Clone, Copy, Default)]
pub(super) struct FilterOutput {
    pub value: f32,
    /// The variance of the value, as the noise predicts it.
    pub variance: f32,
    /// The same filter's output for the picture's own instantaneous frequency. It is large at an edge, where an error
    /// in timing looks like a difference.
    pub edge: f32,
}

/// One line's envelope times the conjugate of another's, kept as prefix sums so that any span's mean takes one
/// subtraction.
pub(super) struct ConjugateProduct(Vec<WeightedSums>);

/// Sums over some samples, each weighted by the inverse of its noise.
#[derive(Clone, Copy, Default)]
struct WeightedSums {
    product: Complex32,
    /// The instantaneous frequency of the less noisy envelope, in radians a sample.
    frequency: f32,
    weight: f32,
}

impl ConjugateProduct {
    /// `moved` is the second envelope's samples, brought into step with the first.
    pub fn new(ours: &Envelope, theirs: &Envelope, moved: &[Complex32]) -> Self {
        let frequency =
            |samples: &[Complex32], at: usize| ((samples[at + 1] - samples[at - 1]) * samples[at].conj()).im / 2.0;
        let mut totals = Vec::with_capacity(ours.noise.len() + 1);
        let mut sum = WeightedSums::default();
        totals.push(sum);
        totals.extend((PADDING_SAMPLES..).zip(ours.noise.iter().zip(&theirs.noise)).map(
            |(at, (&our_noise, &their_noise))| {
                let weight = (product_noise(our_noise, their_noise) + NOISE_FLOOR).recip();
                sum.product += ours.samples[at] * moved[at].conj() * weight;
                sum.frequency +=
                    weight * if our_noise < their_noise { frequency(&ours.samples, at) } else { frequency(moved, at) };
                sum.weight += weight;
                sum
            },
        ));
        Self(totals)
    }

    /// The product's sum over each stretch of `length` samples.
    pub fn sums(&self, length: usize) -> impl Iterator<Item = Complex32> {
        self.0
            .iter()
            .step_by(length)
            .zip(self.0[length..].iter().step_by(length))
            .map(|(from, to)| to.product - from.product)
    }

    /// The mean inverse of the product's noise.
    pub fn snr(&self) -> f32 {
        self.0[self.0.len() - 1].weight / (self.0.len() - 1) as f32
    }

    /// The share of the predicted noise that is the receptions' own, and not [`NOISE_FLOOR`].
    pub fn own_noise_share(&self) -> f32 {
        (1.0 - NOISE_FLOOR * self.snr()).max(LEAST_OWN_NOISE_SHARE)
    }

    /// The tuning error between the two, as the median rate at which the product's phase turns.
    pub fn radians_per_sample(&self) -> f32 {
        let sums: Vec<Complex32> = self.sums(FLANK_SAMPLES).collect();
        median(sums.windows(2).map(|pair| angle(pair[1] * pair[0].conj()))) / FLANK_SAMPLES as f32
    }

    /// One scan through one filter. `radians_per_sample` is the tuning error between the two.
    pub fn filter(&self, scan: Scan, shape: DifferenceShape, radians_per_sample: f32) -> FilteredRow {
        let [start, end] = [scan.start_ms, scan.start_ms + scan.ms].map(|ms| (ms * SAMPLES_PER_MS).round() as usize);
        let inside = &self.0[start.saturating_sub(SCAN_OVERHANG).max(LINE_EDGE)
            ..=(end + SCAN_OVERHANG).min(self.0.len() - 1 - LINE_EDGE)];
        // Repeating the ends cuts the flanks short there.
        let reach = if shape == DifferenceShape::Step {
            FLANK_SAMPLES - SHORTEST_FLANK
        } else {
            FLANK_SAMPLES + BUMP_CLEARANCE
        };
        let totals = [&vec![inside[0]; reach][..], inside, &vec![inside[inside.len() - 1]; reach]].concat();
        FilteredRow {
            shape,
            cells: if shape == DifferenceShape::Step { steps(&totals, radians_per_sample) } else { bumps(&totals) },
        }
    }
}

impl WeightedSums {
    #[inline(always)]
    fn over(totals: &[Self], span: Range<usize>) -> Self {
        let (from, to) = (totals[span.start], totals[span.end]);
        Self {
            product: to.product - from.product,
            frequency: to.frequency - from.frequency,
            weight: (to.weight - from.weight).max(LEAST_WEIGHT),
        }
    }
}

vectorised! {
    /// The matched filter for a step: the difference in phase between the two flanks.
    fn steps(totals: &[WeightedSums], radians_per_sample: f32) -> Vec<FilterOutput> {
        let detuning = phasor(-radians_per_sample * (FLANK_SAMPLES + MIDDLE_SAMPLES) as f32);
        let phase_variance = |flank: WeightedSums| {
            larger(smaller(flank.product.norm_sqr().sqrt(), flank.weight), flank.weight / MOST_VARIANCE_FACTOR).recip()
        };
        let cell = |window: &[WeightedSums]| {
            let left = WeightedSums::over(window, 0..FLANK_SAMPLES);
            let right = WeightedSums::over(window, FLANK_SAMPLES + MIDDLE_SAMPLES..2 * FLANK_SAMPLES + MIDDLE_SAMPLES);
            let rotation = right.product / right.weight * (left.product / left.weight).conj() * detuning;
            // The chord, and not the angle, is what the von Mises distribution of a noisy phase makes Gaussian.
            let chord_squared = 2.0 - 2.0 * rotation.re / (rotation.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            FilterOutput {
                value: chord_squared.abs().sqrt().copysign(rotation.im),
                variance: (phase_variance(left) + phase_variance(right)) / (2.0 * INDEPENDENT_PER_SAMPLE),
                edge: right.frequency / right.weight - left.frequency / left.weight,
            }
        };
        totals.windows(2 * FLANK_SAMPLES + MIDDLE_SAMPLES + 1).step_by(MIDDLE_SAMPLES).map(cell).collect()
    }
}

vectorised! {
    /// The matched filter for a bump: how far the middle's mean has moved from that of the flanks.
    fn bumps(totals: &[WeightedSums]) -> Vec<FilterOutput> {
        const REACH: usize = FLANK_SAMPLES + BUMP_CLEARANCE;
        let cell = |window: &[WeightedSums]| {
            let left = WeightedSums::over(window, 0..FLANK_SAMPLES);
            let middle = WeightedSums::over(window, REACH..REACH + MIDDLE_SAMPLES);
            let right = WeightedSums::over(window, REACH + MIDDLE_SAMPLES + BUMP_CLEARANCE..2 * REACH + MIDDLE_SAMPLES);
            let flanks = left.product + right.product;
            let flank_weight = left.weight + right.weight;
            let change = (middle.product / middle.weight - flanks / flank_weight) * flanks.conj()
                / (flanks.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            let along_bump = change.re * BUMP_DIRECTION.re + change.im.abs() * BUMP_DIRECTION.im;
            FilterOutput {
                value: along_bump.max(0.0).copysign(change.im),
                variance: (middle.weight.recip() + flank_weight.recip()) / (2.0 * INDEPENDENT_PER_SAMPLE),
                edge: middle.frequency / middle.weight - (left.frequency + right.frequency) / flank_weight,
            }
        };
        totals.windows(2 * REACH + MIDDLE_SAMPLES + 1).map(cell).collect()
    }
}

/// One row of one plane, through one filter.
pub(super) struct FilteredRow {
    pub shape: DifferenceShape,
    pub cells: Vec<FilterOutput>,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(shape: DifferenceShape, phase: impl Fn(usize) -> f32) -> FilteredRow {
        let envelope = |samples: Vec<Complex32>| Envelope { samples, noise: vec![0.05; 300], level: 1.0 };
        let (ours, theirs) =
            (envelope((0..324).map(|at| phasor(phase(at))).collect()), envelope(vec![Complex32::ONE; 324]));
        let scan = Scan { plane: 0, row: 0, start_ms: 0.0, ms: 100.0 };
        ConjugateProduct::new(&ours, &theirs, &theirs.samples).filter(scan, shape, 0.0)
    }

    #[test]
    fn a_step_is_measured_whole_with_the_variance_of_two_phase_estimates() {
        let cells = row(DifferenceShape::Step, |at| if at > 160 { 0.7 } else { 0.0 }).cells;
        let peak = cells[(160 - PADDING_SAMPLES - LINE_EDGE - SHORTEST_FLANK) / MIDDLE_SAMPLES];
        assert!(
            (peak.value - 2.0 * 0.35_f32.sin()).abs() < 0.01
                && (peak.variance / (0.103 / 2500.0 / 0.007) - 1.0).abs() < 0.02
        );
    }
}
