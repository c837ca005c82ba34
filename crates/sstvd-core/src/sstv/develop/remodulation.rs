//! Turns a picture back into the phase of the tone that would have carried it.

use std::f64::consts::TAU;

use crate::sstv::Mode;
use crate::sstv::mode::{Segment, ToneRange};
use crate::sstv::plane::Plane;

/// Where a line lies among the samples of a tone, and how that tone is tuned.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub line_start: f64,
    pub samples_per_ms: f64,
    pub rate_hz: f64,
    /// What is added to each of the mode's frequencies.
    pub shift_hz: f64,
}

/// Fills `phase` with what `planes` would give the tone at each sample round `line`, from zero at the first.
pub(super) fn expected_phase(mode: &Mode, planes: &[Plane], line: usize, placement: Placement, phase: &mut [f32]) {
    let (band, Placement { line_start, samples_per_ms, .. }) = (mode.band, placement);
    let line_samples = mode.line_ms() * samples_per_ms;
    let mut oscillator = Oscillator { placement, phase, position: 0.0, radians: 0.0, edges: Vec::new() };
    let mut hz = band.centre_hz();
    for neighbour in line.saturating_sub(1)..(line + 2).min(mode.lines) {
        let start = line_start + (neighbour as f64 - line as f64) * line_samples;
        oscillator.hold(band.sync_hz, start);
        let mut rows = mode.scans(neighbour).map(|scan| planes[scan.plane].row(scan.row));
        for (start_ms, segment) in mode.segments(neighbour) {
            let (start, length) = (start + start_ms * samples_per_ms, segment.ms() * samples_per_ms);
            match segment {
                Segment::Sync { .. } => hz = band.sync_hz,
                Segment::Steady(tone) => hz = tone.hz,
                Segment::Hold { .. } => {}
                Segment::Scan { .. } => {
                    // The samples reach as far beyond the line as before it.
                    let is_in_reach = start + length > 0.0 && start < 2.0 * line_start + line_samples;
                    if let Some(row) = rows.next().filter(|_| is_in_reach) {
                        oscillator.sweep(row, band, start, length);
                        hz = band.black_hz + f64::from(row[row.len() - 1]) * band.hz_per_code();
                    }
                }
            }
            oscillator.hold(hz, start + length);
        }
    }
    oscillator.hold(hz, oscillator.phase.len() as f64);
}

/// A phase accumulator whose frequency may change between samples.
struct Oscillator<'a> {
    placement: Placement,
    phase: &'a mut [f32],
    /// How far it has run, in samples, and its phase there.
    position: f64,
    radians: f64,
    /// The phase at each edge between the pixels of a scan.
    edges: Vec<f32>,
}

impl Oscillator<'_> {
    /// Runs at one frequency up to the position `to`.
    fn hold(&mut self, hz: f64, to: f64) {
        if to > self.position {
            let (from, radians, step) = (self.position, self.radians, self.radians_per_sample(hz));
            for (phase, index) in self.run_to(to) {
                *phase = (radians + step * (f64::from(index) - from)) as f32;
            }
            self.radians += step * (to - from);
        }
    }

    /// Runs through a scan. Within a pixel the phase is linear, so each sample lies between the phases of two edges.
    fn sweep(&mut self, row: &[f32], band: ToneRange, start: f64, length: f64) {
        let pixel = length / row.len() as f64;
        let [black, per_code] =
            [self.radians_per_sample(band.black_hz), TAU * band.hz_per_code() / self.placement.rate_hz];
        let gain = |code: f32| (black + f64::from(code) * per_code) * pixel;
        // Only the pixels that lie among the samples are needed.
        let passed = ((self.position - start) / pixel).clamp(0.0, (row.len() - 1) as f64);
        let needed = (((self.phase.len() as f64 - start) / pixel) as usize + 1).clamp(passed as usize + 1, row.len());
        let (row, first_edge) = (&row[passed as usize..needed], start + passed.trunc() * pixel);
        let (mut radians, mut edges) = (self.radians - passed.fract() * gain(row[0]), std::mem::take(&mut self.edges));
        edges.clear();
        edges.push(radians as f32);
        edges.extend(row.iter().map(|&code| {
            radians += gain(code);
            radians as f32
        }));
        let per_sample = pixel.recip();
        for (phase, index) in self.run_to(start + length) {
            let place = (f64::from(index) - first_edge) * per_sample;
            let edge = (place as u32).min(row.len() as u32 - 1);
            let (left, right) = (edges[edge as usize], edges[edge as usize + 1]);
            *phase = left + (right - left) * (place - f64::from(edge)) as f32;
        }
        (self.radians, self.edges) = (radians, edges);
    }

    /// Moves on to the position `to`, and gives the samples that were passed, each with its index.
    fn run_to(&mut self, to: f64) -> impl Iterator<Item = (&mut f32, i32)> {
        let from = std::mem::replace(&mut self.position, to);
        let [first, end] = [from, to.max(from)].map(|position| (position.ceil() as usize).min(self.phase.len()));
        self.phase[first..end].iter_mut().zip(first as i32..)
    }

    fn radians_per_sample(&self, hz: f64) -> f64 {
        TAU * (hz + self.placement.shift_hz) / self.placement.rate_hz
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_is_the_integral_of_the_frequency_through_a_line_and_into_its_neighbours() {
        /// The integral is summed in this many steps a sample.
        const STEPS: u32 = 200;
        let (mode, mut random) = (crate::sstv::testing::quick_mode(), fastrand::Rng::with_seed(1));
        let plane = Plane { width: 320, codes: (0..320 * 120).map(|_| 255.0 * random.f32()).collect() };
        let placement = Placement { line_start: 96.4, samples_per_ms: 6.03, rate_hz: 6000.0, shift_hz: -1850.0 };
        let hz = |position: f64| {
            let lines = 7.0 + (position - placement.line_start) / placement.samples_per_ms / mode.line_ms();
            match lines.fract() * mode.line_ms() {
                ..6.0 => 1200.0,
                ..8.0 => 1500.0,
                ms => {
                    let x = ((ms - 8.0) / (mode.line_ms() - 8.0) * 320.0) as usize;
                    1500.0 + f64::from(plane.row(lines as usize)[x]) * 800.0 / 255.0
                }
            }
        };
        let (mut phase, mut due) = (vec![f32::NAN; 640], 0.0);
        expected_phase(mode, std::slice::from_ref(&plane), 7, placement, &mut phase);
        for (index, &radians) in (0_u32..).zip(&phase) {
            assert!((f64::from(radians) - due).abs() < 0.05, "{index}: {radians}, {due}");
            let positions = (0..STEPS).map(|step| f64::from(index) + (f64::from(step) + 0.5) / f64::from(STEPS));
            due += positions.map(|at| TAU * (hz(at) + placement.shift_hz) / placement.rate_hz).sum::<f64>()
                / f64::from(STEPS);
        }
    }
}
