//! The shelves of stored pictures, and the dialog.

use std::fs;
use std::io::Read;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::broker::free_port;
use crate::support::browser::{Browser, ESCAPE, Hand};
use crate::support::daemon::Daemon;

pub(super) const OPEN: &str = "$('#details').open";
pub(super) const CLOSED: &str = "!$('#details').open && !location.hash.includes('picture')";
const FIRST: &str = "20260901T010203Z_bw8";

/// A station with three events: one slide that is heard in the newest two, and twelve old pictures. Returns the PNG that
/// was received last.
pub(super) fn station() -> (Daemon, PathBuf) {
    let hiss = "command = ['sh', '-c', 'while head -c 2400; do sleep 0.1; done < hiss']\nsample_rate_hz = 12e3";
    let daemon = Daemon::new(&format!(
        "[station]\ncallsign = 'N0CALL'\nlocator = 'jn88'\n[orbit]\nelements_file = 'none'\n[source]\n{hiss}\n[web]\nlisten = '127.0.0.1:{}'",
        free_port()
    ));
    let mut random = fastrand::Rng::with_seed(1);
    fs::write(daemon.file("hiss"), (0..2_400_000).map(|_| random.u8(..16)).collect::<Vec<u8>>()).unwrap();
    let [.., last] = ["09-01T01:02:03", "10-01T04:05:06", "10-02T07:08:09"]
        .map(|at| daemon.add_picture(1, &format!("2026-{at}Z"), ""));
    fs::create_dir(daemon.file("pictures/2000-01-01")).unwrap();
    for (minute, extension) in (10..22).flat_map(|minute| [(minute, "png"), (minute, "json")]) {
        let copy = format!("pictures/2000-01-01/20000101T00{minute}00Z_bw8.{extension}");
        fs::copy(last.with_extension(extension), daemon.file(copy)).unwrap();
    }
    let mut sidecar: Value = serde_json::from_slice(&fs::read(last.with_extension("json")).unwrap()).unwrap();
    for (field, extension) in [("audio", "wav"), ("iq", "iq.wav")] {
        fs::write(last.with_extension(extension), field).unwrap();
        sidecar[field] = last.with_extension(extension).file_name().unwrap().to_str().into();
    }
    fs::write(last.with_extension("json"), sidecar.to_string()).unwrap();
    (daemon, last)
}

pub(super) fn open(browser: &Browser, daemon: &Daemon, hash: &str) {
    browser.open("about:blank");
    browser.open(&format!("{}{hash}", daemon.page_url()));
    browser.wait_for("$$('#received li').length > 0 && $$('#best li').length > 0");
}

/// Each entry of a ZIP file must have a date, and an end that a streaming reader can find.
fn entries_of(zip: Vec<u8>) -> Vec<Vec<u8>> {
    let (zip, mut contents) = (rawzip::ZipArchive::from_slice(zip).unwrap(), Vec::new());
    let mut entries = zip.entries();
    while let Some(entry) = entries.next_entry().unwrap() {
        assert!(entry.last_modified().year() >= 2026);
        let (deflated, mut bytes) = (zip.get_entry(entry.wayfinder()).unwrap(), Vec::new());
        flate2::read::DeflateDecoder::new(deflated.data()).read_to_end(&mut bytes).unwrap();
        contents.push(bytes);
    }
    contents
}

