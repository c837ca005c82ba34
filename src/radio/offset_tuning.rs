//! Where to tune a radio so that a frequency lies clear of its DC spike, whatever the error of its crystal.

use sstvd_core::receiver::Input;

/// An RTL-SDR makes this rate exactly, and it divides down to the channel's by a whole number.
pub(super) const PREFERRED_RATE_HZ: f64 = 240e3;
const CHANNEL_HALF_WIDTH_HZ: f64 = 24e3;
/// The share of the sample rate, on each side of the centre, that a radio's filter leaves flat.
const FLAT_SHARE: f64 = 0.4;
/// Enough to clear the DC spike and the noise round it.
const MAX_OFFSET_HZ: f64 = 250e3;

/// The crystal's error is allowed for here, not by the driver: few have a correction, and the RTL-SDR's takes whole
/// numbers only. The same error in the sample rate is far less than the decoder follows anyway.
#[derive(Clone, Copy)]
pub(super) struct OffsetTuning {
    pub rate_hz: f64,
    pub ppm: f64,
    /// How far above the frequency the radio is tuned.
    pub offset_hz: f64,
}

impl OffsetTuning {
    /// The channel is a quarter of the rate from the DC spike, or as far as the flat part of the band allows.
    pub fn new(rate_hz: f64, ppm: f64) -> Self {
        let offset_hz = (rate_hz / 4.0).min(FLAT_SHARE * rate_hz - CHANNEL_HALF_WIDTH_HZ).clamp(0.0, MAX_OFFSET_HZ);
        Self { rate_hz, ppm, offset_hz }
    }

    pub fn is_calibrated(self) -> bool {
        self.ppm != 0.0
    }

    /// What to ask of the radio.
    pub fn request_hz(self, frequency_hz: f64) -> f64 {
        ((frequency_hz + self.offset_hz) / self.crystal()).round()
    }

    /// What the samples are, once the radio believes that it is on `tuned_hz`.
    pub fn input(self, frequency_hz: f64, tuned_hz: f64) -> Input {
        Input::Iq { rate_hz: self.rate_hz, frequency_hz, center_hz: tuned_hz * self.crystal() }
    }

    fn crystal(self) -> f64 {
        1.0 + self.ppm * 1e-6
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_channel_is_inside_the_band_and_clear_of_dc_wherever_there_is_room() {
        for rate_hz in [48e3, 62.5e3, 96e3, 192e3, 240e3, 1.024e6, 20e6] {
            let offset_hz = OffsetTuning::new(rate_hz, 0.0).offset_hz;
            assert!(offset_hz + CHANNEL_HALF_WIDTH_HZ <= rate_hz / 2.0, "{rate_hz}");
            assert!(rate_hz < 190e3 || offset_hz >= 2.0 * CHANNEL_HALF_WIDTH_HZ, "{rate_hz}");
        }
    }
}
