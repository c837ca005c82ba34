//! A real Mosquitto that is away, forgetful, strict or small.

use std::fs;

use super::{PLAYER, Slide};
use crate::support::broker::{Broker, json};
use crate::support::daemon::Daemon;

const DISCOVERY: &str = "homeassistant/device/sstvd-iss/config";

fn daemon(broker: &Broker, more_mqtt: &str) -> Daemon {
    Daemon::new(&format!("{PLAYER}{}{more_mqtt}", broker.config()))
}

/// The doctor's line on the broker. The system's authorities are those in the broker's `ca.pem`.
fn doctor(broker: &Broker, more_mqtt: &str) -> String {
    let config = format!("[source]\ncommand = ['cat', '/dev/zero']\n{}{more_mqtt}", broker.config());
    let daemon = Daemon::new(&config).with([("SSL_CERT_FILE", broker.file("ca.pem"))]);
    let report = String::from_utf8(daemon.command("doctor").output().unwrap().stdout).unwrap();
    report.lines().find(|line| line.contains("  broker  ")).unwrap().to_owned()
}

#[test]
fn pictures_saved_while_the_broker_is_away_are_published_in_order_and_once_even_after_a_kill() {
    let mut broker = Broker::new();
    let mut daemon = daemon(&broker, "").started();
    for turn in 1..=2 {
        Slide::robot36(turn).play(&daemon, turn.into());
    }
    daemon.pictures(2);
    daemon.kill();
    daemon.start();
    Slide::robot36(3).play(&daemon, 3);
    daemon.pictures(3);

    let watcher = broker.restart_behind(&daemon);
    watcher.wait("event", 3);
    for (number, image) in (1..).zip(watcher.on("image")) {
        Slide::robot36(number).assert_is(&image.payload);
    }
    watcher.status(|status| status["counters"]["unpublished_pictures"] == 0);

    daemon.kill();
    watcher.wait_for_availability("offline");
    daemon.start();
    watcher.wait_for_availability("online");
    daemon.stop();
    watcher.wait_for_availability("offline");
    assert_eq!((watcher.on("image").len(), watcher.on("event").len()), (3, 3));
}

#[test]
fn everything_comes_back_after_the_broker_or_home_assistant_restarts() {
    let mut broker = Broker::started();
    let (watcher, daemon) = (broker.watch(), daemon(&broker, "").started());
    for turn in 1..=2 {
        Slide::robot36(1).play(&daemon, turn);
    }
    Slide::robot36(1).assert_is(&watcher.wait("best", 1)[0].payload);
    watcher.wait("event", 2);
    watcher.status(|status| status["counters"]["unpublished_pictures"] == 0);

    let watcher = broker.restart_behind(&daemon);
    watcher.wait_for_availability("online");
    for topic in ["image", "best"] {
        Slide::robot36(1).assert_is(&watcher.wait(topic, 1)[0].payload);
    }
    assert_eq!(json(&watcher.on("picture")[0])["mode"], "robot36");
    assert!(watcher.on("event").is_empty(), "an old picture is no news");
    watcher.status(|status| status["counters"]["archived_pictures"] == 2);

    let previews = watcher.wait("preview", 1).len();
    watcher.publish("homeassistant/status", "online");
    watcher.wait("preview", previews + 1);
    watcher.wait(DISCOVERY, 2);
    watcher.wait("availability", 2);
    assert!(broker.watch().wait(DISCOVERY, 1)[0].retain);
}

#[test]
fn each_entity_that_home_assistant_is_told_of_reads_something_that_is_published() {
    let broker = Broker::started();
    let daemon = daemon(&broker, "[station]\nlatitude = 48.2\nlongitude = 16.4\n[orbit]\nelements_file = 'iss.json'");
    let elements = serde_json::json!([{
        "EPOCH": jiff::Timestamp::now().strftime("%FT%T").to_string(), "NORAD_CAT_ID": 25544, "MEAN_MOTION": 15.5,
        "INCLINATION": 51.64, "ECCENTRICITY": 0.0007, "RA_OF_ASC_NODE": 0, "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 0,
        "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0, "EPHEMERIS_TYPE": 0, "CLASSIFICATION_TYPE": "U",
        "ELEMENT_SET_NO": 1, "REV_AT_EPOCH": 1, "OBJECT_NAME": "ISS", "OBJECT_ID": "1998-067A",
    }]);
    fs::write(daemon.file("iss.json"), elements.to_string()).unwrap();
    let (watcher, daemon) = (broker.watch(), daemon.started());
    Slide::robot36(1).play(&daemon, 1);
    let status = watcher.status(|status| status["last_picture"].is_object() && status["next_pass"].is_object());
    let (event, sidecar) = (json(&watcher.wait("event", 1)[0]), json(&watcher.on("picture")[0]));

    let message = &watcher.on(DISCOVERY)[0];
    assert!(message.payload.len() < 8 * 1024, "it must fit the smallest packet limit");
    let discovery = json(message);
    assert!(discovery["device"]["identifiers"][0].is_string() && discovery["origin"]["name"] == "sstvd");
    let components = discovery["components"].as_object().unwrap();
    let keys =
        ["picture", "preview", "best", "event", "state", "progress", "mode", "signal", "last_picture", "pictures"];
    assert!(keys.iter().chain(&["radio", "next_pass", "last_pass"]).all(|key| components.contains_key(*key)));
    assert!(components["event"]["event_types"].as_array().unwrap().contains(&event["event_type"]));
    assert!(components["state"]["options"].as_array().unwrap().contains(&status["state"]));
    assert_eq!(components["picture"]["content_type"], "image/png");
    for (key, entity) in components {
        assert_eq!(entity["unique_id"], format!("sstvd-iss-{key}"));
        assert_eq!(entity["default_entity_id"], format!("{}.sstvd_iss_{key}", entity["platform"].as_str().unwrap()));
        let payload = if entity["state_topic"] == "sstvd/iss/picture" { &sidecar } else { &status };
        for path in entity["value_template"].as_str().unwrap_or_default().split("value_json.").skip(1) {
            // Templates guard against a null on the way.
            let mut fields = path.split([' ', ')']).next().unwrap().split('.');
            let found =
                fields.try_fold(payload, |value, field| if value.is_null() { Some(value) } else { value.get(field) });
            assert!(found.is_some(), "{key}: {path}");
        }
    }
}

