//! Slow-scan television from audio or from narrow-FM IQ.

mod archive;
#[doc(hidden)]
pub mod cli;
mod config;
mod dsp;
mod fm;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod mqtt;
mod orbit;
mod receiver;
mod samples;
#[doc(hidden)]
pub mod simulate;
mod source;
mod sstv;
mod station;
mod status;
mod web;

pub use fm::Demodulator;
pub use receiver::{Decoder, Event, IqDecoder, Options, SetupError};
pub use sstv::{Carrier, FoundBy, Levels, Mode, Picture, Rows, Start, UnknownMode};
