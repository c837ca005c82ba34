//! Seeded Gaussian noise.

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::dsp::phasor;
use crate::sstv::SNR_BANDWIDTH_HZ;

pub(crate) struct Noise(fastrand::Rng);

impl Noise {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// A sample whose two parts each have unit variance, by the Box-Muller method.
    pub fn sample(&mut self) -> Complex32 {
        phasor(TAU * self.0.f32()) * (-2.0 * (1.0 - self.0.f32()).ln()).sqrt()
    }
}

/// Adds white noise, such that a tone of peak 1 stands `snr_db` above the noise in 2.5 kHz.
pub fn add_noise(audio: impl Iterator<Item = f32>, rate_hz: f64, snr_db: f64, seed: u64) -> impl Iterator<Item = f32> {
    let power = 0.5 * 10_f64.powf(-snr_db / 10.0) * rate_hz / 2.0 / f64::from(SNR_BANDWIDTH_HZ);
    let (rms, mut noise) = (power.sqrt() as f32, Noise::new(seed));
    audio.map(move |sample| sample + rms * noise.sample().re)
}
