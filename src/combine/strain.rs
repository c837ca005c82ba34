//! Searches a plane for any patch in which two receptions differ by more than their noise explains.
//!
//! Interference strikes one row, so a difference must show in adjacent rows. The noise is calibrated on the rows themselves.

use std::f32::consts::SQRT_2;

use super::difference::{Cell, MIDDLE, Row, Shape};
use crate::dsp::{around, mean, median};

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
/// Timing that slips by more samples than this within a line lets the phase wander too, as on this rung.
const LOOSE: f32 = 0.3;
const LOOSE_RUNG: usize = 5;
/// An edge is a change in pitch of this many radians a sample. So few edges as a digit has say nothing of the timing.
const EDGE: f32 = 0.3;
const FEW_EDGES: f32 = 40.0;
/// Two rows show a difference together only if each is this many deviations out, and four if three are this many.
const LEAST_OF_TWO: f32 = 2.5;
const LEAST_OF_FOUR: f32 = 1.5;
/// Two rows or four that are this many deviations out make the pictures different. From the lower figure up it is too little
/// for that, but too much to add them. Noise reaches the first in about one comparison of a hundred, at the lowest signals.
const TWO_ROWS: [f32; 2] = [6.5, 4.8];
const FOUR_ROWS: [f32; 2] = [7.0, 5.3];
/// A stroke shows far more plainly as a step, whose noise has the heavier tail, so a step must be this much further out.
const STEP_MARGIN: f32 = 1.2;
/// Clicks can strike two rows alike by chance. Sliding one row along the other by these many cells shows how far, and two rows
/// must then stand out this much more, up to a limit.
const SLIDES: [usize; 6] = [17, 23, 29, 31, 37, 41];
const LEAD_OVER_CHANCE: f32 = 1.2;
const MOST_ALLOWANCE: f32 = 1.6;
/// One row this far out is not added either, unless more than these few are, which is interference.
const ONE_ROW: f32 = 8.0;
const FEW_ROWS: usize = 3;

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

/// What is found in a row.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Finding {
    Nothing,
    /// It alone is far out.
    Stray,
    /// A patch begins in it.
    Suspect,
    Different,
}

/// The finding in each row of a plane. `looseness` is how many samples the timing of the two slips by within a line.
pub(super) fn findings(rows: &[Option<Row>], looseness: f32) -> Vec<Finding> {
    let deviations = deviations(rows, looseness);
    let margin = if rows.iter().flatten().any(|row| row.shape == Shape::Step) { STEP_MARGIN } else { 1.0 };
    let strains: Vec<Strain> = (0..rows.len()).map(|row| strain(&deviations[row..])).collect();
    let chance = strains.iter().map(|strain| strain.chance).fold(0.0, f32::max);
    let allowance = (LEAD_OVER_CHANCE * chance / TWO_ROWS[0]).clamp(1.0, MOST_ALLOWANCE);
    let are_strays_few = strains.iter().filter(|strain| strain.one > ONE_ROW).count() <= FEW_ROWS;
    let finding = |strain: &Strain| match strain {
        _ if strain.two > allowance.max(margin) * TWO_ROWS[0] || strain.four > margin * FOUR_ROWS[0] => {
            Finding::Different
        }
        _ if strain.two > TWO_ROWS[1] || strain.four > FOUR_ROWS[1] => Finding::Suspect,
        _ if strain.one > ONE_ROW && are_strays_few => Finding::Stray,
        _ => Finding::Nothing,
    };
    strains.iter().map(finding).collect()
}

