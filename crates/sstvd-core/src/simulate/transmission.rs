//! Picture to SSTV audio, with exact timing and continuous phase.

use std::str::FromStr;

use image::RgbImage;
use num_complex::Complex32;

use super::pictures::as_sent;
use super::stream::{BLOCK, wrapped_radians};
use crate::dsp::phasors;
use crate::sstv::callsign;
use crate::sstv::colour::planes_of;
use crate::sstv::mode::{FSK_GUARD, Segment, Tone, fsk_symbols};
use crate::sstv::{Levels, Mode};

/// The tones with which MMSSTV, and so the ISS, wakes a transmitter's VOX.
const VOX_HZ: [f64; 8] = [1900.0, 1500.0, 1900.0, 1500.0, 2300.0, 1500.0, 2300.0, 1500.0];
/// How long each of them lasts.
const VOX_TONE_MS: f64 = 100.0;
/// The tone between a picture and its FSK ID.
const CALLSIGN_LEAD_IN: Tone = Tone { hz: 1500.0, ms: 300.0 };

/// How a picture is sent.
#[derive(Clone, Debug)]
pub struct Transmission {
    /// The mode.
    pub mode: &'static Mode,
    /// Whether the mode's header is sent.
    pub header: bool,
    /// Whether 0.8 s of tones go first, to wake a transmitter.
    pub vox: bool,
    /// The FSK ID to send after the picture.
    pub callsign: Option<Callsign>,
    /// The scale of the luma and chroma codes.
    pub levels: Levels,
    /// How much longer than it should each tone lasts.
    pub clock_error_ppm: f64,
    /// Added to every tone, gliding from the first value to the second.
    pub tone_offset_hz: (f64, f64),
    /// Whether the porch after the sync pulse is sent. If not, the first pixel takes its time.
    pub porch: bool,
    /// How long each line's last tone is held before the next line, as by a sender that stops to fetch it.
    pub line_gap_ms: f64,
}

impl Transmission {
    /// A faultless transmission with a header, in studio range.
    pub fn new(mode: &'static Mode) -> Self {
        Self {
            mode,
            header: true,
            vox: false,
            callsign: None,
            levels: Levels::Studio,
            clock_error_ppm: 0.0,
            tone_offset_hz: (0.0, 0.0),
            porch: true,
            line_gap_ms: 0.0,
        }
    }

    /// The audio for `picture`, which is scaled to fit the mode. Its peak is 1.
    pub fn audio(&self, picture: &RgbImage, rate_hz: f64) -> Audio {
        let mut tones = self.tones(picture);
        let total_ms: f64 = tones.iter().map(|tone| tone.ms).sum();
        let (stretch, (first_hz, last_hz)) = (1.0 + self.clock_error_ppm * 1e-6, self.tone_offset_hz);
        let mut elapsed_ms = 0.0;
        for tone in &mut tones {
            tone.hz += first_hz + (last_hz - first_hz) * elapsed_ms / total_ms;
            elapsed_ms += tone.ms;
            tone.ms *= stretch;
        }
        let sample_ms = 1000.0 / rate_hz;
        Audio {
            tones,
            current: 0,
            current_start_ms: 0.0,
            current_start_cycles: 0.0,
            sample_ms,
            samples: 0..(total_ms * stretch / sample_ms) as usize,
            ready: Default::default(),
        }
    }

    /// How much longer the gaps between its lines make a picture.
    pub fn gaps_seconds(&self) -> f64 {
        self.mode.lines as f64 * self.line_gap_ms / 1000.0
    }

    fn tones(&self, picture: &RgbImage) -> Vec<Tone> {
        let (mode, band) = (self.mode, self.mode.band);
        let planes = planes_of(mode, &as_sent(mode, picture), self.levels);
        let mut tones = Vec::new();
        if self.vox {
            tones.extend(VOX_HZ.map(|hz| Tone { hz, ms: VOX_TONE_MS }));
        }
        if self.header {
            tones.extend(mode.header.tones());
        }
        tones.extend(mode.lead_in);
        for line in 0..mode.lines {
            let mut rows = mode.scans(line).map(|scan| planes[scan.plane].row(scan.row));
            let mut porch_index = None;
            for (_, segment) in mode.segments(line) {
                match segment {
                    Segment::Sync { ms } => {
                        tones.push(Tone { hz: band.sync_hz, ms });
                        porch_index = mode.sync().and_then(|sync| sync.porch).map(|_| tones.len());
                    }
                    Segment::Steady(tone) => tones.push(tone),
                    Segment::Hold { ms } => tones.extend(tones.last().map(|&last| Tone { ms, ..last })),
                    Segment::Scan { ms, .. } => tones.extend(rows.next().into_iter().flatten().map(|&code| Tone {
                        hz: band.black_hz + f64::from(code) * band.hz_per_code(),
                        ms: ms / mode.width() as f64,
                    })),
                }
            }
            if let Some(index) = porch_index.filter(|_| !self.porch) {
                tones[index].hz = tones[index + 1].hz;
            }
            tones.extend(tones.last().map(|&last| Tone { ms: self.line_gap_ms, ..last }));
        }
        if let Some(Callsign(symbols)) = &self.callsign {
            tones.extend([CALLSIGN_LEAD_IN].into_iter().chain(fsk_symbols(symbols)).chain([FSK_GUARD]));
        }
        tones
    }
}

/// The samples of a transmission.
#[derive(Clone)]
pub struct Audio {
    tones: Vec<Tone>,
    current: usize,
    current_start_ms: f64,
    current_start_cycles: f64,
    sample_ms: f64,
    /// The samples that are still to be made.
    samples: std::ops::Range<usize>,
    /// Those that have been made, each with its quadrature.
    ready: std::vec::IntoIter<Complex32>,
}

impl Audio {
    fn next_block(&mut self) -> Vec<Complex32> {
        let mut radians = Vec::with_capacity(BLOCK);
        for sample in self.samples.by_ref().take(BLOCK) {
            let now_ms = sample as f64 * self.sample_ms;
            let mut tone = self.tones[self.current];
            while now_ms >= self.current_start_ms + tone.ms && self.current + 1 < self.tones.len() {
                self.current_start_cycles += tone.hz * tone.ms / 1000.0;
                self.current_start_ms += tone.ms;
                self.current += 1;
                tone = self.tones[self.current];
            }
            radians
                .push(wrapped_radians(self.current_start_cycles + tone.hz * (now_ms - self.current_start_ms) / 1000.0));
        }
        phasors(&radians)
    }
}

impl Iterator for Audio {
    type Item = f32;

    fn next(&mut self) -> Option<f32> {
        if self.ready.len() == 0 {
            self.ready = self.next_block().into_iter();
        }
        self.ready.next().map(|sample| sample.im)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.ready.len() + self.samples.len();
        (left, Some(left))
    }
}

impl ExactSizeIterator for Audio {}

/// Text that an FSK ID can carry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Callsign(Vec<u8>);

/// The error from parsing text that an FSK ID cannot carry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "an FSK call sign is 1 to {} ASCII letters, digits, spaces or punctuation marks other than !`{{|}}~",
    callsign::MAX_CHARACTERS
)]
pub struct BadCallsign;

impl FromStr for Callsign {
    type Err = BadCallsign;

    fn from_str(text: &str) -> Result<Self, BadCallsign> {
        callsign::symbols(&text.to_ascii_uppercase()).map(Self).ok_or(BadCallsign)
    }
}
