//! The station among the operator's other programs and equipment: the schedule, the pause, a rotator and a rig.

use std::fs;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::logbook::elements;
use super::{PLAYER, Slide};
use crate::support::broker::{Broker, free_port, json};
use crate::support::daemon::{Daemon, until};
use crate::support::server::Server;

pub(crate) const AT_THE_POLE: &str = "[station]\nlatitude = 90\nlongitude = 0\n[orbit]\nelements_file = 'iss.json'\n";
const LISTENING: &str = "sstvd/iss/command/listening";
/// A source and two programs that each write down when they run.
const SHARED: &str = r#"
[source]
sample_rate_hz = 12_000
command = ["sh", "-c", """
    echo opened >> turns; trap 'echo closed >> turns; exit' TERM
    [ -e air ] && cat air && rm air
    while head -c 240 /dev/urandom; do sleep 0.1; done"""]
before_listening = ["sh", "-c", "sleep 0.3; jq -r .reason >> turns"]
after_listening = ["sh", "-c", "jq -r .reason >> turns"]
"#;

/// The ISS is highest in so many minutes, and rises a little over five before that.
pub(crate) fn put_iss(daemon: &Daemon, minutes: i64) {
    fs::write(daemon.file("iss.json"), elements(Timestamp::now() + SignedDuration::from_mins(minutes))).unwrap();
}

#[track_caller]
fn wait_for_turns(daemon: &Daemon, expected: &str) {
    let turns = || fs::read_to_string(daemon.file("turns")).unwrap_or_default().replace('\n', " ");
    let turns = until(expected, || Some(turns()).filter(|it| it.len() > expected.len()));
    assert_eq!(turns.trim(), expected);
    fs::remove_file(daemon.file("turns")).unwrap();
}

#[test]
fn the_radio_is_taken_for_a_pass_or_for_want_of_elements_and_is_always_given_back() {
    let broker = Broker::started();
    let watcher = broker.watch();
    let mut daemon = Daemon::new(&format!("{SHARED}schedule = 'passes'\n{AT_THE_POLE}{}", broker.config()));
    put_iss(&daemon, 40);
    daemon.start();
    let status = watcher.status(|it| it["state"] == "standby");
    assert!(status["radio"]["ok"] == true && status["overhead"].is_null(), "{status}");
    assert!(daemon.output_of("doctor").contains("in standby"));
    daemon.stop();
    assert!(!daemon.file("turns").exists());

    put_iss(&daemon, 0);
    daemon.start();
    watcher.status(|it| it["state"] == "listening" && it["schedule_warning"].is_null());
    daemon.stop();
    wait_for_turns(&daemon, "pass opened closed stopped");
    for (event_type, reason) in [("before_listening", "pass"), ("after_listening", "stopped")] {
        assert_eq!(json(&watcher.events(event_type, 1)[0])["reason"], reason);
    }

    fs::remove_file(daemon.file("iss.json")).unwrap();
    daemon.start();
    watcher.status(|it| it["schedule_warning"].as_str().is_some_and(|it| it.contains("cannot use the elements file")));
    wait_for_turns(&daemon, "no_elements opened");
    let is_claimed = "SELECT 1 FROM state WHERE key = 'schedule' AND value ->> 'is_claimed'";
    until("the catalogue", || daemon.catalogue().query_one(is_claimed, [], |_| Ok(())).ok());
    daemon.kill();
    put_iss(&daemon, 40);
    daemon.start();
    wait_for_turns(&daemon, "standby");
}

#[cfg(feature = "soapysdr")]
#[test]
fn a_dongle_that_the_other_program_still_has_is_tried_again_and_named_in_the_logbook() {
    use crate::support::dongle::{Dongle, Knob, State};

    let dongle = Dongle::new(1.0);
    dongle.make(State::Busy);
    let mut daemon = Daemon::new(&format!("[source]\nschedule = 'passes'\n{AT_THE_POLE}")).with(dongle.environment());
    put_iss(&daemon, 0);
    daemon.start();
    until("some seconds of tries", || (dongle.get(Knob::Refusals) >= 12.0).then_some(()));
    dongle.make(State::Working);
    daemon.wait_for_log("listening to RTLSDR", 1);
    daemon.stop();
    let entry: Value = daemon.catalogue().query_one("SELECT report FROM logbook", [], |row| row.get(0)).unwrap();
    assert!(entry["summary"].as_str().unwrap().contains("another program has not let go"), "{entry}");
}

