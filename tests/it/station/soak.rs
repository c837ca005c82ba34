//! A day of passes and faults, as fast as the machine can go. It takes a quarter of an hour of one core,
//! so it runs only when asked for:
//!
//!     cargo test --test it soak -- --ignored --nocapture

use std::collections::BTreeSet;
use std::fs;
use std::time::Instant;

use super::{GOOD_DB, Slide, fill_disk};
use crate::support::broker::{Broker, json};
use crate::support::daemon::{Daemon, until};
use crate::support::dongle::{Dongle, Knob, State};

const PASSES: u32 = 16;
const ORBIT_SECONDS: f64 = 24.0 * 3600.0 / PASSES as f64;
const PICTURES_A_PASS: u32 = 3;
const FLAT_OUT: f64 = 1e6;
/// What the allocator may keep for reuse.
const MEMORY_SLACK_MIB: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Radio(State),
    Overflow,
    BrokerAway,
    DiskFull,
}

const FAULTS: [Fault; 5] =
    [Fault::Radio(State::Unplugged), Fault::Overflow, Fault::BrokerAway, Fault::Radio(State::Stalled), Fault::DiskFull];

#[derive(Clone, Copy, Debug)]
struct Usage {
    resident_mib: f64,
    peak_mib: f64,
    threads: usize,
    descriptors: usize,
}

impl Usage {
    fn of(daemon: &Daemon) -> Self {
        let process = format!("/proc/{}", daemon.pid().as_raw_nonzero());
        let status = fs::read_to_string(format!("{process}/status")).unwrap();
        let mib = |field| {
            let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok());
            kib.map_or(f64::NAN, |kib: f64| kib / 1024.0)
        };
        let count = |directory| fs::read_dir(format!("{process}/{directory}")).unwrap().count();
        Self { resident_mib: mib("VmRSS:"), peak_mib: mib("VmHWM:"), threads: count("task"), descriptors: count("fd") }
    }
}

#[test]
#[ignore = "takes a quarter of an hour"]
fn a_day_of_passes_and_faults_loses_no_picture_and_leaks_nothing() {
    let (mut broker, dongle, began) = (Broker::started(), Dongle::new(FLAT_OUT), Instant::now());
    let config = format!(
        "[source]\nfrequency_hz = [145_800_000, 437_550_000]\n[web]\nlisten = '127.0.0.1:0'\n{}",
        broker.config()
    );
    let mut watchers = vec![broker.watch()];
    let mut daemon = Daemon::new(&config).with(dongle.environment()).started();
    let (mut sent, mut usages) = (Vec::new(), Vec::new());

    for (pass, fault) in (0..PASSES).zip(FAULTS.into_iter().cycle()) {
        let watcher = watchers.last().unwrap();
        watcher.status(|status| status["state"] == "listening");
        match fault {
            Fault::Radio(state) => {
                dongle.make(state);
                watcher.status(|status| status["state"] == "no_radio");
                dongle.make(State::Working);
                watcher.status(|status| status["state"] == "listening");
            }
            Fault::BrokerAway => broker.kill(),
            Fault::DiskFull => fill_disk(&daemon, true),
            Fault::Overflow => {}
        }
        let (slug, hz) = if pass % 2 == 0 { ("pd120", 145.8e6) } else { ("robot36", 437.55e6) };
        for _ in 0..PICTURES_A_PASS {
            let slide = Slide::new(slug, 1 + sent.len() as u32 % 4);
            dongle.set(Knob::Speed, 1.0);
            let start_seconds = dongle.transmit(0, hz, 3.0 + 0.1 * sent.len() as f64, &slide.on_air(hz));
            dongle.set(Knob::Speed, 100.0);
            if fault == Fault::Overflow {
                dongle.wait_for_air(start_seconds + 10.0);
                dongle.set(Knob::FloodBuffers, 80.0);
            }
            dongle.wait_for_air(start_seconds + slide.mode.picture_seconds() + 120.0);
            sent.push(slide);
        }
        match fault {
            Fault::BrokerAway => watchers.push(broker.restart_behind(&daemon)),
            Fault::DiskFull => fill_disk(&daemon, false),
            Fault::Radio(_) | Fault::Overflow => {}
        }
        dongle.set(Knob::Speed, FLAT_OUT);
        for tenth in 1..=10 {
            dongle.wait_for_air((f64::from(pass) + f64::from(tenth) / 10.0) * ORBIT_SECONDS);
        }
        let counters = watchers.last().unwrap().status(|status| {
            let counters = &status["counters"];
            counters["archived_pictures"] == sent.len() && counters["unpublished_pictures"] == 0
        })["counters"]
            .take();
        usages.push(Usage::of(&daemon));
        let hours = dongle.get(Knob::AirSeconds) / 3600.0;
        println!("{hours:4.1} h  {:16}  {:.1?}  {counters}", format!("{fault:?}"), usages.last().unwrap());
    }
    daemon.stop();

    let stored = daemon.pictures(sent.len());
    assert_eq!(stored.len(), sent.len());
    let mut worst_db = f64::INFINITY;
    for (slide, (png, _)) in sent.iter().zip(&stored) {
        worst_db = worst_db.min(slide.psnr_db_in(&fs::read(png).unwrap(), 0.7..1.0));
    }
    let published = || {
        watchers.iter().flat_map(|watcher| watcher.events("picture", 0)).map(|event| json(&event)["start"].to_string())
    };
    until("every picture on the broker", || (published().collect::<BTreeSet<_>>().len() == sent.len()).then_some(()));
    println!(
        "{} pictures sent, stored and published in {:.0?}; the worst {worst_db:.1} dB",
        sent.len(),
        began.elapsed()
    );
    assert!(worst_db > GOOD_DB);

    // By the middle of the day, every path has been taken more than once.
    let (morning, evening) = usages.split_at(usages.len() / 2);
    let most = |usages: &[Usage]| usages.iter().map(|usage| usage.resident_mib).fold(0.0, f64::max);
    assert!(most(evening) <= most(morning) + MEMORY_SLACK_MIB);
    let (first, last) = (morning[0], evening[evening.len() - 1]);
    assert!(last.threads <= first.threads && last.descriptors <= first.descriptors);
    println!("peak memory {:.1} MiB", last.peak_mib);
}
