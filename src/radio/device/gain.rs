//! The steps of gain that a radio has, and setting one.

use soapysdr::{Device, Direction::Rx, Range};

use super::open::{CHANNEL, driver, refused};
use super::setup::one_of;
use crate::radio::interface::{Fault, GainStep};
use crate::radio::settings::Gain;

/// The steps of the R820T and R828D, from librtlsdr. The driver reports only their range, and rounds a request up to one.
/// It cuts the request to whole decibels first, which puts 0.9 and 43.9 out of reach.
const R82XX_STEPS_DB: [f64; 27] = [
    0.0, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4, 28.0, 29.7, 32.8, 33.8, 36.4, 37.2,
    38.6, 40.2, 42.1, 43.4, 44.5, 48.0, 49.6,
];
/// Any other range is divided into steps of at least this, and into at most this many.
const LEAST_STEP_DB: f64 = 1.0;
const MOST_STEPS: f64 = 64.0;
/// An Airspy's elements count in steps of their own. Each rises evenly over the range that its maker's tables use: the
/// name, the first and the last setting, and roughly the decibels in a step.
const AIRSPY_ELEMENTS: [(&str, f64, f64, f64); 3] =
    [("LNA", 0.0, 14.0, 2.2), ("MIX", 0.0, 12.0, 1.3), ("VGA", 4.0, 13.0, 3.5)];
/// An SDRplay's elements are reductions. Its amplifier comes up first, in states of roughly this many decibels, while the
/// IF stays at the first of these. Then the IF comes up to the second.
const SDRPLAY_STATE_DB: f64 = 6.0;
const SDRPLAY_IF_REDUCTIONS_DB: (u8, u8) = (50, 20);

/// None, if the radio has no gain to set.
pub(super) fn steps(device: &Device) -> Vec<GainStep> {
    let driver = driver(device);
    let range = match driver.as_str() {
        "sdrplay" => device.gain_element_range(Rx, CHANNEL, "RFGR"),
        _ => device.gain_range(Rx, CHANNEL),
    };
    range.map(|range| steps_of(&driver, &device.hardware_key().unwrap_or_default(), range)).unwrap_or_default()
}

fn steps_of(driver: &str, hardware: &str, Range { minimum, maximum, step }: Range) -> Vec<GainStep> {
    let overall = |db: f64| GainStep { db: db as f32, setting: Gain::Overall(db) };
    let mut steps: Vec<GainStep> = match driver {
        _ if !(maximum - minimum).is_normal() || maximum < minimum => Vec::new(),
        "rtlsdr" if hardware.starts_with("R82") => R82XX_STEPS_DB.map(overall).to_vec(),
        "airspy" => (0..=14).map(|index| airspy_step(f64::from(index) / 14.0)).collect(),
        "sdrplay" => {
            let (idle_db, least_db) = SDRPLAY_IF_REDUCTIONS_DB;
            let amplifier = (1..=maximum as u8).rev().map(|state| (state, idle_db));
            let reductions = amplifier.chain((least_db..=idle_db).rev().step_by(2).map(|db| (0, db)));
            reductions.map(|(state, db)| sdrplay_step(maximum, state.into(), db.into())).collect()
        }
        _ => {
            let step_db = step.max(LEAST_STEP_DB).max(((maximum - minimum) / MOST_STEPS).ceil());
            let count = ((maximum - minimum) / step_db).ceil() as u32;
            (0..=count).map(|index| overall((minimum + step_db * f64::from(index)).min(maximum))).collect()
        }
    };
    steps.dedup_by(|next, last| next.db <= last.db);
    if steps.len() < 2 { Vec::new() } else { steps }
}

/// The step at a share of the range.
fn airspy_step(share: f64) -> GainStep {
    let (mut elements, mut db) = (Vec::new(), 0.0);
    for (name, first, last, db_per_step) in AIRSPY_ELEMENTS {
        let steps = ((last - first) * share).round();
        elements.push((name.to_owned(), first + steps));
        db += db_per_step * steps;
    }
    GainStep { db: db.round() as f32, setting: Gain::ByElement(elements) }
}

fn sdrplay_step(last_state: f64, state: f64, if_reduction_db: f64) -> GainStep {
    let db = SDRPLAY_STATE_DB * (last_state - state) + f64::from(SDRPLAY_IF_REDUCTIONS_DB.0) - if_reduction_db;
    GainStep { db: db as f32, setting: Gain::ByElement(vec![("IFGR".into(), if_reduction_db), ("RFGR".into(), state)]) }
}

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_radio_has_rising_steps_from_its_least_gain_to_its_most() {
        for (driver, hardware, minimum, maximum, ends) in [
            ("rtlsdr", "R828D", 0.0, 49.6, ["0", "49.6"]),
            ("rtlsdr", "E4000", -1.0, 42.0, ["-1", "42"]),
            ("hackrf", "", 0.0, 116.0, ["0", "116"]),
            ("airspy", "", 0.0, 45.0, ["{ LNA = 0, MIX = 0, VGA = 4 }", "{ LNA = 14, MIX = 12, VGA = 13 }"]),
            ("sdrplay", "", 0.0, 9.0, ["{ IFGR = 50, RFGR = 9 }", "{ IFGR = 20, RFGR = 0 }"]),
        ] {
            let steps = steps_of(driver, hardware, Range { minimum, maximum, step: 0.0 });
            assert!(steps.is_sorted_by(|low, high| low.db < high.db) && (15..=65).contains(&steps.len()), "{driver}");
            assert_eq!([0, steps.len() - 1].map(|step| steps[step].setting.to_string()), ends);
        }
        for maximum in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert_eq!(steps_of("audio", "", Range { minimum: 0.0, maximum, step: 0.0 }), []);
        }
    }
}
