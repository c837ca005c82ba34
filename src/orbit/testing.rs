//! Elements and a station for this module's tests.

use jiff::Timestamp;
use proptest::test_runner::{Config, RngSeed};

use super::elements::Satellite;
use super::observer::Observer;
use super::pass::{Pass, passes};
use super::settings::{ElementSource, Settings};
use crate::spacecraft::{ISS_CATALOG_NUMBER, Spacecraft};

pub const TLE: &str = include_str!("../../tests/orbit/iss-2019-12-09.tle");
/// The same elements as [`TLE`].
pub const OMM: &str = r#"[{
    "OBJECT_NAME": "ISS (ZARYA)", "OBJECT_ID": "1998-067A", "EPOCH": "2019-12-09T16:38:29.363424",
    "MEAN_MOTION": 15.50103472, "ECCENTRICITY": 0.0007417, "INCLINATION": 51.6439, "RA_OF_ASC_NODE": 211.2001,
    "ARG_OF_PERICENTER": 17.6667, "MEAN_ANOMALY": 85.6398, "EPHEMERIS_TYPE": 0, "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": 25544, "ELEMENT_SET_NO": 999, "REV_AT_EPOCH": 20248, "BSTAR": 3.8792e-5,
    "MEAN_MOTION_DOT": 1.764e-5, "MEAN_MOTION_DDOT": 0
}]"#;

pub fn iss() -> Satellite {
    Satellite::parse(TLE, ISS_CATALOG_NUMBER).unwrap()
}

pub fn vienna() -> Observer {
    Observer::new(48.2, 16.4, 0.0).unwrap()
}

pub fn settings() -> Settings {
    Settings {
        observer: vienna(),
        main: Spacecraft::numbered(ISS_CATALOG_NUMBER, vec![145.8e6]),
        others: Vec::new(),
        min_elevation_deg: 0.0,
        elements: ElementSource::File("unused".into()),
    }
}

/// The 57° pass of 2019-12-10, from 10:57:43 to 11:08:28.
pub fn high_pass() -> Pass {
    passes(&iss(), &settings().main, &settings(), at("2019-12-10T10:00:00Z")..at("2019-12-10T12:00:00Z"))
        .next()
        .unwrap()
}

/// The ISS's elements, and those of cubesats in polar orbits that are drawn at random, as OMM JSON.
pub fn with_cubesats(catalog_numbers: impl Iterator<Item = u64>, random: &mut fastrand::Rng) -> String {
    let mut sets: Vec<serde_json::Value> = serde_json::from_str(OMM).unwrap();
    for number in catalog_numbers {
        let mut set = sets[0].clone();
        (set["NORAD_CAT_ID"], set["INCLINATION"]) = (number.into(), 97.5.into());
        set["MEAN_MOTION"] = (15.0 + 0.3 * random.f64()).into();
        ["RA_OF_ASC_NODE", "MEAN_ANOMALY"].into_iter().for_each(|angle| set[angle] = (360.0 * random.f64()).into());
        sets.push(set);
    }
    serde_json::to_string(&sets).unwrap()
}

pub fn satellite(text: &str, catalog_number: u64) -> Satellite {
    Satellite::parse(text, catalog_number).unwrap()
}

/// The Doppler shift at Vienna.
pub fn doppler_hz(satellite: &Satellite, time: Timestamp, frequency_hz: f64) -> f64 {
    satellite.look(&vienna(), super::elements::unix_seconds(time)).unwrap().doppler_hz(frequency_hz)
}

pub fn at(time: &str) -> Timestamp {
    time.parse().unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
