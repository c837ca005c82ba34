//! Whose a picture is: channels on the ground, other stations' pictures, and old recordings.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use sstvd::simulate::upper_sideband;

use super::Slide;
use super::radio::Rig;
use super::satellites::write_elements;
use crate::support::broker::json;
use crate::support::browser::{Browser, Hand};
use crate::support::daemon::{Daemon, until};

const PAGE: &str = "[web]\nlisten = '127.0.0.1:0'\n";
const POSITION: &str = "[station]\nlatitude = 0\nlongitude = 0\n[orbit]\nelements_file = 'elements.json'\n";
const TEN_METRES: &str = "[[channel]]\nname = '10 m'\nfrequency_hz = 28_680_000\nmodulation = 'usb'\n";

fn name(png: &Path) -> &str {
    png.file_stem().unwrap().to_str().unwrap()
}

fn sidecar(png: &Path) -> Value {
    serde_json::from_slice(&fs::read(png.with_extension("json")).unwrap()).unwrap()
}

/// The picture that is offered, and all that is printed.
fn award(daemon: &Daemon) -> (Option<Vec<u8>>, String) {
    let said = daemon.output_of("export --award --out award");
    (said.split_whitespace().nth(1).map(|path| fs::read(daemon.file(path)).unwrap()), said)
}

fn send_sideband(rig: &Rig, slide: Slide) {
    let iq = upper_sideband(&slide.audio(48e3).collect::<Vec<_>>(), 48e3, 120.0);
    rig.dongle.transmit(0, 28.68e6, 20.0, &iq);
}

#[test]
fn a_channel_is_heard_between_passes_and_keeps_to_its_own_gallery_and_topics() {
    let unreachable = "[[channel]]\nname = 'wire'\nfrequency_hz = 7_165_000\nantenna = 'HF'\n";
    let (mut rig, browser) = (Rig::new(&format!("{PAGE}{POSITION}{TEN_METRES}{unreachable}")), Browser::start());
    write_elements(&rig.daemon);
    let own = fs::read(rig.daemon.add_picture(1, "2026-10-01T00:00:00Z", "")).unwrap();
    rig.daemon.start();
    rig.watcher.status(|status| status["frequencies_hz"] == json!([145_800_000, 28_680_000]));
    send_sideband(&rig, Slide::robot36(2));
    let (png, facts) = rig.daemon.pictures(2).pop().unwrap();
    let png = fs::read(png).unwrap();
    assert!(Slide::robot36(2).psnr_db_in(&png, 0.1..1.0) > 24.0);
    let whose = json!([facts["sender"], facts["channel"], facts["satellite"], facts["capture"], facts["frequency_hz"]]);
    assert_eq!(whose, json!(["channel", "10 m", null, null, 28_680_000]));
    assert_eq!(json(&rig.watcher.events("picture", 1)[0])["channel"], "10 m");
    rig.watcher.wait_for_payload("sstvd/iss/channel/10_m/image", &png);
    assert_eq!(rig.daemon.log().matches("wire is not followed, because the radio has no antenna").count(), 1);

    let shows =
        |title: &str| browser.wait_for(&format!("$$('#received li b').map((it) => it.textContent) == {title:?}"));
    browser.open(&rig.daemon.page_url());
    shows("Robot B/W 8");
    browser.wait_for("!$('#channel').hidden");
    browser.operate("#channel option[value='10 m']", Hand::Mouse);
    shows("10 m · Robot 36");
    assert_eq!(browser.errors(), json!([]));

    rig.daemon.stop();
    assert!(
        fs::read(rig.daemon.file("pictures/latest.png")).unwrap() == own && award(&rig.daemon).0.as_ref() == Some(&own)
    );
    for message in rig.watcher.all() {
        assert!(
            !["/news/", "/highlights/", "/preview"].iter().any(|part| message.topic.contains(part)),
            "{}",
            message.topic
        );
        assert!(message.topic != "sstvd/iss/image" || message.payload == own);
    }
}

