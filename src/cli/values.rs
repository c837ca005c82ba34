//! Parsers for the values that several commands take.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use sstvd_core::{Mode, UnknownMode};

use crate::archive::Sender;
use crate::recording::scaled_number;
use crate::spacecraft::{ISS_NAME, Spacecraft};

const FREQUENCIES_HZ: RangeInclusive<f64> = 1e5..=1e11;
const RATES_HZ: RangeInclusive<f64> = 1e3..=1e9;
const MOST_NAME_BYTES: usize = 64;

/// The options that say whose a picture is.
#[derive(clap::Args)]
pub(super) struct OriginArgs {
    /// Who sent it: a satellite's name, 'none' for a station on the ground, or 'unknown'
    #[arg(long, value_name = "NAME", value_parser = sender)]
    pub satellite: Option<Sender>,
    /// Whose reception it is, or 'me'; only your own count for the award
    #[arg(long, value_name = "NAME", value_parser = received_by)]
    pub received_by: Option<ReceivedBy>,
}

/// `None` is the station's own operator.
#[derive(Clone)]
pub(super) struct ReceivedBy(pub Option<String>);

fn sender(text: &str) -> Result<Sender, String> {
    let typed = name(text)?;
    Ok(match typed.to_lowercase().as_str() {
        "none" => Sender::Other,
        "unknown" => Sender::Unknown,
        "iss" => Sender::Satellite(ISS_NAME.to_owned()),
        _ => Sender::Satellite(Spacecraft::named(&typed).map_or(typed, |listed| listed.name)),
    })
}

fn received_by(text: &str) -> Result<ReceivedBy, String> {
    Ok(ReceivedBy(Some(name(text)?).filter(|name| !name.eq_ignore_ascii_case("me"))))
}

fn name(text: &str) -> Result<String, String> {
    let name = text.trim();
    let is_sound = (1..=MOST_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control);
    is_sound.then(|| name.to_owned()).ok_or(format!("give a name of 1 to {MOST_NAME_BYTES} bytes, on one line"))
}

pub(super) fn time(text: &str) -> Result<Timestamp, &'static str> {
    text.parse().map_err(|_| "give a date, a time and a zone, such as 2026-12-20T01:37:05Z")
}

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
