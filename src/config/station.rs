//! The `[station]` section.

use toml::de::DeValue;

use super::document::Mistake;
use super::schema::StationKeys;
use super::value::{number, number_in, text};
use crate::archive::Operator;
use crate::orbit::{Locator, Observer};

const MAX_NAME_BYTES: usize = 64;
const MAX_CALLSIGN_BYTES: usize = 20;

/// The name is one level of a topic and part of Home Assistant's ids, which allow only these characters.
pub(super) fn name(value: &DeValue) -> Result<String, String> {
    let name = text(value)?;
    if name.len() <= MAX_NAME_BYTES && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
        Ok(name)
    } else {
        Err(format!(
            "goes into topics, so it must be at most {MAX_NAME_BYTES} of a-z, A-Z, 0-9, - and _, such as \"roof-2\""
        ))
    }
}

/// A listener's number, such as DE1ABC or OE1-0140, will do too.
pub(crate) fn callsign(text: &str) -> Result<String, String> {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/-".contains(c));
    if is_plain && (1..=MAX_CALLSIGN_BYTES).contains(&text.len()) {
        Ok(text.to_ascii_uppercase())
    } else {
        Err(format!("must be at most {MAX_CALLSIGN_BYTES} letters, digits, / and -, such as \"N0CALL\""))
    }
}

pub(super) fn operator(keys: &StationKeys, station: &str) -> Result<Operator, Mistake> {
    let of_position = coordinates_deg(keys)?.map(|(latitude, longitude)| Locator::of(latitude, longitude));
    Ok(Operator {
        station: Some(station.to_owned()),
        callsign: keys.callsign.get(|value| callsign(&text(value)?))?,
        locator: locator(keys)?.or(of_position).map(|locator| locator.to_string()),
    })
}

/// A latitude and a longitude are more exact than a locator, so they come first.
pub(super) fn observer(keys: &StationKeys) -> Result<Option<Observer>, Mistake> {
    let altitude_m = keys.altitude_m.get(number)?.unwrap_or(0.0);
    let position = coordinates_deg(keys)?.or(locator(keys)?.as_ref().map(Locator::center_deg));
    let observer = position.map(|(latitude, longitude)| Observer::new(latitude, longitude, altitude_m));
    observer.transpose().map_err(|error| keys.altitude_m.mistake(format!("is out of range: {error}")))
}

fn locator(keys: &StationKeys) -> Result<Option<Locator>, Mistake> {
    keys.locator.get(|value| Ok(text(value)?.parse::<Locator>()?))
}

fn coordinates_deg(keys: &StationKeys) -> Result<Option<(f64, f64)>, Mistake> {
    let degrees = |limit: f64, negative: &'static str| {
        move |value: &DeValue| {
            number_in(-limit..=limit)(value)
                .map_err(|remedy| format!("{remedy} (decimal degrees, negative to the {negative})"))
        }
    };
    match (keys.latitude.get(degrees(90.0, "south"))?, keys.longitude.get(degrees(180.0, "west"))?) {
        (Some(_), None) => Err(keys.latitude.mistake("needs a longitude beside it; add longitude = ...")),
        (None, Some(_)) => Err(keys.longitude.mistake("needs a latitude beside it; add latitude = ...")),
        (latitude, longitude) => Ok(latitude.zip(longitude)),
    }
}
