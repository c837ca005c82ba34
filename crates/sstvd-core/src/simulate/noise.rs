//! Seeded Gaussian noise.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::stream::{BLOCK, Values};
use super::transmission::Audio;
use crate::dsp::phasors;
use crate::sstv::SNR_BANDWIDTH_HZ;

/// A generator's streams are correlated where their seeds are close, so two passes would seem to add too well. Fibonacci
/// hashing spreads the seeds out from 1, the default.
pub(crate) fn spread(seed: u64) -> u64 {
    seed.wrapping_sub(1).wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(1)
}

pub(crate) struct Noise {
    random: fastrand::Rng,
    ready: std::vec::IntoIter<Complex32>,
}

impl Noise {
    pub fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), ready: Default::default() }
    }

    /// A sample whose two parts each have unit variance.
    #[inline]
    pub fn sample(&mut self) -> Complex32 {
        self.ready.next().unwrap_or_else(|| {
            self.ready = self.draw_block().into_iter();
            self.sample()
        })
    }

    /// The Box-Muller method.
    fn draw_block(&mut self) -> Vec<Complex32> {
        let (mut radians, mut powers) = ([0.0; BLOCK], [0.0; BLOCK]);
        for index in 0..BLOCK {
            radians[index] = TAU * self.random.f32();
            powers[index] = -2.0 * (1.0 - self.random.f32()).ln();
        }
        let mut samples = phasors(&radians);
        for (sample, power) in samples.iter_mut().zip(powers) {
            *sample *= power.sqrt();
        }
        samples
    }
}

/// Slow noise of about unit variance: straight lines between random values.
pub(super) struct Wander {
    noise: Noise,
    values_per_second: f64,
    /// How many values have gone by, and the two that the time lies between.
    passed: u64,
    between: [f64; 2],
}

impl Wander {
    pub fn new(values_per_second: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed);
        let first = noise.sample();
        Self { noise, values_per_second, passed: 0, between: [first.re.into(), first.im.into()] }
    }

    /// The time must not go back.
    pub fn at(&mut self, seconds: f64) -> f64 {
        let position = seconds * self.values_per_second;
        while self.passed < position as u64 {
            (self.passed, self.between) = (self.passed + 1, [self.between[1], self.noise.sample().re.into()]);
        }
        let [before, after] = self.between;
        before + (after - before) * (position - self.passed as f64)
    }
}

/// Adds white noise, such that a tone of peak 1 stands `snr_db` above the noise in 2.5 kHz.
///
/// Close seeds give correlated noise, so draw them at random where that matters.
pub fn add_noise(audio: impl Iterator<Item = f32>, rate_hz: f64, snr_db: f64, seed: u64) -> impl Iterator<Item = f32> {
    let power = 0.5 * 10_f64.powf(-snr_db / 10.0) * rate_hz / 2.0 / f64::from(SNR_BANDWIDTH_HZ);
    let (rms, mut noise) = (power.sqrt() as f32, Noise::new(seed));
    audio.map(move |sample| sample + rms * noise.sample().re)
}

/// The same for a recording of a transmission, with `quiet_seconds` of the noise alone on each side.
pub fn recording(audio: Audio, rate_hz: f64, quiet_seconds: f64, snr_db: f64, seed: u64) -> Values {
    let quiet = std::iter::repeat_n(0.0, (quiet_seconds * rate_hz) as usize);
    Values(Box::new(add_noise(quiet.clone().chain(audio).chain(quiet), rate_hz, snr_db, spread(seed))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_noise_of_close_seeds_is_independent() {
        for (first, second) in (0..6).flat_map(|first| (1..4).map(move |step| (first, first + step))) {
            let [mut first, mut second] = [first, second].map(spread).map(Noise::new);
            let sum: Complex32 = (0..10_000).map(|_| first.sample() * second.sample().conj()).sum();
            assert!(sum.norm() / 20_000.0 < 0.04, "{sum}");
        }
    }
}
