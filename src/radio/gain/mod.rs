//! Which gain a radio should have, and whether the one that it has is right. The policy does no I/O and reads no clock:
//! it is given one [reading](sstvd_core::receiver::ConverterReading) after another.

mod control;
mod curve;
mod sweep;
#[cfg(test)]
mod tests;
mod verdict;

pub(crate) use control::{GainControl, Remembered};
pub(crate) use verdict::{GainFault, GainJudge, GainKind, is_starved};

/// Frequencies within one stretch of this width share a gain.
const BAND_HZ: f64 = 10e6;

pub(crate) fn band_of(frequency_hz: f64) -> u32 {
    (frequency_hz / BAND_HZ) as u32
}
