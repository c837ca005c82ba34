//! What the daemon says on a real notify socket.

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
