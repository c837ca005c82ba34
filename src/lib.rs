//! Slow-scan television from audio or from narrow-FM IQ.

mod sstv;

pub use sstv::{Carrier, FoundBy, Levels, Mode, Picture, Rows, Start, UnknownMode};
