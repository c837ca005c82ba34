//! Reads a noisy picture a second time, against the tone that its filtered self would have made.
//!
//! Near its threshold, a tone's phase slips whole turns, and each slip is a bright or dark streak. Turned back by
//! a good guess, the tone is nearly steady. A narrow filter then follows it without slipping, and what is left
//! can be measured linearly, over a wider band than the first reading dared.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::noise::{Conditions, RowNoise, predict};
use crate::dsp::{History, RealFft, phasor, ramp, vectorised};
use crate::sstv::Mode;
use crate::sstv::mode::Segment;
use crate::sstv::plane::Plane;
use crate::sstv::raster::{LineTiming, add_pixels, unwrap_phase};
use crate::sstv::subcarrier::{HALF_RATE_REACH_HZ, Subcarrier};
use crate::sstv::tone_filter::ToneFilter;

/// The tone's sidebands reach this much further than its modulation does: half its swing.
const SWING_HZ: f32 = 450.0;
/// How many times wider than the first reading the second is.
const WIDENING: f32 = 1.75;
/// A filter's slope reaches 1.3 times its half width.
const WIDEST_HZ: f32 = HALF_RATE_REACH_HZ / 1.3;
/// The width of the filter that follows the turned-back tone, as a share of the width measured.
const STEADY_SHARE: f32 = 0.25;
/// An estimate has already lost its faintest detail, so a Wiener filter set from it shrinks too much. Telling it
/// of only this share of the noise makes up for that.
const NOISE_SHARE: f32 = 0.75;

/// The filter for the second reading, given the first's; and half the width of the modulation that is measured.
fn widen(first: ToneFilter) -> (ToneFilter, f32) {
    let half_width_hz = (WIDENING * first.half_width_hz).min(WIDEST_HZ);
    (ToneFilter { half_width_hz: (half_width_hz + SWING_HZ).min(WIDEST_HZ), ..first }, half_width_hz)
}

/// The gain with which modulation at `hz` is measured.
fn gain(hz: f32, half_width_hz: f32) -> f32 {
    ramp(hz, 1.4 * half_width_hz, 0.6 * half_width_hz)
}

/// The noise in a row of the second reading.
pub(super) fn noise(first: Conditions) -> RowNoise {
    let (filter, half_width_hz) = widen(first.filter);
    predict(Conditions { filter, ..first }, |hz| NOISE_SHARE * gain(hz, half_width_hz).powi(2))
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
        expected_phase(mode, guess, line, (line_start, samples_per_ms), shift_hz, rate_hz, &mut self.phase);
        turn_back(tone.samples, &self.phase);
        let reach = (rate_hz as f32 / (STEADY_SHARE * half_width_hz) / 4.0) as usize;
        boxcar(tone.samples, reach, &mut self.half_steady);
        boxcar(&self.half_steady, reach, &mut self.steady);
        unwrap_phase(&self.steady, &mut self.phase);
        add_across(tone.samples, &self.steady, &mut self.phase);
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

/// The phase that `planes` would give the tone, at each sample round `line`, which starts at the given sample.
fn expected_phase(
    mode: &Mode,
    planes: &[Plane],
    line: usize,
    (line_start, samples_per_ms): (f64, f64),
    shift_hz: f64,
    rate_hz: f64,
    phase: &mut [f32],
) {
    let (band, radians_per_hz, hz_per_code) = (mode.band, TAU / rate_hz, mode.band.hz_per_code());
    let (mut next, mut radians, mut from) = (0_u32, 0.0, 0.0);
    // Carries a steady tone on up to the sample position `to`.
    let mut glide = |hz: f64, to: f64| {
        if to > from {
            let step = (hz + shift_hz) * radians_per_hz;
            while f64::from(next) < to && (next as usize) < phase.len() {
                phase[next as usize] = (radians + step * (f64::from(next) - from)) as f32;
                next += 1;
            }
            (radians, from) = (radians + step * (to - from), to);
        }
    };
    let mut hz = band.centre_hz();
    for neighbour in line.saturating_sub(1)..(line + 2).min(mode.lines) {
        let start = line_start + (neighbour as f64 - line as f64) * mode.line_ms() * samples_per_ms;
        glide(band.sync_hz, start);
        let mut rows = mode.scans(neighbour).map(|scan| planes[scan.plane].row(scan.row));
        for (start_ms, segment) in mode.segments(neighbour) {
            let (start, length) = (start + start_ms * samples_per_ms, segment.ms() * samples_per_ms);
            match segment {
                Segment::Sync { .. } => hz = band.sync_hz,
                Segment::Steady(tone) => hz = tone.hz,
                Segment::Hold { .. } => {}
                Segment::Scan { .. } => {
                    let in_reach = start + length > 0.0 && start < line_start * 2.0 + mode.line_ms() * samples_per_ms;
                    let pixel = length / mode.width() as f64;
                    for (edge, &code) in (1..).zip(rows.next().filter(|_| in_reach).unwrap_or_default()) {
                        hz = band.black_hz + f64::from(code) * hz_per_code;
                        glide(hz, start + f64::from(edge) * pixel);
                    }
                }
            }
            glide(hz, start + length);
        }
    }
    glide(hz, f64::from(u16::MAX));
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
    out.fill(Complex32::ZERO);
    for ((out, newest), oldest) in out[reach..].iter_mut().zip(&samples[2 * reach..]).zip(samples) {
        *out = (sum + newest) * share;
        sum += newest - oldest;
    }
}

vectorised! {
    /// Adds to the phase of `steady` the part of `tone` that lies across it, as an angle.
    fn add_across(tone: &[Complex32], steady: &[Complex32], phase: &mut [f32]) {
        let level = (steady.iter().step_by(16).map(Complex32::norm_sqr).sum::<f32>() * 16.0 / steady.len() as f32).sqrt();
        // Dividing mostly by the mean level gives a faded sample less say, where its own would give it more.
        for ((phase, sample), steady) in phase.iter_mut().zip(tone).zip(steady) {
            let amplitude = steady.norm_sqr().sqrt();
            *phase += (sample * steady.conj()).im / (amplitude * (0.3 * amplitude + 0.7 * level) + f32::MIN_POSITIVE);
        }
    }
}
