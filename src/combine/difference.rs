//! Searches two receptions for any patch in which they differ by more than their noise explains.
//!
//! One envelope times the conjugate of the other is steady wherever the pictures agree. A stroke that only one has turns
//! its phase for the rest of the scan, which is a step. A stroke that lies elsewhere turns it and turns it back, which is a
//! bump. Each has a matched filter. Interference strikes one row, so a difference must show in adjacent rows.

use std::ops::Range;

use num_complex::Complex32;

use super::envelope::{Envelope, PADDING, SAMPLES_PER_MS, product_noise};
use crate::dsp::{angle, around, mean, median, vectorised};
use crate::sstv::SNR_BANDWIDTH_HZ;
use crate::sstv::mode::Scan;

/// How many independent measurements of the noise a sample holds.
const INDEPENDENT_PER_SAMPLE: f32 = SNR_BANDWIDTH_HZ / (1000.0 * SAMPLES_PER_MS as f32);
/// Added to the product's noise, which keeps the totals within what single precision can subtract.
const NOISE_FLOOR: f32 = 1e-3;
/// Both filters have a middle of 1 ms, and flanks of 7 ms. A bump's flanks keep clear of its slopes.
const MIDDLE: usize = 3;
const FLANK: usize = 21;
const BUMP_CLEARANCE: usize = 2;
/// A bump turns the phase by about two radians, so its mean lies this way from the flanks'.
const BUMP_DIRECTION: Complex32 = Complex32::new(-0.66, 0.75);
/// The tones beside a scan leak into this many samples at each end.
const SCAN_EDGE: usize = 2;
/// Radios' filters differ, which leaves this deviation in a step and in a bump however strong the signals.
const STEP_FLOOR: f32 = 0.06;
const BUMP_FLOOR: f32 = 0.1;
/// Real noise is not quite as predicted. Each rung scales the predicted variance and the floor, and the lowest is taken
/// that leaves no more cells beyond two deviations than Gaussian noise would.
const ROUGHNESS: [(f32, f32); 7] =
    [(0.7, 1.0), (0.85, 1.0), (1.0, 1.0), (1.25, 1.2), (1.6, 1.6), (2.0, 2.5), (2.5, 4.0)];
const MOST_OUTLIERS: f32 = 0.06;
/// The rung is the median over this many rows on each side, which is more than a digit fills.
const ROUGHNESS_ROWS: usize = 16;
/// A timing error shows as a step at every edge in the picture. These are the rungs for it, in samples.
const TIMING_ERRORS: [f32; 6] = [0.05, 0.1, 0.2, 0.4, 0.8, 1.5];
/// An edge is a change in pitch of this many radians a sample. So few edges as a digit has say nothing of the timing.
const EDGE: f32 = 0.3;
const FEW_EDGES: f32 = 40.0;
/// Two rows show a difference together only if each is this many deviations out, and four if three are this many.
const LEAST_OF_TWO: f32 = 2.5;
const LEAST_OF_FOUR: f32 = 1.5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Step,
    Bump,
}