#[test]
fn a_pause_saves_the_picture_frees_the_radio_and_outlasts_a_restart_but_not_the_commands() {
    let broker = Broker::started();
    let (watcher, config) = (broker.watch(), format!("{SHARED}{AT_THE_POLE}{}", broker.config()));
    let mut daemon = Daemon::new(&format!("{config}accept_commands = true"));
    let audio = Slide::robot36(1).s16(1);
    fs::write(daemon.file("air"), &audio[..audio.len() / 4 * 2]).unwrap();
    put_iss(&daemon, 0);
    daemon.start();
    watcher.status(|it| it["progress_percent"].as_u64() > Some(50));
    watcher.publish(LISTENING, "OFF");
    let status = watcher.status(|it| it["state"] == "paused");
    let (png, sidecar) = daemon.pictures(1).remove(0);
    assert!(status["radio"]["ok"] == true && sidecar["complete"] == false, "{status}");
    assert!(Slide::robot36(1).psnr_db_in(&fs::read(png).unwrap(), 0.0..0.5) > super::GOOD_DB);
    wait_for_turns(&daemon, "always opened closed paused");

    daemon.stop();
    watcher.retain(LISTENING, "ON");
    daemon.start();
    daemon.wait_for_log("a retained command", 1);
    watcher.publish(LISTENING, "on, please");
    watcher.retain(LISTENING, "ON");
    daemon.wait_for_log("a retained command", 2);
    watcher.status(|it| it["state"] == "paused" && it["overhead"].is_object());
    assert!(!daemon.file("turns").exists());
    watcher.publish(LISTENING, "ON");
    watcher.status(|it| it["state"] == "listening");
    watcher.publish(LISTENING, "OFF");
    wait_for_turns(&daemon, "always opened closed paused");
    daemon.stop();
    let entry: Value = daemon.catalogue().query_one("SELECT report FROM logbook", [], |row| row.get(0)).unwrap();
    assert!(entry["summary"].as_str().unwrap().contains("paused"), "{entry}");

    daemon.configure(&config);
    daemon.start();
    watcher.status(|it| it["state"] == "listening");
}

#[test]
fn a_rotator_and_a_rig_follow_the_pass_and_their_failure_shows_and_costs_no_picture() {
    let (broker, ports) = (Broker::started(), [free_port(), free_port()]);
    let sections =
        format!("[rotator]\naddress = '127.0.0.1:{}'\n[rig]\naddress = '127.0.0.1:{}'\n", ports[0], ports[1]);
    let (watcher, mut daemon) =
        (broker.watch(), Daemon::new(&format!("{PLAYER}{AT_THE_POLE}{sections}{}", broker.config())));
    put_iss(&daemon, 5);
    daemon.start();
    let problem = |status: &Value, part: &str| status[part]["problem"].as_str().unwrap_or_default().to_owned();
    watcher.status(|it| ["rotator", "rig"].iter().all(|part| problem(it, part).contains("cannot be reached")));
    Slide::robot36(1).play(&daemon, 1);
    Slide::robot36(1).assert_is(&fs::read(&daemon.pictures(1)[0].0).unwrap());

    // This rotator reaches only a little way, so it has soon got as near as it can.
    let start = |program: &str, port: u16, options: &[&str]| {
        Server::start(Command::new(program).args(["-m", "1", "-T", "127.0.0.1", "-t", &port.to_string()]).args(options))
    };
    let servers =
        [start("rotctld", ports[0], &["-C", "min_az=10,max_az=12,min_el=1,max_el=2"]), start("rigctld", ports[1], &[])];
    let ask = |program: &str, port: u16, command: &str| -> Vec<f64> {
        let said =
            Command::new(program).args(["-m", "2", "-r", &format!("127.0.0.1:{port}"), command]).output().unwrap();
        String::from_utf8_lossy(&said.stdout).split_whitespace().filter_map(|word| word.parse().ok()).collect()
    };
    let status = watcher.status(|it| it["rotator"]["ok"] == true && it["rig"]["ok"] == true);
    assert!(
        status["overhead"]["satellite"] == "ISS" && status["overhead"]["doppler_hz"].as_i64() > Some(3000),
        "{status}"
    );
    assert!((145_803_000.0..145_803_800.0).contains(&ask("rigctl", ports[1], "f")[0]));
    until("the rotator", || matches!(ask("rotctl", ports[0], "p")[..], [10.0..=12.0, 1.0..=2.0]).then_some(()));

    drop(servers);
    watcher.status(|it| it["rotator"]["ok"] == false && it["rig"]["ok"] == false && it["radio"]["ok"] == true);
}
