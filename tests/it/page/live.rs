//! The live page of a real daemon, in a real browser.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};
use sstvd::Mode;
use sstvd::simulate::{Link, Transmission, as_sent, test_card};
use sstvd_core::encoding::Encoding;

use crate::support::browser::Browser;
use crate::support::daemon::{Daemon, until};
use crate::support::decode::Scratch;
use crate::support::pictures::photograph;
use crate::support::raw;

const RATE_HZ: usize = 48_000;
const ELEMENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");

/// A daemon that reads IQ from the pipe `air`.
fn daemon() -> Daemon {
    let daemon = Daemon::new(&format!(
        "[station]\nlatitude = 48.2\nlongitude = 16.4\n[orbit]\nelements_file = {ELEMENTS:?}\n\
         [source]\ncommand = ['cat', 'air']\nformat = 'cf32'\nsample_rate_hz = {RATE_HZ}\n[web]\nlisten = '127.0.0.1:0'"
    ));
    assert!(Command::new("mkfifo").arg(daemon.file("air")).status().unwrap().success());
    daemon
}

fn open_page(browser: &Browser, daemon: &Daemon) {
    browser.open(&until("the page's address", || {
        Some(daemon.log().split_once("live page at ")?.1.split_once('\n')?.0.to_owned())
    }));
}

#[track_caller]
fn wait_for(browser: &Browser, condition: &str) {
    until(condition, || (browser.evaluate(condition) == true).then_some(()));
}

/// Sends in real time until the sender of `hurry` is dropped, and then as fast as the daemon reads.
fn transmit(mut air: File, iq: &[u8], hurry: &Receiver<()>) {
    for tenth in iq.chunks(8 * RATE_HZ / 10) {
        if air.write_all(tenth).is_err() {
            return;
        }
        let _ = hurry.recv_timeout(Duration::from_millis(100));
    }
}

#[test]
fn rows_arrive_and_the_picture_reaches_the_gallery_with_its_call_sign_as_text() {
    let mode: &Mode = "robot36".parse().unwrap();
    let card = test_card(mode, 1);
    let transmission = Transmission { callsign: Some("<B>".parse().unwrap()), ..Transmission::new(mode) };
    let link = Link { cnr_db: 30.0, offset_hz: 2000.0, closest_seconds: None, quiet_seconds: 1.0, ..Link::default() };
    let audio = transmission.audio(&card, RATE_HZ as f64).chain(std::iter::repeat_n(0.0, 8 * RATE_HZ));
    let iq = raw(&link.iq(audio).values().to_end(), Encoding::F32, 1.0);

    let browser = Browser::start();
    let daemon = daemon().started();
    open_page(&browser, &daemon);
    let air = File::options().write(true).open(daemon.file("air")).unwrap();
    let (real_time, hurry) = mpsc::channel();
    std::thread::spawn(move || transmit(air, &iq, &hurry));

    wait_for(&browser, "$('#state').textContent == 'Receiving' && $('#progress').value > 0.02");
    let progress = browser.evaluate("$('#progress').value");
    wait_for(&browser, &format!("$('#progress').value > {progress} + 0.02"));
    assert_eq!(browser.evaluate("[$('#picture-title').textContent, $('#preview').hidden]"), json!(["Robot 36", false]));
    let row = |y: usize| -> Vec<u8> {
        let pixels = format!("[...$('#preview').getContext('2d').getImageData(0, {y}, 320, 1).data]");
        serde_json::from_value(browser.evaluate(&pixels)).unwrap()
    };
    let sent = as_sent(mode, &card);
    let errors = row(4).into_iter().enumerate().filter(|(at, _)| at % 4 < 3);
    let error: u32 = errors.map(|(at, shown)| u32::from(shown.abs_diff(sent[(at as u32 / 4, 4)][at % 4]))).sum();
    assert!(error / (3 * 320) < 16, "a row of the preview is {} levels off", error / (3 * 320));
    assert!(row(239).iter().all(|&byte| byte == 0), "the last row has yet to come");

    wait_for(&browser, "/^\\+(1\\.9|2\\.0)\\d kHz$/.test($('#offset').textContent) && !$('#carrier').hidden");
    wait_for(&browser, "$('#waterfall').getContext('2d').getImageData(0, 3, 1, 1).data[3] == 255");
    wait_for(&browser, "$('#audio-trace').getAttribute('d')?.length > 100");
    wait_for(
        &browser,
        "$('#orbit-warning').textContent.includes('days old') && $('#parts .good b').textContent == 'Radio'",
    );

    drop(real_time);
    wait_for(&browser, "$('#received img')?.naturalWidth == 320 && !$('#finished').hidden");
    browser.evaluate("$('#received li button').click()");
    let texts = "['#received li b', '#details dd'].map((place) => $(place).textContent)";
    assert_eq!(browser.evaluate(texts), json!(["Robot 36 · <B>", "<B>"]));
    assert_eq!(browser.evaluate("$('#picture-detail').textContent.startsWith('<B>')"), true);
    let download =
        browser.evaluate("fetch($('.downloads a').href).then((reply) => reply.blob()).then((png) => png.size)");
    assert_eq!(download, fs::metadata(&daemon.pictures(1)[0].0).unwrap().len());
    assert_eq!(browser.errors(), json!([]));
}

