//! Through the real SoapySDR library, on stand-in drivers that have the faults of other radios' drivers.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::support::daemon::{Daemon, until};

static DRIVERS: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/support/quirks.cpp");
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("quirks.so");
    // Renamed into place, because another test process may be using the last one.
    let fresh = library.with_extension(std::process::id().to_string());
    let built = Command::new("c++").arg(source).args(["-shared", "-fPIC", "-lSoapySDR", "-o"]).arg(&fresh).status();
    assert!(built.expect("the tests need c++").success());
    fs::rename(fresh, &library).unwrap();
    library
});

/// It loads no other driver.
fn plugged_in(driver: &str) -> Daemon {
    let daemon = Daemon::new(&format!("[source]\ndevice = 'driver={driver}'"));
    fs::write(daemon.file("address"), "usb:1.4").unwrap();
    let root = daemon.file("");
    daemon.with([("SOAPY_SDR_ROOT", root), ("SOAPY_SDR_PLUGIN_PATH", DRIVERS.clone())])
}

#[test]
fn an_unplugged_airspy_does_not_spin_the_loop_and_is_taken_up_again() {
    let daemon = plugged_in("airspy").started();
    daemon.wait_for_log("with serial a1", 1);
    fs::remove_file(daemon.file("address")).unwrap();
    let reads: u64 =
        until("its stream to close", || fs::read_to_string(daemon.file("empty-reads")).ok()?.trim().parse().ok());
    assert!(reads <= 400, "{reads} reads before the stall was noticed");
    fs::write(daemon.file("address"), "usb:1.5").unwrap();
    daemon.wait_for_log("with serial a1", 2);
}

#[test]
fn a_replugged_pluto_ends_the_process_so_that_the_next_finds_it() {
    let mut daemon = plugged_in("plutosdr").started();
    daemon.wait_for_log("listening to plutosdr", 1);
    fs::write(daemon.file("address"), "usb:1.5").unwrap();
    assert!(daemon.ending().code() == Some(2) && daemon.log().contains("keeps the first USB address"));
    daemon.start();
    daemon.wait_for_log("listening to plutosdr", 2);
}

#[test]
fn the_line_for_a_remote_radio_names_its_server() {
    let output = plugged_in("remote").command("devices").arg("driver=remote").output().unwrap();
    let line = "device = \"driver=remote,remote=tcp://127.0.0.1:55132,remote:driver=rtlsdr,serial=7\"";
    assert!(String::from_utf8_lossy(&output.stdout).contains(line), "{output:?}");
}
