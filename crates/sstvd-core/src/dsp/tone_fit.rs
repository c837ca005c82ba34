//! Measures one steady tone so exactly that it can be subtracted: a notch a few hertz wide, with no ringing.
//!
//! It is a zoom transform: the samples are shifted to near 0 Hz and summed in pieces, and the peak of the pieces' Hann-windowed
//! spectrum is found by parabolic interpolation.

use std::f32::consts::TAU;

use num_complex::Complex32;
use sstvd_fft::{FftDirection, plan_fft};

use super::{argmax, hann, peak_offset, phasor};

/// The samples are first summed in this many pieces, which makes the frequency search cheap.
const PIECES: usize = 96;
/// The search tries this many frequencies per cycle of difference over the whole stretch.
const TRIALS_PER_CYCLE: f32 = 4.0;

/// A complex tone: `amplitude * exp(j * radians_per_sample * index)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SteadyTone {
    amplitude: Complex32,
    radians_per_sample: f64,
}

impl SteadyTone {
    /// The least length from `length` up of which a fit uses every sample.
    pub fn whole_length(length: usize) -> usize {
        length.next_multiple_of(PIECES)
    }

    /// The strongest tone within `reach` of `near`, both in cycles per sample. The reach must be under
    /// about 20 cycles over the whole of `samples`.
    pub fn fit<T: Copy + Into<Complex32>>(samples: &[T], near: f32, reach: f32) -> Self {
        let length = (samples.len() / PIECES).max(1);
        let guess = Self { amplitude: Complex32::ONE, radians_per_sample: f64::from(TAU * near) };
        let turn_back: Vec<Complex32> = (0..length).map(|index| guess.at(index).conj()).collect();
        let pieces: Vec<Complex32> = (samples.chunks_exact(length).take(PIECES).enumerate())
            .map(|(piece, samples)| {
                let sum: Complex32 = samples.iter().zip(&turn_back).map(|(&sample, turn)| sample.into() * turn).sum();
                sum * guess.at(piece * length).conj() * hann(piece, PIECES)
            })
            .collect();

        let radians_per_piece = |trial: f32| TAU * trial / (TRIALS_PER_CYCLE * PIECES as f32);
        let correlate = |trial: f32| -> Complex32 {
            let turns = (0..).map(|piece| phasor(-radians_per_piece(trial) * (piece as f32 + 0.5)));
            pieces.iter().zip(turns).map(|(piece, turn)| piece * turn).sum()
        };
        let mut spectrum = pieces.clone();
        spectrum.resize(TRIALS_PER_CYCLE as usize * PIECES, Complex32::ZERO);
        plan_fft(spectrum.len(), FftDirection::Forward).process(&mut spectrum);
        let bin = |trial: i32| spectrum[trial.rem_euclid(spectrum.len() as i32) as usize];
        let trials = (reach * samples.len() as f32 * TRIALS_PER_CYCLE).ceil() as i32;
        let (best, _) = argmax(-trials..=trials, |trial| bin(trial).norm_sqr()).unwrap_or_default();
        let best = best as f32 + peak_offset([-1, 0, 1].map(|step| bin(best + step).norm()));

        // Summing a piece loses a little of a tone that turns within it, and the window loses half.
        let half_turn = (radians_per_piece(best) / 2.0).abs().max(1e-6);
        let gain = (PIECES * length) as f32 / 2.0 * half_turn.sin() / half_turn;
        Self {
            amplitude: correlate(best) / gain,
            radians_per_sample: guess.radians_per_sample + f64::from(radians_per_piece(best)) / length as f64,
        }
    }

    /// The tone's value at `index` of the samples that it was fitted to.
    pub fn at(self, index: usize) -> Complex32 {
        let turns = self.radians_per_sample * index as f64 / std::f64::consts::TAU;
        self.amplitude * phasor(TAU * (turns - turns as i64 as f64) as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_beside_a_stronger_one_is_matched_to_40_db() {
        let tone = |hz: f64, index: usize| {
            Complex32::cis(((hz * index as f64 / 48_000.0).fract() * std::f64::consts::TAU + 1.0) as f32)
        };
        let samples: Vec<_> = (0..24_576).map(|index| tone(-3017.3, index) + tone(-2900.0, index) * 3.0).collect();
        let fit = SteadyTone::fit(&samples, -3000.0 / 48_000.0, 30.0 / 48_000.0);
        assert!((10_000..14_000).all(|index| (fit.at(index) - tone(-3017.3, index)).norm() < 0.01));
    }
}
