//! Measures how two receptions differ along a row.
//!
//! One envelope times the conjugate of the other is steady wherever the pictures agree. A stroke that only one has turns
//! its phase for the rest of the scan, which is a step. A stroke that lies elsewhere turns it and turns it back, which is a
//! bump. Each has a matched filter.

use std::ops::Range;

use num_complex::Complex32;

use super::envelope::{Envelope, PADDING, SAMPLES_PER_MS, product_noise};
use crate::dsp::{angle, larger, median, phasor, smaller, vectorised};
use crate::sstv::SNR_BANDWIDTH_HZ;
use crate::sstv::mode::Scan;

/// How many independent measurements of the noise a sample holds.
const INDEPENDENT_PER_SAMPLE: f32 = SNR_BANDWIDTH_HZ / (1000.0 * SAMPLES_PER_MS as f32);
/// Added to the product's noise, which keeps the totals within what single precision can subtract.
const NOISE_FLOOR: f32 = 1e-3;
/// Both filters have a middle of 1 ms, and flanks of 7 ms. A bump's flanks keep clear of its slopes.
pub(super) const MIDDLE: usize = 3;
const FLANK: usize = 21;
const BUMP_CLEARANCE: usize = 2;
/// At the edge of a scan a step's flank is cut down to this. The phase of fewer samples is too wild.
const SHORTEST_FLANK: usize = 5;
/// A bump turns the phase by about two radians, so its mean lies this way from the flanks'.
const BUMP_DIRECTION: Complex32 = Complex32::new(-0.66, 0.75);
/// The tones beside a scan leak into this many samples at each end.
const SCAN_EDGE: usize = 2;
/// Where the product has sunk, its phase is less sure, by up to this factor in variance.
const MOST_SINKING: f32 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    Step,
    Bump,
}

/// One filter's output at one place.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub value: f32,
    /// That of the value, as the noise predicts it.
    pub variance: f32,
    /// The same filter's output for the picture's own pitch.
    pub edge: f32,
}

/// Running totals along one line, each weighted by the inverse of the noise.
pub(super) struct Product(Vec<Totals>);

#[derive(Clone, Copy, Default)]
struct Totals {
    product: Complex32,
    pitch: f32,
    weight: f32,
}