/// The award is the reception that the slide's details mark as its best.
fn claim_the_award(browser: &Browser, daemon: &Daemon, hand: Hand) {
    browser.operate("#best li button", hand);
    browser.wait_for("$('#composite').textContent.includes('composite of 3') && $$('#receptions button').length == 2");
    browser.operate("#receptions button:has(mark:not(:empty))", hand);
    browser.wait_for("$('#composite').textContent == '' && $('#details').contains(document.activeElement)");
    let source = browser.evaluate("$('#details img').getAttribute('src')");
    let file = source.as_str().unwrap().strip_prefix("archive/").unwrap();
    browser.operate("#details button", hand);
    browser.wait_for("$('#composite').textContent != '' && $('#details').open");
    browser.operate("#details button", hand);
    browser.wait_for(CLOSED);

    browser.operate("#award summary", hand);
    browser.operate("#award .downloads a", hand);
    let (day, time) = (&file[..10], &file[20..26]);
    let png = browser.take_download(&format!("iss-{day}-{time}-award.png"));
    assert!(png == fs::read(daemon.file(format!("pictures/{file}"))).unwrap());
    browser.evaluate("addEventListener('copy', () => (window.copied = document.activeElement.value))");
    let time = [&time[..2], &time[2..4], &time[4..]].join(":");
    for (place, text) in (1..).zip([day, &time, "N0CALL", "JN88"]) {
        browser.operate(&format!("#award-fields button:nth-of-type({place})"), hand);
        assert_eq!(browser.evaluate("window.copied"), text);
    }
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    assert_eq!(browser.evaluate("$$('.card').every((card) => card.scrollWidth <= card.clientWidth)"), true);
}

#[test]
fn every_control_works_by_mouse_and_by_keyboard_on_a_phone_and_on_a_desk() {
    let ((daemon, last), browser) = (station(), Browser::start());
    let daemon = daemon.started();
    let best = daemon.file(format!("pictures/best/{FIRST}.png"));
    for (width, hand) in [320, 1280].into_iter().flat_map(|width| [(width, Hand::Mouse), (width, Hand::Keyboard)]) {
        browser.resize(width, 700);
        open(&browser, &daemon, "");
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true, "at {width}");

        browser.operate("#series-zip", hand);
        let entries = entries_of(browser.take_download("iss-2026-10-01.zip"));
        browser.operate("#contact-sheet", hand);
        assert!(entries == [fs::read(&best).unwrap(), browser.take_download("iss-2026-10-01-contact-sheet.png")]);
        claim_the_award(&browser, &daemon, hand);
        browser.operate("#best .older", hand);
        browser.wait_for("$('#event').textContent == '1 slide · 2026-09-01' && location.hash == '#event=2'");
        browser.operate("#best .newer", hand);
        browser.wait_for("$('#best-number').textContent == 'Event 1' && location.hash == ''");

        browser.operate("#best li button", hand);
        browser.wait_for(OPEN);
        browser.operate("#downloads a", hand);
        assert!(browser.take_download(&format!("{FIRST}_best.png")) == fs::read(&best).unwrap());
        browser.back();
        browser.wait_for(CLOSED);

        browser.operate("#received .older", hand);
        browser.wait_for("$$('#received li').length == 3 && location.hash == '#page=2'");
        browser.operate("#received .newer", hand);
        browser.wait_for("$$('#received li').length == 12");

        browser.operate("#received li button", hand);
        browser.wait_for(OPEN);
        for (place, extension) in (1..).zip(["png", "unfiltered.png", "wav", "iq.wav", "json"]) {
            browser.operate(&format!("#downloads a:nth-child({place})"), hand);
            let file = last.with_extension(extension);
            assert!(browser.take_download(file.file_name().unwrap().to_str().unwrap()) == fs::read(file).unwrap());
        }
        browser.operate("#details button", hand);
        browser.wait_for(CLOSED);
        browser.operate("#received li button", hand);
        browser.wait_for(OPEN);
        match hand {
            Hand::Mouse => browser.click_at(2, 2),
            Hand::Keyboard => browser.press(ESCAPE),
        }
        browser.wait_for(&format!("{CLOSED} && document.activeElement == $('#received li button')"));
        assert_eq!(browser.errors(), json!([]));

        for route in ["latest.png", "status.json", "passes.json", "healthz", "metrics"] {
            browser.operate(&format!("footer a[href='{route}']"), hand);
            browser.wait_for(&format!("location.pathname == '/{route}'"));
            browser.back();
            browser.wait_for("$$('#received li').length == 12");
        }
        // The browser asks those for an icon.
        browser.errors();
    }
}

