//! A mode, and what follows from its line.

use std::fmt;

use super::header::Header;
use super::layout::{Colour, Scan, Segment, SyncPulse, Tone, ToneRange};

/// An SSTV mode, such as PD120 or Robot 36.
///
/// ```
/// let mode: &sstvd_core::Mode = "pd120".parse()?;
/// assert_eq!((mode.width(), mode.height()), (640, 496));
/// # Ok::<(), sstvd_core::UnknownMode>(())
/// ```
pub struct Mode {
    pub(super) slug: &'static str,
    pub(super) name: &'static str,
    pub(super) width: usize,
    pub(super) height: usize,
    pub(crate) header: Header,
    pub(crate) band: ToneRange,
    pub(crate) colour: Colour,
    /// Scan lines in a picture. A line may hold two rows, or be shown twice.
    pub(crate) lines: usize,
    /// A sync pulse between the header and the first line (Scottie).
    pub(crate) lead_in: Option<Tone>,
    /// The layouts that lines take in turn: two for Robot 36, one for every other mode.
    pub(super) layouts: &'static [&'static [Segment]],
}

impl Mode {
    /// The short name used in file names, settings and sidecars, such as `pd120`.
    pub fn slug(&self) -> &'static str {
        self.slug
    }

    /// The name that operators use, such as `Robot 36`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// A picture's width in pixels.
    pub fn width(&self) -> usize {
        self.width
    }

    /// A picture's height in pixels.
    pub fn height(&self) -> usize {
        self.height
    }

    /// How long a picture takes to send, without its header.
    pub fn picture_seconds(&self) -> f64 {
        self.lines as f64 * self.line_ms() / 1000.0
    }

    pub(crate) fn line_ms(&self) -> f64 {
        self.layouts[0].iter().map(|segment| segment.ms()).sum()
    }

    pub(crate) fn rows_per_line(&self) -> usize {
        self.height / self.lines
    }

    /// How many lines pass before the layout repeats.
    pub(crate) fn layout_cycle(&self) -> usize {
        self.layouts.len()
    }

    pub(crate) fn planes(&self) -> usize {
        if self.colour == Colour::Grey { 1 } else { 3 }
    }

    /// The segments of a line, each with its start in milliseconds.
    pub(crate) fn segments(&self, line: usize) -> impl Iterator<Item = (f64, Segment)> + '_ {
        self.layouts[line % self.layouts.len()].iter().scan(0.0, |next_ms, &segment| {
            let start_ms = *next_ms;
            *next_ms += segment.ms();
            Some((start_ms, segment))
        })
    }

    /// The scans of a line, in the order sent.
    pub(crate) fn scans(&self, line: usize) -> impl Iterator<Item = Scan> + '_ {
        let mut rows = [0, 1, 2].map(|plane| self.rows_before(line, plane));
        self.segments(line).filter_map(move |(start_ms, segment)| {
            let Segment::Scan { plane, ms } = segment else { return None };
            rows[plane] += 1;
            Some(Scan { plane, row: rows[plane] - 1, start_ms, ms })
        })
    }

    /// How many rows a plane has. Shared chroma has fewer than the picture.
    pub(crate) fn plane_rows(&self, plane: usize) -> usize {
        self.rows_before(self.lines, plane)
    }

    /// How many pixels of a plane are sent in a second.
    pub(crate) fn pixel_rate_hz(&self, of: usize) -> f32 {
        let scan = self
            .layouts
            .iter()
            .copied()
            .flatten()
            .find(|segment| matches!(segment, Segment::Scan { plane, .. } if *plane == of));
        scan.map_or(0.0, |scan| (self.width as f64 * 1000.0 / scan.ms()) as f32)
    }

    /// The line's sync pulse. AVT has none.
    pub(crate) fn sync(&self) -> Option<SyncPulse> {
        let mut segments = self.segments(0);
        let (start_ms, sync) = segments.find(|(_, segment)| matches!(segment, Segment::Sync { .. }))?;
        let porch = match segments.next() {
            Some((_, Segment::Steady(tone))) => Some(tone),
            _ => None,
        };
        Some(SyncPulse { start_ms, ms: sync.ms(), porch })
    }

    /// How far into a line its sync pulse starts: zero, except in Scottie.
    pub(crate) fn sync_start_ms(&self) -> f64 {
        self.sync().map_or(0.0, |sync| sync.start_ms)
    }

    /// How long a sync pulse lasts: zero in AVT, which has none.
    pub(crate) fn sync_length_ms(&self) -> f64 {
        self.sync().map_or(0.0, |sync| sync.ms)
    }

    /// From the end of the header to the first line's sync pulse.
    pub(crate) fn first_sync_ms(&self) -> f64 {
        self.lead_in.map_or(0.0, |tone| tone.ms) + self.sync_start_ms()
    }

    /// Whether the sync pulses of two modes are too alike to tell them apart.
    pub(crate) fn has_rhythm_of(&self, other: &Mode) -> bool {
        self.band == other.band && self.line_ms() == other.line_ms()
    }

    /// How many rows of a plane the lines before `line` hold.
    pub(crate) fn rows_before(&self, line: usize, of: usize) -> usize {
        let count = |layouts: &[&[Segment]]| {
            let scans_plane = |segment: &&Segment| matches!(segment, Segment::Scan { plane, .. } if *plane == of);
            layouts.iter().copied().flatten().filter(scans_plane).count()
        };
        let cycle = self.layouts.len();
        line / cycle * count(self.layouts) + count(&self.layouts[..line % cycle])
    }
}

impl PartialEq for Mode {
    fn eq(&self, other: &Self) -> bool {
        self.slug == other.slug
    }
}

impl Eq for Mode {}

impl fmt::Debug for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.slug)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}