impl Product {
    /// `moved` is the second envelope's samples, brought into step with the first.
    pub fn new(ours: &Envelope, theirs: &Envelope, moved: &[Complex32]) -> Self {
        let pitch =
            |samples: &[Complex32], at: usize| ((samples[at + 1] - samples[at - 1]) * samples[at].conj()).im / 2.0;
        let mut totals = Vec::with_capacity(ours.noise.len() + 1);
        let mut sum = Totals::default();
        totals.push(sum);
        totals.extend((PADDING..).zip(ours.noise.iter().zip(&theirs.noise)).map(|(at, (&our_noise, &their_noise))| {
            let weight = (product_noise(our_noise, their_noise) + NOISE_FLOOR).recip();
            sum.product += ours.samples[at] * moved[at].conj() * weight;
            sum.pitch += weight * if our_noise < their_noise { pitch(&ours.samples, at) } else { pitch(moved, at) };
            sum.weight += weight;
            sum
        }));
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

    /// The share of the predicted noise that is the receptions' own.
    pub fn own_noise_share(&self) -> f32 {
        (1.0 - NOISE_FLOOR * self.snr()).max(0.02)
    }

    /// How fast the phase turns, in radians a sample.
    pub fn turning(&self) -> f32 {
        let sums: Vec<Complex32> = self.sums(FLANK).collect();
        median(sums.windows(2).map(|pair| angle(pair[1] * pair[0].conj()))) / FLANK as f32
    }

    /// One scan through one filter. `turning` is the tuning error between the two.
    pub fn filter(&self, scan: Scan, shape: Shape, turning: f32) -> Row {
        let [start, end] = [scan.start_ms, scan.start_ms + scan.ms].map(|ms| (ms * SAMPLES_PER_MS).round() as usize);
        let inside = &self.0[start + SCAN_EDGE..=(end - SCAN_EDGE).min(self.0.len() - 1)];
        // Repeating the ends cuts the flanks short at the scan's edges, beyond which the phase may start afresh.
        let reach = if shape == Shape::Step { FLANK - SHORTEST_FLANK } else { FLANK + BUMP_CLEARANCE };
        let totals = [&vec![inside[0]; reach][..], inside, &vec![inside[inside.len() - 1]; reach]].concat();
        Row { shape, cells: if shape == Shape::Step { steps(&totals, turning) } else { bumps(&totals) } }
    }
}

impl Totals {
    #[inline(always)]
    fn over(totals: &[Self], span: Range<usize>) -> Self {
        let (from, to) = (totals[span.start], totals[span.end]);
        Self {
            product: to.product - from.product,
            pitch: to.pitch - from.pitch,
            weight: (to.weight - from.weight).max(1e-9),
        }
    }
}

vectorised! {
    fn steps(totals: &[Totals], turning: f32) -> Vec<Cell> {
        let back = phasor(-turning * (FLANK + MIDDLE) as f32);
        let spread = |flank: Totals| {
            larger(smaller(flank.product.norm_sqr().sqrt(), flank.weight), flank.weight / MOST_SINKING).recip()
        };
        let cell = |window: &[Totals]| {
            let (left, right) = (Totals::over(window, 0..FLANK), Totals::over(window, FLANK + MIDDLE..2 * FLANK + MIDDLE));
            let turn = right.product / right.weight * (left.product / left.weight).conj() * back;
            Cell {
                // The chord, and not the angle, is what the von Mises distribution of a noisy phase makes Gaussian.
                value: (2.0 - 2.0 * turn.re / (turn.norm_sqr().sqrt() + f32::MIN_POSITIVE)).abs().sqrt().copysign(turn.im),
                variance: (spread(left) + spread(right)) / (2.0 * INDEPENDENT_PER_SAMPLE),
                edge: right.pitch / right.weight - left.pitch / left.weight,
            }
        };
        totals.windows(2 * FLANK + MIDDLE + 1).step_by(MIDDLE).map(cell).collect()
    }
}

vectorised! {
    fn bumps(totals: &[Totals]) -> Vec<Cell> {
        const REACH: usize = FLANK + BUMP_CLEARANCE;
        let cell = |window: &[Totals]| {
            let (left, right) = (Totals::over(window, 0..FLANK), Totals::over(window, REACH + MIDDLE + BUMP_CLEARANCE..2 * REACH + MIDDLE));
            let (middle, flanks) = (Totals::over(window, REACH..REACH + MIDDLE), left.product + right.product);
            let flank_weight = left.weight + right.weight;
            let change = (middle.product / middle.weight - flanks / flank_weight) * flanks.conj()
                / (flanks.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            Cell {
                value: (change.re * BUMP_DIRECTION.re + change.im.abs() * BUMP_DIRECTION.im).max(0.0).copysign(change.im),
                variance: (middle.weight.recip() + flank_weight.recip()) / (2.0 * INDEPENDENT_PER_SAMPLE),
                edge: middle.pitch / middle.weight - (left.pitch + right.pitch) / flank_weight,
            }
        };
        totals.windows(2 * REACH + MIDDLE + 1).map(cell).collect()
    }
}

/// One row of one plane, through one filter.
pub(super) struct Row {
    pub shape: Shape,
    pub cells: Vec<Cell>,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(shape: Shape, phase: impl Fn(usize) -> f32) -> Row {
        let envelope = |samples: Vec<Complex32>| Envelope { samples, noise: vec![0.05; 300], level: 1.0 };
        let (ours, theirs) =
            (envelope((0..324).map(|at| phasor(phase(at))).collect()), envelope(vec![Complex32::ONE; 324]));
        let scan = Scan { plane: 0, row: 0, start_ms: 0.0, ms: 100.0 };
        Product::new(&ours, &theirs, &theirs.samples).filter(scan, shape, 0.0)
    }

    #[test]
    fn a_step_is_measured_whole_with_the_variance_of_two_phase_estimates() {
        let cells = row(Shape::Step, |at| if at > 160 { 0.7 } else { 0.0 }).cells;
        let peak = cells[(160 - PADDING - SCAN_EDGE - SHORTEST_FLANK) / MIDDLE];
        assert!(
            (peak.value - 2.0 * 0.35_f32.sin()).abs() < 0.01
                && (peak.variance / (0.103 / 2500.0 / 0.007) - 1.0).abs() < 0.02
        );
    }
}
