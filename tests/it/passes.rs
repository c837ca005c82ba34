//! `sstvd passes`. Every case names a file of elements or has no position, so none downloads anything.

use std::fs;
use std::process::Output;

use jiff::Timestamp;
use serde_json::Value;

use crate::support::sstvd;

const ELEMENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");
const VIENNA: &str = "--latitude 48.2 --longitude 16.4";
const THAT_DAY: &str = "--from 2019-12-10T00:00:00Z --hours 24";

/// Rise, set, highest elevation and Doppler at rise over Vienna on 2019-12-10, as Skyfield computes them from the
/// same elements: horizon at 0 degrees, no refraction, altitude 0 m, 145.8 MHz.
const SKYFIELD: [(&str, &str, f64, f64); 6] = [
    ("09:22:34", "09:31:18", 10.99, 2715.0),
    ("10:57:43", "11:08:28", 57.23, 3346.0),
    ("12:34:30", "12:45:18", 49.4, 3313.0),
    ("14:11:33", "14:22:23", 50.84, 3314.0),
    ("15:48:21", "15:59:09", 53.18, 3335.0),
    ("17:25:34", "17:34:10", 10.18, 2664.0),
];

fn passes(options: &[&str]) -> Output {
    let options = options.iter().flat_map(|options| options.split(' '));
    sstvd().args(["passes", "--elements", ELEMENTS]).args(options).env("TZ", "CET-1").output().unwrap()
}

fn json_lines(output: &Output) -> Vec<Value> {
    assert!(output.status.success(), "{output:?}");
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

#[test]
fn passes_agree_with_skyfield() {
    let found = json_lines(&passes(&[VIENNA, THAT_DAY, "--json"]));
    assert_eq!(found.len(), SKYFIELD.len());
    let seconds = |time: &str| time.parse::<Timestamp>().unwrap().as_second();
    for (pass, (rise, set, elevation_deg, doppler_hz)) in found.iter().zip(SKYFIELD) {
        for (key, time) in [("rise", rise), ("set", set)] {
            assert!(
                (seconds(pass[key].as_str().unwrap()) - seconds(&format!("2019-12-10T{time}Z"))).abs() <= 1,
                "{pass}"
            );
        }
        assert!((pass["max_elevation_deg"].as_f64().unwrap() - elevation_deg).abs() < 0.05, "{pass}");
        assert!((pass["doppler_at_rise_hz"].as_f64().unwrap() - doppler_hz).abs() <= 2.0, "{pass}");
    }
}

#[test]
fn the_table_is_in_local_time_and_can_leave_out_low_passes() {
    let table = String::from_utf8(passes(&[VIENNA, THAT_DAY, "--min-elevation 55"]).stdout).unwrap();
    let [_, row] = table.lines().collect::<Vec<_>>()[..] else { panic!("{table}") };
    assert!(
        row.starts_with("Tue 2019-12-10 11:57:4") && row.contains("CET") && row.contains("57.2°  SW > SE > E "),
        "{row}"
    );
}

/// Skyfield puts the point under the ISS at 12:00 UTC far to the south and the west.
#[test]
fn the_south_and_the_west_are_negative() {
    let highest_deg = |latitude: f64, longitude: f64| {
        let place = format!("--latitude {latitude} --longitude {longitude}");
        let found = json_lines(&passes(&[&place, "--from 2019-12-10T11:50:00Z --hours 0.3 --json"]));
        found.first().map(|pass| pass["max_elevation_deg"].as_f64().unwrap())
    };
    assert!(highest_deg(-48.63, -115.05) > Some(85.0));
    assert_eq!([highest_deg(48.63, -115.05), highest_deg(-48.63, 115.05)], [None; 2]);
}

#[test]
fn the_config_gives_the_position_and_the_frequency() {
    let directory = tempfile::tempdir().unwrap();
    let config = directory.path().join("config.toml");
    let with_config = |text: &str| {
        fs::write(&config, text).unwrap();
        sstvd()
            .args(["passes", "--json", "--elements", ELEMENTS, "--config"])
            .arg(&config)
            .args(THAT_DAY.split(' '))
            .output()
            .unwrap()
    };

    let found =
        json_lines(&with_config("[station]\nlatitude = 48.2\nlongitude = 16.4\n[source]\nfrequency_hz = 437_550_000"));
    assert!((found[0]["doppler_at_rise_hz"].as_f64().unwrap() - SKYFIELD[0].3 * 437.55 / 145.8).abs() < 10.0);
    assert!(String::from_utf8_lossy(&with_config("").stderr).contains("give --latitude and --longitude"));
}

#[test]
fn stale_elements_are_used_with_a_warning() {
    let output = passes(&[VIENNA, "--from 2020-01-10T00:00:00Z --json"]);
    assert!(!json_lines(&output).is_empty());
    assert!(String::from_utf8_lossy(&output.stderr).contains("31 days old"));
}

#[test]
fn each_mistake_is_named_with_its_mend() {
    for (options, mend) in [
        (&["--latitude 100 --longitude 0"][..], "from -90 to 90"),
        (&["--latitude 48"], "--longitude"),
        (&[VIENNA, "--from tomorrow"], "2026-12-20T18:00:00Z"),
        (&[VIENNA, "--hours 1e99"], "from 0 to 8784"),
        (&[VIENNA, "--frequency 145.8"], "the unit is hertz"),
        (&[VIENNA, "--catalog-number 7530"], "no elements for catalogue number 7530; its first are for 25544"),
    ] {
        let output = passes(options);
        assert_eq!(output.status.code(), Some(2), "{options:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(mend), "{output:?}");
    }
}
