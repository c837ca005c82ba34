//! Reception goes on, and no picture is lost unseen, whatever else breaks.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::process::Stdio;

use rustix::process::{Pid, Signal, geteuid, kill_process};

use super::{AUDIO_RATE_HZ, PLAYER, Slide};
use crate::support::broker::{Broker, free_port};
use crate::support::daemon::{Daemon, until};

fn get(address: SocketAddr, route: &str) -> Option<String> {
    let (mut stream, mut reply) = (TcpStream::connect(address).ok()?, String::new());
    write!(stream, "GET {route} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").ok()?;
    stream.read_to_string(&mut reply).ok().map(|_| reply)
}

/// Takes one of the archive's locks, as another process would.
fn lock(daemon: &Daemon, name: &str) -> File {
    fs::create_dir_all(daemon.file("pictures/.sstvd")).unwrap();
    let file = File::create(daemon.file("pictures/.sstvd").join(name)).unwrap();
    file.lock().unwrap();
    file
}

#[test]
fn a_busy_port_is_reported_stops_nothing_and_is_taken_up_once_it_is_free() {
    let (broker, address) = (Broker::started(), SocketAddr::from(([127, 0, 0, 1], free_port())));
    let taken = TcpListener::bind(address).unwrap();
    let watcher = broker.watch();
    let daemon = Daemon::new(&format!("{PLAYER}[web]\nlisten = '{address}'\n{}", broker.config())).started();
    Slide::robot36(1).play(&daemon, 1);
    let status = watcher.status(|status| status["counters"]["pictures"] == 1);
    assert!(status["web"]["problem"].as_str().unwrap().contains("in use"), "{status}");
    drop(taken);
    watcher.status(|status| status["web"]["ok"] == true);
    assert!(get(address, "/healthz").unwrap().starts_with("HTTP/1.1 200"));
    assert_eq!(daemon.log().matches("in use").count(), 1);
}

#[test]
fn stray_signals_do_not_end_the_picture_in_progress() {
    let mut daemon = Daemon::new(
        "[source]\nsample_rate_hz = 12_000\ncommand = ['sh', '-c', 'cat a; until [ -e go ]; do sleep 0.1; done; cat b /dev/zero']",
    );
    let audio = Slide::robot36(1).s16(1);
    let (first, second) = audio.split_at(2 * 15 * AUDIO_RATE_HZ as usize);
    [("a", first), ("b", second)].into_iter().for_each(|(name, bytes)| fs::write(daemon.file(name), bytes).unwrap());
    daemon.start();
    daemon.wait_for_log("receiving Robot 36", 1);
    [Signal::USR1, Signal::USR2, Signal::HUP].into_iter().for_each(|signal| daemon.signal(signal));
    daemon.wait_for_log("SIGHUP is ignored", 1);
    fs::write(daemon.file("go"), "").unwrap();
    Slide::robot36(1).assert_is(&fs::read(&daemon.pictures(1)[0].0).unwrap());
    daemon.stop();
}

#[test]
fn while_the_archive_is_locked_every_picture_is_held_published_and_shown_in_the_health() {
    let (broker, address) = (Broker::started(), SocketAddr::from(([127, 0, 0, 1], free_port())));
    let daemon =
        Daemon::new(&format!("{PLAYER}[output]\nbest_of = false\n[web]\nlisten = '{address}'\n{}", broker.config()));
    let (held, watcher, mut daemon) = (lock(&daemon, "lock"), broker.watch(), daemon.started());
    // All at once, and far faster than they can be finished.
    fs::write(daemon.file("many"), (1..=12).flat_map(|number| Slide::new("bw8", number).s16(1)).collect::<Vec<_>>())
        .unwrap();
    fs::rename(daemon.file("many"), daemon.file("many.s16")).unwrap();
    watcher.events("picture", 12);
    watcher.status(|status| {
        status["counters"]["unsaved_pictures"] == 12 && status["counters"]["unpublished_pictures"] == 0
    });
    let health = get(address, "/healthz").unwrap();
    assert!(
        health.starts_with("HTTP/1.1 503") && health.contains("disk: the output directory does not answer"),
        "{health}"
    );

    drop(held);
    let status = watcher.status(|status| status["counters"]["archived_pictures"] == 12 && status["disk"]["ok"] == true);
    let counters =
        ["pictures", "lost_pictures", "unsaved_pictures"].map(|name| status["counters"][name].as_u64().unwrap());
    assert_eq!(counters, [12, 0, 0]);
    daemon.stop();
    assert_eq!((daemon.pictures(12).len(), watcher.events("picture", 0).len()), (12, 12));
}

#[test]
fn no_picture_waits_for_best_of_and_best_of_that_is_stuck_shows() {
    let broker = Broker::started();
    let daemon = Daemon::new(&format!("{PLAYER}{}", broker.config()));
    let (held, watcher, daemon) = (lock(&daemon, "best.lock"), broker.watch(), daemon.started());
    (1..=3).for_each(|turn| Slide::robot36(1).play(&daemon, turn));
    daemon.pictures(3);
    let status = watcher.status(|status| status["workers"]["ok"] == false);
    assert!(
        status["workers"]["problem"].as_str().unwrap().contains("best-of") && status["disk"]["ok"] == true,
        "{status}"
    );
    drop(held);
    watcher.wait("best", 1);
    watcher.status(|status| status["workers"]["ok"] == true);
}

