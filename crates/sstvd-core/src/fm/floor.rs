//! Estimates the noise floor under a spectrum, where it need not be flat.
//!
//! The method is a morphological opening: a running minimum and then a running maximum, which cuts off every peak that
//! is narrower than its window, and follows all that is wider.

use crate::dsp::{larger, mean, moving_mean, quantile, smaller};

/// A floor is worked out in cells of this many of the survey's bins: 375 Hz.
const CELL_BINS: usize = 8;
/// Half the window of the local floor, which is 3.4 kHz wide. A sideband of SSTV stands out from this floor, but a
/// voice's whole spectrum or a hump of noise does not.
const LOCAL_REACH_CELLS: usize = 4;
/// Half the window of the wide floor, which is 20 kHz wide, so that a whole FM signal stands out from it.
const WIDE_REACH_CELLS: usize = 26;
/// An opening of noise lies about this many standard deviations below the mean, because it starts from minima.
const OPENING_BIAS: f32 = 1.1;
/// A floor within this many standard deviations of the whole band's noise level is set to that level, which is known
/// far better.
const FLAT_DEVIATIONS: f32 = 2.0;
/// The cell at this quantile is taken to hold only noise, so signals may fill the rest of the band.
const QUIET_QUANTILE: f32 = 0.2;
/// Cells with up to this many times that cell's power count as noise. Less would bias the level low, and more would let
/// weak signals in. Found by trial.
const NOISE_CEILING: f32 = 1.6;

/// The level of the noise where nothing else is, as a trimmed mean of the cells.
pub(super) fn noise_level(power: &[f32]) -> f32 {
    let cells = cell_means(power);
    let ceiling = NOISE_CEILING * quantile(cells.iter().copied(), QUIET_QUANTILE);
    mean(cells.into_iter().filter(|&power| power <= ceiling))
}

/// The local floor and the wide floor at each bin of `power`, whose noise level is 1. `deviation` is the relative
/// standard deviation of noise in one cell.
pub(super) fn floors(power: &[f32], deviation: f32) -> [Vec<f32>; 2] {
    let cells = cell_means(power);
    let floor = |cells: &[f32], reach: usize| {
        let opened = sliding_extreme(&sliding_extreme(cells, reach, smaller), reach, larger);
        let mut floor = vec![1.0; power.len()];
        for (bins, opened) in floor.chunks_mut(CELL_BINS).zip(opened) {
            let level = opened * (1.0 + OPENING_BIAS * deviation);
            let is_flat = (level - 1.0).abs() < FLAT_DEVIATIONS * deviation;
            bins.fill(if is_flat { 1.0 } else { level.max(f32::MIN_POSITIVE) });
        }
        floor
    };
    [floor(&cells, LOCAL_REACH_CELLS), floor(&moving_mean(&cells, 1), WIDE_REACH_CELLS)]
}

fn cell_means(power: &[f32]) -> Vec<f32> {
    power.chunks(CELL_BINS).map(|cell| cell.iter().sum::<f32>() / cell.len() as f32).collect()
}

/// A running minimum or maximum over `reach` values on each side: an erosion or a dilation. The reach doubles at each
/// pass, so the cost grows only with its logarithm.
fn sliding_extreme(values: &[f32], reach: usize, combine: impl Fn(f32, f32) -> f32) -> Vec<f32> {
    let (mut values, mut done) = (values.to_vec(), 0);
    while done < reach {
        let (step, last) = ((done + 1).min(reach - done), values.len() - 1);
        let spread = |index: usize| {
            combine(values[index], combine(values[index.saturating_sub(step)], values[(index + step).min(last)]))
        };
        (values, done) = ((0..=last).map(spread).collect(), done + step);
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_local_floor_follows_a_hump_but_not_a_sideband_and_the_wide_one_follows_neither() {
        let power: Vec<f32> = (0..2000)
            .map(|bin| if (500..520).contains(&bin) || (1200..1360).contains(&bin) { 10.0 } else { 1.0 })
            .collect();
        let [local, wide] = floors(&power, 0.01);
        assert_eq!((noise_level(&power), local[510], wide[510], wide[1280]), (1.0, 1.0, 1.0, 1.0));
        assert!((local[1280] - 10.0).abs() < 0.2);
    }
}
