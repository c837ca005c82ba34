//! Elements and a station for this module's tests.

use jiff::Timestamp;
use proptest::test_runner::{Config, RngSeed};

use super::elements::Satellite;
use super::observer::Observer;
use super::pass::{Pass, passes};
use super::settings::{ElementSource, ISS_CATALOG_NUMBER, Settings};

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
        catalog_number: ISS_CATALOG_NUMBER,
        min_elevation_deg: 0.0,
        frequency_hz: 145.8e6,
        elements: ElementSource::File("unused".into()),
    }
}

/// The 57° pass of 2019-12-10, from 10:57:43 to 11:08:28.
pub fn high_pass() -> Pass {
    passes(&iss(), &settings(), at("2019-12-10T10:00:00Z")..at("2019-12-10T12:00:00Z")).next().unwrap()
}

pub fn at(time: &str) -> Timestamp {
    time.parse().unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
