//! Cuts the channel out of the radio's samples, whatever their rate.

use num_complex::Complex32;

use crate::dsp::{ComplexResampler, Mixer, Passband};

/// Room for a carrier 15 kHz off frequency, with its sidebands.
pub(super) const CHANNEL_RATE_HZ: f64 = 48_000.0;

pub(super) struct Channel {
    mixer: Mixer,
    mixed: [Vec<f32>; 2],
    band: Passband,
    resampler: ComplexResampler,
}

impl Channel {
    /// The channel lies `offset_hz` above the centre of the samples.
    pub fn new(rate_hz: f64, offset_hz: f64) -> Self {
        let band = Passband::widest(rate_hz, CHANNEL_RATE_HZ);
        Self {
            mixer: Mixer::new(-offset_hz, rate_hz),
            mixed: Default::default(),
            band,
            resampler: ComplexResampler::new(rate_hz, CHANNEL_RATE_HZ, band),
        }
    }

    /// How far either side of its centre the channel is flat.
    pub fn flat_hz(&self) -> f32 {
        self.band.flat_hz() as f32
    }

    pub fn process(&mut self, iq: &[[f32; 2]]) -> impl Iterator<Item = Complex32> {
        self.mixer.process(iq, &mut self.mixed);
        self.resampler.process(&self.mixed)
    }
}
