//! Stations that add each other's receptions, through a real broker.

use std::fs;

use serde_json::Value;

use super::{PLAYER, Slide};
use crate::support::broker::Broker;
use crate::support::daemon::{Daemon, until};

pub(super) fn station(broker: &Broker, name: &str, keys: &str) -> Daemon {
    Daemon::new(&format!("[station]\nname = '{name}'\n{PLAYER}{}{keys}", broker.config()))
}

/// Waits until the composites have this many receptions between them, and returns the station of each.
pub(super) fn credits(daemon: &Daemon, count: usize) -> Vec<Value> {
    until(&format!("{count} receptions in best-of"), || {
        let files = fs::read_dir(daemon.file("pictures/best")).ok()?.flatten().map(|entry| entry.path());
        let sidecars = files.filter(|file| file.extension().is_some_and(|end| end == "json"));
        let sidecars = sidecars.filter_map(|file| serde_json::from_slice::<Value>(&fs::read(file).ok()?).ok());
        let sources = sidecars.flat_map(|sidecar| sidecar["sources"].as_array().unwrap().clone());
        Some(sources.map(|source| source["station"].clone()).collect::<Vec<_>>()).filter(|all| all.len() == count)
    })
}

#[test]
fn receptions_sent_while_a_listener_is_away_join_its_best_of_and_go_no_further() {
    let broker = Broker::started();
    let watcher = broker.watch();
    let mut home = station(&broker, "iss", "share_receptions = true\ncombine_with = ['attic']").started();
    watcher.status(|status| status["inbox"]["ok"] == true);
    home.stop();

    let attic = station(&broker, "attic", "share_receptions = true").started();
    let unnamed = station(&broker, "shed", "share_receptions = true").started();
    let private = station(&broker, "barn", "").started();
    (1..=3).for_each(|turn| Slide::robot36(1).play(&attic, turn));
    Slide::robot36(1).play(&unnamed, 4);
    Slide::robot36(1).play(&private, 5);
    let message = watcher.wait("sstvd/attic/reception", 3).remove(0).payload;
    watcher.wait("sstvd/shed/reception", 1);
    watcher.wait("sstvd/barn/event", 1);
    assert!(message.len() < 500_000 && message[10..].starts_with(b"SSTVCAP"));

    home.start();
    assert_eq!(credits(&home, 3), ["attic"; 3]);
    assert!(home.pictures(0).is_empty() && watcher.on("image").is_empty() && watcher.on("event").is_empty());
    Slide::robot36(1).play(&home, 6);
    assert_eq!(credits(&home, 4)[3], Value::Null);
    Slide::robot36(1).assert_is(&watcher.wait("best", 1)[0].payload);
    watcher.status(|status| status["counters"]["pictures"] == 1 && status["counters"]["archived_pictures"] == 1);
    watcher.wait("reception", 1);
    home.stop();
    assert_eq!((watcher.on("reception").len(), watcher.on("sstvd/barn/reception").len()), (1, 0));
}

#[test]
fn messages_that_are_too_large_malformed_or_too_many_are_dropped_and_hold_up_no_others() {
    let broker = Broker::started();
    let watcher = broker.watch();
    let home = station(&broker, "iss", "combine_with = ['attic', 'shed']").started();
    watcher.status(|status| status["inbox"]["ok"] == true);
    (0..24).for_each(|_| watcher.publish("sstvd/shed/reception", vec![0; 5_000_001]));
    (0..405).for_each(|_| watcher.publish("sstvd/shed/reception", "2026-12-20SSTVCAP\u{9}"));
    home.wait_for_log("shed is dropped, because it is of format 9", 1);
    home.wait_for_log("shed sends more than 200 receptions a day", 1);

    let attic = station(&broker, "attic", "share_receptions = true").started();
    Slide::robot36(1).play(&home, 1);
    Slide::robot36(1).play(&attic, 2);
    assert!(credits(&home, 2).contains(&"attic".into()));
    assert!(!home.log().contains("cannot take other") && !home.file("pictures/stations/shed").exists());
}
