//! What a mode is: a header, a size, and the tones and scans that make up one line.

mod definition;
mod header;
mod layout;
mod lookup;
mod table;

pub use definition::Mode;
pub(crate) use header::{
    AVT_FRAME_MS, AVT_FRAMES, AVT_VIS_REPEATS, FSK_BIT_MS, FSK_GUARD, FSK_ONE_HZ, FSK_SYMBOL_BITS, FSK_ZERO_HZ, Header,
    LEADER_HZ, VIS_FRAME, VIS_MS, avt_countdown, fsk_symbols,
};
pub(crate) use layout::{Colour, Scan, Segment, SyncPulse, Tone, ToneRange};
pub use lookup::UnknownMode;

/// The furthest that a sender's clock is followed, as a share of the line period. A microcontroller's RC oscillator
/// can be 2% off, and the rest is room for the error of the measurement.
pub(crate) const MOST_CLOCK_ERROR: f64 = 0.022;
