//! The overlapping blocks that every stage works in, and their spectra's bins.

use crate::dsp::ramp;

/// The sample rate of the IQ once its carrier is at 0 Hz. The audio has half of it.
pub(crate) const NARROW_IQ_RATE_HZ: f64 = 24_000.0;
/// A block's length at that rate. At any other it lasts as long, so its bins are as wide.
pub(super) const BLOCK: usize = 4096;
pub(super) const BIN_HZ: f32 = NARROW_IQ_RATE_HZ as f32 / BLOCK as f32;
/// This much of each end of a block only settles the filters, and the rest is its hop.
pub(super) const MARGIN: usize = 512;
pub(super) const HOP: usize = BLOCK - 2 * MARGIN;
pub(crate) const HOP_SECONDS: f64 = HOP as f64 / NARROW_IQ_RATE_HZ;
/// The samples of a block are faded over this much of each end, which makes a Tukey window.
pub(super) const FADE: usize = MARGIN / 2;
/// That window's mean square.
pub(super) const WINDOW_POWER: f32 = 1.0 - 1.26 * FADE as f32 / BLOCK as f32;

/// Every carrier-to-noise ratio is measured in this bandwidth.
pub(crate) const CNR_BANDWIDTH_HZ: f32 = 12_500.0;

/// Brings both ends of `block` smoothly to zero over `length`, so that its transform sees no step where they meet.
pub(super) fn fade<T: std::ops::MulAssign<f32>>(block: &mut [T], length: usize) {
    let last = block.len() - 1;
    for index in 0..length {
        let gain = ramp(index as f32, 0.0, length as f32);
        block[index] *= gain;
        block[last - index] *= gain;
    }
}

/// How strong a block's carrier and noise are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Strength {
    pub carrier_power: f32,
    /// Noise power per hertz.
    pub noise_density: f32,
}

impl Strength {
    pub fn cnr(self) -> f32 {
        self.carrier_power / (self.noise_density * CNR_BANDWIDTH_HZ)
    }
}
