//! A stretch of audio as a complex tone, through a filter of any width.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::tone_filter::ToneFilter;
use super::{RATE_HZ, SAMPLES_PER_MS};
use crate::dsp::{History, RealFft, ramp, vectorised};

/// This much audio is taken in on each side of a stretch, and its outer half is faded.
const MARGIN: usize = 192;

/// The analytic signal of a stretch, shifted down by `centre_hz`.
pub(super) struct ComplexTone<'a> {
    pub samples: &'a mut [Complex32],
    pub centre_hz: f32,
}

pub(super) struct Subcarrier {
    real_fft: RealFft,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    first_sample: i64,
    audio: Vec<f32>,
    bins: Vec<Complex32>,
    tone: Vec<Complex32>,
}

impl Subcarrier {
    /// For stretches of `ms`, or up to 1% more.
    pub fn new(ms: f64) -> Self {
        let least = (ms * 1.01 * SAMPLES_PER_MS) as usize + 2 * MARGIN;
        // Lengths with only small factors are the quick ones.
        let length = [8, 9, 10, 12, 14]
            .map(|factor| factor * least.div_ceil(factor).next_power_of_two())
            .into_iter()
            .min()
            .unwrap_or(least);
        let inverse = FftPlanner::new().plan_fft_inverse(length);
        Self {
            real_fft: RealFft::new(length),
            scratch: vec![Complex32::ZERO; inverse.get_inplace_scratch_len()],
            inverse,
            first_sample: 0,
            audio: vec![0.0; length],
            bins: vec![Complex32::ZERO; length / 2 + 1],
            tone: vec![Complex32::ZERO; length],
        }
    }

    /// How many samples a tone has.
    pub fn len(&self) -> usize {
        self.tone.len()
    }

    /// Takes in the stretch that begins at `start_ms`.
    pub fn load(&mut self, audio: &History<f32>, start_ms: f64) {
        self.first_sample = (start_ms * SAMPLES_PER_MS) as i64 - MARGIN as i64;
        audio.copy_to(self.first_sample, &mut self.audio);
        // Faded along with the tone, a large DC offset would spill into the band.
        let offset = self.audio.iter().step_by(7).sum::<f32>() / self.audio.len().div_ceil(7) as f32;
        let last = self.audio.len() - 1;
        for index in 0..MARGIN / 2 {
            let gain = ramp(index as f32, 0.0, (MARGIN / 2) as f32);
            for index in [index, last - index] {
                self.audio[index] = offset + (self.audio[index] - offset) * gain;
            }
        }
        self.real_fft.forward(&mut self.audio, &mut self.bins);
    }

    /// Where a moment falls among the samples of a tone.
    pub fn position(&self, ms: f64) -> f64 {
        ms * SAMPLES_PER_MS - self.first_sample as f64
    }

    pub fn time_ms(&self, position: f64) -> f64 {
        (position + self.first_sample as f64) / SAMPLES_PER_MS
    }

    /// The stretch through `filter`. A sine of amplitude 1 gives a tone of amplitude 1.
    pub fn tone(&mut self, filter: ToneFilter) -> ComplexTone<'_> {
        let centre = (filter.centre_hz / self.bin_hz()).round() as usize;
        let centre_hz = centre as f32 * self.bin_hz();
        ComplexTone { samples: self.shifted_tone(filter, centre), centre_hz }
    }

    /// The same at its true frequency.
    pub fn unshifted_tone(&mut self, filter: ToneFilter) -> &[Complex32] {
        self.shifted_tone(filter, 0)
    }

    /// The stretch's spectrum, from 0 Hz up.
    pub fn bins(&self) -> &[Complex32] {
        &self.bins
    }

    fn bin_hz(&self) -> f32 {
        RATE_HZ as f32 / self.len() as f32
    }

    fn shifted_tone(&mut self, filter: ToneFilter, shift_bins: usize) -> &mut [Complex32] {
        pass(&self.bins, self.bin_hz(), filter, &mut self.tone);
        self.tone.rotate_left(shift_bins);
        self.inverse.process_with_scratch(&mut self.tone, &mut self.scratch);
        &mut self.tone
    }
}

vectorised! {
    fn pass(bins: &[Complex32], bin_hz: f32, filter: ToneFilter, out: &mut [Complex32]) {
        let scale = 2.0 / out.len() as f32;
        let (positive, negative) = out.split_at_mut(bins.len());
        for (index, (out, bin)) in positive.iter_mut().zip(bins).enumerate() {
            *out = bin * (filter.gain(index as i32 as f32 * bin_hz) * scale);
        }
        negative.fill(Complex32::ZERO);
    }
}
