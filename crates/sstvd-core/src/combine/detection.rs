//! Searches a plane for any patch in which two receptions differ by more than their noise explains.
//!
//! Each matched filter's output is turned into a z-score, against a noise model that is calibrated on the rows
//! themselves, as in a constant false alarm rate detector. Interference strikes one row, so a difference must show in
//! adjacent rows, whose scores are combined by Stouffer's method, unless it is one clean step.

use std::f32::consts::SQRT_2;

use super::difference::{DifferenceShape, FLANK_SAMPLES, FilterOutput, FilteredRow, MIDDLE_SAMPLES};
use crate::dsp::{argmax, around, mean, median};

/// Radios' filters differ, which leaves at least this standard deviation in a step and in a bump, however strong the
/// signals.
const STEP_FLOOR: f32 = 0.036;
const BUMP_FLOOR: f32 = 0.06;
/// Real noise is not quite as predicted. Each model scales the predicted variance and the floor, and the mildest is
/// taken that leaves no more outliers than Gaussian noise would.
const NOISE_MODELS: [(f32, f32); 7] =
    [(0.7, 1.0), (0.85, 1.2), (1.0, 1.5), (1.25, 2.0), (1.6, 2.7), (2.0, 4.2), (2.5, 6.7)];
/// An outlier is beyond two standard deviations. Gaussian noise has 4.6% of them, and this leaves room for chance.
const MOST_OUTLIER_SHARE: f32 = 0.06;
/// The model is the median of those for this many rows on each side, which is more than a digit fills.
const NOISE_MODEL_ROWS: usize = 16;
/// A timing error shows as a step at every edge in the picture. These are the sizes tried for it, in samples.
const TIMING_ERRORS: [f32; 6] = [0.05, 0.1, 0.2, 0.4, 0.8, 1.5];
/// Timing that slips by more than this within a line lets the phase wander too.
const UNSTEADY_JITTER_SAMPLES: f32 = 0.3;
/// The mildest of [`NOISE_MODELS`] that is then allowed.
const UNSTEADY_MODEL: usize = 5;
/// An edge in the picture is a change in frequency of at least this: 140 Hz.
const EDGE_RADIANS_PER_SAMPLE: f32 = 0.3;
/// This many outliers at edges are not put down to timing, since a differing digit could make them.
const FEW_EDGES: f32 = 40.0;
/// Two rows show a difference together only if each has this z-score.
const LEAST_OF_TWO: f32 = 2.5;
/// A 9 differs from an 8 in rows that are not adjacent, and from a 6 with opposite signs. Such a pair counts for this
/// share, which keeps the clicks of a weak signal from making one.
const LOOSE_PAIR_SHARE: f32 = 0.6;
/// Four rows do only if three of them have this.
const LEAST_OF_FOUR: f32 = 1.5;
/// The combined z-scores of two rows, and of four, that make the pictures different.
const DIFFERENT_IN_TWO_ROWS: f32 = 6.5;
const DIFFERENT_IN_FOUR_ROWS: f32 = 7.0;
/// From these scores up there is too little to call them different, but too much to add those rows. Noise reaches the
/// scores above in about one comparison of a hundred, at the lowest signals.
const SUSPECT_IN_TWO_ROWS: f32 = 4.8;
const SUSPECT_IN_FOUR_ROWS: f32 = 5.3;
/// A stroke shows far more plainly as a step, whose noise has the heavier tail, so a step must be this much further
/// out.
const STEP_MARGIN: f32 = 1.2;
/// Clicks can strike two rows alike by chance. Shifting one row along the other by these many cells breaks up any real
/// patch, so what is left is chance, as in a permutation test.
const CONTROL_SHIFTS: [usize; 6] = [17, 23, 29, 31, 37, 41];
/// Two rows must score this many times the best of those shifts.
const LEAD_OVER_CHANCE: f32 = 1.2;
/// That raises their threshold by at most this factor.
const MOST_ALLOWANCE: f32 = 1.6;
/// A single row with this z-score is not added either.
const ONE_ROW: f32 = 8.0;
/// If more than this many rows have it, the cause is interference, and they are added after all.
const FEW_ROWS: usize = 3;
/// A step in a single row is clean if it has this z-score, and the rest of the row has less than the second.
const CLEAN_STEP: f32 = 12.0;
const BESIDE_CLEAN_STEP: f32 = 4.0;
/// A step no longer shows this many cells from its own.
const STEP_REACH_CELLS: usize = FLANK_SAMPLES / MIDDLE_SAMPLES + 2;
/// An outlier's square is this many times its variance. Squares are clipped to the same when noise is measured.
const OUTLIER_VARIANCES: f32 = 4.0;
/// The timing error that is assumed while the noise model is chosen, which is before the real one is known.
const TYPICAL_TIMING_ERROR: f32 = TIMING_ERRORS[2];

impl FilteredRow {
    /// The noise that the row shows, over the noise that was predicted for two receptions.
    pub fn noise_ratio(&self) -> f32 {
        mean(self.cells.iter().map(|cell| (cell.value * cell.value / cell.variance).min(OUTLIER_VARIANCES)))
    }

