//! Telling one recording decoded twice from two receptions: only the first has the same noise.

use super::align::{Pair, align, resample};
use super::sketch::{STEP, Sketch, difference};
use super::stack::Stack;
use crate::dsp::{median, quantile};

/// A row with a higher signal-to-noise ratio, 36 dB, has too little noise to know it by.
const NOISY_WEIGHT: f32 = 4000.0;
const MIN_NOISY_ROWS: usize = 16;
/// The [`grain`] of white noise at a signal-to-noise ratio of one, in codes, where a pixel lasts a millisecond.
/// Measured on Robot 36. As for any frequency read from phase, it goes as the pixel's length to the power -1.5.
const UNIT_NOISE_GRAIN: f32 = 1.7;
/// Independent noise gives one or more.
const MAX_SHARE_OF_NOISE: f32 = 0.45;
/// Independent noise gives one on a smooth picture, and less on a grainy one.
const MAX_SHARE_OF_GRAIN: f32 = 0.3;

/// Whether the two differ much less than their noise would make them, as after a change of options or of format.
/// That noise is judged both from the rows' signal-to-noise ratios and from the pixels, since either can overstate it.
pub(super) fn are_twins(ours: &Stack, theirs: &Stack) -> bool {
    if ours.rgb == theirs.rgb {
        return true;
    }
    let sketches = [ours, theirs].map(Sketch::of);
    let Some(alignment) = align([ours, theirs], &sketches) else { return false };
    let [our_luma, their_luma] = sketches.each_ref().map(Sketch::luma);
    let pixel_ms = ours.mode.scans(0).next().map_or(1.0, |scan| scan.ms as f32 / ours.mode.width() as f32);
    let weights = |pair: &Pair| [ours.weights[pair.ours], theirs.weights[pair.theirs]];

    let lines = alignment.pairs.iter().zip(alignment.pairs.iter().skip(2));
    let (of_noise, of_grain): (Vec<f32>, Vec<f32>) = lines
        .filter(|(upper, _)| weights(upper).iter().all(|weight| *weight < NOISY_WEIGHT))
        .map(|(upper, lower)| {
            // The step from one line to the next is free of offsets, and is mostly noise.
            let our_step = difference(our_luma.row(upper.ours), our_luma.row(lower.ours));
            let their_step = difference(their_luma.row(upper.theirs), their_luma.row(lower.theirs));
            let their_step = resample(&their_step, 1, alignment.shifts[upper.ours] / STEP as f32);
            let unshared = grain(&difference(&our_step, &their_step));
            let noise =
                UNIT_NOISE_GRAIN * pixel_ms.powf(-1.5) * weights(upper).map(f32::recip).iter().sum::<f32>().sqrt();
            (unshared / noise, unshared / grain(&our_step).hypot(grain(&their_step)))
        })
        .unzip();
    of_noise.len() >= MIN_NOISY_ROWS && median(of_noise) < MAX_SHARE_OF_NOISE && median(of_grain) < MAX_SHARE_OF_GRAIN
}

/// The lower quartile of the sizes, which finds the flat parts of a picture. Never quite zero, so it can divide.
fn grain(row: &[f32]) -> f32 {
    quantile(row.iter().map(|value| value.abs()), 0.25).max(0.01)
}
