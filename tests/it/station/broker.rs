//! A real Mosquitto that is away, forgetful, strict or small.

use std::fs;

use rumqttc::Publish;

use super::{PLAYER, Slide};
use crate::support::broker::{Broker, Watcher, json};
use crate::support::daemon::{Daemon, until};
use crate::support::slow_link::SlowLink;

const DISCOVERY: &str = "homeassistant/device/sstvd-iss/config";

fn daemon(broker: &Broker, more_mqtt: &str) -> Daemon {
    Daemon::new(&format!("{PLAYER}{}{more_mqtt}", broker.config()))
}

/// The doctor's lines on the broker. The system's authorities are those in the broker's `ca.pem`.
fn doctor(broker: &Broker, more_mqtt: &str) -> String {
    let config = format!("[source]\ncommand = ['cat', '/dev/zero']\n{}{more_mqtt}", broker.config());
    let daemon = Daemon::new(&config).with([("SSL_CERT_FILE", broker.file("ca.pem"))]);
    let report = String::from_utf8(daemon.command("doctor").output().unwrap().stdout).unwrap();
    report.lines().filter(|line| line.contains("  broker  ")).collect::<Vec<_>>().join("\n")
}

/// For a station that has announced a slide and then heard it again. `slide_improved` is the last that it has to say.
fn wait_until_nothing_is_pending(watcher: &Watcher, daemon: &Daemon) {
    watcher.events("slide_improved", 1);
    watcher.status(|status| status["counters"]["unpublished_pictures"] == 0);
    until("the journal to be empty", || daemon.has_nothing_pending().then_some(()));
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
    watcher.events("picture", 3);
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
    assert_eq!((watcher.on("image").len(), watcher.events("picture", 0).len()), (3, 3));
}

#[test]
fn everything_comes_back_after_the_broker_or_home_assistant_restarts() {
    let mut broker = Broker::started();
    let (watcher, daemon) = (broker.watch(), daemon(&broker, "").started());
    for turn in 1..=2 {
        Slide::robot36(1).play(&daemon, turn);
        watcher.events("new_slide", 1);
    }
    Slide::robot36(1).assert_is(&watcher.wait("best", 1)[0].payload);
    watcher.events("picture", 2);
    wait_until_nothing_is_pending(&watcher, &daemon);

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
    let (event, sidecar) = (json(&watcher.events("picture", 1)[0]), json(&watcher.on("picture")[0]));

    let message = &watcher.on(DISCOVERY)[0];
    assert!(message.size() <= 10_000, "{} bytes must fit the smallest packet limit", message.size());
    let discovery = json(message);
    assert!(discovery["device"]["identifiers"][0].is_string() && discovery["origin"]["name"] == "sstvd");
    let components = discovery["components"].as_object().unwrap();
    let keys =
        ["picture", "preview", "best", "event", "state", "progress", "mode", "signal", "last_picture", "pictures"];
    assert!(keys.iter().chain(&["radio", "next_pass", "last_pass"]).all(|key| components.contains_key(*key)));
    assert!(components["event"]["event_types"].as_array().unwrap().contains(&event["event_type"]));
    assert!(components["state"]["options"].as_array().unwrap().contains(&status["state"]));
    assert_eq!(components["picture"]["content_type"], "image/png");
    let mut fields_found = 0;
    // With no accept_commands, these two have only their platform, which removes them.
    let (commands, components): (Vec<_>, Vec<_>) = components.iter().partition(|(_, it)| it.get("unique_id").is_none());
    assert!(commands.iter().map(|(key, _)| key.as_str()).eq(["listening", "resume_downloads"]));
    for (key, entity) in components {
        assert!(entity["icon"].as_str().unwrap().starts_with("mdi:"), "{key}");
        assert_eq!(entity["unique_id"], format!("sstvd-iss-{key}"));
        assert_eq!(entity["default_entity_id"], format!("{}.sstvd_iss_{key}", entity["platform"].as_str().unwrap()));
        let payload = if entity["state_topic"] == "sstvd/iss/picture" { &sidecar } else { &status };
        for path in entity["value_template"].as_str().unwrap_or_default().split("value_json.").skip(1) {
            // Templates guard against a null on the way.
            let mut fields = path.split([' ', ')', ']']).next().unwrap().split('.');
            let found =
                fields.try_fold(payload, |value, field| if value.is_null() { Some(value) } else { value.get(field) });
            assert!(found.is_some(), "{key}: {path}");
            fields_found += usize::from(found.is_some_and(|value| !value.is_null()));
        }
    }
    assert!(fields_found >= 8, "only {fields_found} templates read anything");
}

#[test]
fn with_no_position_the_entities_that_need_one_are_removed() {
    let broker = Broker::started();
    let (watcher, _daemon) = (broker.watch(), daemon(&broker, "").started());
    let discovery = json(&watcher.wait(DISCOVERY, 1)[0]);
    assert_eq!(discovery["components"]["next_pass"], serde_json::json!({ "platform": "sensor" }));
}

#[test]
fn news_of_each_picture_waits_for_a_late_reader_outlasts_the_broker_and_is_gone_once_cleared() {
    let mut broker = Broker::started();
    let (watcher, daemon) = (broker.watch(), daemon(&broker, "").started());
    (1..=2).for_each(|turn| Slide::robot36(turn).play(&daemon, turn.into()));
    let news = |watcher: &Watcher, count: usize| {
        let is_news = |message: &Publish| message.topic.starts_with("sstvd/iss/news/");
        until("the news", || {
            Some(watcher.all().into_iter().filter(is_news).collect::<Vec<_>>()).filter(|it| it.len() >= count)
        })
    };
    let sent = news(&watcher, 2);
    assert!(sent.iter().map(json).eq(watcher.events("picture", 0).iter().map(json)));
    assert!(news(&broker.watch(), 2).iter().all(|message| message.retain));

    watcher.clear(&sent[0].topic);
    // The station has seen the receipt once it has answered what came after it.
    watcher.publish("homeassistant/status", "online");
    watcher.wait(DISCOVERY, 2);
    let watcher = broker.restart_behind(&daemon);
    watcher.wait("preview", 1);
    assert_eq!(news(&watcher, 1).iter().map(|message| &message.topic).collect::<Vec<_>>(), [&sent[1].topic]);
}

