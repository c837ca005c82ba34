//! A dongle on another machine: Debian's real `rtl_tcp` on the stand-in dongle, in real time, behind a poor link.

use std::fs;
use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use super::{GOOD_DB, Slide};
use crate::support::broker::free_port;
use crate::support::daemon::{Daemon, until};
use crate::support::dongle::{Dongle, Knob};
use crate::support::server::Server;
use crate::support::stalling_link::StallingLink;

struct Attic {
    dongle: Dongle,
    port: u16,
    link: StallingLink,
    daemon: Daemon,
}

impl Attic {
    /// Neither the server nor the station has been started.
    fn new(keys: &str) -> Self {
        let port = free_port();
        let link = StallingLink::to(port, Duration::from_millis(150));
        let config = format!("[web]\nlisten = '127.0.0.1:0'\n[source]\nrtl_tcp = '127.0.0.1:{}'\n{keys}", link.port);
        Self { dongle: Dongle::new(1.0), port, link, daemon: Daemon::new(&config) }
    }

    fn serve(&self) -> Server {
        Server::start(Command::new("rtl_tcp").args(["-p", &self.port.to_string()]).envs(self.dongle.environment()))
    }

    #[track_caller]
    fn status(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        until("a status", || serde_json::from_str(&self.daemon.get("status.json").1).ok().filter(&wanted))
    }
}

#[test]
fn a_stall_loses_nothing_a_lost_transfer_is_put_back_and_a_server_that_comes_late_or_again_is_found() {
    let mut attic = Attic::new("ppm = 40\nbias_tee = true\ngain_db = 30");
    attic.dongle.set(Knob::CrystalPpm, 40.0);
    attic.daemon.start();
    attic.status(|it| it["radio"]["problem"].as_str().is_some_and(|it| it.starts_with("rtl_tcp at 127.0.0.1")));
    let server = attic.serve();
    assert_eq!(attic.status(|it| it["state"] == "listening")["gain_db"], 32.8);
    let knobs = [Knob::GainDb, Knob::BiasTee, Knob::RateHz].map(|knob| attic.dongle.get(knob));
    assert_eq!(knobs, [32.8, 1.0, 240e3]);
    assert!((attic.dongle.get(Knob::CenterHz) * 1.000_04 - 145.86e6).abs() < 200.0);

    let slide = Slide::new("robot24", 1);
    let start = attic.dongle.transmit(0, 145.8e6, 1.0, &slide.on_air(145.8e6));
    attic.dongle.wait_for_air(start + 4.0);
    attic.link.stall(Duration::from_secs(5));
    attic.dongle.wait_for_air(start + 14.0);
    attic.dongle.set(Knob::FailingTransfers, 2.0);
    let (png, sidecar) = attic.daemon.pictures(1).remove(0);
    let png = fs::read(png).unwrap();
    assert!([0.0..0.5, 0.7..1.0].into_iter().all(|part| slide.psnr_db_in(&png, part) > GOOD_DB), "{sidecar}");
    assert!(sidecar["joins"][0].is_null(), "{sidecar}");
    let counters = &attic.status(|_| true)["counters"];
    assert!(counters["overflows"] == 1 && counters["radio_faults"] == 0, "{counters}");

    drop(server);
    attic.status(|it| it["state"] == "no_radio");
    let _server = attic.serve();
    attic.status(|it| it["state"] == "listening");
    attic.daemon.stop();
    until("the bias tee to be off", || (attic.dongle.get(Knob::BiasTee) == 0.0).then_some(()));
}

#[test]
fn a_channel_is_told_from_the_frequency_before_it_through_stalls_and_gets_a_gain_that_fits() {
    let channels = "frequency_hz = []\n[[channel]]\nname = 'quiet'\nfrequency_hz = 433.4e6\n\
                    [[channel]]\nname = 'net'\nfrequency_hz = 144.5e6\nsettings = { digital_agc = true }";
    let mut attic = Attic::new(channels);
    let _server = attic.serve();
    attic.dongle.set(Knob::OverloadGainDb, 38.0);
    attic.daemon.start();
    attic.status(|it| it["state"] == "listening");
    // A bare carrier does not hold the radio, so it goes round all the while.
    attic.dongle.transmit(0, 144.5e6, 0.0, &vec![num_complex::Complex32::new(0.1, 0.0); 48_000 * 30]);
    let is_done = std::sync::atomic::AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for _ in 0..4 {
                std::thread::sleep(Duration::from_millis(random.u64(2000..4000)));
                attic.link.stall(Duration::from_millis(random.u64(800..2000)));
            }
            is_done.store(true, std::sync::atomic::Ordering::Relaxed);
        });
        attic.status(|it| {
            let is_the_carrier = it["signal"]["carrier_offset_hz"].as_i64().is_some_and(|hz| hz.abs() < 1000);
            assert!(it["channel"] == "net" || !is_the_carrier, "{it}");
            is_done.load(std::sync::atomic::Ordering::Relaxed)
        });
    });

    let slide = Slide::new("robot24", 2);
    attic.dongle.transmit(0, 144.5e6, 0.0, &slide.on_air(144.5e6));
    attic.status(|it| it["state"] == "receiving");
    assert_eq!(attic.dongle.get(Knob::DigitalAgc), 1.0);
    let (png, sidecar) = attic.daemon.pictures(1).remove(0);
    assert!(sidecar["frequency_hz"] == 144_500_000 && sidecar["gain_db"].as_f64() < Some(38.0), "{sidecar}");
    assert!(slide.psnr_db_in(&fs::read(png).unwrap(), 0.5..1.0) > GOOD_DB, "{sidecar}");
}

#[test]
fn the_doctor_finds_the_gain_and_names_a_server_that_is_not_rtl_tcp() {
    let attic = Attic::new("");
    let _server = attic.serve();
    attic.dongle.set(Knob::OverloadGainDb, 38.0);
    let report =
        until("the server", || Some(attic.daemon.output_of("doctor")).filter(|it| it.contains("(R820T) opens")));
    assert!(report.contains("gain_db = 36.4 hears best") && !report.contains("FAIL"), "{report}");

    let other = TcpListener::bind("127.0.0.1:0").unwrap();
    attic.daemon.configure(&format!("[source]\nrtl_tcp = '{}'", other.local_addr().unwrap()));
    std::thread::spawn(move || std::io::Write::write_all(&mut other.accept()?.0, b"SSH-2.0-OpenSSH_9.2\r\n"));
    assert!(attic.daemon.output_of("doctor").contains("is some other server"));
}
