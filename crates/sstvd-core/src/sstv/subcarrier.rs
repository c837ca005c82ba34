//! A stretch of audio as a complex tone: its analytic signal, made in the frequency domain through a filter of any width.

use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{Fft, FftDirection, plan_fft};

use super::mode::MOST_CLOCK_ERROR;
use super::tone_filter::ToneFilter;
use super::{RATE_HZ, SAMPLES_PER_MS};
use crate::dsp::{History, RealFft, mean, ramp, vectorised};

/// This much audio is taken in on each side of a stretch, and its outer half is faded.
const MARGIN: usize = 192;
/// A transform is quick if its length has only small factors, so it is one of these times a power of two.
const QUICK_FACTORS: [usize; 5] = [8, 9, 10, 12, 14];

/// A complex tone at half the rate holds this much on each side of its centre.
pub(super) const HALF_RATE_REACH_HZ: f32 = RATE_HZ as f32 / 4.0;

/// The analytic signal of a stretch, shifted down by `centre_hz`.
pub(super) struct ComplexTone<'a> {
    pub samples: &'a mut [Complex32],
    pub centre_hz: f32,
}

pub(super) struct Subcarrier {
    real_fft: RealFft,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    /// The tone has one sample for this many of the audio.
    decimation: usize,
    first_sample: i64,
    audio: Vec<f32>,
    bins: Vec<Complex32>,
    tone: Vec<Complex32>,
}

impl Subcarrier {
    /// For stretches of `ms`, or as much more as a slow clock makes them.
    pub fn new(ms: f64) -> Self {
        Self::decimated(ms, 1)
    }

    /// The same with tones at half the rate, for filters that reach no further than [`HALF_RATE_REACH_HZ`].
    pub fn at_half_rate(ms: f64) -> Self {
        Self::decimated(ms, 2)
    }

    fn decimated(ms: f64, decimation: usize) -> Self {
        let least = (ms * (1.0 + MOST_CLOCK_ERROR) * SAMPLES_PER_MS) as usize + 2 * MARGIN;
        let length = QUICK_FACTORS
            .map(|factor| factor * least.div_ceil(factor).next_power_of_two())
            .into_iter()
            .min()
            .unwrap_or(least);
        let inverse = plan_fft(length / decimation, FftDirection::Inverse);
        Self {
            real_fft: RealFft::new(length),
            scratch: vec![Complex32::ZERO; inverse.get_inplace_scratch_len()],
            inverse,
            decimation,
            first_sample: 0,
            audio: vec![0.0; length],
            bins: vec![Complex32::ZERO; length / 2 + 1],
            tone: vec![Complex32::ZERO; length / decimation],
        }
    }

    /// How many samples a tone has.
    pub fn len(&self) -> usize {
        self.tone.len()
    }

    /// A tone's sample rate.
    pub fn rate_hz(&self) -> f64 {
        RATE_HZ / self.decimation as f64
    }

    /// Takes in the stretch that begins at `start_ms`.
    pub fn load(&mut self, audio: &History<f32>, start_ms: f64) {
        self.first_sample = (start_ms * SAMPLES_PER_MS) as i64 - MARGIN as i64;
        audio.copy_to(self.first_sample, &mut self.audio);
        // Faded along with the tone, a large DC offset would spill into the band.
        let last = self.audio.len() - 1;
        let offset = mean(self.audio[..MARGIN].iter().chain(&self.audio[last - MARGIN..]).copied());
        for index in 0..MARGIN / 2 {
            let gain = ramp(index as f32, 0.0, (MARGIN / 2) as f32);
            for index in [index, last - index] {
                self.audio[index] = offset + (self.audio[index] - offset) * gain;
            }
        }
        self.real_fft.forward(&mut self.audio, &mut self.bins);
    }

    /// Filters the stretch by a gain for each of some evenly spaced frequencies from 0 Hz up.
    pub fn shape(&mut self, gains: &[f32], step_hz: f32) {
        let steps_per_bin = self.bin_hz() / step_hz;
        for (index, bin) in (0_i32..).zip(&mut self.bins) {
            let place = (index as f32 * steps_per_bin).min((gains.len() - 1) as f32);
            let below = (place as i32).min(gains.len() as i32 - 2);
            let [low, high] = [gains[below as usize], gains[below as usize + 1]];
            *bin *= low + (high - low) * (place - below as f32);
        }
    }

    /// Where a moment falls among the samples of a tone.
    pub fn position(&self, ms: f64) -> f64 {
        (ms * SAMPLES_PER_MS - self.first_sample as f64) / self.decimation as f64
    }

    pub fn time_ms(&self, position: f64) -> f64 {
        (position * self.decimation as f64 + self.first_sample as f64) / SAMPLES_PER_MS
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

    /// The samples of the tone that was made last.
    pub fn latest_tone(&self) -> &[Complex32] {
        &self.tone
    }

    /// The stretch's spectrum, from 0 Hz up.
    pub fn bins(&self) -> &[Complex32] {
        &self.bins
    }

    fn bin_hz(&self) -> f32 {
        RATE_HZ as f32 / self.audio.len() as f32
    }

    fn shifted_tone(&mut self, filter: ToneFilter, shift_bins: usize) -> &mut [Complex32] {
        let (bin_hz, length, scale) = (self.bin_hz(), self.len(), 2.0 / self.audio.len() as f32);
        let [first, end] = [-1.0, 1.0].map(|side| ((filter.centre_hz + side * filter.reach_hz()) / bin_hz) as usize);
        let (first, end) =
            (first.max(shift_bins.saturating_sub(length / 2)), end.min(self.bins.len()).min(shift_bins + length / 2));
        self.tone.fill(Complex32::ZERO);
        // What lies below the shift wraps round to the top.
        let middle = shift_bins.clamp(first, end);
        for (bins, target) in
            [(first..middle, (length + first - shift_bins) % length), (middle..end, middle - shift_bins)]
        {
            pass(&self.bins[bins.clone()], bins.start, bin_hz, filter, scale, &mut self.tone[target..]);
        }
        self.inverse.process_with_scratch(&mut self.tone, &mut self.scratch);
        &mut self.tone
    }
}

vectorised! {
    fn pass(bins: &[Complex32], first: usize, bin_hz: f32, filter: ToneFilter, scale: f32, out: &mut [Complex32]) {
        // With `enumerate`, a build that checks for overflow would not vectorise this.
        for ((out, bin), index) in out.iter_mut().zip(bins).zip(first..first + bins.len()) {
            *out = bin * (filter.gain(index as i32 as f32 * bin_hz) * scale);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::testing::{NOISELESS, tone};

    #[test]
    fn a_sine_becomes_a_phasor_with_the_filters_gain_at_either_rate() {
        for mut subcarrier in [Subcarrier::new(100.0), Subcarrier::at_half_rate(100.0)] {
            for (hz, gain) in [(1500.0, 1.0), (2900.0, 0.5), (3400.0, 0.0)] {
                subcarrier.load(&tone(200.0, |_| hz, NOISELESS), 50.0);
                let inside = subcarrier.position(50.0) as usize..subcarrier.position(150.0) as usize;
                let rate_hz = subcarrier.rate_hz() as f32;
                let got = subcarrier.tone(ToneFilter::new(1900.0, 1000.0));
                let step = Complex32::cis(std::f32::consts::TAU * (hz as f32 - got.centre_hz) / rate_hz);
                let is_due = |pair: &[Complex32]| (pair[1] * pair[0].conj() - step * gain * gain).norm() < 0.002;
                assert!(got.samples[inside].windows(2).all(is_due), "{hz}");
            }
        }
    }
}
