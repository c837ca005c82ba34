//! Reads a line's pixels out of the audio. One raster reads every mode.
//!
//! A pixel is the phase that the tone gains between the pixel's two edges, which fall between samples.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::Mode;
use super::colour::NEUTRAL;
use super::mode::{Scan, ToneRange};
use super::plane::Plane;
use super::subcarrier::Subcarrier;
use super::tone_filter::ToneFilter;
use super::{RATE_HZ, SAMPLES_PER_MS};
use crate::dsp::{History, angle, moving_mean, vectorised};

/// How far a click spreads to each side, and how far round it the usual amplitude is taken from.
const CLICK_REACH_MS: f64 = 0.4;
const USUAL_REACH_MS: f64 = 6.0;

/// Where a line lies in the audio, and how it is tuned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LineTiming {
    pub sync_ms: f64,
    /// How many times its due length the line is, before its sync pulse and after.
    pub stretch_before: f64,
    pub stretch_after: f64,
    pub offset_hz: f32,
}

impl LineTiming {
    /// The moment that lies `ms` into the line as the mode defines it.
    pub fn at(self, mode: &Mode, ms: f64) -> f64 {
        let from_sync_ms = ms - mode.sync_start_ms();
        self.sync_ms + from_sync_ms * if from_sync_ms < 0.0 { self.stretch_before } else { self.stretch_after }
    }

    /// A scan's start and length among the samples of `subcarrier`.
    pub(super) fn samples_of(self, mode: &Mode, scan: Scan, subcarrier: &Subcarrier) -> (f64, f64) {
        let [start, end] = [scan.start_ms, scan.start_ms + scan.ms].map(|ms| subcarrier.position(self.at(mode, ms)));
        (start, end - start)
    }
}

pub(super) struct Raster {
    mode: &'static Mode,
    subcarrier: Subcarrier,
    phase: Vec<f32>,
    /// For each scan of the line just read, the tone's own phase at its start and at its end.
    pub edge_radians: Vec<[f32; 2]>,
}

impl Raster {
    pub fn new(mode: &'static Mode) -> Self {
        let subcarrier = Subcarrier::new(mode.line_ms());
        Self { mode, phase: vec![0.0; subcarrier.len()], subcarrier, edge_radians: Vec::new() }
    }

    pub fn blank_planes(&self) -> Vec<Plane> {
        (0..self.mode.planes())
            .map(|plane| Plane::filled(self.mode.width(), self.mode.plane_rows(plane), NEUTRAL))
            .collect()
    }

    /// Fills the rows of `planes` that `line` holds.
    pub fn read(
        &mut self,
        audio: &History<f32>,
        line: usize,
        timing: LineTiming,
        filter: ToneFilter,
        planes: &mut [Plane],
    ) {
        let (mode, band) = (self.mode, self.mode.band);
        self.subcarrier.load(audio, timing.at(mode, 0.0));
        let spans: Vec<_> = mode.scans(line).map(|scan| timing.samples_of(mode, scan, &self.subcarrier)).collect();
        let tone = self.subcarrier.tone(filter);
        let centre_code = (tone.centre_hz - timing.offset_hz - band.black_hz as f32) / band.hz_per_code() as f32;
        unwrap_phase(tone.samples, &mut self.phase);
        let radians = |position: f64| {
            let sample = (position as usize).min(self.phase.len() - 2);
            let beyond = position.fract() as f32 * (self.phase[sample + 1] - self.phase[sample]);
            angle(tone.samples[sample]) + beyond + TAU * (f64::from(tone.centre_hz) * position / RATE_HZ).fract() as f32
        };
        self.edge_radians = spans.iter().map(|&(start, length)| [start, start + length].map(radians)).collect();
        for (scan, span) in mode.scans(line).zip(spans) {
            let row = planes[scan.plane].row_mut(scan.row);
            row.fill(centre_code);
            add_pixels(&self.phase, RATE_HZ, span, band, row);
        }
    }

    /// For the line just read: how far the tone's amplitude strayed near each pixel, as a squared fraction.
    pub fn disturbance(&self, line: usize, timing: LineTiming, planes: &mut [Plane]) {
        let tone = self.subcarrier.latest_tone();
        for scan in self.mode.scans(line) {
            let (start, length) = timing.samples_of(self.mode, scan, &self.subcarrier);
            let row = planes[scan.plane].row_mut(scan.row);
            let step = length / row.len() as f64;
            let reach = |ms: f64| (ms * SAMPLES_PER_MS / step).ceil() as usize;
            let mut own: Vec<f32> = (0..row.len())
                .map(|pixel| tone[(start + (pixel as f64 + 0.5) * step + 0.5) as i32 as usize].norm_sqr())
                .collect();
            own.iter_mut().for_each(|power| *power = power.sqrt());
            let usual = moving_mean(&own, reach(USUAL_REACH_MS));
            let strayed: Vec<f32> =
                own.iter().zip(usual).map(|(own, usual)| (own / (usual + f32::MIN_POSITIVE) - 1.0).powi(2)).collect();
            row.copy_from_slice(&moving_mean(&strayed, reach(CLICK_REACH_MS)));
        }
    }
}

