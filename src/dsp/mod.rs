//! Signal-processing blocks that know nothing of radio.
//!
//! The hot loops are plain Rust over slices, shaped so that the compiler vectorises them. [`vectorised`]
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

use num_complex::Complex32;

pub(crate) use fractional_delay::read_between;
pub(crate) use history::History;
pub(crate) use mixer::Mixer;
pub(crate) use passband::Passband;
pub(crate) use resampler::{ComplexResampler, Resampler};
pub(crate) use smoother::{Observation, Trend, smooth};
pub(crate) use spectrum::{Periodogram, RealFft, Spectrum, hann, peak_offset, ramp};
pub(crate) use statistics::{argmax, around, decibels, mean, median, median_of_each, moving_mean, quantile};
pub(crate) use tone_fit::SteadyTone;
pub(crate) use trigonometry::{angle, phasor};

/// Declares a function that is also compiled for AVX2, with the version chosen at run time.
macro_rules! vectorised {
    ($function:item) => {
        #[multiversion::multiversion(targets("x86_64+avx2"))]
        $function
    };
}
pub(crate) use vectorised;

/// How many `f32` values the widest vector holds.
pub(crate) const LANES: usize = 8;

/// The sum of a vector's lanes, added as a tree so that the additions overlap.
#[inline(always)]
pub(crate) fn sum_lanes([a, b, c, d, e, f, g, h]: [f32; LANES]) -> f32 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Unlike `f32::max`, this is one instruction: it need not care for NaN.
#[inline(always)]
pub(crate) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

vectorised! {
    /// The sum of the products of two complex sequences, as far as the shorter goes. Neither is conjugated.
    pub(crate) fn correlate(a: &[Complex32], b: &[Complex32]) -> Complex32 {
        let length = a.len().min(b.len());
        let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
        let mut sums = [Complex32::ZERO; LANES];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                sums[lane] += a[lane] * b[lane];
            }
        }
        for (sum, (a, b)) in sums.iter_mut().zip(a_rest.iter().zip(b_rest)) {
            *sum += a * b;
        }
        let [a, b, c, d, e, f, g, h] = sums;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}
