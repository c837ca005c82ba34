//! Adds receptions of one picture as signals. It does no I/O.
//!
//! ```text
//! capture -> envelope -> line_offset -> delay -> difference -> detection -> sum -> sstv::develop
//!             each line,  which lines    by how   matched       is any patch maximal-ratio
//!             on clock    correspond     much     filters       not the same combining
//! ```
//!
//! [`compare`] runs the steps up to detection, and [`add`] makes the sum.
//!
//! A repeat is the same waveform again, so its signal adds in amplitude and its noise in power. Wherever there is doubt
//! nothing is added: two slides mixed are worse than two slides apart.

mod comparison;
mod delay;
mod detection;
mod difference;
mod envelope;
mod evidence;
pub mod format;
mod line_offset;
mod rows;
mod sum;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod thumbnail;

pub use comparison::{Agreement, Comparison, align, compare};
pub use envelope::Repeat;
pub use rows::keep_better_rows;
pub use sum::{add, on_clock};
pub use thumbnail::Thumbnail;

pub use crate::sstv::capture::{Capture, HeardLine};
