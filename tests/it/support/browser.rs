//! Headless Chromium, driven through ChromeDriver. Both are found on the path.

use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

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
        let options =
            json!({ "goog:chromeOptions": { "args": arguments }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let created = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session = format!("{}/{}", browser.session, created["sessionId"].as_str().unwrap());
        browser
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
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