vectorised! {
    /// The phase of each sample from that of the first, as the sum of the steps between them.
    pub(super) fn unwrap_phase(tone: &[Complex32], phase: &mut [f32]) {
        for ((step, &now), before) in phase[1..].iter_mut().zip(&tone[1..]).zip(tone) {
            *step = angle(now * before.conj());
        }
        phase[0] = 0.0;
        // Each four steps are summed apart from the total, so that only one addition in four waits for the one before.
        let ((groups, rest), mut total) = (phase.as_chunks_mut::<4>(), 0.0);
        for group in groups {
            let [a, b, c, d] = *group;
            *group = [a, a + b, (a + b) + c, (a + b) + (c + d)].map(|sum| total + sum);
            total += (a + b) + (c + d);
        }
        for step in rest {
            total += *step;
            *step = total;
        }
    }
}

vectorised! {
    /// Adds to each pixel of `row` the codes for the phase gained across it. The scan has the given start and
    /// length in samples.
    pub(super) fn add_pixels(phase: &[f32], rate_hz: f64, scan: (f64, f64), band: ToneRange, row: &mut [f32]) {
        /// Pixels are worked out this many at a time, in arrays on the stack.
        const RUN: usize = 64;
        let (start, step) = (scan.0, scan.1 / row.len() as f64);
        let codes_per_radian = (rate_hz / std::f64::consts::TAU / step / band.hz_per_code()) as f32;
        // Positions are in fixed point, with 32 bits of fraction.
        let [start, step] = [start, step].map(|samples| (samples * (1_u64 << 32) as f64) as u64);
        let (mut near, mut edges, last) = ([[0.0; RUN + 1]; 4], [0.0; RUN + 1], phase.len() - 4);
        for (run, codes) in row.chunks_mut(RUN).enumerate() {
            let first = start + (run * RUN) as u64 * step;
            // Fetching the samples round each edge comes first, so that the arithmetic is all in vectors.
            for edge in 0..RUN + 1 {
                let samples = &phase[(((first + edge as u64 * step) >> 32) as usize).saturating_sub(1).min(last)..][..4];
                near.iter_mut().zip(samples).for_each(|(near, sample)| near[edge] = *sample);
            }
            for edge in 0..RUN + 1 {
                // An `f32` holds the top 24 bits of the fraction.
                let fraction = (first as u32).wrapping_add((edge as u32).wrapping_mul(step as u32)) >> 8;
                let samples = [near[0][edge], near[1][edge], near[2][edge], near[3][edge]];
                edges[edge] = cubic(samples, fraction as i32 as f32 / (1 << 24) as f32);
            }
            for ((code, left), right) in codes.iter_mut().zip(&edges).zip(&edges[1..]) {
                *code += (right - left) * codes_per_radian;
            }
        }
    }
}

/// Lagrange interpolation through four samples, `x` of the way from the second to the third.
#[inline(always)]
fn cubic(near: [f32; 4], x: f32) -> f32 {
    let (a, c, d) = (near[0] - near[1], near[2] - near[1], near[3] - near[1]);
    near[1] + x * (c - a * (1.0 / 3.0) - d * (1.0 / 6.0) + x * ((a + c) * 0.5 + x * ((d - a) * (1.0 / 6.0) - c * 0.5)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::testing::{NOISELESS, quick_mode, tone};

    #[test]
    fn a_linear_sweep_is_read_as_a_ramp_of_codes_whatever_the_tuning_and_the_clock() {
        let (mode, stretch, offset_hz) = (quick_mode(), 1.01, 130.0);
        let timing = LineTiming { sync_ms: 20.37, stretch_before: stretch, stretch_after: stretch, offset_hz };
        let scan = mode.scans(0).next().unwrap();
        let hz = |ms: f64| {
            1500.0 + 800.0 * (ms - timing.at(mode, scan.start_ms)) / (scan.ms * stretch) + f64::from(offset_hz)
        };
        let mut raster = Raster::new(mode);
        let mut planes = raster.blank_planes();
        raster.read(&tone(120.0, hz, NOISELESS), 0, timing, ToneFilter::new(2000.0, 2000.0), &mut planes);
        for (x, code) in planes[0].row(0).iter().enumerate() {
            assert!((code - 255.0 * (x as f32 + 0.5) / 320.0).abs() < 0.1, "{x}: {code}");
        }
    }
}
