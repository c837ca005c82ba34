//! A picture's audio, cleaned and measured, from which its planes can be read.

use std::borrow::Cow;

use super::blocks::RowNoise;
use super::damage::Doubt;
use super::edges::EdgePhases;
use super::excess_noise::ExcessNoise;
use super::feedback::Feedback;
use super::noise::Conditions;
use super::quality::{self, RowSnr};
use super::reading::{Reading, fill_gaps};
use super::{harmonic, line_gap, slope, timing, whistle};
use crate::dsp::{History, median};
use crate::sstv::mode::Scan;
use crate::sstv::plane::Plane;
use crate::sstv::raster::{LineTiming, Raster};
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{MarkedAudio, Mode};

/// A line that has a scan worth reading.
struct Received {
    line: usize,
    timing: LineTiming,
    filter: ToneFilter,
}

pub(super) struct FirstReading {
    pub planes: Vec<Plane>,
    /// How disturbed the tone was at each pixel, if that was asked for.
    pub disturbance: Vec<Plane>,
    pub edge_radians: EdgePhases,
}

pub(super) struct Analysis<'a> {
    mode: &'static Mode,
    first_line: usize,
    audio: Cow<'a, History<f32>>,
    received: Vec<Received>,
    snr: RowSnr,
    pub excess: ExcessNoise,
    pub doubt: Option<Doubt>,
}

impl<'a> Analysis<'a> {
    pub fn new(marked: &'a MarkedAudio) -> Self {
        let (mode, mut audio) = (marked.mode, Cow::Borrowed(&marked.audio));
        whistle::cancel(&mut audio);
        harmonic::cancel(&mut audio);
        let mut lines = timing::settle(marked, &audio);
        line_gap::take_out(marked, &audio, &mut lines);
        let slope = slope::measure(marked, &audio, &lines);
        let snr = quality::measure(marked, &audio, &lines, slope);
        let doubt = Doubt::measure(marked, &lines);
        let excess = ExcessNoise::measure(marked, &audio, &lines, &snr);
        let receive = |(mark, &timing::SettledLine { timing, .. })| {
            let (line, clear) = (marked.first_line + mark, excess.at(mark).clear_band(mode, timing.offset_hz));
            let snr = median(mode.scans(line).filter_map(|scan| snr[scan.plane][scan.row]));
            (snr > 0.0).then(|| Received {
                line,
                timing,
                filter: ToneFilter::for_picture(mode, timing.offset_hz, snr, clear, slope),
            })
        };
        Self {
            received: lines.iter().enumerate().filter_map(receive).collect(),
            mode,
            first_line: marked.first_line,
            audio,
            snr,
            excess,
            doubt,
        }
    }

    pub fn snr(&self) -> &RowSnr {
        &self.snr
    }

    /// The audio, cleared of whistles and harmonics.
    pub fn audio(&self) -> &History<f32> {
        &self.audio
    }

    /// Each line that was received, by its number.
    pub fn lines(&self) -> impl Iterator<Item = (usize, LineTiming)> {
        self.received.iter().map(|received| (received.line, received.timing))
    }

    pub fn timings(&self) -> impl Iterator<Item = LineTiming> {
        self.received.iter().map(|received| received.timing)
    }

    pub fn typical_half_width_hz(&self) -> f32 {
        median(self.received.iter().map(|received| received.filter.half_width_hz))
    }

    pub fn read(&self, with_disturbance: bool) -> FirstReading {
        let mut raster = Raster::new(self.mode);
        let mut planes = raster.blank_planes();
        let undisturbed = |plane: &Plane| Plane::filled(plane.width, plane.height(), 0.0);
        let mut disturbance: Vec<Plane> = planes.iter().filter(|_| with_disturbance).map(undisturbed).collect();
        let mut edge_radians: EdgePhases = planes.iter().map(|plane| vec![[0.0; 2]; plane.height()]).collect();
        for &Received { line, timing, filter } in &self.received {
            raster.read(&self.audio, line, timing, filter, &mut planes);
            for (scan, radians) in self.mode.scans(line).zip(&raster.edge_radians) {
                edge_radians[scan.plane][scan.row] = *radians;
            }
            if with_disturbance {
                raster.disturbance(line, timing, &mut disturbance);
            }
        }
        for (plane, snr) in planes.iter_mut().zip(&self.snr) {
            fill_gaps(plane, snr, 0.0);
        }
        FirstReading { planes, disturbance, edge_radians }
    }

    /// A further reading, measured against `guess`.
    pub fn read_against(&self, guess: &[Plane]) -> Vec<Plane> {
        let (mut feedback, mut planes) = (Feedback::new(self.mode), guess.to_vec());
        for &Received { line, timing, filter } in &self.received {
            feedback.read(&self.audio, line, timing, filter, guess, &mut planes);
        }
        planes
    }

    /// Pairs planes with their noise, which `predict` gives for each row.
    pub fn with_noise(&self, planes: Vec<Plane>, predict: fn(Conditions) -> RowNoise) -> Reading {
        let mut noise: Vec<Vec<Option<RowNoise>>> = self.snr.iter().map(|rows| vec![None; rows.len()]).collect();
        for &Received { line, filter, .. } in &self.received {
            let excess = self.excess.at(line - self.first_line);
            for Scan { plane, row, .. } in self.mode.scans(line) {
                noise[plane][row] =
                    self.snr[plane][row].map(|snr| predict(Conditions { mode: self.mode, plane, snr, excess, filter }));
            }
        }
        Reading::new(self.mode.colour, planes, noise)
    }
}
