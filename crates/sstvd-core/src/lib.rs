//! Slow-scan television (SSTV) from audio, or from the IQ of a weak, Doppler-shifted FM signal.
//!
//! This is the signal code of the `sstvd` ground station. It does no I/O, starts no threads and reads no clock. Feed a
//! [`Decoder`] audio, or an [`IqDecoder`] IQ, and handle the [events](Event) that come back:
//!
//! ```
//! use sstvd_core::{Decoder, Event, Mode, Options};
//! # use sstvd_core::simulate::{Transmission, test_card};
//! # let audio: Vec<f32> = Transmission::new(Mode::ROBOT36).audio(&test_card(Mode::ROBOT36, 1), 8000.0).collect();
//!
//! let mut decoder = Decoder::new(8000.0, &Options::default())?;
//! let mut events = decoder.feed(&audio);
//! events.extend(decoder.finish());
//!
//! let Some(Event::Picture(picture)) = events.pop() else { panic!("no picture") };
//! assert_eq!(picture.mode, Mode::ROBOT36);
//! # Ok::<(), sstvd_core::SetupError>(())
//! ```
//!
//! What is documented here keeps working in later versions, and the `sstvd` crate re-exports it. The hidden modules
//! serve the daemon, its tests and its benchmarks, and are not part of that promise.

#[doc(hidden)]
pub mod combine;
#[doc(hidden)]
pub mod describe;
#[doc(hidden)]
pub mod dsp;
#[doc(hidden)]
pub mod encoding;
mod fm;
#[doc(hidden)]
pub mod receiver;
#[doc(hidden)]
pub mod simulate;
mod sstv;
#[doc(hidden)]
pub mod testing;

pub use fm::Demodulator;
#[doc(inline)]
pub use receiver::{Decoder, Event, IqDecoder, Modulation, Options, SetupError, Tuning};
pub use sstv::{Carrier, FoundBy, Join, Levels, Mode, Picture, Rows, Start, UnknownMode};
