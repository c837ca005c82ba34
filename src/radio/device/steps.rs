//! The steps of gain that each radio really takes. A driver reports only a range, of which it may refuse or misread much.
//! A step's decibels are nominal: the control needs only their order, and a rough idea of their size.

use soapysdr::{Device, Direction::Rx, Range};

use super::open::{CHANNEL, driver};
use crate::radio::interface::GainStep;
use crate::radio::settings::Gain;
use crate::radio::tuners::RTL_TUNERS;

/// The range of any other radio is divided into steps of at least this, and into at most this many.
const LEAST_STEP_DB: f64 = 1.0;
const MOST_STEPS: f64 = 64.0;
/// An Airspy's elements count in steps of their own. Each rises evenly over the range that its maker's tables use: the
/// name, the first and the last setting, and roughly the decibels in a step.
const AIRSPY_ELEMENTS: [(&str, f64, f64, f64); 3] =
    [("LNA", 0.0, 14.0, 2.2), ("MIX", 0.0, 12.0, 1.3), ("VGA", 4.0, 13.0, 3.5)];
/// A HackRF's elements come up one after another: the name, the first and the last setting, and the step, all in dB.
const HACKRF_ELEMENTS: [(&str, u8, u8, usize); 3] = [("LNA", 0, 40, 8), ("AMP", 0, 14, 14), ("VGA", 10, 62, 2)];
/// An SDRplay's elements are reductions. These are the decibels of each state of a model's amplifier, and any other model's
/// are taken to be 6 dB apart. The last two rows are rough: an RSP2 has only six states on 70 cm, and an RSPdx's are mostly
/// 3 dB apart.
const SDRPLAY_STATES_DB: [(&str, &[u8]); 4] = [
    ("RSP1", &[0, 24, 19, 43]),
    ("RSP1A", &[0, 6, 12, 18, 20, 26, 32, 38, 57, 62]),
    ("RSP2", &[0, 6, 12, 18, 24, 30]),
    ("RSPdx", &[0, 3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 33, 36, 39, 42, 45, 48, 51, 54]),
];
const SDRPLAY_STATE_DB: u8 = 6;
/// Its amplifier comes up first, while the IF stays at the first of these. Then the IF comes up to the second.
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
    let mut steps: Vec<GainStep> = match (driver, RTL_TUNERS.iter().find(|tuner| tuner.name == hardware)) {
        _ if !(maximum - minimum).is_normal() || maximum < minimum => Vec::new(),
        // SoapySDR counts an overall gain from the lowest, and spreads it over an E4000's six IF stages too.
        ("rtlsdr", Some(tuner)) if tuner.gains.first() == Some(&0) => tuner.gains_by_whole_db().map(overall).collect(),
        ("rtlsdr", Some(tuner)) => tuner.gains_by_whole_db().map(|db| by_element(db, [("TUNER", db)])).collect(),
        ("airspy", _) => (0..=14).map(|index| airspy_step(f64::from(index) / 14.0)).collect(),
        ("hackrf", _) => hackrf_steps(),
        ("sdrplay", _) => sdrplay_steps(hardware, maximum as u8),
        _ => {
            let step_db = step.max(LEAST_STEP_DB).max(((maximum - minimum) / MOST_STEPS).ceil());
            let count = ((maximum - minimum) / step_db).ceil() as u32;
            (0..=count).map(|index| overall((minimum + step_db * f64::from(index)).min(maximum))).collect()
        }
    };
    steps.sort_by(|one, other| one.db.total_cmp(&other.db));
    steps.dedup_by_key(|step| step.db);
    if steps.len() < 2 { Vec::new() } else { steps }
}

fn by_element<const N: usize>(db: f64, elements: [(&str, f64); N]) -> GainStep {
    GainStep { db: db as f32, setting: Gain::ByElement(elements.map(|(name, value)| (name.to_owned(), value)).into()) }
}

/// The step at a share of the range.
fn airspy_step(share: f64) -> GainStep {
    let steps = |first: f64, last: f64| ((last - first) * share).round();
    let db: f64 = AIRSPY_ELEMENTS.iter().map(|&(_, first, last, db_per_step)| db_per_step * steps(first, last)).sum();
    by_element(db.round(), AIRSPY_ELEMENTS.map(|(name, first, last, _)| (name, first + steps(first, last))))
}

