//! `demo`, and how `run` and `doctor` meet a newcomer's mistakes.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use super::Slide;
use crate::support::broker::Broker;
use crate::support::daemon::Daemon;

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
