//! What the daemon tells of the public types. These are not methods, so that they stay out of the promised API.

use crate::sstv::mode::{Colour, Header};
use crate::sstv::{FoundBy, Levels, Mode};

/// How a mode sends colour.
pub fn colour(mode: &Mode) -> &'static str {
    match mode.colour {
        Colour::Grey => "grey",
        Colour::Rgb => "RGB",
        Colour::YCbCr => "YCbCr",
    }
}

/// The kind of a mode's header, and its code.
pub fn header(mode: &Mode) -> String {
    match mode.header {
        // The top bit is the parity.
        Header::Vis(byte) => format!("VIS {}", byte & 0x7F),
        Header::ExtendedVis(byte) => format!("16-bit VIS 0x{byte:02X}23"),
        Header::NarrowFsk(code) => format!("FSK {code}"),
        Header::Avt { vis, .. } => format!("AVT {vis}"),
    }
}

/// The pitch of a mode's sync pulse.
pub fn sync_hz(mode: &Mode) -> f64 {
    mode.band.sync_hz
}

/// What gave a mode away.
pub fn found_by(found_by: FoundBy) -> &'static str {
    match found_by {
        FoundBy::Header => "header",
        FoundBy::Rhythm => "rhythm",
        FoundBy::Hint => "hint",
    }
}

/// The scale of a sender's codes.
pub fn levels(levels: Levels) -> &'static str {
    match levels {
        Levels::Studio => "studio",
        Levels::Full => "full",
    }
}
