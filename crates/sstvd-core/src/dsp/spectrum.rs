//! Fourier transforms, windows and power spectra.

use std::f32::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{ComplexToReal, Fft, FftDirection, RealToComplex, plan_fft, plan_real_fft};

use super::vectorised;

/// A power spectrum for display.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spectrum {
    pub first_hz: f32,
    pub step_hz: f32,
    pub power_db: Vec<f32>,
}

/// The Hann window, at `index` of `length`.
pub(crate) fn hann(index: usize, length: usize) -> f32 {
    0.5 - 0.5 * (TAU * (index as f32 + 0.5) / length as f32).cos()
}

/// The cubic smoothstep, which is 0 at `from` and beyond, and 1 at `to` and beyond. It may rise or fall.
#[inline(always)]
pub(crate) fn ramp(x: f32, from: f32, to: f32) -> f32 {
    let part = ((x - from) / (to - from)).clamp(0.0, 1.0);
    part * part * (3.0 - 2.0 * part)
}

/// Where the parabola through three evenly spaced values peaks, in steps from the middle one.
pub(crate) fn peak_offset([before, at, after]: [f32; 3]) -> f32 {
    let curvature = before - 2.0 * at + after;
    if curvature < 0.0 { (0.5 * (before - after) / curvature).clamp(-0.5, 0.5) } else { 0.0 }
}

/// Welch's power spectrum: Hann windows that overlap by half.
pub struct Periodogram {
    fft: Arc<dyn Fft<f32>>,
    window: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Periodogram {
    pub fn new(bins: usize) -> Self {
        let fft = plan_fft(bins, FftDirection::Forward);
        // A Hann window's mean square is 3/8.
        let scale = (8.0 / 3.0_f32).sqrt() / bins as f32;
        Self {
            window: (0..bins).map(|index| hann(index, bins) * scale).collect(),
            frame: vec![Complex32::ZERO; bins],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    /// Fills `power`, lowest frequency first and 0 Hz in the middle. It sums to the samples' mean square.
    pub fn measure<T: Copy + Into<Complex32>>(&mut self, samples: &[T], power: &mut [f32]) {
        let bins = self.window.len();
        let frames = samples.windows(bins).step_by(bins / 2);
        let share = 1.0 / frames.len().max(1) as f32;
        power.fill(0.0);
        for frame in frames {
            add_frame(self, frame, share, power);
        }
        power.rotate_left(bins / 2);
    }
}

vectorised! {
    fn add_frame<T: Copy + Into<Complex32>>(periodogram: &mut Periodogram, samples: &[T], share: f32, power: &mut [f32]) {
        let Periodogram { fft, window, frame, scratch } = periodogram;
        for ((windowed, &sample), weight) in frame.iter_mut().zip(samples).zip(window) {
            *windowed = sample.into() * *weight;
        }
        fft.process_with_scratch(frame, scratch);
        for (power, bin) in power.iter_mut().zip(frame) {
            *power += bin.norm_sqr() * share;
        }
    }
}

/// The transform of a real signal of even length, and its inverse. Neither scales, and each spoils its input.
pub(crate) struct RealFft {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    scratch: Vec<Complex32>,
}

impl RealFft {
    pub fn new(length: usize) -> Self {
        let (forward, inverse) = plan_real_fft(length);
        Self {
            scratch: vec![Complex32::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())],
            forward,
            inverse,
        }
    }

    pub fn forward(&mut self, samples: &mut [f32], bins: &mut [Complex32]) {
        self.forward
            .process_with_scratch(samples, bins, &mut self.scratch)
            .expect("the buffers have the planned lengths");
    }

    pub fn inverse(&mut self, bins: &mut [Complex32], samples: &mut [f32]) {
        // A real signal has no imaginary part at 0 Hz or at half the rate.
        bins[0].im = 0.0;
        bins[samples.len() / 2].im = 0.0;
        self.inverse
            .process_with_scratch(bins, samples, &mut self.scratch)
            .expect("the buffers have the planned lengths");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::argmax;

    #[test]
    fn a_tone_lands_in_its_bin_with_its_power() {
        let tone: Vec<_> = (0..1024).map(|index| Complex32::cis(-TAU * 10.0 / 64.0 * index as f32) * 3.0).collect();
        let mut power = [0.0; 64];
        Periodogram::new(64).measure(&tone, &mut power);
        assert_eq!(argmax(0..64, |bin| power[bin]).unwrap().0, 32 - 10);
        assert!((power.iter().sum::<f32>() - 9.0).abs() < 0.01);
    }

    #[test]
    fn a_parabolas_peak_is_found_exactly() {
        assert!((peak_offset([-1.0, 0.0, 1.0].map(|x: f32| -(x - 0.3).powi(2))) - 0.3).abs() < 1e-6);
    }
}
