//! Estimates the noise floor under a spectrum, where it need not be flat.
//!
//! The method is a morphological opening: a running minimum and then a running maximum, which cuts off every peak that is
//! narrower than its window, and follows all that is wider.

use crate::dsp::{larger, mean, moving_mean, quantile, smaller};

/// A floor is worked out in cells of this many of the survey's bins: 375 Hz.
const CELL: usize = 8;
/// Half the width, in cells, of what stands out from the close floor: a sideband of SSTV, but not a voice's whole
/// spectrum or a hump of noise. From the wide floor, a whole FM signal stands out.
const CLOSE_REACH: usize = 4;
const WIDE_REACH: usize = 26;
/// The least of a window of noisy cells lies about this many of their deviations below the mean.
const OPENING_BIAS: f32 = 1.1;
/// A floor within this many deviations of the band's usual level is taken to be that, which is known far better.
const FLAT_DEVIATIONS: f32 = 2.0;

/// The level of the noise where nothing else is: the mean of the cells that are not far above the quietest fifth.
pub(super) fn usual_level(power: &[f32]) -> f32 {
    let cells = cells(power);
    let ceiling = 1.6 * quantile(cells.iter().copied(), 0.2);
    mean(cells.into_iter().filter(|&power| power <= ceiling))
}

/// The close floor and the wide floor at each bin of `power`, whose usual level is 1. `scatter` is the relative
/// deviation of noise in one cell.
pub(super) fn floors(power: &[f32], scatter: f32) -> [Vec<f32>; 2] {
    let cells = cells(power);
    [(cells.clone(), CLOSE_REACH), (moving_mean(&cells, 1), WIDE_REACH)].map(|(cells, reach)| {
        let opened = running(&running(&cells, reach, smaller), reach, larger);
        let level = |opened: f32| {
            let level = opened * (1.0 + OPENING_BIAS * scatter);
            if (level - 1.0).abs() < FLAT_DEVIATIONS * scatter { 1.0 } else { level.max(f32::MIN_POSITIVE) }
        };
        opened.into_iter().flat_map(|opened| [level(opened); CELL]).take(power.len()).collect()
    })
}

fn cells(power: &[f32]) -> Vec<f32> {
    power.chunks(CELL).map(|cell| cell.iter().sum::<f32>() / cell.len() as f32).collect()
}

/// Each value combined with up to `reach` others on each side. The reach doubles at each pass.
fn running(values: &[f32], reach: usize, combine: impl Fn(f32, f32) -> f32) -> Vec<f32> {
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
    fn the_close_floor_follows_a_hump_but_not_a_sideband_and_the_wide_one_follows_neither() {
        let power: Vec<f32> = (0..2000)
            .map(|bin| if (500..520).contains(&bin) || (1200..1360).contains(&bin) { 10.0 } else { 1.0 })
            .collect();
        let [close, wide] = floors(&power, 0.01);
        assert_eq!((usual_level(&power), close[510], wide[510], wide[1280]), (1.0, 1.0, 1.0, 1.0));
        assert!((close[1280] - 10.0).abs() < 0.2);
    }
}
