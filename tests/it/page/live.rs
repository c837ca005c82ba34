//! The picture as it arrives, and the readings beside it.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::json;
use sstvd::Mode;
use sstvd::simulate::{Link, Transmission, as_sent, test_card};
use sstvd_core::encoding::Encoding;

use crate::support::browser::{Browser, Hand};
use crate::support::daemon::Daemon;
#[cfg(feature = "soapysdr")]
use crate::support::dongle::Dongle;
use crate::support::raw;

const RATE_HZ: usize = 48_000;
const ELEMENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");

/// The contrast ratio of the state's badge, as WCAG defines it.
const STATE_CONTRAST: &str = "(() => {
    const canvas = new OffscreenCanvas(1, 1).getContext('2d'), badge = getComputedStyle($('#state'));
    const luminance = (colour) => {
        canvas.fillStyle = colour;
        canvas.fillRect(0, 0, 1, 1);
        const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((code) => ((code / 255 + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const [, ground, text] = [getComputedStyle(document.body).backgroundColor, badge.backgroundColor, badge.color].map(luminance);
    return Math.max(ground / text, text / ground);
})()";

/// A daemon that reads IQ from the pipe `air`.
fn daemon() -> Daemon {
    let daemon = Daemon::new(&format!(
        "[station]\nlatitude = 48.2\nlongitude = 16.4\n[orbit]\nelements_file = {ELEMENTS:?}\n\
         [source]\ncommand = ['cat', 'air']\nformat = 'cf32'\nsample_rate_hz = {RATE_HZ}\n[web]\nlisten = '127.0.0.1:0'"
    ));
    assert!(Command::new("mkfifo").arg(daemon.file("air")).status().unwrap().success());
    daemon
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
    browser.open(&daemon.page_url());
    let air = File::options().write(true).open(daemon.file("air")).unwrap();
    let (real_time, hurry) = mpsc::channel();
    std::thread::spawn(move || transmit(air, &iq, &hurry));

    browser.wait_for("$('#state').textContent == 'Receiving' && $('#progress').value > 0.02");
    let progress = browser.evaluate("$('#progress').value");
    browser.wait_for(&format!("$('#progress').value > {progress} + 0.02"));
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

    browser.wait_for("/^\\+(1\\.9|2\\.0)\\d kHz$/.test($('#offset').textContent) && !$('.carrier').hidden");
    browser.wait_for("$('#waterfalls canvas').getContext('2d').getImageData(0, 3, 1, 1).data[3] == 255");
    browser.wait_for("$('#audio-trace').getAttribute('d')?.length > 100");
    browser
        .wait_for("$('#orbit-warning').textContent.includes('days old') && $('#parts .good b').textContent == 'Radio'");

    assert_eq!(browser.evaluate("$('#aim').textContent.includes('highest carrier')"), true);
    let caption_is_clear = "$('figcaption').getBoundingClientRect().bottom <= $('.plot').getBoundingClientRect().top";
    assert_eq!(browser.evaluate(caption_is_clear), true);
    for scheme in ["light", "dark"] {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        browser.devtools("Emulation.setEmulatedMedia", features);
        let contrast = browser.evaluate(STATE_CONTRAST).as_f64().unwrap();
        assert!(contrast >= 4.5, "{contrast:.2} in the {scheme} scheme");
    }

    drop(real_time);
    browser.wait_for("$('#received img')?.naturalWidth == 320 && !$('#finished').hidden");
    browser.operate("#received li button", Hand::Mouse);
    let texts = "['#received li b', '#details dd'].map((place) => $(place).textContent)";
    assert_eq!(browser.evaluate(texts), json!(["Robot 36 · <B>", "<B>"]));
    assert_eq!(browser.evaluate("$('#picture-detail').textContent.startsWith('<B>')"), true);
    browser.operate("#downloads a", Hand::Mouse);
    let png = daemon.pictures(1).remove(0).0;
    assert!(browser.take_download(png.file_name().unwrap().to_str().unwrap()) == fs::read(png).unwrap());
    assert_eq!(browser.errors(), json!([]));
}

#[cfg(feature = "soapysdr")]
#[test]
fn each_of_two_frequencies_is_listed_and_has_its_own_waterfall() {
    let (browser, dongle) = (Browser::start(), Dongle::new(1.0));
    let config = "[source]\nfrequency_hz = [145_800_000, 437_550_000]\ngain_db = 30\n[web]\nlisten = '127.0.0.1:0'";
    let daemon = Daemon::new(config).with(dongle.environment()).started();
    browser.open(&daemon.page_url());
    // One visit gives three or four rows.
    let has_rows = "(canvas) => canvas.getContext('2d').getImageData(0, 12, 1, 1).data[3] == 255";
    browser.wait_for(&format!("$$('#waterfalls canvas').filter({has_rows}).length == 2"));
    let is_dark = "(canvas) => canvas.getContext('2d').getImageData(canvas.width / 2, 0, 1, 12).data.every((code, at) => at % 4 || code < 128)";
    assert_eq!(browser.evaluate(&format!("$$('#waterfalls canvas').map({is_dark})")), json!([true, true]), "noise");
    assert_eq!(browser.evaluate("$('#audio-trace').getAttribute('d')"), json!(null), "there is no carrier");
    let captions = browser.evaluate("$$('#waterfalls figcaption').map((it) => it.textContent.slice(0, 11))");
    assert_eq!(captions, json!(["145.800 MHz", "437.550 MHz"]));
    assert_eq!(browser.evaluate("$('#frequency').textContent"), "145.800, 437.550 MHz");
}
