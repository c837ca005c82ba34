//! Adds receptions of one picture as signals. It does no I/O.
//!
//! ```text
//! waveform -> envelope -> line_offset -> delay -> difference -> detection -> sum -> sstv::develop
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
pub(crate) mod format;
mod line_offset;
mod rows;
mod sum;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod thumbnail;

pub(crate) use comparison::{Agreement, Comparison, compare};
pub(crate) use envelope::Repeat;
pub(crate) use rows::keep_better_rows;
pub(crate) use sum::{add, on_clock};
pub(crate) use thumbnail::Thumbnail;
