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
/// A centre explains a pair of bins whose amplitudes are within this factor.
const EXPLAINED_RATIO: f32 = 2.5;

/// What is left of a spectrum to be explained.
pub(super) struct Pursuit<'a> {
    /// The square root of each bin's power above the floor.
    amplitude: Vec<f32>,
    floor: &'a [f32],
}

/// A centre of symmetry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Centre {
    /// With its fraction.
    pub bin: f32,
    /// How well its two sides match, in units of the noise there.
    pub significance: f32,
}

impl<'a> Pursuit<'a> {
    pub fn new(amplitude: Vec<f32>, floor: &'a [f32]) -> Self {
        Self { amplitude, floor }
    }

    /// The best centre among `bins`, if any has a pair at all.
    pub fn best_in(&self, bins: Range<usize>) -> Option<Centre> {
        // Centres are counted in half bins: the sum of a pair's two bins.
        let halves = (2 * bins.start).max(2)..(2 * bins.end).min(2 * self.amplitude.len() - 4);
        let pairs = pair_sums(&self.amplitude, halves.start - 1..halves.end.max(halves.start) + 1);
        let score = |half: usize| {
            let (pairs, below, above) = (pairs[half + 1 - halves.start], half / 2, half.div_ceil(2));
            // A line at the centre breaks the tie with the point halfway to the first sideband. It counts no more than
            // its sidebands do, or a spur would win.
            let near = &self.amplitude;
            pairs + ((near[below.max(1) - 1] + near[below] + near[above] + near[above + 1]) / 2.0).min(pairs)
        };
        let (best, total) = argmax(halves.clone().filter(|half| pairs[half + 1 - halves.start] > 0.0), score)?;
        let floor =
            self.pairs(best).map(|(low, high)| (self.weight(low, high), self.floor[low].max(self.floor[high]).sqrt()));
        let significance =
            floor.map(|(weight, noise)| weight / noise).sum::<f32>() * total / pairs[best + 1 - halves.start];
        Some(Centre { bin: (best as f32 + peak_offset([best - 1, best, best + 1].map(score))) / 2.0, significance })
    }

    /// Takes out all that is symmetrical about `centre`.
    pub fn explain(&mut self, centre: Centre) {
        let (half, before) = ((2.0 * centre.bin).round() as usize, self.amplitude.clone());
        for bin in
            (half / 2).saturating_sub(2 * REACH_BINS)..(half / 2 + 2 * REACH_BINS).min(before.len()).min(half + 1)
        {
            let mirror = &before[(half - bin).saturating_sub(1).min(before.len())..(half - bin + 2).min(before.len())];
            self.amplitude[bin] = (before[bin] - EXPLAINED_RATIO * mirror.iter().fold(0.0, |a, &b| b.max(a))).max(0.0);
        }
    }

    fn pairs(&self, half: usize) -> impl Iterator<Item = (usize, usize)> {
        let highs = (half + 2 * NEAREST_BINS).div_ceil(2)..=(half + 2 * REACH_BINS) / 2;
        highs.filter(move |&high| high <= half && high < self.amplitude.len()).map(move |high| (half - high, high))
    }

    fn weight(&self, low: usize, high: usize) -> f32 {
        pair_weight(self.amplitude[low], self.amplitude[high])
    }
}

/// A pair of bins counts as its weaker side, times how alike the two are.
#[inline(always)]
fn pair_weight(a: f32, b: f32) -> f32 {
    let (small, large) = if a < b { (a, b) } else { (b, a) };
    small * small / (large + 1e-6)
}

vectorised! {
    /// For each of `halves`, how well the two sides match. Most bins are empty, and are passed over.
    fn pair_sums(amplitude: &[f32], halves: Range<usize>) -> Vec<f32> {
        let mut sums = vec![0.0; halves.len()];
        for low in (halves.start / 2).saturating_sub(REACH_BINS)..halves.end / 2 {
            if amplitude[low] == 0.0 {
                continue;
            }
            let first = (low + 2 * NEAREST_BINS).max(halves.start.saturating_sub(low));
            let end = (low + 2 * REACH_BINS + 1).min(halves.end - low).min(amplitude.len());
            if first < end {
                for (sum, &high) in sums[low + first - halves.start..].iter_mut().zip(&amplitude[first..end]) {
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
        let mut pursuit = Pursuit::new(amplitude, &[1.0; 1500]);
        let mut next = || pursuit.best_in(0..1500).inspect(|&centre| pursuit.explain(centre)).map(|centre| centre.bin);
        assert_eq!([next(), next(), next()], [Some(767.0), Some(500.0), None]);
    }
}
