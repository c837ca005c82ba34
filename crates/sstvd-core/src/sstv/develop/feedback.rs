//! Reads a noisy picture a second time, against the tone that its filtered self would have made. It is
//! decision-directed demodulation, which extends the threshold as an FM feedback receiver does.
//!
//! Near its threshold, a tone's phase slips whole turns, and each slip is a bright or dark streak. Turned back by
//! a good guess, the tone is nearly steady. A narrow filter then follows it without slipping, and what is left
//! can be measured linearly, over a wider band than that of the first reading.

use num_complex::Complex32;

use super::blocks::RowNoise;
use super::noise::{Conditions, predict};
use super::remodulation::{Placement, expected_phase};
use crate::dsp::{History, RealFft, phasor, ramp, vectorised};
use crate::sstv::Mode;
use crate::sstv::plane::Plane;
use crate::sstv::raster::{LineTiming, add_pixels, unwrap_phase};
use crate::sstv::subcarrier::{HALF_RATE_REACH_HZ, Subcarrier};
use crate::sstv::tone_filter::{STOPPED_FROM, ToneFilter};

/// The tone's sidebands reach this much further than its modulation does: half its swing.
const SWING_HZ: f32 = 450.0;
/// How many times wider than the first reading the second is. Found by trial.
const WIDENING: f32 = 1.75;
/// The widest filter whose slope the half rate still holds.
const WIDEST_HZ: f32 = HALF_RATE_REACH_HZ / STOPPED_FROM;
/// The measured modulation falls off between these multiples of its half width.
const SLOPE: (f32, f32) = (0.6, 1.4);
/// The width of the filter that follows the turned-back tone, as a share of the width measured.
const STEADY_SHARE: f32 = 0.25;
/// A sample's quadrature part is divided by its own amplitude with this weight, and by the line's with the rest. So a faded
/// sample has less say, where its own alone would give it more. Found by trial.
const OWN_AMPLITUDE_SHARE: f32 = 0.3;
/// The line's amplitude is taken from one sample in this many, since the narrow filter leaves neighbours alike.
const LEVEL_STRIDE: usize = 16;

/// The filter for the second reading, given the first's; and half the width of the modulation that is measured.
fn widen(first: ToneFilter) -> (ToneFilter, f32) {
    let half_width_hz = (WIDENING * first.half_width_hz).min(WIDEST_HZ);
    (ToneFilter { half_width_hz: (half_width_hz + SWING_HZ).min(WIDEST_HZ), ..first }, half_width_hz)
}

/// The gain with which modulation at `hz` is measured.
fn gain(hz: f32, half_width_hz: f32) -> f32 {
    ramp(hz, SLOPE.1 * half_width_hz, SLOPE.0 * half_width_hz)
}

/// The noise in a row of the second reading.
pub(super) fn noise(first: Conditions) -> RowNoise {
    let (filter, half_width_hz) = widen(first.filter);
    predict(Conditions { filter, ..first }, |hz| gain(hz, half_width_hz).powi(2))
}

pub(super) struct Feedback {
    mode: &'static Mode,
    subcarrier: Subcarrier,
    fft: RealFft,
    phase: Vec<f32>,
    half_steady: Vec<Complex32>,
    steady: Vec<Complex32>,
    bins: Vec<Complex32>,
}

impl Feedback {
    pub fn new(mode: &'static Mode) -> Self {
        let subcarrier = Subcarrier::at_half_rate(mode.line_ms());
        let length = subcarrier.len();
        Self {
            mode,
            subcarrier,
            fft: RealFft::new(length),
            phase: vec![0.0; length],
            half_steady: vec![Complex32::ZERO; length],
            steady: vec![Complex32::ZERO; length],
            bins: vec![Complex32::ZERO; length / 2 + 1],
        }
    }

