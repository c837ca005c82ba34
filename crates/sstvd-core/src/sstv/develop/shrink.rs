//! The rules by which a block's coefficients are shrunk. Each only scales down what was received, in that plane
//! or in the luma at the same place, so none can add detail that was not sent.

use super::blocks::{Blocks, HALF, Matrix, SIZE};
use crate::dsp::{smaller, vectorised};

/// The index of the slowest wave that has no mean.
const SLOWEST: usize = HALF;
/// A coefficient is half kept when its power is this many times the noise's, which is near the usual hard threshold of 2.7
/// deviations.
const THRESHOLD_VARIANCES: f32 = 7.0;
/// This far over the threshold the gain is 1, and the cube must not overflow.
const MOST_RATIO: f32 = 100.0;
/// The last pass follows two others that have each shrunk its estimate, so it allows for only this share of the noise.
/// Found by trial.
const LAST_PASS_SHARE: f32 = 0.5;
/// Chroma follows luma only where the luma's detail is well over this many times the noise: the penalty of a ridge
/// regression. Found by trial.
const GUIDE_DOUBT: f32 = 30.0;

vectorised! {
    /// A smoothed hard threshold: keeps the cosine coefficients that stand well clear of the noise.
    pub(super) fn threshold(blocks: &mut Blocks, _flat: &Matrix, variances: &[f32; SIZE]) -> f32 {
        let [block, _, _] = blocks;
        let mean = block[0][0];
        let mut passed = [0.0; SIZE];
        let mut scale = [0.0; SIZE];
        for lane in 0..SIZE {
            scale[lane] = 1.0 / (THRESHOLD_VARIANCES * variances[lane]);
        }
        for row in &mut *block {
            for lane in 0..SIZE {
                let ratio = (row[lane] * row[lane] * scale[lane]).min(MOST_RATIO);
                let gain = ratio * ratio * ratio / (ratio * ratio * ratio + 1.0);
                row[lane] *= gain;
                passed[lane] += gain * gain;
            }
        }
        block[0][0] = mean;
        trust(&passed, variances)
    }
}

/// A block that lets less noise through counts for more: inverse-variance weighting. The first term keeps it finite.
#[inline(always)]
fn trust(passed: &[f32; SIZE], variances: &[f32; SIZE]) -> f32 {
    let mut noise = [0.0; SIZE];
    for lane in 0..SIZE {
        noise[lane] = passed[lane] * variances[lane];
    }
    1.0 / (variances[SLOWEST] + noise.iter().sum::<f32>())
}

vectorised! {
    /// A Wiener filter on cosine coefficients, with the signal's power taken from an earlier estimate.
    pub(super) fn cosine_wiener(blocks: &mut Blocks, _flat: &Matrix, variances: &[f32; SIZE]) -> f32 {
        let [block, estimate, _] = blocks;
        wiener(block, estimate, |_, _| 0.0, &variances.map(|variance| LAST_PASS_SHARE * variance))
    }
}

/// Draws each cosine coefficient but the mean toward what is `expected` at its row and lane, by a Wiener gain.
/// The signal's power is that of `estimate`, or of its departure from what is expected if that is less.
#[inline(always)]
fn wiener(
    block: &mut Matrix,
    estimate: &Matrix,
    expected: impl Fn(usize, usize) -> f32,
    variances: &[f32; SIZE],
) -> f32 {
    let mean = block[0][0];
    let mut passed = [0.0; SIZE];
    for (index, (row, estimate)) in block.iter_mut().zip(estimate).enumerate() {
        for lane in 0..SIZE {
            let expected = expected(index, lane);
            let power =
                smaller(estimate[lane] * estimate[lane], (estimate[lane] - expected) * (estimate[lane] - expected));
            let gain = power / (power + variances[lane]);
            row[lane] = expected + (row[lane] - expected) * gain;
            passed[lane] += gain * gain;
        }
    }
    block[0][0] = mean;
    trust(&passed, variances)
}

vectorised! {
    /// The same for chroma, with the luma as a third plane, as in a guided filter. Within a block, colour mostly changes
    /// where brightness does, so the share of the luma that the chroma is measured to follow is kept whole.
    pub(super) fn guided_wiener(blocks: &mut Blocks, _flat: &Matrix, variances: &[f32; SIZE]) -> f32 {
        let [block, estimate, luma] = blocks;
        luma[0][0] = 0.0;
        let (mut together, mut alone) = ([0.0; SIZE], [0.0; SIZE]);
        for (row, luma) in block.iter().zip(&*luma) {
            for lane in 0..SIZE {
                together[lane] += row[lane] * luma[lane];
                alone[lane] += luma[lane] * luma[lane];
            }
        }
        for lane in 0..SIZE {
            let weight = 1.0 / (variances[lane] + variances[SLOWEST]);
            (together[lane], alone[lane]) = (together[lane] * weight, alone[lane] * weight);
        }
        let share = together.iter().sum::<f32>() / (alone.iter().sum::<f32>() + GUIDE_DOUBT);
        wiener(block, estimate, |row, lane| share * luma[row][lane], variances)
    }
}

