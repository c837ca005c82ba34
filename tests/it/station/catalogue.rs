//! The catalogue may fail, be damaged or be left behind, and no picture or notification is lost or doubled.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::geteuid;

use super::{PLAYER, Slide};
use crate::support::broker::{Broker, json};
use crate::support::daemon::{Daemon, until};

const CATALOGUE: &str = "pictures/.sstvd/catalogue.sqlite";

fn card(number: u32) -> Slide {
    Slide::new("bw8", number)
}

#[test]
fn a_catalogue_that_cannot_be_opened_or_is_locked_costs_nothing_and_shows_in_the_status() {
    for is_locked in [false, true] {
        let broker = Broker::started();
        let daemon = Daemon::new(&format!("{PLAYER}[web]\nlisten = '127.0.0.1:0'\n{}", broker.config()));
        daemon.add_picture(2, "2026-10-01T00:00:00Z", "");
        let lock = is_locked.then(|| daemon.catalogue()).inspect(|db| db.execute_batch("BEGIN EXCLUSIVE").unwrap());
        if !is_locked {
            fs::remove_file(daemon.file(CATALOGUE)).and_then(|()| fs::create_dir(daemon.file(CATALOGUE))).unwrap();
        }
        let (watcher, mut daemon) = (broker.watch(), daemon.started());
        (1..=2).for_each(|turn| card(1).play(&daemon, turn));
        watcher.events("picture", 2);
        watcher.events("new_slide", 1);
        watcher.wait("best", 1);
        let status = watcher.status(|it| it["counters"]["archived_pictures"] == 3 && it["catalogue"]["ok"] == false);
        assert!(status["catalogue"]["problem"].as_str().unwrap().contains("catalogue.sqlite"), "{status}");
        assert_eq!(daemon.get("page/gallery?shelf=received&page=0").1.matches("\"mode_name\"").count(), 3);

        drop(lock);
        let _ = fs::remove_dir(daemon.file(CATALOGUE));
        card(3).play(&daemon, 3);
        watcher.status(|it| it["counters"]["archived_pictures"] == 4 && it["catalogue"]["ok"] == true);
        daemon.stop();
        assert_eq!((daemon.pictures(4).len(), watcher.events("picture", 3).len()), (4, 3));
    }
}

#[test]
fn a_damaged_catalogue_is_set_aside_and_the_status_says_what_was_lost() {
    let broker = Broker::started();
    let daemon = Daemon::new(&format!("{PLAYER}{}", broker.config()));
    (1..=2).for_each(|day| _ = daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    fs::write(daemon.file(CATALOGUE), [7; 8192]).unwrap();
    let (watcher, daemon) = (broker.watch(), daemon.started());
    let status = watcher.status(|it| it["counters"]["archived_pictures"] == 2 && it["catalogue"]["ok"] == false);
    assert!(
        status["catalogue"]["problem"].as_str().unwrap().contains("the logbook") && status["counters"]["slides"] == 1
    );
    fs::remove_file(daemon.file("pictures/.sstvd/catalogue.damaged")).unwrap();
    watcher.status(|it| it["catalogue"]["ok"] == true);
}

#[test]
fn a_kill_at_any_moment_loses_no_notification_and_no_run_of_the_hook() {
    let broker = Broker::started();
    let hook = "on_picture = ['sh', '-c', 'cat >> hooked']";
    let (watcher, mut daemon) =
        (broker.watch(), Daemon::new(&format!("{PLAYER}[output]\n{hook}\n{}", broker.config())));
    let mut random = fastrand::Rng::with_seed(1);
    for turn in 1..=6 {
        daemon.start();
        card(turn).play(&daemon, turn.into());
        daemon.pictures(turn as usize);
        std::thread::sleep(std::time::Duration::from_millis(random.u64(..12).pow(2)));
        daemon.kill();
        // The player may have been killed before it removed its file.
        let _ = fs::remove_file(daemon.file(format!("{turn}.s16")));
    }
    daemon.start();
    for (png, _) in daemon.pictures(6) {
        let name = png.file_stem().unwrap().to_str().unwrap();
        watcher.wait(&format!("sstvd/iss/news/{name}"), 1);
        watcher.wait(&format!("sstvd/iss/highlights/{name}_new_slide"), 1);
        until("the hook", || fs::read_to_string(daemon.file("hooked")).ok().filter(|text| text.contains(name)));
    }
}

#[test]
fn a_copy_of_the_files_alone_announces_no_old_slide() {
    let broker = Broker::started();
    let (watcher, mut daemon) = (broker.watch(), Daemon::new(&format!("{PLAYER}{}", broker.config())).started());
    card(1).play(&daemon, 1);
    watcher.events("new_slide", 1);
    daemon.stop();
    let copy = "mv pictures old && mkdir pictures && cp -r old/* pictures";
    assert!(Command::new("sh").args(["-c", copy]).current_dir(daemon.file("")).status().unwrap().success());
    daemon.start();
    card(1).play(&daemon, 2);
    card(2).play(&daemon, 3);
    let announced = json(&watcher.events("new_slide", 2)[1]);
    assert_eq!(daemon.file("pictures").join(announced["picture"].as_str().unwrap()), daemon.pictures(3)[2].0);
    assert_eq!(["picture", "first_picture"].map(|event_type| watcher.events(event_type, 0).len()), [3, 1]);
}

#[test]
fn a_user_who_can_only_read_exports_beside_a_running_station() {
    let daemon = Daemon::new(PLAYER).started();
    card(1).play(&daemon, 1);
    daemon.pictures(1);
    for (folder, mode) in [("", 0o755), ("out", 0o777)] {
        fs::create_dir_all(daemon.file(folder)).unwrap();
        fs::set_permissions(daemon.file(folder), fs::Permissions::from_mode(mode)).unwrap();
    }
    // Another user may not be able to reach the program where it was built.
    fs::copy(env!("CARGO_BIN_EXE_sstvd"), daemon.file("sstvd")).unwrap();
    let output = until("the copy to be free to run", || {
        let mut export = Command::new(daemon.file("sstvd"));
        if geteuid().is_root() {
            export.uid(12_345).gid(12_345);
        }
        export.args(["export", "--out", "out"]).current_dir(daemon.file("")).output().ok()
    });
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert_eq!(fs::read_dir(daemon.file("out")).unwrap().count(), 2);
}
