//! The demo's pass, and its entry in the logbook.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Stdio};

use serde_json::json;

use crate::support::browser::{Browser, Hand};
use crate::support::daemon::Daemon;

struct Demo(Child);

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn the_demo_ends_with_an_entry_that_has_its_waterfall_and_opens_those_of_its_pictures_that_are_still_there() {
    let (elsewhere, browser) = (Daemon::new(""), Browser::start());
    let arguments = ["-q", "--web", "127.0.0.1:0", "--mode", "robot36", "--pictures", "3", "--speed", "40"];
    let mut demo = Demo(elsewhere.command("demo").args(arguments).stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    browser.open(&lines.next().unwrap());

    browser.wait_for("$('#past-passes p')?.textContent.startsWith('3 pictures were received at up to 1') == true");
    browser.wait_for("$('#past-passes img').naturalWidth > 0 && $$('#pass-list li').length > 0");
    for hand in [Hand::Mouse, Hand::Keyboard] {
        browser.operate("#past-passes button:last-child", hand);
        browser.wait_for("$('#details').open && $('#details img').naturalWidth == 320");
        browser.back();
        browser.wait_for("!$('#details').open");
    }
    assert_eq!(browser.errors(), json!([]));

    let png = PathBuf::from(lines.next().unwrap());
    let mut remove = elsewhere.command("archive");
    remove.arg("remove").arg("--out").arg(png.ancestors().nth(2).unwrap()).arg(&png);
    assert!(remove.status().unwrap().success());
    browser.wait_for("$$('#past-passes button').length == 2");
}
