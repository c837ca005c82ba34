//! What the page says when the station freezes or stops, and the slips of a hand that must not close its dialog.

use rustix::process::Signal;
use serde_json::json;

use super::gallery::{CLOSED, OPEN, open, station};
use crate::support::browser::{Browser, ESCAPE, Hand};

#[test]
fn a_station_that_does_not_answer_says_so_in_view_and_an_open_picture_comes_when_it_is_back() {
    let ((daemon, _), browser) = (station(), Browser::start());
    let mut daemon = daemon.started();
    browser.resize(320, 560);
    open(&browser, &daemon, "");
    browser.wait_for("$('#level').textContent.includes('dBFS')");
    browser.evaluate("$('#signal').scrollIntoView()");
    // The page must not wait for its request to time out.
    browser
        .evaluate("new Promise((resolve) => (AbortSignal.timeout = () => (resolve(), new AbortController().signal)))");
    daemon.signal(Signal::STOP);
    browser.wait_for("$('#state').textContent == 'Not reachable' && $('#level').textContent == '–'");
    assert_eq!(browser.evaluate("scrollY > 100 && $('#state').getBoundingClientRect().top >= 0"), true);
    daemon.signal(Signal::CONT);
    browser.wait_for("$('#state').textContent == 'Listening' && $('#best img').complete");

    // The browser has no copy of a picture that it has not shown.
    browser.devtools("Network.enable", json!({}));
    browser.devtools("Network.setBlockedURLs", json!({ "urls": ["*/archive/*"] }));
    open(&browser, &daemon, "#page=2");
    daemon.stop();
    browser.operate("#received li button", Hand::Keyboard);
    browser.wait_for(&format!("{OPEN} && $('#details img').complete && $('#details img').naturalWidth == 0"));
    browser.devtools("Network.setBlockedURLs", json!({ "urls": [] }));
    daemon.start();
    browser.wait_for("$('#details img').naturalWidth > 0");

    daemon.stop();
    browser.evaluate("location.hash = 'page=2&picture=20261002T070809Z_bw8'");
    browser.wait_for("$('#facts').textContent.includes('not reachable')");
    daemon.start();
    browser.wait_for("$('#facts').textContent.includes('2026-10-02') && $('#details img').naturalWidth > 0");
}

#[test]
fn the_dialog_tells_one_story_opens_at_its_top_and_outlasts_a_double_click_and_a_drag() {
    let ((daemon, _), browser) = (station(), Browser::start());
    let daemon = daemon.started();
    browser.resize(360, 560);
    open(&browser, &daemon, "");
    browser.operate("#best li button", Hand::Mouse);
    browser.wait_for("$('#composite').textContent.endsWith('does not accept it. These 2 are from this event.')");
    let (story, address) = (browser.evaluate("$('#details .scroll').textContent"), browser.evaluate("location.hash"));
    open(&browser, &daemon, address.as_str().unwrap());
    browser.wait_for(&format!("{OPEN} && $('#details .scroll').textContent == {story}"));

    assert_eq!(browser.evaluate("($('#details').scrollTop = 200, $('#details').scrollTop)"), 200);
    browser.evaluate("location.hash = 'picture=20261002T070809Z_bw8'");
    browser.wait_for("$('#composite').textContent == '' && $('#details').scrollTop == 0");
    browser.press(ESCAPE);
    browser.wait_for(CLOSED);

    // The dialog opens between the two clicks, and the second falls beside it.
    browser.resize(1280, 1600);
    let card =
        browser.evaluate("(({ x, y }) => [x + 10, y + 10].map(Math.round))($('#received li').getBoundingClientRect())");
    let mouse = |kind: &str, [x, y]: [u64; 2], clicks: u32| {
        let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": clicks });
        browser.devtools("Input.dispatchMouseEvent", event);
    };
    let (beside, within) = (serde_json::from_value(card).unwrap(), [640, 800]);
    for (from, to, clicks) in [(beside, beside, 1), (beside, beside, 2), (within, beside, 1), (beside, within, 1)] {
        mouse("mousePressed", from, clicks);
        mouse("mouseReleased", to, clicks);
        assert_eq!(browser.evaluate(OPEN), true, "from {from:?} to {to:?}, click {clicks}");
    }
    browser.click_at(2, 2);
    browser.wait_for(CLOSED);
}

#[test]
fn each_reading_is_explained_and_keeps_to_its_column_and_ariss_opens_in_a_new_tab() {
    let ((daemon, _), browser) = (station(), Browser::start());
    let daemon = daemon.started();
    browser.resize(390, 700);
    open(&browser, &daemon, "");
    browser.operate("#legend summary", Hand::Mouse);
    let names = |selector| browser.evaluate(&format!("$$('{selector}').map((it) => it.innerText)"));
    assert_eq!(names("#legend b"), names("#signal .readings span"));
    browser.evaluate("document.documentElement.style.fontSize = '150%'");
    browser.evaluate("$$('.readings span').forEach((it) => (it.style.fontSize = '28px'))");
    assert_eq!(browser.evaluate("$$('.readings > div').every((it) => it.scrollWidth <= it.clientWidth)"), true);
    assert_eq!(browser.evaluate("$$('a[href^=http]').map((it) => it.target)"), json!(["_blank"]));
}
