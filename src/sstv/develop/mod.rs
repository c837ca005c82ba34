//! The finishing pass: from a picture's kept audio to the best picture that it holds.
//!
//! ```text
//! whistle -> timing -> quality -> raster -> denoise <-> feedback -> render
//! ```

mod blocks;
mod denoise;
mod feedback;
mod noise;
mod quality;
mod render;
mod shrink;
mod sync;
mod timing;
mod whistle;

use super::colour::planes_of;
use super::mode::Colour;
use super::plane::Plane;
use super::raster::{Raster, half_width_hz};
use super::subcarrier::ToneFilter;
use super::{Capture, Levels, Mode, Picture, tune};
use crate::dsp::{History, decibels, mean, median};
use denoise::Reading;
use feedback::Feedback;
use noise::{RowNoise, row_noise};
use quality::RowSnr;
use timing::Line;

/// A picture whose rows are all this good, 42 dB, has no noise worth filtering.
const CLEAN_SNR: f32 = 16_000.0;

/// How to finish a picture.
#[derive(Clone, Copy)]
pub(crate) struct Treatment {
    /// `None` to detect them.
    pub levels: Option<Levels>,
    pub denoise: bool,
}

pub(crate) fn develop(capture: &Capture, treatment: Treatment) -> Picture {
    let mode = capture.mode;
    let cleaned = whistle::remove(&capture.audio);
    let audio = cleaned.as_ref().unwrap_or(&capture.audio);
    let lines = timing::settle(capture, audio);
    let snr = quality::measure(capture, audio, &lines);
    let negative = Negative { mode, audio, first_line: capture.first_line, lines: &lines, snr: &snr };
    let reading = negative.read();

    let rows = render::picture_rows(mode, &snr);
    let levels = match mode.colour {
        Colour::Rgb => Levels::Full,
        _ => treatment.levels.unwrap_or_else(|| render::detect_levels(&reading.planes[0], &snr[0])),
    };
    let paint = |planes: &[Plane]| render::paint(mode, &sharpen(planes), levels, &rows);
    let unfiltered = paint(&reading.planes);
    let is_noisy = crate::dsp::quantile(rows.iter().flatten().copied(), 0.05) < CLEAN_SNR;
    let filtered = (treatment.denoise && is_noisy)
        .then(|| paint(&negative.filter(reading)))
        .filter(|filtered| *filtered != unfiltered);
    let (rgb, unfiltered_rgb) = match filtered {
        Some(filtered) => (filtered, Some(unfiltered)),
        None => (unfiltered, None),
    };

    let seconds = capture.seconds();
    Picture {
        mode,
        rgb,
        unfiltered_rgb,
        row_snr_db: rows.iter().map(|snr| snr.map(decibels)).collect(),
        start_seconds: seconds.start,
        end_seconds: seconds.end,
        found_by: capture.found_by,
        levels,
        callsign: capture.callsign.clone(),
        tone_offset_hz: mean(lines.iter().map(|line| line.timing.offset_hz)),
        clock_error_ppm: mean(lines.iter().map(|line| ((line.timing.stretch_after - 1.0) * 1e6) as f32)),
        carrier: None,
    }
}

fn sharpen(planes: &[Plane]) -> Vec<Plane> {
    let (a, b) = (tune("S1", 0.0), tune("S2", 0.0));
    planes
        .iter()
        .map(|p| {
            let mut o = p.clone();
            for r in 0..p.height() {
                let i = p.row(r);
                let o = o.row_mut(r);
                for x in 2..p.width - 2 {
                    o[x] += a * (2.0 * i[x] - i[x - 1] - i[x + 1]) + b * (2.0 * i[x] - i[x - 2] - i[x + 2]);
                }
            }
            o
        })
        .collect()
}

/// Filters an unfiltered picture, or a weighted mean of several, whose rows have the given quality.
pub(crate) fn denoise_rgb(mode: &Mode, rgb: &[u8], row_snr_db: &[Option<f32>]) -> Vec<u8> {
    let rows: Vec<Option<f32>> = row_snr_db.iter().map(|db| db.map(|db| 10_f32.powf(db / 10.0))).collect();
    if rows.iter().flatten().all(|&snr| snr >= CLEAN_SNR) {
        return rgb.to_vec();
    }
    let plane_snr = |plane| {
        rows.chunks(mode.height() / mode.plane_rows(plane))
            .map(|shared| shared.iter().copied().collect::<Option<Vec<_>>>().map(mean))
            .collect()
    };
    let snr: RowSnr = (0..mode.planes()).map(plane_snr).collect();
    let reading = reading_of(mode, planes_of(mode, rgb, Levels::Studio), &snr, |plane, _, snr| {
        plain_noise(mode, plane, snr, half_width_hz(mode, snr))
    });
    let estimate = denoise::improve(&reading, &denoise::rough(&reading));
    render::paint(mode, &denoise::finish(&reading, &estimate), Levels::Studio, &rows)
}

