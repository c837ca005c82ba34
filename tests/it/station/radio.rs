//! Through the real SoapySDR driver, on a stand-in dongle.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;

use super::{GOOD_DB, Slide, narrow_fm};
use crate::support::broker::{Broker, Watcher, json};
use crate::support::daemon::{Daemon, until};
use crate::support::dongle::{Dongle, Knob, State};

const VHF_HZ: f64 = 145.8e6;
const UHF_HZ: f64 = 437.55e6;
const SPEED: f64 = 30.0;

pub(super) struct Rig {
    pub daemon: Daemon,
    pub watcher: Watcher,
    pub dongle: Dongle,
    broker: Broker,
}

impl Rig {
    pub fn new(source: &str) -> Self {
        let (broker, dongle) = (Broker::started(), Dongle::new(SPEED));
        let daemon = Daemon::new(&format!("[source]\n{source}\n{}", broker.config())).with(dongle.environment());
        Self { daemon, watcher: broker.watch(), dongle, broker }
    }

    pub fn listening(source: &str) -> Self {
        let mut rig = Self::new(source);
        rig.daemon.start();
        rig.wait_for_state("listening");
        rig
    }

    pub fn wait_for_state(&self, state: &str) -> Value {
        self.watcher.status(|status| status["state"] == state)
    }

    /// Returns the air time of its start.
    fn send(&self, slide: Slide, hz: f64) -> f64 {
        self.dongle.transmit(0, hz, 5.0, &slide.on_air(hz))
    }

    /// Sends a picture, and slows to real time a third of the way through it.
    pub fn send_a_third(&self, slide: Slide) {
        self.dongle.set(Knob::Speed, 8.0);
        self.dongle.wait_for_air(self.send(slide, VHF_HZ) + 13.0);
        self.dongle.set(Knob::Speed, 1.0);
    }

    pub fn only_picture(&self) -> (Vec<u8>, Value) {
        let [(png, sidecar)] = self.daemon.pictures(1).try_into().unwrap();
        (fs::read(png).unwrap(), sidecar)
    }
}

#[test]
fn a_picture_goes_from_the_dongle_to_the_disk_and_the_broker() {
    let mut rig = Rig::listening("device = 'driver=rtlsdr'");
    rig.watcher.wait_for_availability("online");
    assert_eq!((rig.dongle.get(Knob::RateHz), rig.dongle.get(Knob::ManualGain)), (240e3, 1.0));
    assert!((rig.dongle.get(Knob::CenterHz) - VHF_HZ).abs() >= 50e3, "the DC spike must be out of the channel");

    let slide = Slide::new("pd120", 1);
    rig.send(slide, VHF_HZ);
    let event = json(&rig.watcher.events("picture", 1)[0]);
    let (png, sidecar) = rig.only_picture();
    slide.assert_is(&rig.watcher.on("image")[0].payload);
    assert!(
        rig.watcher.on("image")[0].payload == png && fs::read(rig.daemon.file("pictures/latest.png")).unwrap() == png
    );
    assert_eq!(json(&rig.watcher.on("picture")[0]), sidecar);
    assert_eq!((&sidecar["complete"], &sidecar["frequency_hz"]), (&true.into(), &145_800_000.into()));
    assert_eq!((&event["event_type"], &event["mode"]), (&"picture".into(), &"pd120".into()));
    assert!(rig.daemon.file("pictures").join(event["file"].as_str().unwrap()).exists());
    assert_eq!(image::load_from_memory(&rig.watcher.on("preview")[0].payload).unwrap().height(), 496);
    assert!(rig.watcher.on("status").iter().map(json).any(|status| status["progress_percent"].as_u64() > Some(0)));

    rig.daemon.stop();
    rig.watcher.wait_for_availability("offline");
    assert_eq!(rig.dongle.get(Knob::Handles), 0.0);
    let status = rig.wait_for_state("stopped");
    assert_eq!((&status["counters"]["pictures"], &status["last_picture"]["file"]), (&1.into(), &event["file"]));
    assert!(rig.watcher.all().iter().all(|message| message.qos == rumqttc::QoS::AtLeastOnce));

    let late = rig.broker.watch();
    late.publish("end/of", "the retained messages");
    late.wait("end/of", 1);
    for (topic, retained) in
        [("availability", 1), ("status", 1), ("image", 1), ("picture", 1), ("event", 0), ("preview", 0)]
    {
        assert_eq!(late.on(topic).len(), retained, "{topic}");
    }
}

