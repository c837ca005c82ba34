//! Signal-processing blocks that know nothing of radio.
//!
//! The hot loops are plain Rust over slices, shaped so that the compiler vectorises them. `vectorised!`
//! compiles each a second time for AVX2 and picks at run time; on arm64, NEON is always there.

mod decimator;
mod fractional_delay;
mod history;
mod mixer;
mod passband;
mod polyphase;
mod resampler;
mod smoother;
mod spectrum;
mod statistics;
mod tone_fit;
mod trigonometry;
mod vector;

pub(crate) use fractional_delay::read_between;
pub(crate) use history::History;
pub(crate) use mixer::Mixer;
pub(crate) use passband::Passband;
pub(crate) use resampler::{ComplexResampler, Resampler};
pub(crate) use smoother::{Observation, Trend, smooth};
pub use spectrum::{Periodogram, Spectrum};
pub(crate) use spectrum::{RealFft, hann, peak_offset, ramp};
pub use statistics::{argmax, decibels, mean, median, quantile};
pub(crate) use statistics::{around, greatest, moving_mean};
pub(crate) use tone_fit::SteadyTone;
pub(crate) use trigonometry::{angle, phasor, phasors};
pub(crate) use vector::{LANES, correlate, dot, larger, mean_and_variance, smaller, sum_lanes, vectorised};
