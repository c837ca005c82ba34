//! The club recipe in `docs/guides/equipment.md`, as it is printed, on real bridges.

use std::fs;

use super::Slide;
use super::sharing::{credits, station};
use crate::support::broker::Broker;
use crate::support::daemon::until;

/// The block of the manual that has this text.
fn printed(text: &str) -> String {
    let mut blocks = include_str!("../../../docs/guides/equipment.md").split("```").skip(1).step_by(2);
    blocks.find(|block| block.contains(text)).unwrap().split_once('\n').unwrap().1.to_owned()
}

#[test]
fn members_with_one_host_name_share_through_the_club_and_a_message_too_large_blocks_nothing() {
    let mut club = Broker::new();
    let new = "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
    club.prepare(&format!("{new} -subj /CN=ca -keyout ca.key -out ca.pem"));
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    club.prepare(&format!("{new} -subj /CN=club -keyout club.key -out club.pem {signed}"));
    club.prepare("openssl rehash .");
    club.prepare("mosquitto_passwd -c -b club.passwords anna PASSWORD");
    club.prepare("mosquitto_passwd -b club.passwords bert PASSWORD");
    fs::write(club.file("club.acl"), printed("pattern read")).unwrap();
    club.start(&printed("acl_file").replace("listener 8883", "").replace("/etc/mosquitto/", ""));
    let (address, authorities) = (format!("127.0.0.1:{}", club.port), club.file("").display().to_string());
    let bridge =
        printed("connection club").replace("club.example:8883", &address).replace("/etc/ssl/certs", &authorities);

    let [annas, berts] = ["anna", "bert"].map(|name| {
        let mut broker = Broker::new();
        broker.start(&format!("allow_anonymous true\n{}", bridge.replace("anna", name)));
        broker
    });
    let bridges = || fs::read_to_string(club.file("log")).unwrap().matches("New bridge connected").count();
    until("both bridges", || (bridges() >= 2).then_some(()));

    let (keys, at_home, at_the_club) = (printed("\"bert\"").replace("[mqtt]", ""), annas.watch(), club.watch());
    at_home.publish("sstvd/anna/reception", vec![0; 3_000_000]);
    let anna = station(&annas, "anna", &keys).started();
    let bert = station(&berts, "bert", &keys.replace("bert", "anna")).started();
    Slide::robot36(1).play(&anna, 1);
    Slide::robot36(1).play(&bert, 2);
    assert!(credits(&anna, 2).contains(&"bert".into()) && credits(&bert, 2).contains(&"anna".into()));
    assert_eq!(bridges(), 2, "neither was thrown off");
    assert!(at_the_club.all().iter().all(|message| message.topic.ends_with("/reception")));
}
