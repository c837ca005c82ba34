//! Setting a radio's gain.

use soapysdr::{Device, Direction::Rx, Range};

use super::open::{CHANNEL, refused};
use super::setup::one_of;
use crate::radio::interface::Fault;
use crate::radio::settings::Gain;

/// Turns the radio's own control on or off, and returns whether it has one. On an R820T, turning it off sets the gain to
/// nothing, so this is done once and before the gain is set.
pub(super) fn set_tuner_control(device: &Device, on: bool) -> Result<bool, Fault> {
    let has_control = device.has_gain_mode(Rx, CHANNEL).unwrap_or(false);
    if has_control {
        device.set_gain_mode(Rx, CHANNEL, on).map_err(refused("set its gain"))?;
    }
    Ok(has_control)
}

/// Sets a gain that is a number or a table. Returns it in all, and warns of any part that is out of range.
pub(super) fn set(device: &Device, gain: &Gain, warnings: &mut Vec<String>) -> Result<Option<f64>, Fault> {
    let mut within = |db: f64, range: Result<Range, soapysdr::Error>| {
        let Some(range) = range.ok().filter(|range| range.minimum < range.maximum) else { return db };
        let allowed_db = db.clamp(range.minimum, range.maximum);
        if allowed_db != db {
            warnings
                .push(format!("a gain of {db} dB is out of range, so it is {allowed_db} dB; change source.gain_db"));
        }
        allowed_db
    };
    match gain {
        Gain::Automatic | Gain::Tuner => Ok(None),
        Gain::Overall(db) => {
            let db = within(*db, device.gain_range(Rx, CHANNEL));
            device.set_gain(Rx, CHANNEL, db).map_err(refused("set its gain")).map(|()| Some(db))
        }
        Gain::ByElement(elements) => {
            let mut total_db = 0.0;
            for (element, db) in elements {
                let element = one_of(element, device.list_gains(Rx, CHANNEL), "gain element", "source.gain_db")?;
                let db = within(*db, device.gain_element_range(Rx, CHANNEL, element.as_str()));
                device.set_gain_element(Rx, CHANNEL, element, db).map_err(refused("set its gain"))?;
                total_db += db;
            }
            Ok(Some(total_db))
        }
    }
}
