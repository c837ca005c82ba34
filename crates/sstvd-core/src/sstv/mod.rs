//! Audio to pictures.
//!
//! A picture is decoded twice. [`listen`] runs as the audio arrives: it finds pictures, follows their lines and
//! draws a quick preview. When one ends it hands over a [`MarkedAudio`], which [`develop()`] turns into the finished
//! picture with all of its timing, tuning and noise known.

pub(crate) mod callsign;
pub(crate) mod capture;
pub(crate) mod colour;
mod develop;
mod listen;
mod marked_audio;
pub(crate) mod mode;
mod noise_colour;
mod picture;
pub(crate) mod plane;
mod raster;
mod subcarrier;
#[cfg(test)]
mod testing;
mod tone_bank;
mod tone_filter;
mod tone_map;

pub use develop::Treatment;
pub(crate) use develop::{develop, develop_with_capture};
pub(crate) use listen::{Listener, LiveEvent, Search};
pub(crate) use marked_audio::MarkedAudio;
pub use mode::{Mode, UnknownMode};
pub(crate) use noise_colour::NoiseColour;
pub use picture::{Carrier, FoundBy, Join, Levels, Picture, Rows, Start};
pub(crate) use raster::LineTiming;

/// The sample rate of the audio. Its 5 kHz of bandwidth hold all that a clean PD120 has to give.
pub const RATE_HZ: f64 = 12_000.0;
const SAMPLES_PER_MS: f64 = RATE_HZ / 1000.0;
/// Every audio signal-to-noise ratio is measured in this bandwidth.
pub(crate) const SNR_BANDWIDTH_HZ: f32 = 2500.0;
