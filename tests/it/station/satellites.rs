//! The other satellites, from the config to the commands, the sidecar and the page.

use std::f64::consts::TAU;
use std::fs;

use jiff::Timestamp;
use jiff::tz::Offset;
use serde_json::{Value, json};

use super::Slide;
use super::radio::Rig;
use crate::support::browser::{Browser, Hand};
use crate::support::daemon::Daemon;

/// WebDriver's codes for keys.
const SPACE: &str = " ";
const DOWN: &str = "\u{E015}";
const UMKA_HZ: f64 = 437.625e6;
/// SONATE-2 is not in the file of elements.
const SKY: &str = "[station]\nlatitude = 0\nlongitude = 0\n[orbit]\nelements_file = 'elements.json'\n\
                   [[satellite]]\nname = 'umka-1'\n[[satellite]]\nname = 'SONATE-2'\n";

/// Polar orbits in which UmKA-1 is about to pass over 0° N, 0° E, while the ISS is on the far side of the Earth.
pub(super) fn write_elements(daemon: &Daemon) {
    let now = Timestamp::now();
    let days_since_2000 = (now.as_second() - 946_728_000) as f64 / 86_400.0;
    let sidereal_deg = ((4.894_961 + 6.300_388_099 * days_since_2000) % TAU).to_degrees();
    let elements = |(number, along_deg): (u32, f64)| {
        json!({
            "OBJECT_NAME": "", "OBJECT_ID": "2023-091A", "EPOCH": Offset::UTC.to_datetime(now), "MEAN_MOTION": 15.2,
            "ECCENTRICITY": 0.0001, "INCLINATION": 97.5, "RA_OF_ASC_NODE": sidereal_deg, "ARG_OF_PERICENTER": 0,
            "MEAN_ANOMALY": along_deg, "EPHEMERIS_TYPE": 0, "CLASSIFICATION_TYPE": "U", "NORAD_CAT_ID": number,
            "ELEMENT_SET_NO": 999, "REV_AT_EPOCH": 1, "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0,
        })
    };
    fs::write(daemon.file("elements.json"), json!([(25_544, 180.0), (57_172, 350.0)].map(elements)).to_string())
        .unwrap();
}

fn lines(daemon: &Daemon, command: &str) -> Vec<Value> {
    daemon.output_of(command).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_commands_list_each_satellite_with_its_own_passes_and_doppler() {
    let daemon = Daemon::new(SKY);
    write_elements(&daemon);
    let listed = lines(&daemon, "satellites --json");
    let brief = |row: &Value| json!([row["name"], row["followed"], row["next_pass"].is_object()]);
    let first: Vec<Value> = listed.iter().take(4).map(brief).collect();
    let expected =
        json!([["ISS", true, true], ["UmKA-1", true, true], ["SONATE-2", true, false], ["Monitor-3", false, false]]);
    assert_eq!(json!(first), expected);

    let passes = lines(&daemon, "passes --json --min-elevation 30 --hours 96");
    for (name, doppler_hz) in [("ISS", 2500.0..3600.0), ("UmKA-1", 7500.0..10_800.0)] {
        let pass = passes.iter().find(|pass| pass["satellite"] == name).unwrap();
        assert!(doppler_hz.contains(&pass["doppler_at_rise_hz"].as_f64().unwrap()), "{pass}");
    }

    daemon.configure("");
    let output = daemon.command("satellites").output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("need a position"));
}

#[test]
fn a_cubesat_that_is_up_is_heard_named_and_given_its_own_series() {
    let (mut rig, browser) = (Rig::new(&format!("[web]\nlisten = '127.0.0.1:0'\n{SKY}")), Browser::start());
    write_elements(&rig.daemon);
    rig.daemon.add_picture(1, &Timestamp::now().to_string(), "");
    rig.daemon.start();
    rig.watcher.status(|status| status["frequencies_hz"] == json!([145_800_000, 437_625_000]));
    rig.dongle.transmit(0, UMKA_HZ, 10.0, &Slide::robot36(1).on_air(UMKA_HZ));
    let (_, sidecar) = rig.daemon.pictures(2).pop().unwrap();
    assert!(sidecar["satellite"] == "UmKA-1" && sidecar["elevation_deg"].as_f64() > Some(0.0), "{sidecar}");
    assert_eq!(crate::support::broker::json(&rig.watcher.events("picture", 1)[0])["satellite"], "UmKA-1");
    assert_eq!(rig.daemon.log().matches("WARN SONATE-2").count(), 1);

    let shows = |title: &str| browser.wait_for(&format!("$$('#best li b').map((it) => it.textContent) == {title:?}"));
    browser.open(&rig.daemon.page_url());
    shows("Robot B/W 8");
    browser.operate("#satellite option[value='UmKA-1']", Hand::Mouse);
    shows("UmKA-1 · Robot 36");
    browser.back();
    shows("Robot B/W 8");
    browser.tab_to("#satellite");
    browser.press(DOWN);
    browser.wait_for("location.hash.includes('satellite=') && !$('#best').textContent.includes('B/W 8')");

    for hand in [Hand::Mouse, Hand::Keyboard] {
        browser.operate("#others-summary", hand);
        browser.wait_for(&format!("$('#others').open == {}", matches!(hand, Hand::Mouse)));
    }
    browser.wait_for("$('#others-summary').textContent == '2 other satellites · 1 up'");
    browser.tab_to("#silent");
    browser.press(SPACE);
    browser.wait_for("performance.getEntriesByType('resource').some(({ name }) => name.includes('silent=true'))");
    assert_eq!(browser.errors(), json!([]));
}
