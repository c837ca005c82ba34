//! Headless Chromium, driven through ChromeDriver. Both are found on the path.

use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::daemon::until;

/// WebDriver's codes for keys.
pub const TAB: &str = "\u{E004}";
pub const ENTER: &str = "\u{E007}";

pub const ESCAPE: &str = "\u{E00C}";

/// How a person works a control.
#[derive(Clone, Copy, Debug)]
pub enum Hand {
    Mouse,
    Keyboard,
}

/// A browser with one tab. It quits when dropped.
pub struct Browser {
    driver: Child,
    /// The session's URL.
    session: String,
    profile: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn()
            .expect("chromedriver should be on the path; scripts/test installs it");
        let mut output = BufReader::new(driver.stdout.take().unwrap());
        let port = (&mut output).lines().find_map(|line| {
            line.unwrap().split_once("successfully on port ")?.1.trim_end_matches('.').parse::<u16>().ok()
        });
        std::thread::spawn(move || io::copy(&mut output, &mut io::sink()));
        let session = format!("http://127.0.0.1:{}/session", port.expect("chromedriver should name its port"));
        let mut browser = Self { driver, session, profile: tempfile::tempdir().unwrap() };

        let profile = format!("--user-data-dir={}", browser.profile.path().display());
        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--window-size=1280,1600",
            // A window with no toolbar takes less than half the CPU time to open.
            "--app=data:,",
            // The pages need no WebGL, and one tab needs few processes.
            "--disable-software-rasterizer",
            "--in-process-gpu",
            "--disable-features=SpareRendererForSitePerProcess",
            "--enable-features=NetworkServiceInProcess2",
            &profile,
            // The browser is to talk to nothing but the page.
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        // Chromium's sandbox does not start as root, which is who owns a directory that root has just made.
        if browser.profile.path().metadata().unwrap().uid() == 0 {
            arguments.push("--no-sandbox");
        }
        let prefs = json!({ "download.default_directory": browser.downloads() });
        let options = json!({
            "goog:chromeOptions": { "args": arguments, "prefs": prefs }, "goog:loggingPrefs": { "browser": "SEVERE" },
        });
        let created = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session = format!("{}/{}", browser.session, created["sessionId"].as_str().unwrap());
        browser
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    pub fn back(&self) {
        self.post("/back", json!({}));
    }

    pub fn resize(&self, width: u32, height: u32) {
        let size = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size);
    }

    pub fn devtools(&self, command: &str, parameters: Value) {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
    }

    /// Clicks a control with the pointer, or tabs to it and presses Enter. Either fails if a person could not reach it.
    pub fn operate(&self, selector: &str, hand: Hand) {
        match hand {
            Hand::Mouse => {
                let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
                let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
                self.post(&format!("/element/{id}/click"), json!({}));
            }
            Hand::Keyboard => {
                self.tab_to(selector);
                self.press(ENTER);
            }
        }
    }

    pub fn tab_to(&self, selector: &str) {
        let has_focus = || self.evaluate(&format!("document.activeElement == $({selector:?})")) == true;
        let mut presses = 0..100;
        while !has_focus() {
            assert!(presses.next().is_some(), "Tab never reaches {selector}");
            self.press(TAB);
        }
    }

    pub fn press(&self, key: &str) {
        let actions = json!([{ "type": "keyDown", "value": key }, { "type": "keyUp", "value": key }]);
        self.post("/actions", json!({ "actions": [{ "type": "key", "id": "keyboard", "actions": actions }] }));
    }

    pub fn click_at(&self, x: u32, y: u32) {
        let actions = json!([
            { "type": "pointerMove", "x": x, "y": y },
            { "type": "pointerDown", "button": 0 },
            { "type": "pointerUp", "button": 0 },
        ]);
        self.post("/actions", json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": actions }] }));
    }

    /// Waits for a download of this name, and takes it away.
    pub fn take_download(&self, name: &str) -> Vec<u8> {
        let path = self.downloads().join(name);
        let bytes = until(&format!("the download {name}"), || std::fs::read(&path).ok().filter(|it| !it.is_empty()));
        std::fs::remove_file(path).unwrap();
        bytes
    }

    fn downloads(&self) -> PathBuf {
        self.profile.path().join("downloads")
    }

    #[track_caller]
    pub fn wait_for(&self, condition: &str) {
        until(condition, || (self.evaluate(condition) == true).then_some(()));
    }

    /// The value of a JavaScript expression, in which `$` and `$$` find one element and all of them.
    pub fn evaluate(&self, expression: &str) -> Value {
        let finders = "const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)];";
        self.post("/execute/sync", json!({ "script": format!("{finders} return {expression};"), "args": [] }))
    }

    /// What the console has shown since the last call: exceptions, failed requests and breaches of the page's policy.
    pub fn errors(&self) -> Value {
        self.post("/se/log", json!({ "type": "browser" }))
    }

    fn post(&self, route: &str, body: Value) -> Value {
        let mut reply = http().post(format!("{}{route}", self.session)).send(body.to_string()).unwrap();
        let mut answer: Value = serde_json::from_reader(reply.body_mut().as_reader()).unwrap();
        assert!(reply.status().is_success(), "{body} gave {answer}");
        answer["value"].take()
    }
}

fn http() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Ending the session is what quits Chromium. This may run while a test fails, so it must not panic.
        let _ = http().delete(&self.session).call();
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