#[test]
fn every_setting_reaches_the_dongle_and_ppm_makes_up_for_its_crystal() {
    let mut rig = Rig::listening(
        "frequency_hz = 437.55e6\nsample_rate_hz = 1_024_001\ngain_db = { tuner = 40 }\nppm = 90\nbias_tee = true\n\
         antenna = 'RX'\nsettings = { digital_agc = true, no_such_thing = 1 }",
    );
    rig.dongle.set(Knob::CrystalPpm, 90.0);
    let knobs = [Knob::RateHz, Knob::ManualGain, Knob::GainDb, Knob::BiasTee, Knob::DigitalAgc];
    assert_eq!(knobs.map(|knob| rig.dongle.get(knob).round()), [1_024_001.0, 1.0, 40.0, 1.0, 1.0]);
    rig.daemon.wait_for_log("did not take no_such_thing", 1);

    rig.send(Slide::robot36(1), UHF_HZ);
    let (png, sidecar) = rig.only_picture();
    Slide::robot36(1).assert_is(&png);
    // The search alone would find the carrier too, but 39 kHz low. Doppler puts it 5.5 kHz high.
    assert!((sidecar["carrier"]["start_offset_hz"].as_f64().unwrap() - 5500.0).abs() < 1000.0, "{sidecar}");
    rig.daemon.stop();
    assert_eq!(rig.dongle.get(Knob::BiasTee), 0.0);
}

#[test]
fn a_signal_saves_the_picture_in_progress_even_if_the_driver_hangs() {
    for (signal, state) in [(Signal::INT, State::Working), (Signal::TERM, State::Hung)] {
        let mut rig = Rig::listening("");
        rig.send_a_third(Slide::robot36(1));
        rig.dongle.make(state);
        rig.dongle.set(Knob::Speed, SPEED);
        rig.daemon.signal(signal);
        assert_eq!(rig.daemon.ending().code(), Some(0));

        let (png, sidecar) = rig.only_picture();
        assert_eq!(sidecar["complete"], false);
        assert!(Slide::robot36(1).psnr_db_in(&png, 0.0..0.25) > GOOD_DB);
        rig.watcher.wait_for_availability("offline");
        assert!(rig.watcher.on("image")[0].payload == png);
    }
}

#[test]
fn a_dongle_that_is_absent_unplugged_or_stalled_is_reported_and_taken_up_again() {
    let mut rig = Rig::new("");
    rig.dongle.make(State::Unplugged);
    rig.daemon.start();
    for (faults, state) in [State::Unplugged, State::Unplugged, State::Stalled].into_iter().enumerate() {
        rig.dongle.make(state);
        let status = rig.wait_for_state("no_radio");
        assert_eq!((&status["radio"]["ok"], &status["counters"]["radio_faults"]), (&false.into(), &faults.into()));
        assert!(status["radio"]["problem"].as_str().unwrap().contains("plug"), "{status}");
        if matches!(state, State::Unplugged) {
            until("every handle to be dropped", || (rig.dongle.get(Knob::Handles) == 0.0).then_some(()));
        }
        rig.dongle.make(State::Working);
        let returned = Instant::now();
        assert_eq!(rig.wait_for_state("listening")["radio"]["ok"], true);
        assert!(returned.elapsed() < Duration::from_secs(10));
    }
    rig.send(Slide::robot36(1), VHF_HZ);
    Slide::robot36(1).assert_is(&rig.only_picture().0);
}

