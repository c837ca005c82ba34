//! The plot of the sky, and a station that has lent its radio.

use serde_json::json;

use crate::station::shack::{AT_THE_POLE, put_iss};
use crate::support::browser::Browser;
use crate::support::daemon::Daemon;

#[test]
fn the_satellite_is_drawn_on_its_track_where_the_readings_say_and_standby_is_no_fault() {
    let source =
        "[source]\nschedule = 'passes'\ncommand = ['sh', '-c', 'while head -c 9600 /dev/urandom; do sleep 0.1; done']";
    let (mut daemon, browser) =
        (Daemon::new(&format!("{source}\n{AT_THE_POLE}[web]\nlisten = '127.0.0.1:0'")), Browser::start());
    put_iss(&daemon, 3);
    daemon.start();
    browser.resize(360, 560);
    browser.open(&daemon.page_url());
    browser.wait_for("$('#overhead-name').textContent == 'ISS' && $('#doppler').textContent.startsWith('+')");
    let drawn = browser.evaluate(
        "(() => {
            const { e: x, f: y } = $('#overhead .here').transform.baseVal[0].matrix;
            const [azimuth, elevation] = ['#azimuth', '#elevation'].map((id) => parseFloat($(id).textContent));
            return [
                Math.cos(Math.atan2(x, -y) - azimuth * Math.PI / 180) > 0.999,
                Math.abs(90 * (1 - Math.hypot(x, y)) - elevation) < 1,
                $('#overhead .track').isPointInStroke(new DOMPoint(x, y)),
                $('#doppler').getBoundingClientRect().bottom < innerHeight + scrollY,
            ];
        })()",
    );
    assert_eq!((drawn, browser.errors()), (json!([true, true, true, true]), json!([])));

    daemon.stop();
    put_iss(&daemon, 40);
    daemon.start();
    daemon.wait_for_log("live page at", 2);
    browser.open(&daemon.page_url());
    browser.wait_for("$('#state').textContent == 'Standby' && $('#overhead').hidden && !$('#parts .bad')");
    browser.wait_for("$('#parts').textContent.includes('Closed until the next pass')");
}