    /// Sets the rows of `planes` that `line` holds to those of `guess`, plus their measured error.
    pub fn read(
        &mut self,
        audio: &History<f32>,
        line: usize,
        timing: LineTiming,
        first: ToneFilter,
        guess: &[Plane],
        planes: &mut [Plane],
    ) {
        let (mode, rate_hz) = (self.mode, self.subcarrier.rate_hz());
        self.subcarrier.load(audio, timing.at(mode, 0.0));
        let (filter, half_width_hz) = widen(first);
        let line_start = self.subcarrier.position(timing.at(mode, 0.0));
        let samples_per_ms = (self.subcarrier.position(timing.at(mode, mode.line_ms())) - line_start) / mode.line_ms();
        let tone = self.subcarrier.tone(filter);
        let shift_hz = f64::from(timing.offset_hz - tone.centre_hz);
        expected_phase(mode, guess, line, Placement { line_start, samples_per_ms, rate_hz, shift_hz }, &mut self.phase);
        turn_back(tone.samples, &self.phase);
        // Two boxcars make a triangular low-pass filter. Each spans half a cycle of the width that is followed.
        let reach = (rate_hz as f32 / (STEADY_SHARE * half_width_hz) / 4.0) as usize;
        boxcar(tone.samples, reach, &mut self.half_steady);
        boxcar(&self.half_steady, reach, &mut self.steady);
        unwrap_phase(&self.steady, &mut self.phase);
        add_quadrature(tone.samples, &self.steady, &mut self.phase);
        self.smooth_phase(half_width_hz);
        for scan in mode.scans(line) {
            let row = planes[scan.plane].row_mut(scan.row);
            row.copy_from_slice(guess[scan.plane].row(scan.row));
            add_pixels(&self.phase, rate_hz, timing.samples_of(mode, scan, &self.subcarrier), mode.band, row);
        }
    }

    fn smooth_phase(&mut self, half_width_hz: f32) {
        let length = self.phase.len() as f32;
        let bin_hz = self.subcarrier.rate_hz() as f32 / length;
        self.fft.forward(&mut self.phase, &mut self.bins);
        for (index, bin) in (0_i32..).zip(&mut self.bins) {
            *bin *= gain(index as f32 * bin_hz, half_width_hz) / length;
        }
        self.fft.inverse(&mut self.bins, &mut self.phase);
    }
}

vectorised! {
    fn turn_back(tone: &mut [Complex32], phase: &[f32]) {
        for (sample, phase) in tone.iter_mut().zip(phase) {
            *sample *= phasor(-phase);
        }
    }
}

/// The mean of the samples up to `reach` on each side.
fn boxcar(samples: &[Complex32], reach: usize, out: &mut [Complex32]) {
    let share = 1.0 / (2 * reach + 1) as f32;
    let mut sum: Complex32 = samples[..2 * reach].iter().sum();
    out[..reach].fill(Complex32::ZERO);
    out[samples.len() - reach..].fill(Complex32::ZERO);
    for ((out, newest), oldest) in out[reach..].iter_mut().zip(&samples[2 * reach..]).zip(samples) {
        *out = (sum + newest) * share;
        sum += newest - oldest;
    }
}

vectorised! {
    /// Adds to the phase of `steady` the part of `tone` that is in quadrature with it, as an angle.
    fn add_quadrature(tone: &[Complex32], steady: &[Complex32], phase: &mut [f32]) {
        let level = (steady.iter().step_by(LEVEL_STRIDE).map(Complex32::norm_sqr).sum::<f32>() * LEVEL_STRIDE as f32 / steady.len() as f32).sqrt();
        for ((phase, sample), steady) in phase.iter_mut().zip(tone).zip(steady) {
            let amplitude = steady.norm_sqr().sqrt();
            *phase += (sample * steady.conj()).im / (amplitude * (OWN_AMPLITUDE_SHARE * amplitude + (1.0 - OWN_AMPLITUDE_SHARE) * level) + f32::MIN_POSITIVE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::capture::Capture;
    use crate::sstv::testing::{NOISELESS, flat_capture};

    #[test]
    fn a_guess_that_is_ten_codes_off_is_put_right() {
        let marked = flat_capture(1900.0, NOISELESS);
        let (mode, filter) = (marked.mode, ToneFilter::new(1900.0, 800.0));
        let guess = [Plane::filled(320, 120, 117.5)];
        let mut planes = guess.clone();
        Feedback::new(mode).read(&marked.audio, 5, Capture::timing_on_clock(mode, 5), filter, &guess, &mut planes);
        assert!(planes[0].row(5)[30..290].iter().all(|code| (code - 127.5).abs() < 0.3), "{:?}", planes[0].row(5));
    }
}
