//! Finds an FM carrier as the frequency about which the spectrum is its own mirror image.
//!
//! This needs no line at the carrier, which some deviations leave empty. A birdie has no partner across any
//! centre, and the skirt of a neighbour is lopsided, so neither scores.

use std::ops::Range;

use super::tracker::{BIN_HZ, BINS};
use crate::dsp::{argmax, peak_offset, vectorised};

/// How far from the carrier its sidebands are sought.
pub(super) const REACH_HZ: f32 = 7500.0;
/// Nearer than this, a pair of bins could be the two sides of one line.
const NEAREST_HZ: f32 = 330.0;
const NEAREST_BINS: usize = (NEAREST_HZ / BIN_HZ) as usize;
const REACH_BINS: usize = (REACH_HZ / BIN_HZ) as usize;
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
    let mut totals = [0.0; BINS + 1];
    for bin in 0..BINS {
        totals[bin + 1] = totals[bin] + amplitude[bin];
    }
    let pairs = [0, 1].map(|gap| pair_sums(amplitude, search.start - 1..search.end + 1, gap));
    // Centres are counted in half bins: the sum of a pair's two bins.
    let score = |halves: usize| {
        let (below, above) = (halves / 2, halves.div_ceil(2));
        let pairs = pairs[halves % 2][below];
        let lower = totals[below + 1 - NEAREST_BINS] - totals[below - REACH_BINS];
        let upper = totals[above + 1 + REACH_BINS] - totals[above + NEAREST_BINS];
        let balance = upper.min(lower) / (upper.max(lower) + 1e-6);
        // A line at the centre breaks the tie with the point halfway to the first sideband. It counts no more
        // than its sidebands do, or a birdie would win.
        let line = (amplitude[below - 1] + amplitude[below] + amplitude[above] + amplitude[above + 1]) / 2.0;
        (pairs + line.min(pairs)) * balance * balance
    };
    let loyalty =
        |halves: usize| if expected.as_ref().is_some_and(|bins| bins.contains(&(halves / 2))) { LOYALTY } else { 1.0 };
    let (best, _) = argmax(2 * search.start..2 * search.end, |halves| score(halves) * loyalty(halves))?;
    (score(best) > threshold).then(|| Centre((best as f32 + peak_offset([best - 1, best, best + 1].map(score))) / 2.0))
}

vectorised! {
    /// For the centre `gap` half bins above each of `bins`, how well the two sides match. A pair of bins counts
    /// as its weaker side, times how alike the two are.
    fn pair_sums(amplitude: &[f32; BINS], bins: Range<usize>, gap: usize) -> [f32; BINS] {
        let mut sums = [0.0; BINS];
        for distance in NEAREST_BINS..=REACH_BINS {
            let sides = amplitude[bins.start - distance..].iter().zip(&amplitude[bins.start + gap + distance..]);
            for (sum, (&a, &b)) in sums[bins.clone()].iter_mut().zip(sides) {
                let (small, large) = if a < b { (a, b) } else { (b, a) };
                *sum += small * small / (large + 1e-6);
            }
        }
        sums
    }
}