#[test]
fn a_station_with_channels_alone_needs_no_position_and_shows_their_pictures_as_its_own() {
    let mut rig = Rig::new(&format!("frequency_hz = []\n{TEN_METRES}"));
    rig.daemon.start();
    rig.watcher.status(|status| status["state"] == "listening");
    send_sideband(&rig, Slide::robot36(1));
    let png = fs::read(rig.daemon.pictures(1).remove(0).0).unwrap();
    rig.watcher.wait_for_payload("sstvd/iss/image", &png);
    rig.watcher.status(|status| status["last_picture"]["channel"] == "10 m");
    assert!(fs::read(rig.daemon.file("pictures/latest.png")).unwrap() == png);
}

#[test]
fn a_channels_retained_picture_leaves_with_its_files_and_returns_with_them() {
    let mut rig = Rig::new(&format!("frequency_hz = []\n{TEN_METRES}"));
    rig.daemon.start();
    rig.wait_for_state("listening");
    let shows = |png: &[u8]| rig.watcher.wait_for_payload("sstvd/iss/channel/10_m/image", png);
    let [first, second] = [1, 2].map(|number| {
        send_sideband(&rig, Slide::new("bw8", number));
        let path = rig.daemon.pictures(number as usize).pop().unwrap().0;
        let png = fs::read(&path).unwrap();
        shows(&png);
        (path, png)
    });
    rig.watcher.status(|status| status["counters"]["archived_pictures"] == 2);
    fs::remove_file(&second.0).unwrap();
    shows(&first.1);
    fs::remove_file(&first.0).unwrap();
    shows(&[]);
    rig.watcher.wait_for_payload("sstvd/iss/channel/10_m/picture", &[]);
    fs::write(&second.0, &second.1).unwrap();
    shows(&second.1);
}

#[test]
fn the_award_is_our_own_and_known_if_it_can_be_and_the_page_offers_the_others() {
    let (mut daemon, browser) = (Daemon::new(&format!("{}{PAGE}", super::PLAYER)), Browser::start());
    daemon.add_picture(1, "2026-10-01T01:00:00Z", "--received-by friend --satellite iss");
    daemon.add_picture(2, "2026-10-01T02:00:00Z", "--frequency 144.5M");
    assert_eq!(award(&daemon).0, None);
    let unknown = daemon.add_picture(3, "2026-10-01T03:00:00Z", "");
    let (offered, said) = award(&daemon);
    assert!(offered == fs::read(&unknown).ok() && said.contains("not known that the ISS sent"), "{said}");
    let known = daemon.add_picture(4, "2026-10-01T04:00:00Z", "--satellite ISS");
    daemon.add_picture(5, "2026-11-01T00:00:00Z", "--satellite none");
    let (offered, said) = award(&daemon);
    assert!(offered == fs::read(known).ok() && !said.contains("Note"), "{said}");

    daemon.start();
    browser.open(&daemon.page_url());
    browser.wait_for("$$('#best li').length == 3 && $$('#award option').length == 2");
    browser.operate("#award summary", Hand::Mouse);
    browser.operate(&format!("#award option[value='{}']", name(&unknown)), Hand::Mouse);
    browser.wait_for(
        "$('#award-doubts').textContent.includes('not known') && $$('#award input')[1].value.startsWith('03:00')",
    );
    browser.operate("#award .downloads a", Hand::Mouse);
    let file = format!("iss-2026-10-01-{}-award.png", &name(&unknown)[9..15]);
    assert!(browser.take_download(&file) == fs::read(&unknown).unwrap());
}

