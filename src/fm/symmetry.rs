//! Finds an FM carrier as the frequency about which the spectrum is its own mirror image.
//!
//! This needs no line at the carrier, which some deviations leave empty. A birdie has no partner across any
//! centre, and the skirt of a neighbour is lopsided, so neither scores.

use std::ops::Range;

use super::tracker::{BIN_HZ, BINS};
use crate::dsp::{LANES, argmax, peak_offset, vectorised};

/// How far from the carrier its sidebands are sought.
pub(super) const REACH_HZ: f32 = 7500.0;
/// Nearer than this, a pair of bins could be the two sides of one line.
const NEAREST_HZ: f32 = 330.0;
const NEAREST_BINS: usize = (NEAREST_HZ / BIN_HZ) as usize;
const PAIRS: usize = ((REACH_HZ - NEAREST_HZ) / BIN_HZ) as usize / LANES * LANES;
/// How many times better than the expected centre another must be to replace it.
const LOYALTY: f32 = 2.0;

/// A centre of symmetry, as a bin with its fraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Centre(pub f32);

/// The best centre among the `search` bins, if it scores above `threshold`. `amplitude` is the square root of
/// each bin's power above the noise.
pub(super) fn find_centre(
    amplitude: &[f32; BINS],
    search: Range<usize>,
    expected: Option<Range<usize>>,
    threshold: f32,
) -> Option<Centre> {
    if amplitude.iter().sum::<f32>() < 2.0 * threshold {
        return None;
    }
    let mut mirrored = *amplitude;
    mirrored.reverse();
    // Centres are counted in half bins: the sum of a pair's two bins.
    let score = |halves: usize| mirror_score(amplitude, &mirrored, halves);
    let loyalty =
        |halves: usize| if expected.as_ref().is_some_and(|bins| bins.contains(&(halves / 2))) { LOYALTY } else { 1.0 };
    let (best, _) = argmax(2 * search.start..2 * search.end, |halves| score(halves) * loyalty(halves))?;
    (score(best) > threshold).then(|| Centre((best as f32 + peak_offset([best - 1, best, best + 1].map(score))) / 2.0))
}

vectorised! {
    fn mirror_score(amplitude: &[f32; BINS], mirrored: &[f32; BINS], halves: usize) -> f32 {
        let (below, above) = (halves / 2, halves.div_ceil(2));
        let upper = amplitude[above + NEAREST_BINS..][..PAIRS].as_chunks::<LANES>().0;
        let lower = mirrored[BINS - 1 - below + NEAREST_BINS..][..PAIRS].as_chunks::<LANES>().0;
        let mut sums = [[0.0; LANES]; 3];
        for (upper, lower) in upper.iter().zip(lower) {
            for lane in 0..LANES {
                let (a, b) = (upper[lane], lower[lane]);
                let (small, large) = if a < b { (a, b) } else { (b, a) };
                // A pair counts as its weaker side, times how alike the two are.
                sums[0][lane] += small * small / (large + 1e-6);
                sums[1][lane] += a;
                sums[2][lane] += b;
            }
        }
        let [pairs, upper, lower] = sums.map(|lanes| lanes.iter().sum::<f32>());
        let balance = upper.min(lower) / (upper.max(lower) + 1e-6);
        // A line at the centre breaks the tie with the point halfway to the first sideband. It counts no more
        // than its sidebands do, or a birdie would win.
        let line = (amplitude[below - 1] + amplitude[below] + amplitude[above] + amplitude[above + 1]) / 2.0;
        (pairs + line.min(pairs)) * balance * balance
    }
}
