//! The logbook of a real daemon, under an orbit that is made to pass over it now.

use std::fs;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{PLAYER, Slide};
use crate::support::broker::{Broker, json};
use crate::support::daemon::{Daemon, until};

/// A polar orbit, which passes over a station at the pole in each turn. It is there at `peak`.
pub(super) fn elements(peak: Timestamp) -> String {
    let elements = json!({
        "EPOCH": peak, "NORAD_CAT_ID": 25544, "MEAN_MOTION": 15.5, "INCLINATION": 89, "ECCENTRICITY": 0.0001,
        "RA_OF_ASC_NODE": 0, "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 90, "BSTAR": 0, "MEAN_MOTION_DOT": 0,
        "MEAN_MOTION_DDOT": 0, "EPHEMERIS_TYPE": 0, "CLASSIFICATION_TYPE": "U", "ELEMENT_SET_NO": 1, "REV_AT_EPOCH": 1,
    });
    elements.to_string()
}

#[test]
fn a_pass_is_announced_and_outlasts_a_stop_and_those_before_it_are_listed_as_missed() {
    let (broker, now) = (Broker::started(), Timestamp::now());
    let place = "[station]\nlatitude = 90\nlongitude = 0\n[orbit]\nelements_file = 'iss.json'";
    let mut daemon = Daemon::new(&format!("{PLAYER}{place}\n[web]\nlisten = '127.0.0.1:0'\n{}", broker.config()));
    fs::write(daemon.file("iss.json"), elements(now)).unwrap();
    let logbook = daemon.file("pictures/.sstvd/passes");
    fs::create_dir_all(&logbook).unwrap();
    fs::write(logbook.join("began"), (now - SignedDuration::from_hours(4)).to_string()).unwrap();

    let watcher = broker.watch();
    daemon.start();
    let started = json(&watcher.wait("event", 1)[0]);
    assert!(started["event_type"] == "pass_started" && started["satellite"] == "ISS", "{started}");
    let listed: Vec<Value> = serde_json::from_str(&daemon.get("passes.json").1).unwrap();
    assert!(listed.len() == 2 && listed[0]["rise"].as_str() > listed[1]["rise"].as_str(), "{listed:?}");
    assert!(listed.iter().all(|pass| pass["outcome"] == "missed" && pass["listened_s"] == 0.0), "{listed:?}");
    watcher.status(|status| status["last_pass"]["rise"] == listed[0]["rise"]);

    for turn in 1..=2 {
        Slide::robot36(1).play(&daemon, turn);
        daemon.pictures(turn as usize);
        daemon.stop();
        daemon.start();
        daemon.wait_for_log("live page at", 1 + turn as usize);
        until("the pass", || daemon.get("status.json").1.contains("\"next_pass\":{").then_some(()));
    }
    let rise: Timestamp = started["rise"].as_str().unwrap().parse().unwrap();
    let sql = "SELECT report FROM logbook WHERE rise_s = ? AND catalog_number = 25544";
    let entry: Value = daemon.catalogue().query_one(sql, [rise.as_second()], |row| row.get(0)).unwrap();
    assert!(entry["pictures"] == 2 && entry["listened_s"].as_f64() > Some(80.0), "{entry}");
    assert!(daemon.file("pictures").join(entry["picture_files"][1].as_str().unwrap()).exists());
    watcher.events("picture", 2);
    assert_eq!(["pass_started", "pass_ended"].map(|event_type| watcher.events(event_type, 0).len()), [1, 0]);

    let table = daemon.output_of("passes --past");
    assert!(table.lines().count() == 3 && table.ends_with("The station was off, so it missed this pass.\n"), "{table}");
    let newest: Value = serde_json::from_str(daemon.output_of("passes --past --json").lines().next().unwrap()).unwrap();
    assert_eq!(newest["rise"], listed[0]["rise"]);
}

#[test]
fn an_entry_of_0_3_follows_a_correction_whether_or_not_the_station_runs() {
    let place = "[station]\nlatitude = 90\nlongitude = 0\n[orbit]\nelements_file = 'iss.json'";
    let mut daemon = Daemon::new(&format!("{PLAYER}{place}\n[web]\nlisten = '127.0.0.1:0'"));
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/archive-0.3/.");
    assert!(Command::new("cp").args(["-r", fixture]).arg(daemon.file("pictures")).status().unwrap().success());
    let printed =
        |daemon: &Daemon| -> Value { serde_json::from_str(&daemon.output_of("passes --past --json")).unwrap() };
    let before = printed(&daemon);
    let [first, second] = [0, 1].map(|index| before["picture_files"][index].as_str().unwrap());
    daemon.output_of(&format!("archive set {first} --satellite none"));
    assert_eq!(printed(&daemon)["picture_files"], json!([second]));

    let wait_for = |daemon: &Daemon, files: Value| {
        until("the entry", || {
            let listed: Value = serde_json::from_str(&daemon.get("passes.json").1).unwrap();
            let stored: Value =
                daemon.catalogue().query_one("SELECT report FROM logbook", [], |row| row.get(0)).unwrap();
            (listed[0]["picture_files"] == files && stored["picture_files"] == files).then_some(())
        })
    };
    daemon.start();
    wait_for(&daemon, json!([second]));
    daemon.output_of(&format!("archive set {first} --satellite ISS"));
    wait_for(&daemon, json!([first, second]));
    assert!(["pictures", "best_picture", "outcome"].iter().all(|key| printed(&daemon)[key] == before[key]));
}
