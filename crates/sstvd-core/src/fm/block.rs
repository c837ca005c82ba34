//! The geometry of the overlap-save blocks that every stage works in, and the levels measured in one.

use crate::dsp::ramp;

/// The sample rate of the IQ once its carrier is at 0 Hz. The audio has half of it.
pub const NARROW_IQ_RATE_HZ: f64 = 24_000.0;
/// A block's length in samples at that rate: 171 ms. At any other rate it lasts as long, so its bins are as wide.
pub(super) const BLOCK: usize = 4096;
/// The width of one bin of a block's spectrum: 5.9 Hz.
pub(super) const BIN_HZ: f32 = NARROW_IQ_RATE_HZ as f32 / BLOCK as f32;
/// The samples discarded at each end of a block, where circular convolution wraps round.
pub(super) const MARGIN: usize = 512;
/// The samples kept from each block, and so the distance from one block to the next.
pub(super) const HOP: usize = BLOCK - 2 * MARGIN;
pub(crate) const HOP_SECONDS: f64 = HOP as f64 / NARROW_IQ_RATE_HZ;
/// The samples tapered at each end of a block, as in a Tukey window. They are half of the margin, which leaves the
/// other half for the filters to settle.
pub(super) const TAPER: usize = MARGIN / 2;
/// That window's mean square. Each taper is a smoothstep, whose mean square is 13/35, so the two lose 2 * 22/35 = 1.26
/// tapers' worth of power.
pub(super) const WINDOW_POWER: f32 = 1.0 - 1.26 * TAPER as f32 / BLOCK as f32;

/// Every carrier-to-noise ratio is measured in this bandwidth.
pub(crate) const CNR_BANDWIDTH_HZ: f32 = 12_500.0;
/// A demodulator's output is tapered over this many samples at each end before it is filtered. The block's own taper
/// has left mostly noise there.
pub(super) const DEMODULATED_TAPER: usize = MARGIN / 4;

/// Brings both ends of `block` smoothly to zero over `length`, so that its transform sees no step where they meet.
pub(super) fn taper<T: std::ops::MulAssign<f32>>(block: &mut [T], length: usize) {
    let last = block.len() - 1;
    for index in 0..length {
        let gain = ramp(index as f32, 0.0, length as f32);
        block[index] *= gain;
        block[last - index] *= gain;
    }
}

/// The gain at `hz` of a band-pass filter with smooth edges. Each edge is given from its stopband to its passband.
pub(super) fn band_gain(hz: f32, low_edge_hz: [f32; 2], high_edge_hz: [f32; 2]) -> f32 {
    ramp(hz, low_edge_hz[0], low_edge_hz[1]) * ramp(hz, high_edge_hz[0], high_edge_hz[1])
}

/// The power of a block's carrier, and the density of its noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct SignalLevels {
    pub carrier_power: f32,
    /// Noise power per hertz.
    pub noise_density: f32,
}

impl SignalLevels {
    /// The carrier-to-noise ratio in [`CNR_BANDWIDTH_HZ`], as a ratio of powers.
    pub fn cnr(self) -> f32 {
        self.carrier_power / (self.noise_density * CNR_BANDWIDTH_HZ)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_has_the_stated_power_and_leaves_the_hop_alone() {
        let mut window = [1.0_f32; BLOCK];
        taper(&mut window, TAPER);
        let power = window.iter().map(|gain| gain * gain).sum::<f32>() / BLOCK as f32;
        assert!((power - WINDOW_POWER).abs() < 1e-3, "{power}");
        assert!(window[MARGIN..][..HOP].iter().all(|&gain| gain == 1.0));
    }
}