#[test]
fn the_gallery_is_paged_with_the_best_pictures_first_and_says_when_the_daemon_has_gone() {
    let mut daemon = daemon();
    let scratch = Scratch::new();
    photograph("astronaut").save(scratch.path("sent.png")).unwrap();
    scratch.simulate("sent.png --mode robot36 --snr 14 --seed 1 --out first.wav");
    scratch.simulate("sent.png --mode robot36 --snr 14 --seed 2 --out second.wav");
    scratch.decode("first.wav second.wav");
    fs::rename(scratch.path("pictures"), daemon.file("pictures")).unwrap();
    let stored = daemon.pictures(2);
    let best = daemon.file("pictures/best").join(stored[0].0.file_name().unwrap()).with_extension("json");
    let mut sidecar: Value = serde_json::from_slice(&fs::read(&best).unwrap()).unwrap();
    let mut theirs = sidecar["sources"][0].clone();
    theirs["station"] = "<b>".into();
    sidecar["sources"].as_array_mut().unwrap().push(theirs);
    fs::write(&best, sidecar.to_string()).unwrap();

    fs::create_dir(daemon.file("pictures/2000-01-01")).unwrap();
    for (minute, extension) in (10..22).flat_map(|minute| [(minute, "png"), (minute, "json")]) {
        let copy = format!("pictures/2000-01-01/20000101T00{minute}00Z_robot36.{extension}");
        fs::copy(stored[0].0.with_extension(extension), daemon.file(copy)).unwrap();
    }

    let browser = Browser::start();
    daemon.start();
    open_page(&browser, &daemon);
    wait_for(&browser, "$$('#received li').length == 12 && $('#best img')?.naturalWidth > 0");
    assert_eq!(browser.evaluate("$('.shelf li mark').textContent"), "3 receptions");
    assert_eq!(browser.evaluate("$('#best li button').lastChild.textContent"), "this station (2), <b> (1)");
    let zip = browser
        .evaluate("fetch($('#series-zip').href).then((it) => it.arrayBuffer()).then((it) => [...new Uint8Array(it)])");
    let zip = rawzip::ZipArchive::from_slice(serde_json::from_value::<Vec<u8>>(zip).unwrap()).unwrap();
    let slide = zip.get_entry(zip.entries().next_entry().unwrap().unwrap().wayfinder()).unwrap();
    assert!(zip.entries_hint() == 1 && slide.data() == fs::read(best.with_extension("png")).unwrap());
    browser.evaluate("$('#best nav button:last-child').click()");
    wait_for(&browser, "$('#event').textContent == '12 slides · 2000-01-01' && $$('#best li').length == 12");
    browser.evaluate("$('#received nav button:last-child').click()");
    wait_for(&browser, "$$('#received li').length == 2");
    let oldest: Value =
        browser.evaluate("[$$('#received img').at(-1).getAttribute('src'), $('#received nav :disabled').textContent]");
    assert_eq!(oldest, json!(["archive/2000-01-01/20000101T001000Z_robot36.png", "Older"]));

    daemon.stop();
    wait_for(&browser, "$('#state').textContent == 'Not reachable'");
}
