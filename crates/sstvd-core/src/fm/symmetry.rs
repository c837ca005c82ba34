//! Finds FM carriers as the frequencies about which the spectrum is its own mirror image.
//!
//! This needs no line at the carrier, which some deviations leave empty. A spur has no partner across any centre. The
//! search is a matching pursuit: the best centre is taken, what it explains is taken out, and the search goes on.

use std::ops::Range;

use super::survey::BIN_HZ;
use crate::dsp::{argmax, peak_offset, vectorised};

/// How far from the carrier its sidebands are sought.
const REACH_BINS: usize = (7500.0 / BIN_HZ) as usize;
/// Nearer than this, a pair of bins could be the two sides of one line.
const NEAREST_BINS: usize = (330.0 / BIN_HZ) as usize;
/// A centre accounts for a bin's amplitude up to this many times that of its mirror image, since the two sidebands of a
/// real signal are not quite equal.
const EXPLAINED_RATIO: f32 = 2.5;
/// Keeps two empty bins from dividing zero by zero.
const TINY_AMPLITUDE: f32 = 1e-6;

/// The residual of the pursuit: the part of a spectrum that no centre found so far accounts for.
pub(super) struct MatchingPursuit<'a> {
    /// The square root of each bin's power above the floor.
    amplitude: Vec<f32>,
    floor: &'a [f32],
}

/// A centre of symmetry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Centre {
    /// The survey's bin, with a fraction from parabolic interpolation.
    pub bin: f32,
    /// How well its two sides match, in units of the noise there.
    pub significance: f32,
}

impl<'a> MatchingPursuit<'a> {
    pub fn new(amplitude: Vec<f32>, floor: &'a [f32]) -> Self {
        Self { amplitude, floor }
    }

    /// The best centre among `bins`, if any has a pair at all.
    pub fn best_in(&self, bins: Range<usize>) -> Option<Centre> {
        // A centre is named by the sum of the two bins of any pair about it, which counts it in half bins.
        let mirror_sums = (2 * bins.start).max(2)..(2 * bins.end).min(2 * self.amplitude.len() - 4);
        let pairs = pair_sums(&self.amplitude, mirror_sums.start - 1..mirror_sums.end.max(mirror_sums.start) + 1);
        let score = |mirror_sum: usize| {
            let (pairs, below, above) =
                (pairs[mirror_sum + 1 - mirror_sums.start], mirror_sum / 2, mirror_sum.div_ceil(2));
            // A line at the centre breaks the tie with the point halfway to the first sideband. It counts no more than
            // its sidebands do, or a spur would win.
            let near = &self.amplitude;
            pairs + ((near[below.max(1) - 1] + near[below] + near[above] + near[above + 1]) / 2.0).min(pairs)
        };
        let (best, total) =
            argmax(mirror_sums.clone().filter(|mirror_sum| pairs[mirror_sum + 1 - mirror_sums.start] > 0.0), score)?;
        let floor =
            self.pairs(best).map(|(low, high)| (self.weight(low, high), self.floor[low].max(self.floor[high]).sqrt()));
        let significance =
            floor.map(|(weight, noise)| weight / noise).sum::<f32>() * total / pairs[best + 1 - mirror_sums.start];
        Some(Centre { bin: (best as f32 + peak_offset([best - 1, best, best + 1].map(score))) / 2.0, significance })
    }

    /// Takes out of the residual all that is symmetrical about `centre`.
    pub fn subtract(&mut self, centre: Centre) {
        let (mirror_sum, before) = ((2.0 * centre.bin).round() as usize, self.amplitude.clone());
        for bin in (mirror_sum / 2).saturating_sub(2 * REACH_BINS)
            ..(mirror_sum / 2 + 2 * REACH_BINS).min(before.len()).min(mirror_sum + 1)
        {
            let mirror = &before
                [(mirror_sum - bin).saturating_sub(1).min(before.len())..(mirror_sum - bin + 2).min(before.len())];
            self.amplitude[bin] = (before[bin] - EXPLAINED_RATIO * mirror.iter().fold(0.0, |a, &b| b.max(a))).max(0.0);
        }
    }

    /// The lower and upper bin of each pair that could be sidebands of a centre.
    fn pairs(&self, mirror_sum: usize) -> impl Iterator<Item = (usize, usize)> {
        let highs = (mirror_sum + 2 * NEAREST_BINS).div_ceil(2)..=(mirror_sum + 2 * REACH_BINS) / 2;
        highs
            .filter(move |&high| high <= mirror_sum && high < self.amplitude.len())
            .map(move |high| (mirror_sum - high, high))
    }

    fn weight(&self, low: usize, high: usize) -> f32 {
        pair_weight(self.amplitude[low], self.amplitude[high])
    }
}

/// A pair of bins counts as its weaker amplitude times the ratio of the weaker to the stronger, so that a strong line
/// paired with noise counts for almost nothing.
#[inline(always)]
fn pair_weight(a: f32, b: f32) -> f32 {
    let (small, large) = if a < b { (a, b) } else { (b, a) };
    small * small / (large + TINY_AMPLITUDE)
}

vectorised! {
    /// The total weight of the pairs about each centre. It is like the spectrum's convolution with itself, and is quick
    /// because most bins are empty and are skipped.
    fn pair_sums(amplitude: &[f32], mirror_sums: Range<usize>) -> Vec<f32> {
        let mut sums = vec![0.0; mirror_sums.len()];
        for low in (mirror_sums.start / 2).saturating_sub(REACH_BINS)..mirror_sums.end / 2 {
            if amplitude[low] == 0.0 {
                continue;
            }
            let first = (low + 2 * NEAREST_BINS).max(mirror_sums.start.saturating_sub(low));
            let end = (low + 2 * REACH_BINS + 1).min(mirror_sums.end - low).min(amplitude.len());
            if first < end {
                for (sum, &high) in sums[low + first - mirror_sums.start..].iter_mut().zip(&amplitude[first..end]) {
                    *sum += pair_weight(amplitude[low], high);
                }
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_carriers_are_found_in_order_of_strength_and_a_spur_is_not() {
        // The Bessel functions at a modulation index of 1.84, for a tone 40 bins high.
        let orders = [0.316, 0.582, 0.316, 0.105];
        let mut amplitude = vec![0.0; 1500];
        for (carrier, scale) in [(500_usize, 10.0), (767, 200.0)] {
            (-3..=3_isize).for_each(|order| {
                amplitude[carrier.wrapping_add_signed(40 * order)] = scale * orders[order.unsigned_abs()]
            });
        }
        amplitude[1300] = 500.0;
        let mut pursuit = MatchingPursuit::new(amplitude, &[1.0; 1500]);
        let mut next = || pursuit.best_in(0..1500).inspect(|&centre| pursuit.subtract(centre)).map(|centre| centre.bin);
        assert_eq!([next(), next(), next()], [Some(767.0), Some(500.0), None]);
    }
}
