//! Slow-scan television (SSTV) from audio, or from the IQ of a weak, Doppler-shifted FM signal.
//!
//! This is the decoder inside the `sstvd` daemon, an unattended ground station for the ISS. It finds any of 48
//! [modes](Mode) with or without a header, follows mistuning and clock error, and filters noise. It does no I/O,
//! starts no threads and reads no clock.
//!
//! Feed a [`Decoder`] audio, or an [`IqDecoder`] IQ, and handle the [events](Event) that come back:
//!
//! ```
//! use sstvd::{Decoder, Event, Options};
//! # use sstvd::simulate::{Transmission, test_card};
//! # let mode = "robot36".parse()?;
//! # let audio: Vec<f32> = Transmission::new(mode).audio(&test_card(mode, 1), 11_025.0).collect();
//!
//! let mut decoder = Decoder::new(11_025.0, &Options::default())?;
//! let mut events = Vec::new();
//! for block in audio.chunks(4096) {
//!     events.extend(decoder.feed(block));
//! }
//! events.extend(decoder.finish());
//!
//! let Some(Event::Picture(picture)) = events.pop() else { panic!("no picture") };
//! assert_eq!(picture.mode, sstvd::Mode::ROBOT36);
//! assert_eq!(picture.rgb.len(), picture.width() * picture.height() * 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `examples/raw_audio.rs` is a whole program. Turn off the default `soapysdr` feature to build with no system
//! library, or depend on `sstvd-core`, which has the same items and none of the daemon's dependencies.
//!
//! What is documented here keeps working in later versions. The hidden modules serve the `sstvd` program, its
//! tests and its benchmarks, and are not part of that promise.

mod archive;
mod best_of;
#[cfg(feature = "capi")]
mod capi;
#[doc(hidden)]
pub mod cli;
mod config;
mod daemon;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod logging;
mod orbit;
mod outputs;
mod passes;
mod radio;
mod recording;
mod spacecraft;
mod status;
mod util;

#[doc(hidden)]
pub use sstvd_core::simulate;
#[doc(inline)]
pub use sstvd_core::{
    Carrier, Decoder, Demodulator, Event, FoundBy, IqDecoder, Join, Levels, Mode, Modulation, Options, Picture, Rows,
    SetupError, Start, Tuning, UnknownMode,
};
