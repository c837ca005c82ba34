//! The gain, through the real SoapySDR driver, on a stand-in dongle with a strong neighbour.

use std::fs;

use super::radio::Rig;
use super::{GOOD_DB, Slide};
use crate::support::daemon::{Daemon, until};
use crate::support::dongle::Knob;

const WEB: &str = "[web]\nlisten = '127.0.0.1:0'";

#[test]
fn an_overload_in_mid_picture_is_escaped_with_no_loss_and_is_shown_and_a_restart_forgets_it() {
    let mut rig = Rig::listening(WEB);
    until("the first sweep", || {
        rig.daemon
            .catalogue()
            .prepare("SELECT 1 FROM state WHERE key = 'gains'")
            .unwrap()
            .exists([])
            .unwrap()
            .then_some(())
    });
    rig.send_a_third(Slide::robot36(1));
    assert_eq!(rig.dongle.get(Knob::GainDb), 49.6);
    rig.dongle.set(Knob::OverloadGainDb, 38.0);
    rig.dongle.wait_for_air(rig.dongle.get(Knob::AirSeconds) + 2.0);
    rig.dongle.set(Knob::Speed, 30.0);

    let ((png, sidecar), gain_db) = (rig.only_picture(), rig.dongle.get(Knob::GainDb));
    assert!((32.0..37.0).contains(&gain_db) && Slide::robot36(1).psnr_db_in(&png, 0.5..1.0) > GOOD_DB, "{gain_db} dB");
    assert!(sidecar["complete"] == true && sidecar["joins"][0].is_null(), "{sidecar}");
    assert!(sidecar["gain_db"].as_f64() <= Some(gain_db), "{sidecar}");
    let status = rig.watcher.status(|status| status["counters"]["pictures"] == 1);
    assert!(status["radio"]["ok"] == true && status["counters"]["overflows"] == 0, "{status}");
    assert!(status["gain_db"].is_number() && status["signal"]["headroom_db"].as_f64() < Some(6.0), "{status}");
    assert!(rig.daemon.get("metrics").1.contains("\nsstvd_gain_db 3"));

    rig.daemon.stop();
    rig.dongle.set(Knob::OverloadGainDb, 0.0);
    rig.dongle.set(Knob::Speed, 1.0);
    rig.daemon.start();
    rig.daemon.wait_for_log("listening to RTLSDR", 2);
    let status = rig.watcher.status(|status| status["counters"]["pictures"] == 0 && status["state"] == "listening");
    assert_eq!(status["gain_db"], 49.6);
}

#[test]
fn a_fixed_gain_that_overloads_is_told_everywhere_and_the_doctor_finds_a_better_one() {
    let mut rig = Rig::new(&format!("gain_db = 49.6\n{WEB}"));
    rig.dongle.set(Knob::OverloadGainDb, 38.0);
    rig.daemon.start();
    let status = rig.watcher.status(|status| status["state"] == "listening" && status["radio"]["ok"] == false);
    let problem = status["radio"]["problem"].as_str().unwrap();
    assert!(problem.contains("overloaded at 145.800 MHz") && problem.contains("source.gain_db"), "{problem}");
    assert_eq!(rig.daemon.get("healthz"), (503, format!("radio: {problem}\n")));
    assert_eq!((rig.daemon.log().matches(problem).count(), rig.dongle.get(Knob::GainDb)), (1, 49.6));
    let report = rig.daemon.output_of("doctor");
    assert!(
        report.contains("the station is running") && report.contains(problem) && !report.contains("FAIL"),
        "{report}"
    );

    rig.daemon.stop();
    let report = rig.daemon.output_of("doctor");
    assert!(report.contains(problem) && report.contains("warn  gain       gain_db = 36.4 hears best"), "{report}");
}

#[test]
fn a_sweep_does_not_keep_the_radio_from_the_other_band() {
    let mut rig = Rig::new("frequency_hz = [145_800_000, 437_550_000]");
    rig.dongle.set(Knob::Speed, 2.0);
    rig.daemon.start();
    let (mut is_on_uhf, mut arrived_seconds) = (false, 0.0);
    until("both bands' sweeps", || {
        let seconds = rig.dongle.get(Knob::AirSeconds);
        if is_on_uhf != (rig.dongle.get(Knob::CenterHz) > 200e6) {
            (is_on_uhf, arrived_seconds) = (!is_on_uhf, seconds);
        }
        assert!(arrived_seconds == 0.0 || seconds - arrived_seconds < 2.0, "it stayed from {arrived_seconds} s");
        (rig.daemon.log().matches("the gain at").count() >= 2).then_some(())
    });
}

#[test]
fn the_gain_is_set_again_after_a_channel_that_samples_directly() {
    let channels = "[[channel]]\nname = 'net'\nfrequency_hz = 144.5e6\n\
                    [[channel]]\nname = '20 m'\nfrequency_hz = 14.23e6\nsettings = { direct_samp = 2 }";
    let rig = Rig::listening(&format!("gain_db = 40\nfrequency_hz = []\n{channels}"));
    rig.dongle.set(Knob::Speed, 1.0);
    rig.dongle.transmit(0, 144.5e6, 3.0, &Slide::robot36(1).on_air(144.5e6));
    rig.wait_for_state("receiving");
    assert_eq!(rig.dongle.get(Knob::GainDb), 40.2);
}

#[test]
fn the_tuners_own_control_is_still_there() {
    let rig = Rig::listening("gain_db = 'tuner'");
    assert!(rig.dongle.get(Knob::ManualGain) == 0.0 && rig.wait_for_state("listening")["gain_db"].is_null());
}

#[test]
fn a_command_that_is_starved_or_overloaded_is_told() {
    for (levels, problem) in [([127, 128], "starved of gain"), ([0, 255], "overloaded")] {
        let source =
            "command = ['sh', '-c', 'while cat iq; do sleep 0.1; done']\nformat = 'cu8'\nsample_rate_hz = 48e3";
        let (daemon, mut random) = (Daemon::new(&format!("[source]\n{source}\n{WEB}")), fastrand::Rng::with_seed(1));
        fs::write(daemon.file("iq"), (0..300_000).map(|_| levels[usize::from(random.bool())]).collect::<Vec<u8>>())
            .unwrap();
        let daemon = daemon.started();
        daemon.wait_for_log(problem, 1);
        until("the health check to fail", || {
            daemon.get("healthz").1.contains("where the samples are made").then_some(())
        });
    }
}