#[test]
fn a_folder_comes_in_once_and_a_guessed_time_joins_no_event_until_it_is_corrected() {
    let daemon = Daemon::new("[output]\ndirectory = 'pictures'\n");
    let newest = daemon.add_picture(1, "2026-10-01T00:00:00Z", "");
    fs::create_dir_all(daemon.file("old/deep")).unwrap();
    fs::write(daemon.file("old/notes.txt"), "notes").unwrap();
    let simulate = |file: &str, card: u32| {
        daemon.output_of(&format!("simulate --mode bw8 --snr 20 --card {card} --seed {card} --out {file}"))
    };
    simulate("old/deep/satnogs_1_2024-10-10T04-31-00.wav", 2);
    assert_eq!(daemon.output_of("decode old --config config.toml").lines().count(), 1);
    assert!(fs::read(daemon.file("pictures/latest.png")).unwrap() == fs::read(&newest).unwrap());
    simulate("old/memo.wav", 1);
    let first = daemon.output_of("decode old --json");
    fs::rename(daemon.file("old/memo.wav"), daemon.file("old/renamed.wav")).unwrap();
    assert_eq!(daemon.output_of("decode old --json"), first);
    let pictures = daemon.pictures(3);
    let facts: Vec<Value> = pictures.iter().map(|(_, it)| json!([it["received_by"], it["start_is_guess"]])).collect();
    assert_eq!(json!(facts), json!([[null, false], ["SatNOGS", false], [null, true]]));
    assert!(award(&daemon).1.contains("2026-10-01"));

    let corrected = daemon.file("pictures/2026-09-30/20260930T120000Z_bw8.png");
    daemon.output_of(&format!("archive set {} --start 2026-09-30T12:00:00Z", name(&pictures[2].0)));
    assert!(!pictures[2].0.exists() && sidecar(&corrected)["start_is_guess"] == false);
    assert!(String::from_utf8_lossy(&fs::read(&corrected).unwrap()).contains("2026-09-30T12:00:00Z"));
    let composite = daemon.file("pictures/best/20260930T120000Z_bw8.png");
    assert_eq!(sidecar(&composite)["sources"].as_array().unwrap().len(), 2);
    assert!(daemon.output_of("export --out slides").contains("iss-2026-09-30-slide-01"));

    daemon.output_of(&format!("archive set {} --satellite none", name(&newest)));
    assert!(sidecar(&composite)["sender"] == "other" && award(&daemon).0.is_none());
    daemon.output_of(&format!("archive set {} --satellite ISS", name(&corrected)));
    assert!(!composite.exists() && award(&daemon).0 == fs::read(&corrected).ok());
    daemon.output_of(&format!("archive set {} --received-by friend", name(&corrected)));
    assert_eq!(award(&daemon).0, None);
}

#[test]
fn a_sound_cards_picture_has_its_frequency_and_is_not_the_isss_while_that_is_down() {
    let source = super::PLAYER.replace("[source]", "[source]\nfrequency_hz = 145_800_000");
    let mut daemon = Daemon::new(&format!("{source}{PAGE}{POSITION}"));
    write_elements(&daemon);
    daemon.start();
    until("the elements", || daemon.get("status.json").1.contains("\"next_pass\":{").then_some(()));
    Slide::new("bw8", 1).play(&daemon, 1);
    let facts = daemon.pictures(1).remove(0).1;
    assert_eq!(json!([facts["sender"], facts["frequency_hz"]]), json!(["other", 145_800_000]));
    assert_eq!(award(&daemon).0, None);
}

#[test]
fn a_sideband_that_is_read_as_fm_gets_a_hint_and_then_decodes() {
    let (daemon, slide) = (Daemon::new(""), Slide::new("bw8", 1));
    let iq = upper_sideband(&slide.audio(24e3).collect::<Vec<_>>(), 24e3, -200.0);
    fs::write(daemon.file("hf.cf32"), bytemuck::cast_slice(&iq)).unwrap();
    let decode =
        |options: &[&str]| daemon.command("decode").args(["hf.cf32", "--rate", "24k"]).args(options).output().unwrap();
    let as_fm = decode(&[]);
    assert!(
        as_fm.status.code() == Some(1) && String::from_utf8_lossy(&as_fm.stderr).contains("--modulation"),
        "{as_fm:?}"
    );
    assert!(decode(&["--modulation", "usb"]).status.success());
    let (png, facts) = daemon.pictures(1).remove(0);
    slide.assert_is(&fs::read(png).unwrap());
    assert_eq!(facts["sender"], "other");
}
