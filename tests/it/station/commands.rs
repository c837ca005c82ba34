//! `demo`, and how `run` and `doctor` meet a newcomer's mistakes.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use super::Slide;
use crate::support::broker::Broker;
use crate::support::daemon::{Daemon, until};

#[test]
fn the_demo_needs_no_config_shows_progress_and_ends_with_the_pictures_path() {
    let elsewhere = Daemon::new("not even a valid config");
    let output = elsewhere.command("demo").output().unwrap();
    let [path, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success() && log.contains("%  CNR"), "{log}");
    Slide::new("pd120", 1).assert_is(&fs::read(path.trim_end()).unwrap());
}

#[test]
fn the_demo_serves_its_page_until_it_is_interrupted() {
    let elsewhere = Daemon::new("");
    let arguments = ["-q", "--web", "127.0.0.1:0", "--mode", "robot36", "--pictures", "1", "--speed", "100"];
    let mut demo = elsewhere.command("demo").args(arguments).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let (url, path) = (lines.next().unwrap(), lines.next().unwrap());

    let address = url.trim_start_matches("http://").trim_end_matches('/');
    let mut reply = Vec::new();
    let fetched = TcpStream::connect(address).and_then(|mut stream| {
        write!(stream, "GET /latest.png HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n")?;
        stream.read_to_end(&mut reply)
    });
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success() && fetched.is_ok());
    assert!(reply.starts_with(b"HTTP/1.1 200") && reply.len() > fs::read(path).unwrap().len());
}

#[test]
fn run_refuses_what_cannot_work_and_says_what_to_do() {
    let mut daemon = Daemon::new("");
    fs::write(daemon.file("pass.cu8"), [127; 4096]).unwrap();
    for (config, mend) in [
        ("[source]\r\n\r\nfrequency_hz = 145.8\r\n", "config.toml, line 3: source.frequency_hz is in Hz"),
        ("[source]\nfile = 'missing.wav'", "check source.file"),
        ("[source]\nfile = 'pass.cu8'", "source.sample_rate_hz"),
        (
            "[source]\ncommand = ['cat', '/dev/zero']\nformat = 'cu8'\nsample_rate_hz = 48e3\ncenter_hz = 146e6",
            "center_hz",
        ),
        #[cfg(not(feature = "soapysdr"))]
        ("", "built without SoapySDR"),
    ] {
        daemon.configure(config);
        daemon.start();
        assert!(daemon.ending().code() == Some(2) && daemon.log().lines().last().unwrap().contains(mend), "{config}");
    }
    let output = daemon.command("run").args(["--config", "missing.toml"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("config.example.toml"));
}

#[test]
fn the_doctor_goes_on_past_each_failure_and_creates_nothing() {
    let config = format!("[source]\ncommand = ['no-such-program']\n{}", Broker::new().config());
    let daemon = Daemon::new(&config);
    let doctor = || {
        let output = daemon.command("doctor").output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stdout).unwrap()
    };
    let report = doctor();
    let verdicts: Vec<_> = report.lines().map(|line| line[..15].trim()).collect();
    assert_eq!(verdicts, ["ok    config", "FAIL  source", "ok    directory", "FAIL  broker"], "{report}");
    assert!(report.contains("correct source.command") && report.contains("start the broker"), "{report}");
    assert!(!daemon.file("pictures").exists());

    daemon.configure("[source]\ncommand = ['cat', '/dev/zero']\n[output]\ndirectory = 'config.toml/pictures'");
    let report = doctor();
    assert!(
        ["source.format", "turn any squelch off", "a file is in the way"].iter().all(|mend| report.contains(mend)),
        "{report}"
    );
}

#[test]
fn the_doctor_tells_a_sound_card_at_44_100_from_one_at_48_000() {
    let daemon = Daemon::new("[source]\ncommand = ['python3', 'card.py']");
    let card = "import itertools, os, time\nbegan = time.monotonic()\nfor block in itertools.count():\n    \
                time.sleep(max(0, began + block / 100 - time.monotonic()))\n    os.write(1, os.urandom(882))";
    fs::write(daemon.file("card.py"), card).unwrap();
    // On a busy machine it may say that it cannot measure, but never that the rate is right.
    until("a measurement", || {
        let report = String::from_utf8(daemon.command("doctor").output().unwrap().stdout).unwrap();
        assert!(!report.contains("they arrive, 48000"), "{report}");
        report.contains("44100 samples arrive a second, not 48000").then_some(())
    });
}

#[test]
fn all_that_a_failing_hook_says_is_logged_though_only_a_number_differs() {
    let hook = "[output]\non_picture = ['sh', '-c', 'echo HTTP 404; echo HTTP 500; exit 1']";
    let daemon = Daemon::new(&format!("{}{hook}", super::PLAYER)).started();
    Slide::new("bw8", 1).play(&daemon, 1);
    daemon.wait_for_log("sh says: HTTP 500", 1);
    assert!(daemon.log().contains("sh says: HTTP 404"));
}
