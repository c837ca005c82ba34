//! How a reception's noise is spread over the audio band.

use super::RATE_HZ;

/// The noise in each bin from 0 Hz up, over the hiss among the picture's tones. White noise has 1 throughout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NoiseColour(pub [f32; NoiseColour::BINS]);

impl NoiseColour {
    pub const BINS: usize = 96;
    pub const BIN_HZ: f32 = RATE_HZ as f32 / (2 * Self::BINS) as f32;
    pub const WHITE: Self = Self([1.0; Self::BINS]);
}
