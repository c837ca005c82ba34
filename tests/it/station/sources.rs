//! A child process and a file as the source.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use rustix::process::{Pid, test_kill_process};
use sstvd::simulate::Link;
use sstvd_core::encoding::Encoding;

use super::Slide;
use crate::support::broker::{Broker, free_port, json};
use crate::support::daemon::{Daemon, until};
use crate::support::raw;

#[test]
fn a_command_that_dies_or_falls_silent_is_started_again_and_leaves_no_process_behind() {
    let script = "echo >> starts; case $(wc -l < starts) in 1) exit 3;; 3) cat audio;; esac; \
                  (trap '' TERM; exec sleep 600) & echo $! >> helpers; wait";
    let mut daemon = Daemon::new(&format!("[source]\nsample_rate_hz = 12_000\ncommand = ['sh', '-c', {script:?}]"));
    fs::write(daemon.file("audio"), Slide::robot36(1).s16(1)).unwrap();
    daemon.start();
    daemon.wait_for_log("sh ended with status 3", 1);
    daemon.wait_for_log("sh wrote nothing", 1);
    Slide::robot36(1).assert_is(&fs::read(&daemon.pictures(1)[0].0).unwrap());

    let helpers =
        until("both helpers", || fs::read_to_string(daemon.file("helpers")).ok().filter(|ids| ids.lines().count() > 1));
    daemon.stop();
    for id in helpers.lines() {
        let is_zombie = || fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| stat.contains(") Z "));
        let is_gone = || test_kill_process(Pid::from_raw(id.parse().unwrap()).unwrap()).is_err();
        until("a helper to end", || (is_gone() || is_zombie()).then_some(()));
    }
}

/// The manual's recipe for Gqrx, whose audio here stops between two pictures as if a squelch had closed.
#[test]
fn audio_over_udp_that_stops_between_pictures_is_no_fault() {
    let (port, manual) = (free_port(), include_str!("../../../docs/guides/equipment.md"));
    let recipe = manual.lines().find(|line| line.starts_with("command = [\"socat\"")).unwrap();
    let source = recipe.replace("7355", &port.to_string());
    let daemon = Daemon::new(&format!("[source]\n{source}\n[web]\nlisten = '127.0.0.1:0'")).started();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = |bytes: &[u8]| {
        socket.send_to(bytes, ("127.0.0.1", port)).unwrap();
        std::thread::sleep(Duration::from_millis(5));
    };
    until("the first samples", || {
        send(&[1, 0, 0, 0]);
        daemon.log().contains("listening to socat").then_some(())
    });
    for number in 1..=2 {
        let slide = Slide::new("bw8", number);
        raw(&slide.audio(48e3).collect::<Vec<_>>(), Encoding::I16, 0.37).chunks(2048).for_each(send);
        slide.assert_is(&fs::read(&daemon.pictures(number as usize)[number as usize - 1].0).unwrap());
    }
    assert_eq!(daemon.get("healthz").0, 200);
    assert!(!daemon.log().contains("wrote nothing"));
}

fn cs16(slide: Slide, offset_hz: f64) -> Vec<u8> {
    let iq = Link { rate_hz: 96e3, cnr_db: 25.0, offset_hz, ..Link::default() }.iq(slide.audio(96e3));
    raw(&iq.values().to_end(), Encoding::I16, 0.61)
}

#[test]
fn a_command_can_write_iq_off_centre_and_the_kept_iq_decodes_again() {
    let mut daemon = Daemon::new(
        "[source]\ncommand = ['sh', '-c', 'cat iq /dev/zero']\nformat = 'cs16'\nsample_rate_hz = 96_000\n\
         center_hz = 145_820_000\n[output]\nkeep_iq = true",
    );
    fs::write(daemon.file("iq"), cs16(Slide::robot36(1), -20e3)).unwrap();
    daemon.start();
    let (png, sidecar) = daemon.pictures(1).remove(0);
    daemon.stop();
    Slide::robot36(1).assert_is(&fs::read(&png).unwrap());
    let iq = png.with_file_name(sidecar["iq"].as_str().unwrap());
    assert!(daemon.command("decode").arg(iq).args(["--out", "again"]).output().unwrap().status.success());
    Slide::robot36(1).assert_is(&fs::read(daemon.file("again/latest.png")).unwrap());
}

#[test]
fn a_recording_is_published_with_its_own_time_and_elevation_and_then_the_station_stops() {
    let broker = Broker::started();
    let (watcher, name) = (broker.watch(), "gqrx_20191210_110230_145800000_96000_fc.raw");
    let elements = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");
    let mut daemon = Daemon::new(&format!(
        "[station]\nname = 'roof'\nlatitude = 48.2\nlongitude = 16.4\n[orbit]\nelements_file = '{elements}'\n\
         [source]\nfile = '{name}'\nformat = 'cs16'\n{}topic_prefix = 'home/sstv'\nhome_assistant = false",
        broker.config()
    ));
    fs::write(daemon.file(name), cs16(Slide::robot36(1), 0.0)).unwrap();
    daemon.start();
    assert_eq!(daemon.ending().code(), Some(0));

    let sidecar = json(&watcher.wait("home/sstv/roof/picture", 1)[0]);
    assert!(sidecar["start"].as_str().unwrap().starts_with("2019-12-10T11:02:3"), "{sidecar}");
    assert!(sidecar["elevation_deg"].as_f64() > Some(20.0), "{sidecar}");
    assert!(watcher.all().iter().all(|message| message.topic.starts_with("home/sstv/roof/")));
}