/// Each cell over its deviation.
fn deviations(rows: &[Option<Row>], looseness: f32) -> Vec<Vec<f32>> {
    let own_rung = |row: &Row| {
        let fits = |rung: &usize| matches!(row.outliers(*rung, TIMING_ERRORS[2], false), [out, all] if out <= MOST_OUTLIERS * all);
        (0..ROUGHNESS.len()).find(fits).unwrap_or(ROUGHNESS.len() - 1) as f32
    };
    let own: Vec<Option<f32>> = rows.iter().map(|row| row.as_ref().map(own_rung)).collect();
    let rung = |row: usize| median(around(&own, row, ROUGHNESS_ROWS).iter().flatten().copied()) as usize;
    let rungs: Vec<usize> =
        (0..rows.len()).map(|row| rung(row).max(if looseness > LOOSE { LOOSE_RUNG } else { 0 })).collect();

    let timing_fits = |error: &f32| {
        let counts =
            rows.iter().zip(&rungs).filter_map(|(row, &rung)| Some(row.as_ref()?.outliers(rung, *error, true)));
        let [outliers, edges] = counts.fold([0.0; 2], |sums, counts| [sums[0] + counts[0], sums[1] + counts[1]]);
        outliers <= MOST_OUTLIERS * edges + FEW_EDGES
    };
    let timing_error =
        TIMING_ERRORS.into_iter().find(timing_fits).unwrap_or(TIMING_ERRORS[TIMING_ERRORS.len() - 1]).max(looseness);

    let deviations = |(row, &rung): (&Option<Row>, &usize)| -> Vec<f32> {
        let cells = row.as_ref().map(|row| row.with_variances(rung, timing_error));
        cells.map_or(Vec::new(), |cells| cells.map(|(cell, variance)| cell.value / variance.sqrt()).collect())
    };
    rows.iter().zip(&rungs).map(deviations).collect()
}

/// How far out the worst place is, in deviations: in a row alone, with those below it, and with the next slid along it.
#[derive(Default)]
struct Strain {
    one: f32,
    two: f32,
    four: f32,
    chance: f32,
}

/// The strain in the first of these rows.
fn strain(rows: &[Vec<f32>]) -> Strain {
    // No row counts for more than twice the next strongest, or one burst would pass for a patch.
    let two = |a: f32, b: f32| if a.min(b) > LEAST_OF_TWO { (a + b).min(3.0 * a.min(b)) / SQRT_2 } else { 0.0 };
    let mut strain = Strain::default();
    for (column, &first) in rows[0].iter().enumerate().filter(|(_, first)| first.abs() > LEAST_OF_FOUR) {
        let at =
            |row: usize, column: usize| first.signum() * rows.get(row).and_then(|row| row.get(column)).unwrap_or(&0.0);
        let mut four = [0, 1, 2, 3].map(|row| at(row, column));
        (strain.one, strain.two) = (strain.one.max(four[0]), strain.two.max(two(four[0], four[1])));
        if four[0] > LEAST_OF_TWO {
            let slid = SLIDES.map(|slide| two(four[0], at(1, (column + slide) % rows[0].len())));
            strain.chance = slid.into_iter().fold(strain.chance, f32::max);
        }
        four.sort_by(f32::total_cmp);
        if four[1] > LEAST_OF_FOUR {
            strain.four = strain.four.max((four[0] + four[1] + four[2] + four[3].min(2.0 * four[2])) / 2.0);
        }
    }
    strain
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::add_noise;

    /// The worst finding in Gaussian noise with a stroke in some rows, so many deviations high.
    fn worst(stroke_rows: usize, deviations: f32, seed: u64) -> Finding {
        let mut noise = add_noise(std::iter::repeat_n(0.0, 240 * 90), 5000.0, 10.0 * 0.5_f64.log10(), seed);
        let mut cell = |row: usize, column: usize| {
            let stroke = if (100..100 + stroke_rows).contains(&row) && column == 40 { deviations } else { 0.0 };
            Cell { value: noise.next().unwrap() + stroke, variance: 1.0, edge: 0.0 }
        };
        let row = |row| Some(Row { shape: Shape::Step, cells: (0..90).map(|column| cell(row, column)).collect() });
        findings(&(0..240).map(row).collect::<Vec<_>>(), 0.0)
            .into_iter()
            .fold(Finding::Nothing, |a, b| if b > a { b } else { a })
    }

    #[test]
    fn noise_is_never_a_difference_and_a_stroke_is_one_if_it_has_two_rows() {
        assert!((0..30).all(|seed| worst(0, 0.0, seed) < Finding::Different));
        assert_eq!(
            [worst(1, 30.0, 1), worst(2, 9.0, 1), worst(4, 6.0, 1)],
            [Finding::Stray, Finding::Different, Finding::Different]
        );
    }
}