#[test]
fn a_picture_goes_on_after_the_dongle_is_opened_again() {
    let rig = Rig::listening("");
    rig.send_a_third(Slide::robot36(1));
    rig.dongle.make(State::Unplugged);
    rig.wait_for_state("no_radio");
    rig.dongle.make(State::Working);
    rig.watcher.status(|status| status["radio"]["ok"] == true);
    rig.dongle.set(Knob::Speed, SPEED);

    let (png, sidecar) = rig.only_picture();
    assert!(Slide::robot36(1).psnr_db_in(&png, 0.0..0.25) > GOOD_DB);
    assert!(sidecar["complete"] == false && sidecar["row_snr_db"][230].is_number(), "{sidecar}");
}

#[test]
fn after_an_overflow_the_rest_of_the_picture_stays_in_place() {
    let rig = Rig::listening("");
    rig.send_a_third(Slide::robot36(1));
    rig.dongle.set(Knob::FloodBuffers, 80.0);
    rig.dongle.set(Knob::Speed, SPEED);

    let (png, sidecar) = rig.only_picture();
    let psnr_db = Slide::robot36(1).psnr_db_in(&png, 0.7..1.0);
    assert!(psnr_db > GOOD_DB, "{psnr_db:.1} dB");
    // 80 buffers of 68 ms are 37 lines.
    assert!((195..=205).contains(&sidecar["rows_received"].as_u64().unwrap()), "{sidecar}");
    let status = rig.watcher.status(|status| status["counters"]["pictures"] == 1);
    assert_eq!((&status["counters"]["overflows"], &status["counters"]["radio_faults"]), (&1.into(), &0.into()));
}

#[test]
fn a_pause_that_the_queue_outlasts_loses_nothing_and_unreported_losses_are_marked_and_leave_the_rest_in_place() {
    let rig = Rig::listening("");
    rig.send_a_third(Slide::robot36(1));
    let go_on = |seconds| rig.dongle.wait_for_air(rig.dongle.get(Knob::AirSeconds) + seconds);
    let pause = |seconds| {
        rig.daemon.signal(Signal::STOP);
        std::thread::sleep(Duration::from_secs_f64(seconds));
        rig.daemon.signal(Signal::CONT);
        go_on(seconds + 1.5);
    };
    go_on(1.0);
    pause(2.0);
    rig.dongle.set(Knob::FailingTransfers, 1.0);
    go_on(1.5);
    pause(5.5);
    rig.dongle.set(Knob::Speed, SPEED);

    let (png, sidecar) = rig.only_picture();
    // The long pause begins some 17 s into the picture, and its first 4 s are kept.
    assert!(
        Slide::robot36(1).psnr_db_in(&png, 0.0..0.4) > GOOD_DB
            && Slide::robot36(1).psnr_db_in(&png, 0.75..1.0) > GOOD_DB
    );
    assert!(
        (222..=231).contains(&sidecar["rows_received"].as_u64().unwrap()) && sidecar["complete"] == false,
        "{sidecar}"
    );
    assert_eq!(rig.watcher.status(|status| status["counters"]["pictures"] == 1)["counters"]["overflows"], 2);
}

#[test]
fn a_dongle_that_is_busy_or_forbidden_is_logged_once_with_what_its_library_says() {
    for (state, words) in [(State::Busy, "usb_claim_interface error"), (State::Forbidden, "get_device_usb_strings")] {
        let mut rig = Rig::new("");
        rig.dongle.make(state);
        rig.daemon.start();
        rig.daemon.wait_for_log(words, 1);
        // A try may be refused more than once, but the first is over when its fault is reported.
        rig.wait_for_state("no_radio");
        let first_refusals = rig.dongle.get(Knob::Refusals);
        assert!(first_refusals > 0.0);
        until("a third try", || (rig.dongle.get(Knob::Refusals) > 2.0 * first_refusals).then_some(()));
        let log = rig.daemon.log();
        let lines: Vec<_> = log.lines().map(|line| line.split_once("Z ").expect(line).1).collect();
        assert_eq!(lines.iter().collect::<std::collections::BTreeSet<_>>().len(), lines.len(), "{log}");
        rig.dongle.make(State::Working);
        rig.wait_for_state("listening");
    }
}

