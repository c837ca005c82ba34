//! What the daemon says on a real notify socket.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use crate::support::daemon::{Daemon, until};
use crate::support::dongle::{Dongle, State};

#[test]
fn it_is_ready_with_no_radio_and_feeds_the_watchdog_only_while_the_receive_loop_goes_round() {
    let (dongle, directory) = (Dongle::new(1.0), tempfile::tempdir().unwrap());
    let path = directory.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
    let next = || {
        let mut buffer = [0; 4096];
        socket.recv(&mut buffer).ok().map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned())
    };
    let wait_for = |text: &str| until(text, || next().filter(|message| message.contains(text)));

    dongle.make(State::Unplugged);
    let environment = [("NOTIFY_SOCKET", path.as_os_str()), ("WATCHDOG_USEC", "400000".as_ref())];
    let mut daemon = Daemon::new("").with(dongle.environment()).with(environment).started();
    assert!(until("a first message", next).starts_with("READY=1\nSTATUS="));
    // A restart would not bring the dongle back, so the wait for it counts as progress.
    wait_for("WATCHDOG=1");
    dongle.make(State::Working);
    wait_for("STATUS=Listening");
    wait_for("WATCHDOG=1");

    dongle.make(State::Hung);
    until("the pings to stop", || next().is_none().then_some(()));
    dongle.make(State::Unplugged);
    wait_for("WATCHDOG=1");
    assert!(wait_for("STATUS=No radio").contains("radio: "));
    daemon.stop();
    wait_for("STOPPING=1");
}

#[test]
fn a_start_that_fails_says_why_in_the_status_and_the_journal_gets_priorities() {
    let mut daemon = Daemon::new("[source]\nfrequency_hz = 145.8");
    let socket = UnixDatagram::bind(daemon.file("notify")).unwrap();
    let log = File::create(daemon.file("log")).unwrap().metadata().unwrap();
    let stream = format!("{}:{}", log.dev(), log.ino());
    let environment = [("NOTIFY_SOCKET", daemon.file("notify").into_os_string()), ("JOURNAL_STREAM", stream.into())];
    daemon = daemon.with(environment).started();
    assert_eq!(daemon.ending().code(), Some(2));
    let mut buffer = [0; 4096];
    let length = socket.recv(&mut buffer).unwrap();
    assert!(String::from_utf8_lossy(&buffer[..length]).starts_with("STATUS=Failed: config.toml, line 2"));

    daemon.configure("[source]\ncommand = ['no-such-program']");
    daemon.start();
    ["<3>error: config.toml", "<6>sstvd ", "<4>cannot start no-such-program"]
        .into_iter()
        .for_each(|line| daemon.wait_for_log(line, 1));
}
