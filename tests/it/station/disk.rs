//! A disk that is full or cannot be written, and what is kept on one that can.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{PLAYER, Slide, fill_disk};
use crate::support::broker::Broker;
use crate::support::daemon::{Daemon, until};

#[test]
fn a_full_disk_is_reported_the_picture_is_published_and_the_write_is_tried_again() {
    let broker = Broker::started();
    let (watcher, mut daemon) = (broker.watch(), Daemon::new(&format!("{PLAYER}{}", broker.config())).started());
    watcher.status(|status| status["state"] == "listening");
    fill_disk(&daemon, true);
    Slide::robot36(1).play(&daemon, 1);
    let image = watcher.wait("image", 1).remove(0).payload;
    Slide::robot36(1).assert_is(&image);
    let status =
        watcher.status(|status| status["disk"]["ok"] == false && status["counters"]["unpublished_pictures"] == 0);
    assert_eq!(status["counters"]["unsaved_pictures"], 1);
    assert!(daemon.pictures(0).is_empty());
    let report = daemon.output_of("doctor");
    assert!(report.contains("FAIL  directory  the station is running, but cannot save pictures"), "{report}");

    fill_disk(&daemon, false);
    watcher.status(|status| status["disk"]["ok"] == true && status["counters"]["unsaved_pictures"] == 0);
    assert!(fs::read(&daemon.pictures(1)[0].0).unwrap() == image);

    daemon.stop();
    watcher.wait_for_availability("offline");
    daemon.start();
    watcher.wait_for_availability("online");
    daemon.stop();
    watcher.wait_for_availability("offline");
    assert_eq!(watcher.events("picture", 0).len(), 1, "it was published from memory, and is not sent again");
}

#[test]
fn a_picture_outlasts_the_loss_of_both_the_disk_and_the_broker() {
    let mut broker = Broker::new();
    let mut daemon = Daemon::new(&format!("{PLAYER}{}", broker.config()));
    fs::write(daemon.file("pictures"), "a file in the way, which stops root too").unwrap();
    daemon.start();
    daemon.wait_for_log("a file is in the way", 1);
    Slide::robot36(1).play(&daemon, 1);
    daemon.wait_for_log("waits in memory", 1);

    fs::remove_file(daemon.file("pictures")).unwrap();
    daemon.stop();
    broker.start("allow_anonymous true");
    let watcher = broker.watch();
    daemon.start();
    watcher.events("picture", 1);
    Slide::robot36(1).assert_is(&watcher.on("image")[0].payload);
}

#[test]
fn an_idle_station_writes_nothing() {
    fn modified(path: &Path) -> Vec<(PathBuf, SystemTime)> {
        let inside = fs::read_dir(path).into_iter().flatten().flat_map(|entry| modified(&entry.unwrap().path()));
        inside.chain([(path.to_owned(), path.metadata().unwrap().modified().unwrap())]).collect()
    }
    let mut broker = Broker::started();
    let config = format!("{PLAYER}[output]\nmax_size_mb = 100\n{}", broker.config());
    let (watcher, daemon) = (broker.watch(), Daemon::new(&config).started());
    Slide::robot36(1).play(&daemon, 1);
    watcher.events("picture", 1);
    watcher.status(|status| {
        status["counters"]["archived_pictures"] == 1 && status["counters"]["unpublished_pictures"] == 0
    });
    until("the journal to be empty", || daemon.has_nothing_pending().then_some(()));
    let before = modified(&daemon.file("pictures"));

    fs::write(daemon.file("an-hour"), vec![0; 2 * 12_000 * 3600]).unwrap();
    fs::rename(daemon.file("an-hour"), daemon.file("an-hour.s16")).unwrap();
    broker.kill();
    broker.start("allow_anonymous true");
    broker.watch().wait("image", 1);
    until("an hour of silence", || (!daemon.file("an-hour.s16").exists()).then_some(()));
    assert_eq!(modified(&daemon.file("pictures")), before);
}

#[test]
fn kept_audio_decodes_again_and_retention_holds_the_archive_to_its_size() {
    let daemon = Daemon::new(&format!("{PLAYER}[output]\nkeep_audio = true\nmax_size_mb = 1.5")).started();
    Slide::robot36(1).play(&daemon, 1);
    let (first, sidecar) = daemon.pictures(1).remove(0);
    let audio = first.with_file_name(sidecar["audio"].as_str().unwrap());
    assert!(daemon.command("decode").arg(audio).args(["--out", "again"]).output().unwrap().status.success());
    Slide::robot36(1).assert_is(&fs::read(daemon.file("again/latest.png")).unwrap());

    Slide::robot36(2).play(&daemon, 2);
    until("the older picture to go", || (!first.with_extension("json").exists()).then_some(()));
    Slide::robot36(2).assert_is(&fs::read(&daemon.pictures(1)[0].0).unwrap());
}
