//! The rules by which a block's coefficients are shrunk. Each only scales down what was received, in that plane
//! or in the luma at the same place, so none can add detail that was not sent.

use super::blocks::{Block, SIZE, Shrink};

const HALF: usize = SIZE / 2;
/// A coefficient is half kept when its power is this many times the noise's.
const THRESHOLD_VARIANCES: f32 = 7.0;
/// The last pass follows two others that have each shrunk its estimate, so it allows for less noise.
const LAST_PASS_SHARE: f32 = 0.6;
/// Chroma follows luma only where the luma's detail is well over this many times the noise.
const GUIDE_DOUBT: f32 = 30.0;

/// Keeps the cosine coefficients that stand well clear of the noise.
pub(super) struct Threshold;

impl Shrink<1> for Threshold {
    #[inline(always)]
    fn shrink(&self, [block]: &mut [Block; 1], _: &Block, variances: &[f32; SIZE]) -> f32 {
        let mean = block[0][0];
        let mut passed = [0.0; SIZE];
        let mut scale = [0.0; SIZE];
        for lane in 0..SIZE {
            scale[lane] = 1.0 / (THRESHOLD_VARIANCES * variances[lane]);
        }
        for row in &mut *block {
            for lane in 0..SIZE {
                let ratio = (row[lane] * row[lane] * scale[lane]).min(100.0);
                let gain = ratio * ratio * ratio / (ratio * ratio * ratio + 1.0);
                row[lane] *= gain;
                passed[lane] += gain * gain;
            }
        }
        block[0][0] = mean;
        trust(&passed, variances)
    }
}

/// A block that lets less noise through counts for more.
#[inline(always)]
fn trust(passed: &[f32; SIZE], variances: &[f32; SIZE]) -> f32 {
    let mut noise = [0.0; SIZE];
    for lane in 0..SIZE {
        noise[lane] = passed[lane] * variances[lane];
    }
    1.0 / (variances[1] + noise.iter().sum::<f32>())
}

/// A Wiener filter on cosine coefficients, with the signal's power taken from an earlier estimate.
pub(super) struct CosineWiener;

impl Shrink<2> for CosineWiener {
    #[inline(always)]
    fn shrink(&self, [block, estimate]: &mut [Block; 2], _: &Block, variances: &[f32; SIZE]) -> f32 {
        let mean = block[0][0];
        let mut passed = [0.0; SIZE];
        for (row, estimate) in block.iter_mut().zip(estimate) {
            for lane in 0..SIZE {
                let power = estimate[lane] * estimate[lane];
                let gain = power / (power + LAST_PASS_SHARE * variances[lane]);
                row[lane] *= gain;
                passed[lane] += gain * gain;
            }
        }
        block[0][0] = mean;
        trust(&passed, variances)
    }
}

/// The same for chroma, with the luma as a third plane. Within a block, colour mostly changes where brightness
/// does, so the share of the luma that the chroma is measured to follow is kept whole.
pub(super) struct GuidedWiener;

impl Shrink<3> for GuidedWiener {
    #[inline(always)]
    fn shrink(&self, [block, estimate, luma]: &mut [Block; 3], _: &Block, variances: &[f32; SIZE]) -> f32 {
        let mean = block[0][0];
        luma[0][0] = 0.0;
        let (mut together, mut alone) = ([0.0; SIZE], [0.0; SIZE]);
        for (row, luma) in block.iter().zip(&*luma) {
            for lane in 0..SIZE {
                together[lane] += row[lane] * luma[lane];
                alone[lane] += luma[lane] * luma[lane];
            }
        }
        for lane in 0..SIZE {
            let weight = 1.0 / (variances[lane] + variances[1]);
            (together[lane], alone[lane]) = (together[lane] * weight, alone[lane] * weight);
        }
        let share = together.iter().sum::<f32>() / (alone.iter().sum::<f32>() + GUIDE_DOUBT);
        let mut passed = [0.0; SIZE];
        for ((row, estimate), luma) in block.iter_mut().zip(estimate).zip(luma) {
            for lane in 0..SIZE {
                let expected = share * luma[lane];
                let power =
                    (estimate[lane] * estimate[lane]).min((estimate[lane] - expected) * (estimate[lane] - expected));
                let gain = power / (power + variances[lane]);
                row[lane] = expected + (row[lane] - expected) * gain;
                passed[lane] += gain * gain;
            }
        }
        block[0][0] = mean;
        trust(&passed, variances)
    }
}

/// A Wiener filter on Fourier coefficients. Unlike the cosines, they tell the two diagonals apart, and their
/// power does not depend on where in the block an edge falls.
pub(super) struct FourierWiener;

impl Shrink<2> for FourierWiener {
    #[inline(always)]
    fn shrink(&self, [block, estimate]: &mut [Block; 2], flat: &Block, variances: &[f32; SIZE]) -> f32 {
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
                let (rising, falling) = (0.5 * rising / (rising + noise), 0.5 * falling / (falling + noise));
                let kept = [received[0] * rising, received[1] * rising, received[2] * falling, received[3] * falling];
                (cosines[lane], cosines[lane + HALF]) = (kept[0] + kept[2], kept[1] + kept[3]);
                (sines[lane], sines[lane + HALF]) = (kept[1] - kept[3], kept[2] - kept[0]);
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
fn remove_mean(block: &mut Block, flat: &Block) -> f32 {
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
fn add_flat(block: &mut Block, flat: &Block, amount: f32) {
    for (value, flat) in block.as_flattened_mut().iter_mut().zip(flat.as_flattened()) {
        *value += amount * flat;
    }
}
