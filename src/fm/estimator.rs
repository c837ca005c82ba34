//! Estimates the carrier's phase modulation without differentiating it.
//!
//! Given a good guess of the phase, the signal turned back by that guess is a steady carrier plus noise, and its
//! imaginary part is the guess's error plus that noise, with no threshold. So: filter the phase to get a guess,
//! measure the guess's error, add it, and repeat. The filter is a Wiener filter set from each 21 ms of the phase
//! itself. An SSTV tone is narrow over such a time, so the guess holds far less noise than the audio band does.
//! What is returned is the last measurement, not the last guess: unbiased, with white noise.

use num_complex::Complex32;

use super::NARROW_IQ_RATE_HZ;
use super::phase::{BLOCK, Strength};
use crate::dsp::{RealFft, hann, phasor, ramp, vectorised};

/// Below each of these carrier-to-noise ratios, 5 and 0 dB, one more round gains over 0.05 dB.
const LEAST_ROUNDS: usize = 2;
const EXTRA_ROUND_CNRS: [f32; 2] = [3.2, 1.0];
const FRAME: usize = 512;
const FRAME_BINS: usize = FRAME / 2 + 1;
/// A discriminator's guess converges more surely from too small than from too large.
const FIRST_GUESS_GAIN: f32 = 0.85;
/// How many times the noise a bin must be to enter the guess: where tones or hum are expected, and elsewhere.
const EXPECTED_THRESHOLD: f32 = 3.0;
const UNEXPECTED_THRESHOLD: f32 = 12.0;
/// The carrier's own slow phase is taken from sums of this many samples, smoothed over 24 ms.
const RUN: usize = 64;
const RUNS: usize = BLOCK / RUN;
const SMOOTHED_RUNS: usize = 9;

pub(super) struct Estimator {
    fft: RealFft,
    /// The square root of a Hann window, applied both before and after the transform.
    window: [f32; FRAME],
    thresholds: [f32; FRAME_BINS],
    smoothing: [f32; SMOOTHED_RUNS],
    guess: Vec<f32>,
    residual: Vec<Complex32>,
}

impl Estimator {
    pub fn new() -> Self {
        let threshold = |hz: f32| {
            let expected = ramp(hz, 400.0, 200.0) + ramp(hz, 900.0, 1100.0) * ramp(hz, 3000.0, 2500.0);
            UNEXPECTED_THRESHOLD + (EXPECTED_THRESHOLD - UNEXPECTED_THRESHOLD) * expected
        };
        Self {
            fft: RealFft::new(FRAME),
            window: std::array::from_fn(|index| hann(index, FRAME).sqrt()),
            thresholds: std::array::from_fn(|bin| threshold(bin as f32 * NARROW_IQ_RATE_HZ as f32 / FRAME as f32)),
            smoothing: std::array::from_fn(|index| hann(index, SMOOTHED_RUNS)),
            guess: vec![0.0; BLOCK],
            residual: vec![Complex32::ZERO; BLOCK],
        }
    }

    /// Turns a discriminator's rough `phase` into a clean measurement.
    pub fn refine(&mut self, block: &[Complex32], strength: Strength, phase: &mut [f32]) {
        let variance = strength.noise_density * NARROW_IQ_RATE_HZ as f32 / 2.0 / strength.carrier_power;
        phase.iter_mut().for_each(|phase| *phase *= FIRST_GUESS_GAIN);
        // A discriminator also multiplies noise by noise.
        let mut noise = variance * 2.0 * (2.0 * variance).max(1.0);
        for _ in 0..LEAST_ROUNDS + EXTRA_ROUND_CNRS.iter().filter(|&&cnr| strength.cnr() < cnr).count() {
            filter(self, phase, noise);
            let sums = turn_back(block, &self.guess, &mut self.residual);
            let (carrier, amplitude) = self.slow_phase(&sums);
            // Where the guess is poor the carrier seems weaker, and so does the error measured against it.
            let gain = 1.0 / amplitude.max(0.5 * strength.carrier_power.sqrt());
            measure(&self.residual, &carrier, gain, &self.guess, phase);
            noise = variance * strength.carrier_power * gain * gain;
        }
    }

