//! Slow-scan television from audio or from narrow-FM IQ.

mod archive;
#[doc(hidden)]
pub mod cli;
mod orbit;
mod source;
mod sstv;
mod wav;

pub use sstv::{Carrier, FoundBy, Levels, Mode, Picture, Rows, Start, UnknownMode};
