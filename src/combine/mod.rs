//! Adds receptions of one picture as signals. It does no I/O.
//!
//! ```text
//! waveform -> envelope -> height -> delay -> difference -> sum -> sstv::develop
//!             each line,  which     by how   is any patch  maximal-ratio
//!             on clock    lines     much     not the same  combining
//! ```
//!
//! A repeat is the same waveform again, so its signal adds in amplitude and its noise in power. Wherever there is doubt
//! nothing is added: two slides mixed are worse than two slides apart.

mod delay;
mod difference;
mod envelope;
pub(crate) mod format;
mod height;
mod rows;
mod strain;
mod sum;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod thumbnail;
mod verdict;

pub(crate) use envelope::Repeat;
pub(crate) use rows::keep_better_rows;
pub(crate) use sum::{add, on_clock};
pub(crate) use thumbnail::Thumbnail;
pub(crate) use verdict::{Agreement, Verdict, compare};
