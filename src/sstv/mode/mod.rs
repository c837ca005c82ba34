//! What a mode is: a header, a size, and the tones and scans that make up one line.

mod header;
mod table;

use std::fmt;
use std::str::FromStr;

pub(crate) use header::{
    AVT_FRAME_MS, AVT_FRAMES, AVT_VIS_REPEATS, FSK_BIT_MS, FSK_GUARD, FSK_ONE_HZ, FSK_SYMBOL_BITS, FSK_ZERO_HZ, Header,
    LEADER_HZ, VIS_FRAME, VIS_MS, avt_countdown, fsk_symbols,
};

/// The furthest that a sender's clock is followed, as a share of the line period. A microcontroller's RC oscillator
/// can be 2% off, and the rest is room for the error of the measurement.
pub(crate) const MOST_CLOCK_ERROR: f64 = 0.022;

/// An SSTV mode, such as PD120 or Robot 36.
///
/// ```
/// let mode: &sstvd::Mode = "pd120".parse()?;
/// assert_eq!((mode.width(), mode.height()), (640, 496));
/// # Ok::<(), sstvd::UnknownMode>(())
/// ```
pub struct Mode {
    slug: &'static str,
    name: &'static str,
    width: usize,
    height: usize,
    pub(crate) header: Header,
    pub(crate) band: ToneRange,
    pub(crate) colour: Colour,
    /// Scan lines in a picture. A line may hold two rows, or be shown twice.
    pub(crate) lines: usize,
    /// A sync pulse between the header and the first line (Scottie).
    pub(crate) lead_in: Option<Tone>,
    /// The layouts that lines take in turn: two for Robot 36, one for every other mode.
    layouts: &'static [&'static [Segment]],
}

/// A steady tone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tone {
    pub hz: f64,
    pub ms: f64,
}

/// The tones that a mode's lines use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ToneRange {
    pub sync_hz: f64,
    /// Code 0.
    pub black_hz: f64,
    /// Code 255.
    pub white_hz: f64,
}

impl ToneRange {
    pub const WIDE: Self = Self { sync_hz: 1200.0, black_hz: 1500.0, white_hz: 2300.0 };
    pub const NARROW: Self = Self { sync_hz: 1900.0, black_hz: 2044.0, white_hz: 2300.0 };

    pub fn centre_hz(self) -> f64 {
        (self.black_hz + self.white_hz) / 2.0
    }

    pub fn hz_per_code(self) -> f64 {
        (self.white_hz - self.black_hz) / 255.0
    }
}

/// What a mode's planes hold, in plane order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Colour {
    /// Luma alone.
    Grey,
    /// Red, green, blue.
    Rgb,
    /// Luma, B-Y, R-Y.
    YCbCr,
}

/// One part of a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Segment {
    /// The sync pulse, at the band's sync tone.
    Sync { ms: f64 },
    /// A porch or separator.
    Steady(Tone),
    /// The last pixel's tone, kept up.
    Hold { ms: f64 },
    /// One row of a plane, swept from left to right.
    Scan { plane: usize, ms: f64 },
}

impl Segment {
    pub fn ms(self) -> f64 {
        match self {
            Self::Sync { ms } | Self::Hold { ms } | Self::Scan { ms, .. } => ms,
            Self::Steady(tone) => tone.ms,
        }
    }
}

/// Where in its line one row of a plane is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scan {
    pub plane: usize,
    pub row: usize,
    pub start_ms: f64,
    pub ms: f64,
}

/// Where in its line the sync pulse is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SyncPulse {
    pub start_ms: f64,
    pub ms: f64,
    /// The steady tone that follows it.
    pub porch: Option<Tone>,
}

