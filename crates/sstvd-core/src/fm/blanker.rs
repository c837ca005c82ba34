//! A noise blanker: it zeroes the moments whose power stands far above that of the moments round them.
//!
//! The reference is a running median, which ignores a short burst but follows a step at once. So a strong carrier does
//! not trip it, nor does one that is keyed on and off.

use num_complex::Complex32;

use crate::dsp::{larger, median, sum_lanes, vectorised};

/// Power is measured in cells of this many samples.
pub(super) const CELL: usize = 16;
/// A cell is a burst if it has this many times the median power. A cell of noise is chi-squared with 32 degrees of
/// freedom, so about one in ten million does.
const BURST_THRESHOLD: f32 = 3.0;
/// A cell beside a burst is blanked too if it has this many times the median, since a burst seldom ends on a cell's
/// edge.
const SKIRT_THRESHOLD: f32 = 1.6;

/// The cells that hold a burst, given each one's power. The median is taken over `reach` cells on each side, so a burst
/// must be shorter than that.
pub(super) fn find_bursts(powers: &[f32], reach: usize) -> Vec<usize> {
    let mut bursts = Vec::new();
    // One reference serves a few cells, which keeps it cheap. It is the greater of the medians on each side, so that
    // the top of a step is no burst.
    let stride = (reach / 2).max(1);
    let window = |start: usize| &powers[start.saturating_sub(reach)..(start + stride + reach).min(powers.len())];
    for (start, cells) in (0..).step_by(stride).zip(powers.chunks(stride)) {
        // If most cells are within the threshold of the highest, so is the median. Counting them is cheaper than
        // sorting, and rules out most stretches.
        let (highest, around) = (cells.iter().fold(0.0, |a, &b| larger(a, b)), window(start));
        if count_above(around, highest / BURST_THRESHOLD) > around.len() / 2 {
            continue;
        }
        let halves = around.split_at((start.min(reach) + stride / 2).min(around.len()));
        let reference = median(halves.0.iter().copied()).max(median(halves.1.iter().copied()));
        let is_burst = |cell: usize| powers.get(cell).is_some_and(|&power| power > BURST_THRESHOLD * reference);
        let is_skirt = |cell: usize| {
            powers[cell] > SKIRT_THRESHOLD * reference && (is_burst(cell + 1) || is_burst(cell.wrapping_sub(1)))
        };
        bursts.extend((start..start + cells.len()).filter(|&cell| is_burst(cell) || is_skirt(cell)));
    }
    bursts
}

/// Blanks the samples of `cells`.
pub(super) fn zero(samples: &mut [Complex32], cells: &[usize]) {
    cells.iter().for_each(|cell| samples[cell * CELL..][..CELL].fill(Complex32::ZERO));
}

#[inline(always)]
fn count_above(powers: &[f32], level: f32) -> usize {
    powers.iter().map(|&power| u32::from(power >= level)).sum::<u32>() as usize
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
    fn noise_and_a_strong_carrier_that_is_keyed_are_left_alone() {
        assert_eq!(bursts_in(|_| 0.0), [0; 0]);
        assert_eq!(bursts_in(|index| if index % 14_407 < 7200 { 100.0 } else { 0.0 }), [0; 0]);
    }
}