fn hackrf_steps() -> Vec<GainStep> {
    let (mut elements, mut steps) = (HACKRF_ELEMENTS.map(|(name, first, ..)| (name, f64::from(first))), Vec::new());
    for (index, (_, first, last, step)) in HACKRF_ELEMENTS.into_iter().enumerate() {
        for db in (first..=last).step_by(step) {
            elements[index].1 = db.into();
            steps.push(by_element(elements.iter().map(|(_, db)| db).sum(), elements));
        }
    }
    steps
}

fn sdrplay_steps(model: &str, last_state: u8) -> Vec<GainStep> {
    let listed = SDRPLAY_STATES_DB.iter().find(|(name, _)| *name == model).map(|(_, states_db)| states_db);
    let state_db = |state: u8| match listed {
        Some(states_db) => states_db.get(usize::from(state)).copied(),
        None => state.checked_mul(SDRPLAY_STATE_DB),
    };
    let (idle_db, least_db) = SDRPLAY_IF_REDUCTIONS_DB;
    let most_db = f64::from((0..=last_state).filter_map(state_db).max().unwrap_or(0)) + f64::from(idle_db);
    let amplifier = (1..=last_state).map(|state| (state, idle_db));
    let step = |(state, if_db): (u8, u8)| {
        let db = most_db - f64::from(state_db(state)?) - f64::from(if_db);
        Some(by_element(db, [("IFGR", if_db.into()), ("RFGR", state.into())]))
    };
    amplifier.chain((least_db..=idle_db).step_by(2).map(|db| (0, db))).filter_map(step).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(driver: &str, hardware: &str, [minimum, maximum]: [f64; 2]) -> Vec<String> {
        let steps = steps_of(driver, hardware, Range { minimum, maximum, step: 0.0 });
        assert!(steps.is_sorted_by(|low, high| low.db < high.db), "{driver} {hardware}");
        steps.iter().map(|step| step.setting.to_string()).collect()
    }

    #[test]
    fn each_radio_has_rising_steps_from_its_least_gain_to_its_most() {
        for (driver, hardware, range, count, ends) in [
            ("rtlsdr", "R828D", [0.0, 49.6], 27, ["0", "49.6"]),
            ("rtlsdr", "E4000", [0.0, 96.0], 9, ["{ TUNER = -1 }", "{ TUNER = 42 }"]),
            ("rtlsdr", "FC0012", [0.0, 29.1], 2, ["{ TUNER = -4 }", "{ TUNER = 19.2 }"]),
            ("rtlsdr", "FC0013", [0.0, 29.6], 7, ["{ TUNER = -6 }", "{ TUNER = 19.1 }"]),
            ("hackrf", "", [0.0, 116.0], 33, ["{ LNA = 0, AMP = 0, VGA = 10 }", "{ LNA = 40, AMP = 14, VGA = 62 }"]),
            ("airspy", "", [0.0, 45.0], 15, ["{ LNA = 0, MIX = 0, VGA = 4 }", "{ LNA = 14, MIX = 12, VGA = 13 }"]),
            ("sdrplay", "RSP1A", [0.0, 9.0], 25, ["{ IFGR = 50, RFGR = 9 }", "{ IFGR = 20, RFGR = 0 }"]),
            ("sdrplay", "RSP2", [0.0, 8.0], 21, ["{ IFGR = 50, RFGR = 5 }", "{ IFGR = 20, RFGR = 0 }"]),
            ("sdrplay", "RSPduo", [0.0, 9.0], 25, ["{ IFGR = 50, RFGR = 9 }", "{ IFGR = 20, RFGR = 0 }"]),
            ("lime", "", [-12.0, 61.0], 38, ["-12", "61"]),
        ] {
            let settings = settings(driver, hardware, range);
            assert_eq!(
                (settings.len(), [&settings[0], &settings[settings.len() - 1]].map(String::as_str)),
                (count, ends)
            );
        }
        for maximum in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(settings("audio", "", [0.0, maximum]).is_empty());
        }
    }

    #[test]
    fn an_rsp1s_states_are_in_the_order_of_their_gain_and_not_of_their_numbers() {
        assert_eq!(
            settings("sdrplay", "RSP1", [0.0, 3.0])[..3],
            [3, 1, 2].map(|it| format!("{{ IFGR = 50, RFGR = {it} }}"))
        );
    }
}