vectorised! {
    /// A Wiener filter on Fourier coefficients. Unlike the cosines, they tell the two diagonals apart, and their
    /// power does not depend on where in the block an edge falls.
    pub(super) fn fourier_wiener(blocks: &mut Blocks, flat: &Matrix, variances: &[f32; SIZE]) -> f32 {
        let [block, estimate, _] = blocks;
        let mean = remove_mean(block, flat);
        remove_mean(estimate, flat);
        let mut passed = [0.0; SIZE];
        let (cosines, sines) = block.split_at_mut(HALF);
        for (row, (cosines, sines)) in cosines.iter_mut().zip(sines).enumerate() {
            for lane in 0..HALF {
                let noise = 2.0 * (variances[lane] + variances[lane + HALF]);
                let received = diagonals([cosines[lane], cosines[lane + HALF], sines[lane], sines[lane + HALF]]);
                let (upper, lower) = (&estimate[row], &estimate[row + HALF]);
                let expected = diagonals([upper[lane], upper[lane + HALF], lower[lane], lower[lane + HALF]]);
                let (rising, falling) = (
                    expected[0] * expected[0] + expected[1] * expected[1],
                    expected[2] * expected[2] + expected[3] * expected[3],
                );
                // The Wiener gains are halved, since going to the diagonals and back doubles each value.
                let (rising, falling) = (0.5 * rising / (rising + noise), 0.5 * falling / (falling + noise));
                let kept = [received[0] * rising, received[1] * rising, received[2] * falling, received[3] * falling];
                (cosines[lane], cosines[lane + HALF]) = (kept[0] + kept[2], kept[1] + kept[3]);
                (sines[lane], sines[lane + HALF]) = (kept[1] - kept[3], kept[2] - kept[0]);
                // Squaring the halved gain leaves a quarter, and one lane stands for four coefficients.
                passed[lane] += 16.0 * (rising * rising + falling * falling);
            }
        }
        add_flat(block, flat, mean);
        trust(&passed, variances)
    }
}

/// From cos·cos, cos·sin, sin·cos and sin·sin to the two complex waves that run along the diagonals.
#[inline(always)]
fn diagonals([cc, cs, sc, ss]: [f32; 4]) -> [f32; 4] {
    [cc - ss, cs + sc, cc + ss, cs - sc]
}

#[inline(always)]
fn remove_mean(block: &mut Matrix, flat: &Matrix) -> f32 {
    let mut sums = [0.0; SIZE];
    for (row, flat) in block.iter().zip(flat) {
        for lane in 0..SIZE {
            sums[lane] += row[lane] * flat[lane];
        }
    }
    let mean = sums.iter().sum::<f32>();
    add_flat(block, flat, -mean);
    mean
}

#[inline(always)]
fn add_flat(block: &mut Matrix, flat: &Matrix, amount: f32) {
    for (value, flat) in block.as_flattened_mut().iter_mut().zip(flat.as_flattened()) {
        *value += amount * flat;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNIT: [f32; SIZE] = [1.0; SIZE];

    fn filled(value: f32) -> Matrix {
        [[value; SIZE]; SIZE]
    }

    #[test]
    fn each_rule_halves_a_coefficient_at_its_stated_power_and_keeps_the_mean() {
        let mut blocks = [filled(THRESHOLD_VARIANCES.sqrt()); 3];
        threshold(&mut blocks, &filled(0.0), &UNIT);
        assert!((blocks[0][3][5] / blocks[0][0][0] - 0.5).abs() < 1e-5);

        let mut blocks = [filled(8.0), filled(LAST_PASS_SHARE.sqrt()), filled(0.0)];
        cosine_wiener(&mut blocks, &filled(0.0), &UNIT);
        assert!((blocks[0][3][5] - 4.0).abs() < 1e-4 && blocks[0][0][0] == 8.0);

        let mut blocks = [filled(8.0), filled(1.0), filled(0.0)];
        fourier_wiener(&mut blocks, &filled(0.0), &UNIT);
        assert!((blocks[0][3][5] - 4.0).abs() < 1e-4);
    }

    #[test]
    fn chroma_that_follows_the_luma_is_kept_though_its_estimate_has_lost_it() {
        let mut blocks = [filled(0.5), filled(0.0), filled(10.0)];
        guided_wiener(&mut blocks, &filled(0.0), &UNIT);
        assert!((blocks[0][3][5] - 0.5).abs() < 0.01);
    }
}