    /// Each cell with its variance.
    #[inline(always)]
    fn with_variances(&self, model: usize, timing_error: f32) -> impl Iterator<Item = (&FilterOutput, f32)> {
        let (scale, floor_scale) = NOISE_MODELS[model];
        let floor = (floor_scale * if self.shape == DifferenceShape::Step { STEP_FLOOR } else { BUMP_FLOOR }).powi(2);
        self.cells.iter().map(move |cell| (cell, scale * cell.variance + floor + (timing_error * cell.edge).powi(2)))
    }

    /// How many of the edges, or of the other cells, are beyond two deviations; and how many there are.
    fn outliers(&self, model: usize, timing_error: f32, at_edges: bool) -> [f32; 2] {
        // Bumps are given at every sample, and only one in each middle's length is independent.
        let hop = if self.shape == DifferenceShape::Step { 1 } else { MIDDLE_SAMPLES };
        self.with_variances(model, timing_error).step_by(hop).fold([0.0; 2], |[outliers, count], (cell, variance)| {
            let counts = (cell.edge.abs() > EDGE_RADIANS_PER_SAMPLE) == at_edges;
            [
                outliers + f32::from(counts && cell.value * cell.value > OUTLIER_VARIANCES * variance),
                count + f32::from(counts),
            ]
        })
    }
}

/// What is found in a row, from the least to the most serious.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Detection {
    Nothing,
    /// This row alone differs.
    Isolated,
    /// A patch that may be a difference begins in this row.
    Suspect,
    /// This row has one clean step: a stroke that is one row high, or a few samples lost.
    CleanStep,
    /// A patch that is surely a difference begins in this row.
    Different,
}

/// What is found in each row of a plane. `jitter_samples` is how far the timing of the two slips within a line.
pub(super) fn detect(rows: &[Option<FilteredRow>], jitter_samples: f32) -> Vec<Detection> {
    let z_scores = z_scores(rows, jitter_samples);
    let are_steps = rows.iter().flatten().any(|row| row.shape == DifferenceShape::Step);
    let margin = if are_steps { STEP_MARGIN } else { 1.0 };
    let peaks: Vec<PeakScores> = (0..rows.len()).map(|row| peak_scores(&z_scores[row..])).collect();
    let chance = peaks.iter().map(|peak| peak.chance).fold(0.0, f32::max);
    let allowance = (LEAD_OVER_CHANCE * chance / DIFFERENT_IN_TWO_ROWS).clamp(1.0, MOST_ALLOWANCE);
    let are_isolated_rows_few = peaks.iter().filter(|peak| peak.one > ONE_ROW).count() <= FEW_ROWS;
    // Damage that takes whole rows can begin or end with a step.
    let is_clean_step =
        |row: usize| are_steps && around(rows, row, 1).iter().all(Option::is_some) && is_one_clean_step(&z_scores[row]);
    let detection = |(row, peak): (usize, &PeakScores)| match peak {
        _ if peak.two > allowance.max(margin) * DIFFERENT_IN_TWO_ROWS
            || peak.four > margin * DIFFERENT_IN_FOUR_ROWS =>
        {
            Detection::Different
        }
        _ if are_isolated_rows_few && is_clean_step(row) => Detection::CleanStep,
        _ if peak.two > SUSPECT_IN_TWO_ROWS || peak.four > SUSPECT_IN_FOUR_ROWS => Detection::Suspect,
        _ if peak.one > ONE_ROW && are_isolated_rows_few => Detection::Isolated,
        _ => Detection::Nothing,
    };
    peaks.iter().enumerate().map(detection).collect()
}

/// Whether a row of a step filter's scores has one step, with both its flanks, and nothing else. Interference turns the
/// phase and turns it back, or spoils much of the row.
fn is_one_clean_step(z_scores: &[f32]) -> bool {
    let peak =
        argmax(STEP_REACH_CELLS..z_scores.len().saturating_sub(STEP_REACH_CELLS), |column| z_scores[column].abs());
    let Some((peak, _)) = peak.filter(|&(_, score)| score > CLEAN_STEP) else { return false };
    z_scores.iter().enumerate().all(|(column, score)| {
        score.abs() < BESIDE_CLEAN_STEP || column.abs_diff(peak) < STEP_REACH_CELLS && score * z_scores[peak] > 0.0
    })
}