#[test]
fn a_picture_that_is_still_unsaved_at_the_stop_fails_the_run() {
    let mut daemon = Daemon::new(PLAYER);
    fs::write(daemon.file("pictures"), "in the way").unwrap();
    daemon.start();
    Slide::robot36(1).play(&daemon, 1);
    daemon.wait_for_log("waits in memory", 1);
    daemon.signal(Signal::TERM);
    assert!(daemon.ending().code() == Some(2) && daemon.log().contains("1 of the pictures were not saved"));
}

#[test]
fn decode_saves_its_picture_when_it_is_stopped_on_a_pipe_that_has_stalled() {
    let place = Daemon::new("");
    let mut decode = place.command("decode");
    decode.args("-v --format s16 --rate 12000 --out pictures -".split(' '));
    let mut decode = decode.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    decode.stdin.as_mut().unwrap().write_all(&Slide::robot36(1).s16(1)[..2 * 30 * AUDIO_RATE_HZ as usize]).unwrap();
    std::thread::sleep(std::time::Duration::from_secs(1));
    kill_process(Pid::from_child(&decode), Signal::TERM).unwrap();
    until("decode to end", || decode.try_wait().unwrap());
    let [(png, _)] = place.pictures(0).try_into().unwrap();
    assert!(Slide::robot36(1).psnr_db_in(&fs::read(png).unwrap(), 0.0..0.5) > super::GOOD_DB);
}

/// As root it shows that all is handed to the archive's owner, and otherwise that all is the user's own.
#[test]
fn what_decode_leaves_in_an_archive_is_its_owners_and_the_doctor_finds_what_is_not() {
    let place = Daemon::new("[source]\ncommand = ['cat', '/dev/zero']");
    fs::create_dir(place.file("pictures")).unwrap();
    let owner = if geteuid().is_root() { 12_345 } else { geteuid().as_raw() };
    chown(place.file("pictures"), Some(owner), None).unwrap();
    (1..=2).for_each(|seed| fs::write(place.file(format!("{seed}.s16")), Slide::robot36(1).s16(seed)).unwrap());
    assert!(
        place
            .command("decode")
            .args("1.s16 2.s16 --rate 12000 --out pictures".split(' '))
            .output()
            .unwrap()
            .status
            .success()
    );
    let mut paths = vec![place.file("pictures")];
    while let Some(path) = paths.pop() {
        assert_eq!(path.metadata().unwrap().uid(), owner, "{path:?}");
        paths.extend(fs::read_dir(&path).into_iter().flatten().map(|entry| entry.unwrap().path()));
    }

    let day = place.pictures(2)[0].0.parent().unwrap().to_owned();
    chown(&day, Some(geteuid().as_raw()), None).unwrap();
    fs::set_permissions(&day, fs::Permissions::from_mode(0o555)).unwrap();
    let report = String::from_utf8(place.command("doctor").output().unwrap().stdout).unwrap();
    fs::set_permissions(&day, fs::Permissions::from_mode(0o755)).unwrap();
    assert!(report.contains("FAIL  directory  the station cannot write in") && report.contains("chown"), "{report}");
}

#[test]
fn tones_that_give_no_picture_are_kept_unless_that_is_turned_off() {
    let warble = (0..15 * AUDIO_RATE_HZ as usize).map(|index| {
        let seconds = index as f64 / AUDIO_RATE_HZ;
        (9000.0 * (std::f64::consts::TAU * 1900.0 * seconds + 60.0 * (5.0 * seconds).sin()).sin()) as i16
    });
    let audio: Vec<u8> = warble
        .chain(std::iter::repeat_n(0, 100_000))
        .flat_map(i16::to_le_bytes)
        .chain(Slide::robot36(1).s16(1))
        .collect();
    for (setting, count) in [("", 1), ("keep_undecoded = false", 0)] {
        let mut daemon =
            Daemon::new(&format!("[source]\nfile = 'tones.s16'\nsample_rate_hz = 12_000\n[output]\n{setting}"));
        fs::write(daemon.file("tones.s16"), &audio).unwrap();
        daemon.start();
        assert!(daemon.ending().success());
        let kept: Vec<_> = fs::read_dir(daemon.file("pictures/undecoded")).into_iter().flatten().flatten().collect();
        assert_eq!(
            (kept.len(), daemon.log().matches("the audio is kept").count(), daemon.pictures(1).len()),
            (count, count, 1)
        );
        for file in kept {
            let log = daemon.command("decode").arg(file.path()).output().unwrap().stderr;
            assert!(String::from_utf8(log).unwrap().contains("heard tones like SSTV for 15 s"));
        }
    }
}

#[test]
fn what_a_failing_command_says_is_logged_once() {
    let daemon =
        Daemon::new("[source]\ncommand = ['sh', '-c', 'echo >> starts; echo no such card, says $$ >&2; exit 1']")
            .started();
    until("three starts", || fs::read(daemon.file("starts")).ok().filter(|starts| starts.len() >= 3));
    assert_eq!(daemon.log().matches("no such card").count(), 1);
}