/// One filter's output at one place.
#[derive(Clone, Copy, Default)]
struct Cell {
    value: f32,
    /// That of the value, as the noise predicts it.
    variance: f32,
    /// The same filter's output for the picture's own pitch.
    edge: f32,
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
        let reach = FLANK + BUMP_CLEARANCE;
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
        let cell = |window: &[Totals]| {
            let (left, right) = (Totals::over(window, 0..FLANK), Totals::over(window, FLANK + MIDDLE..2 * FLANK + MIDDLE));
            Cell {
                value: angle(right.product * left.product.conj()) - turning * (FLANK + MIDDLE) as f32,
                variance: (left.weight.recip() + right.weight.recip()) / (2.0 * INDEPENDENT_PER_SAMPLE),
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
    shape: Shape,
    cells: Vec<Cell>,
}

impl Row {
    /// The noise that the row shows, over the noise that was predicted for two receptions.
    pub fn noise_ratio(&self) -> f32 {
        const CLIP: f32 = 4.0;
        mean(self.cells.iter().map(|cell| (cell.value * cell.value / cell.variance).min(CLIP)))
    }

    /// Each cell with its variance.
    #[inline(always)]
    fn with_variances(&self, rung: usize, timing_error: f32) -> impl Iterator<Item = (&Cell, f32)> {
        let (scale, floor_scale) = ROUGHNESS[rung];
        let floor = (floor_scale * if self.shape == Shape::Step { STEP_FLOOR } else { BUMP_FLOOR }).powi(2);
        self.cells.iter().map(move |cell| (cell, scale * cell.variance + floor + (timing_error * cell.edge).powi(2)))
    }

    /// How many of the edges, or of the other cells, are beyond two deviations; and how many there are.
    fn outliers(&self, rung: usize, timing_error: f32, at_edges: bool) -> [f32; 2] {
        let hop = if self.shape == Shape::Step { 1 } else { MIDDLE };
        self.with_variances(rung, timing_error).step_by(hop).fold([0.0; 2], |[outliers, count], (cell, variance)| {
            let counts = (cell.edge.abs() > EDGE) == at_edges;
            [outliers + f32::from(counts && cell.value * cell.value > 4.0 * variance), count + f32::from(counts)]
        })
    }
}

/// How far a row is from agreeing, in deviations.
#[derive(Clone, Copy, Default)]
pub(super) struct Strain {
    /// The worst patch that begins in it and takes in the rows below.
    pub patch: f32,
    /// The worst place in the row alone.
    pub alone: f32,
}

/// The strain in each row of a plane.
pub(super) fn strains(rows: &[Option<Row>]) -> Vec<Strain> {
    let own_rung = |row: &Row| {
        let fits = |rung: &usize| matches!(row.outliers(*rung, TIMING_ERRORS[2], false), [out, all] if out <= MOST_OUTLIERS * all);
        (0..ROUGHNESS.len()).find(fits).unwrap_or(ROUGHNESS.len() - 1) as f32
    };
    let own: Vec<Option<f32>> = rows.iter().map(|row| row.as_ref().map(own_rung)).collect();
    let rung = |row: usize| median(around(&own, row, ROUGHNESS_ROWS).iter().flatten().copied()) as usize;
    let rungs: Vec<usize> = (0..rows.len()).map(rung).collect();

    let timing_fits = |error: &f32| {
        let counts =
            rows.iter().zip(&rungs).filter_map(|(row, &rung)| Some(row.as_ref()?.outliers(rung, *error, true)));
        let [outliers, edges] = counts.fold([0.0; 2], |sums, counts| [sums[0] + counts[0], sums[1] + counts[1]]);
        outliers <= MOST_OUTLIERS * edges + FEW_EDGES
    };
    let timing_error = TIMING_ERRORS.into_iter().find(timing_fits).unwrap_or(TIMING_ERRORS[TIMING_ERRORS.len() - 1]);

    let deviations = |(row, &rung): (&Option<Row>, &usize)| -> Vec<f32> {
        let cells = row.as_ref().map(|row| row.with_variances(rung, timing_error));
        cells.map_or(Vec::new(), |cells| cells.map(|(cell, variance)| cell.value / variance.sqrt()).collect())
    };
    let deviations: Vec<Vec<f32>> = rows.iter().zip(&rungs).map(deviations).collect();
    (0..rows.len()).map(|row| strain(&deviations[row..])).collect()
}

/// The strain in the first of these rows.
fn strain(rows: &[Vec<f32>]) -> Strain {
    let mut strain = Strain::default();
    for (column, &first) in rows[0].iter().enumerate().filter(|(_, first)| first.abs() > LEAST_OF_FOUR) {
        let [a, b, c, d] =
            [0, 1, 2, 3].map(|row| first.signum() * rows.get(row).and_then(|row| row.get(column)).unwrap_or(&0.0));
        strain.alone = strain.alone.max(a);
        // No row counts for more than twice the next strongest, or one burst would pass for a patch.
        if a.min(b) > LEAST_OF_TWO {
            strain.patch = strain.patch.max((a + b).min(3.0 * a.min(b)) / std::f32::consts::SQRT_2);
        }
        let mut four = [a, b, c, d];
        four.sort_by(f32::total_cmp);
        if four[1] > LEAST_OF_FOUR {
            strain.patch = strain.patch.max((four[0] + four[1] + four[2] + four[3].min(2.0 * four[2])) / 2.0);
        }
    }
    strain
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::phasor;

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
        let peak = cells.iter().max_by(|a, b| a.value.total_cmp(&b.value)).unwrap();
        assert!((peak.value - 0.7).abs() < 0.01 && (peak.variance / (0.103 / 2500.0 / 0.007) - 1.0).abs() < 0.02);
    }

    #[test]
    fn a_bump_is_a_patch_in_two_rows_but_not_in_one() {
        let patch = |count: usize| {
            let phase = |index: usize, at: usize| if index < count && (160..164).contains(&at) { 2.0 } else { 0.0 };
            strains(&(0..9).map(|index| Some(row(Shape::Bump, |at| phase(index, at)))).collect::<Vec<_>>())[0].patch
        };
        assert!(patch(1) == 0.0 && patch(2) > 10.0, "{}", patch(2));
    }
}
