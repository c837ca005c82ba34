//! The band-pass filter that a tone is read through, and how wide it should be.

use super::Mode;
use super::mode::ToneRange;
use crate::dsp::ramp;

/// Fitted to the best PSNR of photographs with text, from 5 to 35 dB of signal-to-noise ratio.
const HALF_WIDTH_SCALE_HZ: f32 = 280.0;
/// The narrowest filter just takes in the tones from black to white, and the widest all that the audio holds.
const NARROWEST_HZ: f32 = 500.0;
const WIDEST_HZ: f32 = 4000.0;
/// Making up for a slope raises the noise, so half of it is made up for at this signal-to-noise ratio. Found by trial.
const HALF_SLOPE_SNR: f32 = 60.0;
/// Each skirt runs between these multiples of the place where its gain is a half: the filter's own, and the clear band's two.
const FLAT_TO: f32 = 0.7;
pub(super) const STOPPED_FROM: f32 = 1.3;
const LOW_SKIRT: (f32, f32) = (0.6, 1.4);
const HIGH_SKIRT: (f32, f32) = (0.93, 1.07);
/// Detail whose upper sideband lies beyond the clear band would be read at half its strength. So its lower sideband is
/// raised by this share, gradually, since the tone that it is mirrored about moves. Found by trial.
const MIRROR_LIFT: f32 = 0.5;
const MIRROR_SKIRT: (f32, f32) = (HIGH_SKIRT.0, 1.2);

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
    /// How much the gain rises with pitch: 0 for not at all, and 1 for in proportion.
    pub slope: f32,
}

impl ToneFilter {
    pub fn new(centre_hz: f32, half_width_hz: f32) -> Self {
        Self { centre_hz, half_width_hz, clear: ClearBand::WIDEST, slope: 0.0 }
    }

    /// The filter that gives the best picture of `mode` at a signal-to-noise ratio, in audio that falls by `slope`.
    pub fn for_picture(mode: &Mode, offset_hz: f32, snr: f32, clear: ClearBand, slope: f32) -> Self {
        Self {
            centre_hz: mode.band.centre_hz() as f32 + offset_hz,
            half_width_hz: best_half_width_hz(mode, snr),
            clear,
            slope: slope * snr / (snr + HALF_SLOPE_SNR),
        }
    }

    #[inline(always)]
    pub fn gain(self, hz: f32) -> f32 {
        let Self { centre_hz, half_width_hz, clear: ClearBand { low_hz, high_hz }, .. } = self;
        let own = ramp((hz - centre_hz).abs(), STOPPED_FROM * half_width_hz, FLAT_TO * half_width_hz);
        let mirror_loss = ramp(2.0 * centre_hz - hz, MIRROR_SKIRT.0 * high_hz, MIRROR_SKIRT.1 * high_hz);
        own * self.tilt(hz)
            * (1.0 + MIRROR_LIFT * mirror_loss)
            * ramp(hz, LOW_SKIRT.0 * low_hz, LOW_SKIRT.1 * low_hz)
            * ramp(hz, HIGH_SKIRT.1 * high_hz, HIGH_SKIRT.0 * high_hz)
    }

    /// The part of the gain that makes up for the audio's slope.
    #[inline(always)]
    pub fn tilt(self, hz: f32) -> f32 {
        1.0 + self.slope * (hz / self.centre_hz - 1.0)
    }

    /// The noise that reaches the tone's phase as modulation at `hz`, from its two sidebands. `density` gives
    /// the audio's noise at any frequency.
    pub fn modulation_noise(self, hz: f32, density: impl Fn(f32) -> f32) -> f32 {
        [self.centre_hz - hz, self.centre_hz + hz].map(|hz| self.gain(hz).powi(2) * density(hz) / 2.0).iter().sum()
    }

    /// The fastest modulation that passes.
    pub fn reach_hz(self) -> f32 {
        (STOPPED_FROM * self.half_width_hz)
            .min(HIGH_SKIRT.1 * self.clear.high_hz - self.centre_hz)
            .max(self.centre_hz.min(STOPPED_FROM * self.half_width_hz))
    }

    /// The equivalent noise bandwidth, by the midpoint rule.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_noise_bandwidth_is_that_of_two_smoothsteps() {
        // The square of a smoothstep has a mean of 13/35.
        let due_hz = 2.0 * 1000.0 * (FLAT_TO + (STOPPED_FROM - FLAT_TO) * 13.0 / 35.0);
        assert!((ToneFilter::new(1900.0, 1000.0).noise_width_hz() - due_hz).abs() < 2.0);
    }

    #[test]
    fn fifteen_decibels_double_the_best_width() {
        assert!((best_half_width_hz(Mode::PD120, 320.0) / best_half_width_hz(Mode::PD120, 10.0) - 2.0).abs() < 1e-3);
    }
}