    /// The residual's direction at each boundary between runs, and its mean amplitude in that direction.
    fn slow_phase(&self, sums: &[Complex32; RUNS]) -> ([Complex32; RUNS + 1], f32) {
        let unit = |z: Complex32| z / (z.norm_sqr() + f32::MIN_POSITIVE).sqrt();
        // What the carrier tracker left is a steady turn. Smoothing along it keeps a narrow filter on tune.
        let pairs: [Complex32; RUNS - 1] = std::array::from_fn(|run| sums[run] + sums[run + 1]);
        let turn = unit(pairs.windows(3).map(|near| near[2] * near[0].conj()).sum()).arg() / 2.0;
        let middle = SMOOTHED_RUNS / 2;
        let taps: [Complex32; SMOOTHED_RUNS] =
            std::array::from_fn(|tap| phasor(turn * (middle as f32 - tap as f32)) * self.smoothing[tap]);
        let smoothed: [Complex32; RUNS] = std::array::from_fn(|run| {
            let near = &sums[run.saturating_sub(middle)..];
            near.iter().zip(&taps[middle.saturating_sub(run)..]).map(|(sum, tap)| sum * tap).sum()
        });
        let amplitude = sums.iter().zip(smoothed).map(|(sum, smoothed)| (sum * unit(smoothed).conj()).re).sum::<f32>()
            / BLOCK as f32;
        (std::array::from_fn(|edge| unit(smoothed[edge.saturating_sub(1)] + smoothed[edge.min(RUNS - 1)])), amplitude)
    }
}

vectorised! {
    /// Sets the guess to what stands above `noise`, the variance of a sample of `phase`.
    fn filter(estimator: &mut Estimator, phase: &[f32], noise: f32) {
        let Estimator { fft, window, thresholds, guess, .. } = estimator;
        // Three bins are summed, and the window's mean square is a half.
        let per_noise = 1.0 / (3.0 * noise * FRAME as f32 / 2.0);
        let (mut frame, mut bins, mut power) = ([0.0; FRAME], [Complex32::ZERO; FRAME_BINS], [0.0; FRAME_BINS + 2]);
        guess.fill(0.0);
        for start in (0..=BLOCK - FRAME).step_by(FRAME / 2) {
            for ((windowed, sample), weight) in frame.iter_mut().zip(&phase[start..]).zip(&*window) {
                *windowed = sample * weight;
            }
            fft.forward(&mut frame, &mut bins);
            for (power, bin) in power[1..].iter_mut().zip(&bins) {
                *power = bin.norm_sqr() * per_noise;
            }
            for bin in 0..FRAME_BINS {
                let signal = (power[bin] + power[bin + 1] + power[bin + 2] - thresholds[bin]).max(0.0);
                bins[bin] *= signal / (signal + 1.0) / FRAME as f32;
            }
            fft.inverse(&mut bins, &mut frame);
            for ((guess, sample), weight) in guess[start..].iter_mut().zip(&frame).zip(&*window) {
                *guess += sample * weight;
            }
        }
    }
}

vectorised! {
    /// Takes the guess out of the signal, and sums what is left over each run.
    fn turn_back(block: &[Complex32], guess: &[f32], residual: &mut [Complex32]) -> [Complex32; RUNS] {
        for ((residual, sample), guess) in residual.iter_mut().zip(block).zip(guess) {
            *residual = sample * phasor(-guess);
        }
        let mut sums = [Complex32::ZERO; RUNS];
        for (sum, run) in sums.iter_mut().zip(residual.as_chunks::<RUN>().0) {
            let mut lanes = [Complex32::ZERO; 4];
            for four in run.as_chunks::<4>().0 {
                for lane in 0..4 {
                    lanes[lane] += four[lane];
                }
            }
            *sum = lanes.iter().sum();
        }
        sums
    }
}

vectorised! {
    /// Adds to the guess the part of the residual that lies across the carrier.
    fn measure(residual: &[Complex32], carrier: &[Complex32; RUNS + 1], gain: f32, guess: &[f32], phase: &mut [f32]) {
        let runs = residual.as_chunks::<RUN>().0.iter().zip(guess.as_chunks::<RUN>().0).zip(phase.as_chunks_mut::<RUN>().0);
        for (((residual, guess), phase), edges) in runs.zip(carrier.windows(2)) {
            let (first, step) = (edges[0].conj() * gain, (edges[1] - edges[0]).conj() * (gain / RUN as f32));
            for index in 0..RUN {
                phase[index] = guess[index] + (residual[index] * (first + step * index as f32)).im;
            }
        }
    }
}