#[test]
fn a_broker_that_comes_back_stale_is_put_right_even_if_the_station_was_killed_with_it() {
    let (mut broker, persistent) = (Broker::new(), "allow_anonymous true\npersistence true");
    broker.start(persistent);
    let (watcher, mut daemon) = (broker.watch(), daemon(&broker, "").started());
    let news = |turn: u64| {
        Slide::robot36(1).play(&daemon, turn);
        let name = daemon.pictures(turn as usize).pop().unwrap().0.file_stem().unwrap().display().to_string();
        watcher.wait(&format!("sstvd/iss/news/{name}"), 1).remove(0)
    };
    let read = news(1);
    watcher.events("new_slide", 1);
    broker.save();
    watcher.clear(&read.topic);
    let (unread, best) = (news(2), watcher.wait("best", 1).remove(0));
    wait_until_nothing_is_pending(&watcher, &daemon);

    daemon.kill();
    broker.kill();
    broker.start(persistent);
    let watcher = broker.watch();
    watcher.wait_for_payload(&read.topic, &read.payload);
    daemon.start();
    watcher.wait_for_payload("image", &fs::read(&daemon.pictures(2)[1].0).unwrap());
    watcher.wait_for_payload("best", &best.payload);
    watcher.wait_for_payload(&read.topic, b"");
    watcher.wait_for_payload(&unread.topic, &unread.payload);
    assert!(watcher.on("event").is_empty());
}

#[test]
fn the_doctor_finds_denied_discovery_and_a_dropped_reception_and_says_what_it_cannot_check() {
    let sharing = "username = 'roof'\npassword = 'x'\nshare_receptions = true\ncombine_with = ['attic']";
    let report = |rules: &str, limit: &str| {
        let mut broker = Broker::new();
        fs::write(broker.file("acl"), format!("pattern readwrite sstvd/iss/#\n{rules}\n")).unwrap();
        broker.start(&format!("allow_anonymous true\nacl_file acl\n{limit}"));
        doctor(&broker, sharing)
    };
    let strict = report("pattern deny sstvd/iss/reception", "message_size_limit 1100000");
    for finding in [&format!("message on {DISCOVERY}"), "message on sstvd/iss/reception", "as a shared reception"] {
        assert!(strict.lines().any(|line| line.starts_with("warn") && line.contains(finding)), "{strict}");
    }
    for rule in ["homeassistant/device/#", DISCOVERY] {
        let enough = report(&format!("pattern write {rule}"), "");
        assert!(enough.lines().all(|line| line.starts_with("ok")), "{enough}");
        assert!(enough.ends_with("read homeassistant/status, sstvd/attic/reception"), "{enough}");
    }
}

#[test]
fn the_doctor_and_the_log_name_a_broker_that_retains_nothing_or_refuses_subscriptions() {
    let mut broker = Broker::new();
    broker.start("allow_anonymous true\nretain_available false");
    let line = doctor(&broker, "");
    assert!(line.starts_with("FAIL") && line.contains("retain_available"), "{line}");
    daemon(&broker, "").started().wait_for_log("retain_available", 1);

    let mut broker = Broker::new();
    let rules = r#"{"defaultACLAccess": {"publishClientSend": true, "publishClientReceive": true, "subscribe": false},
        "groups": [{"groupname": "all"}], "anonymousGroup": "all"}"#;
    fs::write(broker.file("rules.json"), rules).unwrap();
    let plugin =
        fs::read_dir("/usr/lib").unwrap().map(|entry| entry.unwrap().path().join("mosquitto_dynamic_security.so"));
    let plugin = plugin.into_iter().find(|path| path.exists()).expect("the tests need Mosquitto's dynamic security");
    broker.start(&format!("allow_anonymous true\nplugin {}\nplugin_opt_config_file rules.json", plugin.display()));
    assert!(doctor(&broker, "").contains("refuses a subscription to sstvd/iss/picture"));
    daemon(&broker, "").started().wait_for_log("refuses a subscription to homeassistant/status", 1);
}

#[test]
fn a_picture_that_takes_longer_than_two_pings_crosses_a_slow_link_whole_and_at_the_first_try() {
    let broker = Broker::started();
    let link = SlowLink::to(broker.port);
    let config = format!("{PLAYER}[mqtt]\nhost = '127.0.0.1'\nport = {}\nkeep_alive_seconds = 3", link.port);
    let (watcher, daemon) = (broker.watch(), Daemon::new(&config).started());
    watcher.wait_for_availability("online");
    link.set_bytes_per_second(1);
    Slide::new("pd120", 1).play(&daemon, 1);
    let png = fs::read(&daemon.pictures(1)[0].0).unwrap();
    link.set_bytes_per_second(png.len() / 12);
    assert!(watcher.wait("image", 1)[0].payload == png);
    assert!(!daemon.log().contains("lost the broker"));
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
        watcher.events("picture", 2);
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
    daemon.wait_for_log("cannot use mqtt.password_file", 1);

    fs::write(daemon.file("password"), "wrong-7373\n").unwrap();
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
