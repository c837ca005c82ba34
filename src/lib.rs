//! Slow-scan television from audio or from narrow-FM IQ.

#[doc(hidden)]
pub mod cli;
mod source;
mod sstv;

pub use sstv::{Carrier, FoundBy, Levels, Mode, Picture, Rows, Start, UnknownMode};
