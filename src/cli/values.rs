//! Parsers for the values that several commands take.

use std::ops::RangeInclusive;

use sstvd_core::{Mode, UnknownMode};

use crate::recording::scaled_number;

const FREQUENCIES_HZ: RangeInclusive<f64> = 1e5..=1e11;
const RATES_HZ: RangeInclusive<f64> = 1e3..=1e9;

pub(super) fn mode(text: &str) -> Result<&'static Mode, UnknownMode> {
    text.parse()
}

pub(super) fn frequency_hz(text: &str) -> Result<f64, String> {
    hertz(text, FREQUENCIES_HZ, "145800000, 145.8e6 or 145.8M")
}

pub(super) fn rate_hz(text: &str) -> Result<f64, String> {
    hertz(text, RATES_HZ, "48000, 250k or 1.024M")
}

fn hertz(text: &str, range: RangeInclusive<f64>, examples: &str) -> Result<f64, String> {
    let plain = text.replace(['_', ' '], "").to_ascii_lowercase();
    let plain = plain.strip_suffix("hz").unwrap_or(&plain);
    match scaled_number(plain) {
        Some(hz) if range.contains(&hz) => Ok(hz),
        Some(hz) if hz < *range.start() => Err(format!("that is only {hz} Hz; the unit is hertz, as in {examples}")),
        _ => Err(format!("give a number of hertz up to {:e}, such as {examples}", range.end())),
    }
}

/// A parser for a number within limits.
pub(super) fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frequency_is_read_as_people_write_it() {
        for text in ["145800000", "145_800_000", "145.8e6", "145.8M", "145.8 MHz", "145800kHz"] {
            assert_eq!(frequency_hz(text), Ok(145_800_000.0), "{text}");
        }
        assert!(frequency_hz("145.8").unwrap_err().contains("the unit is hertz"));
        for text in ["", "nan", "inf", "-145.8e6", "two metres"] {
            assert!(frequency_hz(text).is_err(), "{text}");
        }
    }
}
