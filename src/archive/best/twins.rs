//! Telling one recording decoded twice from two receptions: only the first has the same noise.

use super::align::{align, resample};
use super::sketch::{STEP, Sketch};
use super::stack::Stack;
use crate::dsp::median;

/// Above this signal-to-noise ratio, a picture's own grain can be larger than its noise.
const NOISY_WEIGHT: f32 = 300.0;
const MIN_NOISY_ROWS: usize = 16;
/// Independent noise gives a ratio of one.
const MAX_RATIO: f32 = 0.5;

/// Whether the two differ much less than each one's noise would make them, as after a change of options or of format.
pub(super) fn are_twins(ours: &Stack, theirs: &Stack) -> bool {
    if ours.rgb == theirs.rgb {
        return true;
    }
    let sketches = [ours, theirs].map(Sketch::of);
    let Some(alignment) = align([ours, theirs], &sketches) else { return false };
    let [our_luma, their_luma] = sketches.each_ref().map(Sketch::luma);
    let step = |a: &[f32], b: &[f32]| -> Vec<f32> { a.iter().zip(b).map(|(a, b)| a - b).collect() };
    // The lower quartile finds the flat parts of a picture, where the step from line to line is noise alone.
    let size = |row: &[f32]| crate::dsp::quantile(row.iter().map(|value| value.abs()), 0.25);
    let noisy = alignment
        .pairs
        .windows(3)
        .filter(|rows| ours.weights[rows[0].ours].max(theirs.weights[rows[0].theirs]) < NOISY_WEIGHT);
    let ratios: Vec<f32> = noisy
        .map(|rows| {
            let (upper, lower) = (rows[0], rows[2]);
            let our_step = step(our_luma.row(upper.ours), our_luma.row(lower.ours));
            let their_step = step(their_luma.row(upper.theirs), their_luma.row(lower.theirs));
            let their_step = resample(&their_step, 1, alignment.shifts[upper.ours] / STEP as f32);
            (size(&step(&our_step, &their_step)) + 0.01) / (size(&our_step).hypot(size(&their_step)) + 0.01)
        })
        .collect();
    ratios.len() >= MIN_NOISY_ROWS && median(ratios) < MAX_RATIO
}
