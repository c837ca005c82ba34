//! The band-pass filter that a tone is read through, and how wide it should be.

use super::Mode;
use super::mode::ToneRange;
use crate::dsp::ramp;

/// Fitted to the best PSNR of photographs with text, from 5 to 35 dB of signal-to-noise ratio.
const HALF_WIDTH_SCALE_HZ: f32 = 280.0;
const NARROWEST_HZ: f32 = 500.0;
const WIDEST_HZ: f32 = 4000.0;

/// The frequencies between which the audio can be trusted at all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ClearBand {
    pub low_hz: f32,
    pub high_hz: f32,
}

impl ClearBand {
    /// Below this lie DC and hum, and above it the resampler's slope.
    pub const WIDEST: Self = Self { low_hz: 220.0, high_hz: 5600.0 };
}

/// A band-pass filter with soft edges, which ring little.
#[derive(Clone, Copy, Debug)]
pub(super) struct ToneFilter {
    pub centre_hz: f32,
    /// To where the gain is a half, unless the clear band ends first.
    pub half_width_hz: f32,
    pub clear: ClearBand,
}

impl ToneFilter {
    pub fn new(centre_hz: f32, half_width_hz: f32) -> Self {
        Self { centre_hz, half_width_hz, clear: ClearBand::WIDEST }
    }

    /// The filter that gives the best picture of `mode` at a signal-to-noise ratio.
    pub fn for_picture(mode: &Mode, offset_hz: f32, snr: f32, clear: ClearBand) -> Self {
        Self {
            centre_hz: mode.band.centre_hz() as f32 + offset_hz,
            half_width_hz: best_half_width_hz(mode, snr),
            clear,
        }
    }

    #[inline(always)]
    pub fn gain(self, hz: f32) -> f32 {
        let Self { centre_hz, half_width_hz, clear: ClearBand { low_hz, high_hz } } = self;
        let own = ramp((hz - centre_hz).abs(), 1.3 * half_width_hz, 0.7 * half_width_hz);
        own * ramp(hz, 0.6 * low_hz, 1.4 * low_hz) * ramp(hz, 1.07 * high_hz, 0.93 * high_hz)
    }

    /// The noise that reaches the tone's phase as modulation at `hz`, from its two sidebands. `density` gives
    /// the audio's noise at any frequency.
    pub fn modulation_noise(self, hz: f32, density: impl Fn(f32) -> f32) -> f32 {
        [self.centre_hz - hz, self.centre_hz + hz].map(|hz| self.gain(hz).powi(2) * density(hz) / 2.0).iter().sum()
    }

    /// The fastest modulation that passes.
    pub fn reach_hz(self) -> f32 {
        (1.3 * self.half_width_hz)
            .min(1.07 * self.clear.high_hz - self.centre_hz)
            .max(self.centre_hz.min(1.3 * self.half_width_hz))
    }

    /// The width of the ideal filter that would pass as much noise.
    pub fn noise_width_hz(self) -> f32 {
        const STEPS: u16 = 32;
        let step_hz = self.reach_hz() / f32::from(STEPS);
        (0..STEPS).map(|step| 2.0 * self.modulation_noise((f32::from(step) + 0.5) * step_hz, |_| 1.0) * step_hz).sum()
    }
}

/// Noise in a row grows with the square of its frequency and a picture's detail falls about as the cube, so the
/// two meet at the fifth root of the signal-to-noise ratio. The filter must always take in the picture's tones.
pub(super) fn best_half_width_hz(mode: &Mode, snr: f32) -> f32 {
    let swing = (mode.band.hz_per_code() / ToneRange::WIDE.hz_per_code()) as f32;
    let pixels_per_ms = mode.pixel_rate_hz(0) / 1000.0;
    (HALF_WIDTH_SCALE_HZ * (snr * swing * swing * pixels_per_ms).powf(0.2))
        .clamp(NARROWEST_HZ * swing.sqrt(), WIDEST_HZ)
}
