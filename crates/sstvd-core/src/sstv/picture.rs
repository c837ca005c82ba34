//! What the decoder reports: a picture's start, its rows as they arrive, and the finished picture.

use std::fmt;
use std::ops::Range;

use super::Mode;
use crate::dsp::median;

/// A picture has been recognised. A [`Picture`] always follows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Start {
    /// The mode. The finished picture can differ where two modes have the same line.
    pub mode: &'static Mode,
    /// What gave the mode away.
    pub found_by: FoundBy,
    /// When the first line that was heard began, in seconds from the start of the input.
    pub start_seconds: f64,
}

/// Rows of the picture in progress, decoded quickly for a preview.
///
/// Without a header the preview fills from the top; the finished picture may move the rows down.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Rows {
    /// Which rows these are, counted from the top.
    pub rows: Range<usize>,
    /// Their pixels: three bytes each, row by row.
    pub rgb: Vec<u8>,
}

/// A finished picture.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Picture {
    /// The mode, which gives the width and height.
    pub mode: &'static Mode,
    /// The pixels: three bytes each, row by row. Rows that never came are mid-grey.
    pub rgb: Vec<u8>,
    /// The pixels before noise filtering, if it changed them. They are sharpened and cleaned at the edges all the same.
    pub unfiltered_rgb: Option<Vec<u8>>,
    /// For each row, its signal-to-noise ratio in dB in 2.5 kHz of audio, or `None` if it never came.
    pub row_snr_db: Vec<Option<f32>>,
    /// When the first line that was heard began, in seconds from the start of the input.
    pub start_seconds: f64,
    /// When the last line that was heard ended, in seconds from the start of the input.
    pub end_seconds: f64,
    /// What gave the mode away.
    pub found_by: FoundBy,
    /// The scale on which the picture's codes were read.
    pub levels: Levels,
    /// The sender's FSK ID. It is text from the air, and may hold `<`, `/`, `#` or `+`.
    pub callsign: Option<String>,
    /// How far the tones lay above their proper pitch, on average.
    pub tone_offset_hz: f32,
    /// How much longer the lines were than the mode's.
    pub clock_error_ppm: f32,
    /// The FM carrier, where the input was IQ.
    pub carrier: Option<Carrier>,
    /// Each place where the lines broke step and were taken up again, from the top down.
    pub joins: Vec<Join>,
}

impl Picture {
    /// Its width in pixels.
    pub fn width(&self) -> usize {
        self.mode.width()
    }

    /// Its height in pixels.
    pub fn height(&self) -> usize {
        self.mode.height()
    }

    /// How many rows were received.
    pub fn rows_received(&self) -> usize {
        self.row_snr_db.iter().flatten().count()
    }

    /// Whether every row was received. The few rows that a short loss tore count, though they are drawn from their neighbours.
    pub fn is_complete(&self) -> bool {
        self.rows_received() == self.mode.height()
    }

    /// The median of the received rows' signal-to-noise ratios, in dB in 2.5 kHz of audio.
    pub fn snr_db(&self) -> f32 {
        median(self.row_snr_db.iter().flatten().copied())
    }
}

/// A place in a picture where samples were lost or added, so that the lines after it had to be found afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Join {
    /// The first row after it.
    pub row: usize,
    /// Whether the rows from here on could nearly as well lie at another height, or belong to another picture.
    pub doubtful: bool,
}

/// The FM carrier during a picture.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Carrier {
    /// Its distance from the nominal frequency as the picture began: Doppler plus tuning error.
    pub start_offset_hz: f32,
    /// The same as the picture ended.
    pub end_offset_hz: f32,
    /// Its median carrier-to-noise ratio in 12.5 kHz.
    pub cnr_db: f32,
}

/// How a picture's mode was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FoundBy {
    /// A header named it, and the lines agreed.
    Header,
    /// The rhythm of the sync pulses.
    Rhythm,
    /// The caller named it, and the lines agreed.
    Hint,
}

/// The scale of a sender's luma and chroma codes. No header says which is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Levels {
    /// Black is 16 and white 235, as MMSSTV and the ISS send them.
    Studio,
    /// Black is 0 and white 255, as QSSTV sends them, and as every sender does in RGB modes.
    Full,
}

impl fmt::Debug for Rows {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Rows").field("rows", &self.rows).finish_non_exhaustive()
    }
}

impl fmt::Debug for Picture {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Picture")
            .field("mode", &self.mode)
            .field("found_by", &self.found_by)
            .field("seconds", &(self.start_seconds..self.end_seconds))
            .field("rows_received", &self.rows_received())
            .field("snr_db", &self.snr_db())
            .finish_non_exhaustive()
    }
}