/// Each cell over its standard deviation, once the noise model and the timing error have been fitted.
fn z_scores(rows: &[Option<FilteredRow>], jitter_samples: f32) -> Vec<Vec<f32>> {
    let own_model = |row: &FilteredRow| {
        let fits = |model: &usize| {
            let [outliers, count] = row.outliers(*model, TYPICAL_TIMING_ERROR, false);
            outliers <= MOST_OUTLIER_SHARE * count
        };
        (0..NOISE_MODELS.len()).find(fits).unwrap_or(NOISE_MODELS.len() - 1) as f32
    };
    let own: Vec<Option<f32>> = rows.iter().map(|row| row.as_ref().map(own_model)).collect();
    let model = |row: usize| median(around(&own, row, NOISE_MODEL_ROWS).iter().flatten().copied()) as usize;
    let models: Vec<usize> = (0..rows.len())
        .map(|row| model(row).max(if jitter_samples > UNSTEADY_JITTER_SAMPLES { UNSTEADY_MODEL } else { 0 }))
        .collect();

    let timing_fits = |error: &f32| {
        let counts =
            rows.iter().zip(&models).filter_map(|(row, &model)| Some(row.as_ref()?.outliers(model, *error, true)));
        let [outliers, edges] = counts.fold([0.0; 2], |sums, counts| [sums[0] + counts[0], sums[1] + counts[1]]);
        outliers <= MOST_OUTLIER_SHARE * edges + FEW_EDGES
    };
    let timing_error = TIMING_ERRORS
        .into_iter()
        .find(timing_fits)
        .unwrap_or(TIMING_ERRORS[TIMING_ERRORS.len() - 1])
        .max(jitter_samples);

    let z_scores = |(row, &model): (&Option<FilteredRow>, &usize)| -> Vec<f32> {
        let cells = row.as_ref().map(|row| row.with_variances(model, timing_error));
        cells.map_or(Vec::new(), |cells| cells.map(|(cell, variance)| cell.value / variance.sqrt()).collect())
    };
    rows.iter().zip(&models).map(z_scores).collect()
}

/// The highest z-scores along a row.
#[derive(Default)]
struct PeakScores {
    /// In the row alone.
    one: f32,
    /// Combined with the row below, or more loosely with one of the next three.
    two: f32,
    /// Combined with the three rows below.
    four: f32,
    /// Combined with the row below, shifted by each of [`CONTROL_SHIFTS`].
    chance: f32,
}

/// The highest scores that begin in the first of these rows.
fn peak_scores(rows: &[Vec<f32>]) -> PeakScores {
    // Stouffer's combination divides the sum by the root of the count. No row counts for more than twice the next
    // strongest, or one burst would pass for a patch.
    let two = |a: f32, b: f32| if a.min(b) > LEAST_OF_TWO { (a + b).min(3.0 * a.min(b)) / SQRT_2 } else { 0.0 };
    let mut peak = PeakScores::default();
    for (column, &first) in rows[0].iter().enumerate().filter(|(_, first)| first.abs() > LEAST_OF_FOUR) {
        let at =
            |row: usize, column: usize| first.signum() * rows.get(row).and_then(|row| row.get(column)).unwrap_or(&0.0);
        let mut four = [0, 1, 2, 3].map(|row| at(row, column));
        (peak.one, peak.two) = (peak.one.max(four[0]), peak.two.max(two(four[0], four[1])));
        if four[0] > LEAST_OF_TWO {
            let near = four[1..].iter().fold(0.0, |most, score| score.abs().max(most));
            peak.two = peak.two.max(LOOSE_PAIR_SHARE * two(four[0], near));
            let shifted = CONTROL_SHIFTS.map(|shift| two(four[0], at(1, (column + shift) % rows[0].len())));
            peak.chance = shifted.into_iter().fold(peak.chance, f32::max);
        }
        four.sort_by(f32::total_cmp);
        if four[1] > LEAST_OF_FOUR {
            peak.four = peak.four.max((four[0] + four[1] + four[2] + four[3].min(2.0 * four[2])) / 2.0);
        }
    }
    peak
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::add_noise;

    /// The worst detection in Gaussian noise with a stroke in some rows, so many deviations high.
    fn worst(stroke_rows: usize, deviations: f32, seed: u64) -> Detection {
        let mut noise = add_noise(std::iter::repeat_n(0.0, 240 * 90), 5000.0, 10.0 * 0.5_f64.log10(), seed);
        let mut cell = |row: usize, column: usize| {
            let stroke = if (100..100 + stroke_rows).contains(&row) && column == 40 { deviations } else { 0.0 };
            FilterOutput { value: noise.next().unwrap() + stroke, variance: 1.0, edge: 0.0 }
        };
        let row = |row| {
            Some(FilteredRow { shape: DifferenceShape::Step, cells: (0..90).map(|column| cell(row, column)).collect() })
        };
        detect(&(0..240).map(row).collect::<Vec<_>>(), 0.0)
            .into_iter()
            .fold(Detection::Nothing, |a, b| if b > a { b } else { a })
    }

    #[test]
    fn noise_is_never_a_difference_and_a_stroke_is_one_if_it_has_two_rows() {
        assert!((0..30).all(|seed| worst(0, 0.0, seed) < Detection::Different));
        assert_eq!(
            [worst(1, 10.0, 1), worst(1, 30.0, 1), worst(2, 9.0, 1), worst(4, 6.0, 1)],
            [Detection::Isolated, Detection::CleanStep, Detection::Different, Detection::Different]
        );
    }
}
