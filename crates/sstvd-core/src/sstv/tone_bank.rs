//! A bank of tone detectors, 50 Hz apart: a sliding discrete Fourier transform over 5 ms, taken every millisecond.
//!
//! Each millisecond is transformed once and turned to a common phase, so a window is the sum of five of them. There is no
//! recursion, so no error builds up.

use std::f32::consts::TAU;

pub(super) const STEP_HZ: f32 = 50.0;
/// The bins span every mode's tones at every tuning.
pub(super) const LOWEST_HZ: f32 = 750.0;
pub(super) const BINS: usize = 40;
pub(super) const SAMPLES_PER_MS: usize = 6;
/// About the length of the shortest sync pulse.
pub(super) const WINDOW_MS: usize = 5;
/// Every bin makes a whole number of cycles in this time.
const CYCLE_MS: usize = (1000.0 / STEP_HZ) as usize;

/// A real and an imaginary part for each bin.
type Parts = [[f32; BINS]; 2];

pub(super) struct ToneBank {
    /// Each bin's phasor at each distance from the middle of a millisecond.
    within_ms: [Parts; SAMPLES_PER_MS / 2],
    /// Each bin's phasor at each millisecond of the cycle.
    across_ms: [Parts; CYCLE_MS],
    /// The transform and the energy of each millisecond in the window, as rings.
    transforms: [Parts; WINDOW_MS],
    energies: [f32; WINDOW_MS],
    ms_in_cycle: usize,
}

impl ToneBank {
    pub fn new() -> Self {
        let phasors = |ms: f32| -> Parts {
            let radians = |bin: usize| TAU * ((LOWEST_HZ + bin as f32 * STEP_HZ) * ms / 1000.0).fract();
            [f32::cos, f32::sin].map(|part| std::array::from_fn(|bin| part(radians(bin))))
        };
        Self {
            within_ms: std::array::from_fn(|distance| phasors((distance as f32 + 0.5) / SAMPLES_PER_MS as f32)),
            across_ms: std::array::from_fn(|ms| phasors(ms as f32)),
            transforms: [[[0.0; BINS]; 2]; WINDOW_MS],
            energies: [0.0; WINDOW_MS],
            ms_in_cycle: 0,
        }
    }

    /// Moves the window on by a millisecond. Returns the energy that each bin's tone explains in it, and its whole energy.
    #[inline(always)]
    pub fn push(&mut self, samples: &[f32; SAMPLES_PER_MS]) -> ([f32; BINS], f32) {
        /// A real tone of energy 1 has a squared magnitude of half the window's length.
        const ENERGY_PER_SQUARE: f32 = 2.0 / (WINDOW_MS * SAMPLES_PER_MS) as f32;
        let (mut real, mut imaginary) = ([0.0; BINS], [0.0; BINS]);
        // Folded about its middle, the millisecond's even part meets only cosines and its odd part only sines.
        for (distance, [cosine, sine]) in self.within_ms.iter().enumerate() {
            let (after, before) = (samples[SAMPLES_PER_MS / 2 + distance], samples[SAMPLES_PER_MS / 2 - 1 - distance]);
            for bin in 0..BINS {
                real[bin] += (after + before) * cosine[bin];
                imaginary[bin] += (after - before) * sine[bin];
            }
        }
        let ([cosine, sine], newest) = (&self.across_ms[self.ms_in_cycle], self.ms_in_cycle % WINDOW_MS);
        for bin in 0..BINS {
            self.transforms[newest][0][bin] = real[bin] * cosine[bin] - imaginary[bin] * sine[bin];
            self.transforms[newest][1][bin] = real[bin] * sine[bin] + imaginary[bin] * cosine[bin];
        }
        self.energies[newest] = samples.iter().map(|sample| sample * sample).sum();
        self.ms_in_cycle = (self.ms_in_cycle + 1) % CYCLE_MS;

        let ([a, b, c, d, e], mut explained) = (&self.transforms, [0.0; BINS]);
        for bin in 0..BINS {
            let real = (a[0][bin] + b[0][bin]) + (c[0][bin] + d[0][bin]) + e[0][bin];
            let imaginary = (a[1][bin] + b[1][bin]) + (c[1][bin] + d[1][bin]) + e[1][bin];
            explained[bin] = (real * real + imaginary * imaginary) * ENERGY_PER_SQUARE;
        }
        (explained, self.energies.iter().sum())
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    #[test]
    fn every_window_is_its_discrete_fourier_transform() {
        let mut random = fastrand::Rng::with_seed(1);
        let (samples, mut bank): (Vec<f32>, _) = ((0..300).map(|_| random.f32() - 0.5).collect(), ToneBank::new());
        let frames: Vec<_> = samples.as_chunks().0.iter().map(|ms| bank.push(ms)).collect();
        for ((explained, energy), window) in frames[WINDOW_MS - 1..].iter().zip(samples.windows(30).step_by(6)) {
            assert!((energy - window.iter().map(|sample| sample * sample).sum::<f32>()).abs() < 1e-5);
            for (bin, explained) in explained.iter().enumerate() {
                let step = TAU * (LOWEST_HZ + bin as f32 * STEP_HZ) / 6000.0;
                let sum: Complex32 =
                    window.iter().zip(0_u8..).map(|(sample, at)| Complex32::cis(step * f32::from(at)) * sample).sum();
                assert!((explained - sum.norm_sqr() / 15.0).abs() < 1e-4, "{bin}");
            }
        }
    }
}