impl Mode {
    /// Every mode that the decoder knows.
    pub fn all() -> &'static [Mode] {
        &table::MODES
    }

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

    /// From the end of the header to the first line's sync pulse.
    pub(crate) fn first_sync_ms(&self) -> f64 {
        self.lead_in.map_or(0.0, |tone| tone.ms) + self.sync_start_ms()
    }

    /// The same mode with its layouts the other way round, as from a sender that begins Robot 36 with the B-Y line.
    pub(crate) fn with_layouts_swapped(&self) -> Option<&'static Mode> {
        table::SWAPPED.iter().find(|swapped| *swapped == self)
    }

    pub(crate) fn has_layouts_swapped(&'static self) -> bool {
        self.layouts != self.standard().layouts
    }

    /// The mode as the table has it, with its layouts in their usual order.
    pub(crate) fn standard(&'static self) -> &'static Mode {
        Self::all().iter().find(|mode| *mode == self).unwrap_or(self)
    }

    /// The modes that have this one's rhythm, itself included, with the longest first.
    pub(crate) fn with_same_rhythm(&self) -> impl Iterator<Item = &'static Mode> {
        Self::all().iter().filter(move |other| other.has_rhythm_of(self))
    }

    /// Whether the sync pulses of two modes are too alike to tell them apart.
    pub(crate) fn has_rhythm_of(&self, other: &Mode) -> bool {
        self.band == other.band && self.line_ms() == other.line_ms()
    }

    fn rows_before(&self, line: usize, of: usize) -> usize {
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

/// The error from parsing a name that no mode has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no mode is called {0:?}; `sstvd modes` lists them (the ISS uses pd120 and robot36)")]
pub struct UnknownMode(String);

/// Takes a slug or a name, whatever its case, spaces and punctuation.
impl FromStr for &'static Mode {
    type Err = UnknownMode;

    fn from_str(text: &str) -> Result<Self, UnknownMode> {
        let plain = |text: &str| text.replace([' ', '-', '_', '/'], "").to_ascii_lowercase();
        let wanted = plain(text);
        Mode::all()
            .iter()
            .find(|mode| mode.slug == wanted || plain(mode.name) == wanted)
            .ok_or_else(|| UnknownMode(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_periods_match_the_published_ones() {
        for (slug, ms) in [
            ("robot24", 200.0),
            ("robot36", 150.0),
            ("robot72", 300.0),
            ("bw8", 66.897_09),
            ("avt90", 375.0),
            ("martin1", 446.446),
            ("scottie1", 428.22),
            ("sc2180", 711.0437),
            ("pd120", 508.48),
            ("p5", 614.0625),
            ("mp73", 570.0),
            ("mr73", 286.3),
            ("ml320", 645.3),
            ("mn110", 858.0),
            ("mc180", 704.5),
        ] {
            let mode: &Mode = slug.parse().unwrap();
            assert!((mode.line_ms() - ms).abs() < 1e-6, "{slug}: {}", mode.line_ms());
        }
    }

    #[test]
    fn every_row_of_every_plane_is_scanned_once_and_in_order() {
        assert_eq!(Mode::all().len(), 48);
        for mode in Mode::all() {
            for plane in 0..mode.planes() {
                let scans = (0..mode.lines).flat_map(|line| mode.scans(line));
                let rows: Vec<_> = scans.filter(|scan| scan.plane == plane).map(|scan| scan.row).collect();
                assert_eq!(rows, (0..mode.plane_rows(plane)).collect::<Vec<_>>(), "{mode}");
                assert!([mode.height, mode.height / 2].contains(&rows.len()), "{mode}");
            }
        }
    }

    #[test]
    fn each_constant_is_its_row_of_the_table() {
        let fields =
            |it: &Mode| (it.name, it.width, it.height, it.header, it.band, it.colour, it.lines, it.lead_in, it.layouts);
        for constant in [Mode::PD120, Mode::PD180, Mode::ROBOT36] {
            assert_eq!(fields(constant), fields(constant.slug.parse().unwrap()));
        }
    }

    #[test]
    fn a_mode_is_found_by_its_slug_or_its_name() {
        for mode in Mode::all() {
            assert_eq!(mode.slug.parse(), Ok(mode));
            assert_eq!(mode.name.parse(), Ok(mode));
        }
        assert!("pd121".parse::<&Mode>().unwrap_err().to_string().contains("sstvd modes"));
    }
}
