//! The parts of a line: its tones, its scans and its sync pulse.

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
