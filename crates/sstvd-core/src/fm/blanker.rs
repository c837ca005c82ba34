//! A noise blanker: it zeroes the moments whose power stands far above that of the moments round them.
//!
//! The reference is a running median, which ignores a short burst but follows a step at once. So a strong carrier does
//! not trip it, nor does one that is keyed on and off slowly. Quick pulses can fill half of the time and lift a median,
//! so it is held to near the lower quartile, which lies in the gaps between them.

use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::{greatest, quantile, sum_lanes, vectorised};

/// Power is measured in cells of this many samples.
pub(super) const CELL: usize = 16;
/// A cell is a burst if it has this many times the median power. A cell of noise is chi-squared with 32 degrees of
/// freedom, so about one in ten million does.
const BURST_THRESHOLD: f32 = 3.0;
/// The same for the lower quartile, which in noise is a sixth below the median.
const QUARTILE_THRESHOLD: f32 = 3.7;
/// Each of those, with the share of the cells that lie below its reference.
const THRESHOLDS: [(f32, f32); 2] = [(BURST_THRESHOLD, 0.5), (QUARTILE_THRESHOLD, 0.25)];
/// A cell beside a burst is blanked too if it has this share of that, since a burst seldom ends on a cell's edge.
const SKIRT_SHARE: f32 = 0.53;

/// The cells that hold a burst, given each one's power. The reference is taken over `reach` cells on each side, so a
/// burst must be shorter than that.
pub(super) fn find_bursts(powers: &[f32], reach: usize) -> Vec<usize> {
    let mut bursts = Vec::new();
    // One reference serves a few cells, which keeps it cheap. It is the greater of those on each side, so that
    // the top of a step is no burst.
    let stride = (reach / 2).max(1);
    for start in (0..powers.len()).step_by(stride) {
        let cells = start..powers.len().min(start + stride);
        let sides =
            [&powers[start.saturating_sub(reach)..start], &powers[cells.end..powers.len().min(cells.end + reach)]];
        let highest = greatest(powers[cells.clone()].iter().copied());
        let threshold = |(ratio, share): (f32, f32)| {
            // If few cells on one side are far below the highest, nor is their quantile. Counting them is cheaper than
            // sorting, and rules out most stretches.
            let is_level = |side: &[f32]| (count_below(side, highest / ratio) as f32) < share * side.len() as f32;
            let reference = || greatest(sides.map(|side| quantile(side.iter().copied(), share)));
            (!sides.into_iter().any(is_level)).then(|| ratio * reference())
        };
        if let Some(threshold) = THRESHOLDS.into_iter().filter_map(threshold).reduce(f32::min) {
            bursts.extend(cells_over(powers, cells, threshold));
        }
    }
    bursts
}

/// Those of `cells` whose power is over a threshold, and their skirts.
pub(super) fn cells_over(powers: &[f32], cells: Range<usize>, threshold: f32) -> impl Iterator<Item = usize> {
    let is_burst = move |cell: usize| powers.get(cell).is_some_and(|&power| power > threshold);
    let is_skirt = move |cell: usize| {
        powers[cell] > SKIRT_SHARE * threshold && (is_burst(cell + 1) || is_burst(cell.wrapping_sub(1)))
    };
    cells.filter(move |&cell| is_burst(cell) || is_skirt(cell))
}

/// Blanks the samples of `cells`.
pub(super) fn zero(samples: &mut [Complex32], cells: &[usize]) {
    cells.iter().for_each(|cell| samples[cell * CELL..][..CELL].fill(Complex32::ZERO));
}

#[inline(always)]
fn count_below(powers: &[f32], level: f32) -> usize {
    powers.iter().map(|&power| u32::from(power < level)).sum::<u32>() as usize
}

vectorised! {
    /// The energy in each cell.
    pub(super) fn cell_powers(samples: &[Complex32]) -> Vec<f32> {
        let mut powers = Vec::with_capacity(samples.len() / CELL);
        for cell in samples.as_chunks::<CELL>().0 {
            let mut lanes = [0.0; 8];
            for four in cell.as_chunks::<4>().0 {
                for lane in 0..4 {
                    lanes[2 * lane] += four[lane].re * four[lane].re;
                    lanes[2 * lane + 1] += four[lane].im * four[lane].im;
                }
            }
            powers.push(lanes);
        }
        // The lanes are summed in a second loop, so that the compiler can vectorise each loop along its own axis.
        powers.into_iter().map(sum_lanes).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Noise;

    fn bursts_in(added: impl Fn(usize) -> f32) -> Vec<usize> {
        let mut noise = Noise::new(1);
        let samples: Vec<Complex32> = (0..4000 * CELL).map(|index| noise.sample() + added(index)).collect();
        find_bursts(&cell_powers(&samples), 48)
    }

    #[test]
    fn a_spark_and_a_burst_are_found() {
        let expected: Vec<usize> = [100].into_iter().chain(2000..2018).collect();
        let found =
            bursts_in(
                |index| if index == 100 * CELL + 3 || (2000..2018).contains(&(index / CELL)) { 30.0 } else { 0.0 },
            );
        assert!(expected.iter().all(|cell| found.contains(cell)) && found.len() <= expected.len() + 2, "{found:?}");
    }

    #[test]
    fn pulses_that_fill_over_half_of_the_time_are_found() {
        let is_on = |cell: usize| (1000..1240).contains(&cell) && cell % 8 < 5;
        let found = bursts_in(|index| if is_on(index / CELL) { 30.0 } else { 0.0 });
        assert!(
            (0..4000).filter(|&cell| is_on(cell)).all(|cell| found.contains(&cell)) && found.len() < 160,
            "{found:?}"
        );
    }

    #[test]
    fn noise_and_a_strong_carrier_that_is_keyed_are_left_alone() {
        assert_eq!(bursts_in(|_| 0.0), [0; 0]);
        assert_eq!(bursts_in(|index| if index % 14_407 < 7200 { 100.0 } else { 0.0 }), [0; 0]);
    }
}
