//! The `[station]` section.

use toml::de::DeValue;

use super::document::Mistake;
use super::schema::StationKeys;
use super::value::{number, number_in, text};
use crate::orbit::Observer;

const MAX_NAME_BYTES: usize = 64;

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

pub(super) fn observer(keys: &StationKeys) -> Result<Option<Observer>, Mistake> {
    let degrees = |limit: f64, negative: &'static str| {
        move |value: &DeValue| {
            number_in(-limit..=limit)(value)
                .map_err(|remedy| format!("{remedy} (decimal degrees, negative to the {negative})"))
        }
    };
    let altitude_m = keys.altitude_m.get(number)?.unwrap_or(0.0);
    match (keys.latitude.get(degrees(90.0, "south"))?, keys.longitude.get(degrees(180.0, "west"))?) {
        (None, None) => Ok(None),
        (Some(_), None) => Err(keys.latitude.mistake("needs a longitude beside it; add longitude = ...")),
        (None, Some(_)) => Err(keys.longitude.mistake("needs a latitude beside it; add latitude = ...")),
        (Some(latitude), Some(longitude)) => Observer::new(latitude, longitude, altitude_m)
            .map(Some)
            .map_err(|error| keys.altitude_m.mistake(format!("is out of range: {error}"))),
    }
}