/// A picture's audio, with its timing and noise known.
struct Negative<'a> {
    mode: &'static Mode,
    audio: &'a History<f32>,
    first_line: usize,
    lines: &'a [Line],
    snr: &'a RowSnr,
}

impl Negative<'_> {
    /// The lines that have a scan worth reading: each one's number, timing and typical signal-to-noise ratio.
    fn received(&self) -> impl Iterator<Item = (usize, &Line, f32)> {
        let line_snr = |line: usize| median(self.mode.scans(line).filter_map(|scan| self.snr[scan.plane][scan.row]));
        (self.first_line..)
            .zip(self.lines)
            .map(move |(number, line)| (number, line, line_snr(number)))
            .filter(|&(_, _, snr)| snr > 0.0)
    }

    fn widths(&self, scale: f32) -> Vec<Vec<f32>> {
        let mut widths: Vec<Vec<f32>> = self.snr.iter().map(|rows| vec![0.0; rows.len()]).collect();
        for (number, _, snr) in self.received() {
            self.mode
                .scans(number)
                .for_each(|scan| widths[scan.plane][scan.row] = scale * half_width_hz(self.mode, snr));
        }
        widths
    }

    fn read(&self) -> Reading {
        let mut raster = Raster::new(self.mode);
        let mut planes = raster.blank_planes();
        for (number, line, snr) in self.received() {
            raster.read(self.audio, number, line.timing, snr, &mut planes);
        }
        let widths = self.widths(1.0);
        reading_of(self.mode, planes, self.snr, |plane, row, snr| {
            plain_noise(self.mode, plane, snr, widths[plane][row])
        })
    }

    fn read_against(&self, guess: &[Plane]) -> Reading {
        let scale = tune("FB", 1.2);
        let (mut feedback, mut planes) = (Feedback::new(self.mode), guess.to_vec());
        for (number, line, snr) in self.received() {
            feedback.read(self.audio, number, line.timing, scale * half_width_hz(self.mode, snr), guess, &mut planes);
        }
        let widths = self.widths(scale);
        reading_of(self.mode, planes, self.snr, |plane, row, snr| {
            let width = widths[plane][row];
            row_noise(self.mode, plane, snr / tune("NF", 1.0), 1.4 * width, |hz| feedback::gain(hz, width).powi(2))
        })
    }

    fn filter(&self, mut reading: Reading) -> Vec<Plane> {
        let mut estimate = denoise::rough(&reading);
        let plan = (tune("PLAN", 1213.0) as u32).to_string();
        for c in plan.chars() {
            match c {
                '1' => reading = self.read_against(&estimate),
                '2' => estimate = denoise::improve(&reading, &estimate),
                '3' => estimate = denoise::finish(&reading, &estimate),
                '4' => estimate = denoise::rough(&reading),
                _ => {}
            }
        }
        estimate
    }
}

fn plain_noise(mode: &Mode, plane: usize, snr: f32, half_width_hz: f32) -> RowNoise {
    let filter = ToneFilter::new(mode.band.centre_hz() as f32, half_width_hz);
    let power_gain =
        |hz: f32| (filter.gain(filter.centre_hz + hz).powi(2) + filter.gain(filter.centre_hz - hz).powi(2)) / 2.0;
    row_noise(mode, plane, snr / (1.0 + tune("CL", 2.0) / snr), 1.3 * half_width_hz, power_gain)
}

/// Rows that never came are given the content of the nearest that did, so that the filter sees no edge there.
fn reading_of(
    mode: &Mode,
    mut planes: Vec<Plane>,
    snr: &RowSnr,
    noise_of: impl Fn(usize, usize, f32) -> RowNoise,
) -> Reading {
    let noise = (planes.iter_mut().zip(snr).enumerate())
        .map(|(index, (plane, snr))| {
            let row = |row: usize| {
                let nearest = (0..snr.len())
                    .flat_map(|distance| [row.wrapping_sub(distance), row + distance])
                    .find_map(|other| Some((other, (*snr.get(other)?)?)));
                let Some((source, snr)) = nearest else { return RowNoise::default() };
                plane.codes.copy_within(source * plane.width..(source + 1) * plane.width, row * plane.width);
                noise_of(index, source, snr)
            };
            (0..snr.len()).map(row).collect()
        })
        .collect();
    Reading { colour: mode.colour, planes, noise }
}
