//! Audio to pictures.
//!
//! A picture is decoded twice. [`listen`] runs as the audio arrives: it finds pictures, follows their lines and
//! draws a quick preview. When one ends it hands over a [`Capture`], which [`develop()`] turns into the finished
//! picture with all of its timing, tuning and noise known.

pub(crate) mod callsign;
mod capture;
pub(crate) mod colour;
mod develop;
mod listen;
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
pub(crate) mod waveform;

pub(crate) use capture::Capture;
pub(crate) use develop::{Treatment, develop, develop_with_waveform};
pub(crate) use listen::{Listener, LiveEvent, Search};
pub use mode::{Mode, UnknownMode};
pub(crate) use noise_colour::NoiseColour;
pub use picture::{Carrier, FoundBy, Join, Levels, Picture, Rows, Start};
pub(crate) use raster::LineTiming;

/// The sample rate of the audio. Its 5 kHz of bandwidth hold all that a clean PD120 has to give.
pub(crate) const RATE_HZ: f64 = 12_000.0;
const SAMPLES_PER_MS: f64 = RATE_HZ / 1000.0;
/// Every audio signal-to-noise ratio is measured in this bandwidth.
pub(crate) const SNR_BANDWIDTH_HZ: f32 = 2500.0;