#[test]
fn an_address_opens_its_page_and_picture_and_each_event_counts_its_own_receptions() {
    let ((daemon, _), browser) = (station(), Browser::start());
    let best = daemon.file(format!("pictures/best/{FIRST}.json"));
    let mut sidecar: Value = serde_json::from_slice(&fs::read(&best).unwrap()).unwrap();
    let mut theirs = sidecar["sources"][0].clone();
    theirs["station"] = "<b>".into();
    sidecar["sources"].as_array_mut().unwrap().push(theirs);
    fs::write(&best, sidecar.to_string()).unwrap();
    let daemon = daemon.started();

    let card = "[...$('#best li button').children].slice(2).map((it) => it.textContent)";
    open(&browser, &daemon, "");
    let (badge, credits) = ("2 receptions · SNR\u{a0}24\u{a0}dB", "this station (3), <b> (1)");
    assert_eq!(browser.evaluate(card), json!(["2026-10-01 04:05:06\u{a0}UTC", badge, "", credits]));
    open(&browser, &daemon, "#event=2");
    assert_eq!(browser.evaluate(card), json!(["2026-09-01 01:02:03\u{a0}UTC", badge, "", credits]));
    open(&browser, &daemon, "#event=3&page=99");
    browser.wait_for("$('#event').textContent == '12 slides · 2000-01-01' && location.hash == '#event=3'");

    browser.resize(667, 320);
    open(&browser, &daemon, "#page=2&picture=20261002T070809Z_bw8");
    browser.wait_for(&format!("{OPEN} && $('#details img').naturalWidth > 0 && $$('#received li').length == 3"));
    let is_in_view =
        "(it) => { const box = it.getBoundingClientRect(); return box.top >= 0 && box.bottom <= innerHeight }";
    assert_eq!(browser.evaluate(&format!("$$('#details :is(img, a, button)').every({is_in_view})")), true);
    browser.operate("#details button", Hand::Mouse);
    browser.wait_for(&format!("{CLOSED} && location.hash == '#page=2'"));

    open(&browser, &daemon, "#picture=best/20200101T000000Z_pd120");
    browser.wait_for(&format!("{OPEN} && $('#facts').textContent.includes('not in the archive')"));
}

#[test]
fn the_focus_outlasts_a_new_picture_and_the_page_outlasts_an_outage() {
    let ((daemon, _), browser) = (station(), Browser::start());
    let mut daemon = daemon.started();
    open(&browser, &daemon, "");
    browser.tab_to("#received li button");
    daemon.add_picture(2, "2026-10-03T00:00:00Z", "");
    browser.wait_for("$('#received li span').textContent.startsWith('2026-10-03')");
    assert_eq!(browser.evaluate("document.activeElement == $('#received li:nth-child(2) button')"), true);

    browser.devtools("Network.enable", json!({}));
    browser.devtools("Network.setBlockedURLs", json!({ "urls": ["*/archive/*"] }));
    daemon.add_picture(3, "2026-10-04T00:00:00Z", "");
    browser.wait_for("$('#received img').src.includes('20261004') && $('#received img').complete");
    browser.wait_for("$('#heard').textContent == 'nothing heard' && $('#parts').textContent.includes('arriving')");
    daemon.stop();
    browser.wait_for("$('#state').textContent == 'Not reachable'");
    let readings = "[$('#heard').textContent, $('#level').textContent, $('#parts').textContent.includes('arriving')]";
    assert_eq!(browser.evaluate(readings), json!(["", "–", false]));
    (0..3).for_each(|_| browser.operate("#received .older", Hand::Mouse));
    browser.wait_for("$('#received .aside').textContent.includes('not reachable')");

    browser.devtools("Network.setBlockedURLs", json!({ "urls": [] }));
    daemon.start();
    browser.wait_for("$('#received img').naturalWidth > 0 && !$('#finished').hidden");
    let pager = "[$('#received-number').textContent, $$('#received li').length, $('#received .aside').textContent]";
    assert_eq!(browser.evaluate(pager), json!(["Page 1", 12, ""]));
}