#[test]
fn a_picture_too_large_for_the_broker_goes_smaller_and_blocks_nothing() {
    // The first broker hangs up, and the station finds its limit. The second would drop the picture without a word.
    for (limit, told) in [("max_packet_size 30000", ""), ("message_size_limit 30000", "max_packet_bytes = 30000")] {
        let mut broker = Broker::new();
        broker.start(&format!("allow_anonymous true\n{limit}"));
        assert!(doctor(&broker, "").contains("max_packet_bytes"));
        let (watcher, daemon) = (broker.watch(), daemon(&broker, told).started());
        for turn in 1..=2 {
            Slide::robot36(turn).play(&daemon, turn.into());
        }
        watcher.wait("event", 2);
        for (image, (original, _)) in watcher.wait("image", 2).iter().zip(daemon.pictures(2)) {
            assert!((80..320).contains(&image::load_from_memory(&image.payload).unwrap().width()));
            assert_eq!(image::image_dimensions(original).unwrap(), (320, 240));
        }
    }
}

#[test]
fn a_wrong_password_is_explained_never_shown_and_can_be_put_right_without_a_restart() {
    let mut broker = Broker::new();
    broker.prepare("mosquitto_passwd -c -b passwords roof right-7373");
    broker.start("password_file passwords");
    let watcher = broker.watch();
    assert!(doctor(&broker, "").contains("it wants a login"));
    assert!(doctor(&broker, "username = 'roof'\npassword = 'right-7373'").starts_with("ok"));

    let mut daemon = daemon(&broker, "username = 'roof'\npassword_file = 'password'");
    daemon.start();
    assert!(daemon.ending().code() == Some(2) && daemon.log().contains("mqtt.password_file"));

    fs::write(daemon.file("password"), "wrong-7373\n").unwrap();
    daemon.start();
    daemon.wait_for_log("it refused the login", 1);
    Slide::robot36(1).play(&daemon, 1);
    daemon.pictures(1);
    assert!(watcher.on("availability").is_empty());

    fs::write(daemon.file("password"), "\u{FEFF}right-7373\r\n").unwrap();
    Slide::robot36(1).assert_is(&watcher.wait("image", 1)[0].payload);
    assert!(!daemon.log().contains("t-7373") && !daemon.log().contains("g-7373"));
    assert!(watcher.all().iter().all(|message| !String::from_utf8_lossy(&message.payload).contains("t-7373")));
}

#[test]
fn tls_checks_the_broker_and_presents_a_client_certificate() {
    let mut broker = Broker::new();
    let new = "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, signer) in [("ca", ""), ("stranger", ""), ("server", signed), ("client", signed)] {
        broker.prepare(&format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {signer}"));
    }
    broker.start(
        "allow_anonymous true\ncafile ca.pem\ncertfile server.pem\nkeyfile server.key\nrequire_certificate true",
    );
    let file = |key, name| format!("{key}_file = '{}'\n", broker.file(name).display());
    let identity = file("cert", "client.pem") + &file("key", "client.key");

    for (mqtt, mend) in [
        (String::new(), "set mqtt.tls = true"),
        (file("ca", "stranger.pem") + &identity, "certificate is not trusted"),
        (file("ca", "ca.pem"), "mqtt.cert_file"),
        (file("ca", "ca.key"), "must hold a PEM certificate"),
    ] {
        let line = doctor(&broker, &mqtt);
        assert!(line.starts_with("FAIL") && line.contains(mend), "{line}");
    }
    assert!(doctor(&broker, &identity).starts_with("ok"));

    let (watcher, daemon) = (broker.watch(), daemon(&broker, &(file("ca", "ca.pem") + &identity)).started());
    Slide::robot36(1).play(&daemon, 1);
    Slide::robot36(1).assert_is(&watcher.wait("image", 1)[0].payload);
}