#[test]
fn on_two_bands_it_moves_on_from_voice_and_misses_at_most_two_seconds_of_a_picture() {
    let rig = Rig::listening("frequency_hz = [145_800_000, 437_550_000]");
    // All its pitches make whole cycles in ten seconds.
    let voice = (0..10 * 48_000).map(|n| {
        let (seconds, turn) = (f64::from(n) / 48e3, std::f64::consts::TAU);
        let phase = turn * 130.0 * seconds + 8.0 * (turn * 1.3 * seconds).sin();
        let harmonics: f64 = (3..9).map(|k| (f64::from(k) * phase).sin()).sum();
        (harmonics / 6.0 * (turn * 2.1 * seconds).sin().abs()) as f32
    });
    let voice = narrow_fm(voice.collect::<Vec<_>>().repeat(6).into_iter(), VHF_HZ);
    for (turn, (voice_hz, picture_hz)) in [(VHF_HZ, UHF_HZ), (UHF_HZ, VHF_HZ)].into_iter().enumerate() {
        let (slide, iq) = (Slide::robot36(1), Slide::robot36(1).on_air(picture_hz));
        rig.dongle.transmit(1, voice_hz, 0.0, &voice);
        rig.dongle.transmit(0, picture_hz, 10.0, &iq);
        let (png, sidecar) = rig.daemon.pictures(turn + 1).pop().unwrap();
        assert_eq!(sidecar["frequency_hz"], picture_hz as u64);
        assert!(sidecar["rows_received"].as_u64() >= Some(240 - 14), "{sidecar}");
        assert!(slide.psnr_db_in(&fs::read(png).unwrap(), 0.1..1.0) > GOOD_DB);
    }
}

#[test]
fn devices_and_doctor_find_the_dongle_or_say_what_to_do() {
    let dongle = Dongle::new(1.0);
    let daemon = Daemon::new("").with(dongle.environment());
    let output = |command| {
        let output = daemon.command(command).output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    };
    let (_, devices) = output("devices");
    assert!(
        devices.contains("device = \"driver=rtlsdr,serial=00000001\"") && devices.contains("TUNER 0 to 49.6"),
        "{devices}"
    );
    let (healthy, report) = output("doctor");
    assert!(healthy && report.contains("-30 dBFS at 145.800 MHz, with no clipping"), "{report}");
    assert!(report.contains("with serial 00000001 opens") && report.matches("warn").count() == 1, "{report}");
    assert!(report.contains("warn  bands      only one band is watched"), "{report}");
    daemon.configure("[source]\ndevice = 'driver=rtlsdr,serail=2'");
    let (_, report) = output("doctor");
    assert!(report.contains("warn  source     the driver ignores serail"), "{report}");

    for (source, state, mend) in [
        ("device = 'driver=airspyhf'", State::Working, "build its SoapySDR module from source"),
        ("device = 'driver=lime'", State::Working, "soapysdr-module-lms7"),
        ("sample_rate_hz = 500_000", State::Working, "225001 to 300000"),
        ("frequency_hz = 2.4e9", State::Working, "cannot tune to 2400 MHz"),
        ("gain_db = { LNA = 3 }", State::Working, "choose from: TUNER"),
        ("", State::Unplugged, "plug"),
        ("", State::Stalled, "no samples"),
    ] {
        daemon.configure(&format!("[source]\n{source}"));
        dongle.make(state);
        let (healthy, report) = output("doctor");
        assert!(!healthy && report.lines().any(|line| line.starts_with("FAIL") && line.contains(mend)), "{report}");
    }
}
