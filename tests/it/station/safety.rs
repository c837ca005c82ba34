//! Nothing is deleted or hidden because the station guessed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::{PLAYER, Slide};
use crate::support::daemon::{Daemon, until};
use crate::support::decode::Scratch;

const PAGE: &str = "[web]\nlisten = '127.0.0.1:0'\n";

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let inside = |path: PathBuf| fs::read(&path).map_or_else(|_| files(&path), |bytes| [(path.clone(), bytes)].into());
    fs::read_dir(folder).unwrap().flat_map(|entry| inside(entry.unwrap().path())).collect()
}

/// The exit status, and all that was said.
fn archive(daemon: &Daemon, arguments: &str) -> (i32, String) {
    let output = daemon.command("archive").args(arguments.split(' ')).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn name(png: &Path) -> &str {
    png.file_stem().unwrap().to_str().unwrap()
}

#[track_caller]
fn wait_for_count(daemon: &Daemon, count: usize) {
    let text = format!("\"archived_pictures\":{count},");
    until(&text, || daemon.get("status.json").1.contains(&text).then_some(()));
}

#[test]
fn remove_takes_only_the_file_that_was_named_and_a_refused_command_changes_nothing() {
    let daemon = Daemon::new(PLAYER);
    let own = [1, 2].map(|day| daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    daemon.add_picture(1, "2026-10-01T00:00:00Z", "--out attic");
    fs::create_dir(daemon.file("pictures/favourites")).unwrap();
    fs::copy(&own[0], daemon.file(format!("pictures/favourites/{}.png", name(&own[0])))).unwrap();
    fs::remove_dir_all(own[1].parent().unwrap()).unwrap();
    let (before, name) = (files(&daemon.file("pictures")), name(&own[0]));
    for paths in [
        format!("attic/2026-10-01/{name}"),
        format!("missing/2026-10-01/{name}.png"),
        format!("missing/best/{name}.png"),
        format!("pictures/favourites/{name}.png"),
        format!("pictures/2026-10-01/{name}.jpg"),
        format!("{name} typo"),
    ] {
        assert_eq!(archive(&daemon, &format!("remove {paths}")).0, 2, "{paths}");
        assert!(files(&daemon.file("pictures")) == before, "{paths}");
    }
}

#[test]
fn a_composite_whose_sources_retention_has_taken_outlasts_an_old_recording_and_each_command_that_does_not_name_it() {
    let mut daemon = Daemon::new("");
    let pngs = [1, 2, 3, 4, 5, 6].map(|day| daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    let best = files(&daemon.file("pictures/best"));
    let day_bytes: usize = files(pngs[0].parent().unwrap()).values().map(Vec::len).sum();
    let room_mb = (best.values().map(Vec::len).sum::<usize>() as f64 + 4.5 * day_bytes as f64) / 1e6;
    daemon.configure(&format!("{PLAYER}[output]\nmax_size_mb = {room_mb}\n{PAGE}"));
    daemon.start();
    wait_for_count(&daemon, 4);
    daemon.add_picture(2, "2024-10-10T10:00:00Z", "");
    wait_for_count(&daemon, 5);
    daemon.stop();

    let (code, words) = archive(&daemon, &format!("split {}", name(&pngs[3])));
    assert!(code == 2 && words.contains("holds the only signal of"), "{words}");
    for command in ["rebuild".to_owned(), format!("remove {}", name(&pngs[3]))] {
        let (code, words) = archive(&daemon, &command);
        assert!(code == 0 && words.contains("stays as it is"), "{words}");
    }
    assert!(!pngs[3].exists() && files(&daemon.file("pictures/best")) == best);
    assert_eq!(archive(&daemon, &format!("remove best/{}", name(&pngs[0]))).0, 0);
    assert!(files(&daemon.file("pictures/best")).is_empty() && pngs[2].exists());
}

#[test]
fn folders_that_are_away_for_a_time_cost_nothing_and_their_pictures_come_back() {
    let mut daemon = Daemon::new(&format!("{PLAYER}{PAGE}"));
    let pngs = [1, 2].map(|day| daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    let best = files(&daemon.file("pictures/best"));
    daemon.start();
    for (from, to, count) in [("pictures", "", 0), ("", "pictures", 2)] {
        for day in ["2026-10-01", "2026-10-02"] {
            fs::rename(daemon.file(from).join(day), daemon.file(to).join(day)).unwrap();
        }
        until("latest.png", || (daemon.file("pictures/latest.png").exists() == (count > 0)).then_some(()));
        wait_for_count(&daemon, count);
    }
    assert!(files(&daemon.file("pictures/best")) == best);
    assert!(fs::read(daemon.file("pictures/latest.png")).unwrap() == fs::read(&pngs[1]).unwrap());
}

#[test]
fn retention_believes_no_age_that_the_station_has_not_counted() {
    let mut daemon = Daemon::new("[source]\nfile = 'new.s16'\nsample_rate_hz = 12_000\n[output]\nmax_age_days = 30");
    daemon.add_picture(1, "2001-01-01T00:00:00Z", "");
    daemon.add_picture(2, "2026-01-01T00:00:00Z", "");
    fs::write(daemon.file("new.s16"), Slide::new("bw8", 3).s16(1)).unwrap();
    daemon.start();
    assert!(daemon.ending().success());
    assert_eq!(daemon.pictures(0).len(), 3);
}

#[test]
fn a_picture_saved_on_an_empty_mount_point_reaches_the_disk_whether_or_not_the_station_is_restarted() {
    for is_restarted in [false, true] {
        let mut daemon = Daemon::new(&format!("{PLAYER}{PAGE}"));
        daemon.add_picture(2, "2026-10-01T00:00:00Z", "--out disk");
        fs::create_dir(daemon.file("pictures")).unwrap();
        daemon.start();
        Slide::new("bw8", 1).play(&daemon, 1);
        daemon.wait_for_log("saved pictures", 1);
        let png = fs::read(&daemon.pictures(1)[0].0).unwrap();
        until("the picture to be dealt with", || daemon.has_nothing_pending().then_some(()));
        if is_restarted {
            daemon.stop();
        }
        // To the station this is the same as a mount, which needs root.
        let (cwd, swap) = (rustix::fs::CWD, rustix::fs::RenameFlags::EXCHANGE);
        rustix::fs::renameat_with(cwd, daemon.file("pictures"), cwd, daemon.file("disk"), swap).unwrap();
        if is_restarted {
            daemon.start();
        }
        assert!(fs::read(&daemon.pictures(2)[1].0).unwrap() == png);
    }
}

#[test]
fn each_folder_that_a_file_is_moved_into_is_synced_afterwards() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --out in.wav");
    let traced = "strace -A --follow-forks --decode-fds --successful-only --trace=/^rename,fsync --output=calls \"$0\"";
    let decode = format!("{traced} decode in.wav --json --out \"$(pwd -P)/out\"");
    scratch.shell(&format!("{decode} && {traced} setup --yes --config \"$(pwd -P)/config.toml\" >said")).only();
    let (calls, mut moves, mut unsynced) = (fs::read_to_string(scratch.path("calls")).unwrap(), 0, BTreeSet::new());
    for call in calls.lines() {
        if let Some(target) = call.split('"').nth(3) {
            unsynced.insert(Path::new(target).parent().unwrap());
            moves += 1;
        } else if let Some(synced) = call.split(['<', '>']).nth(1) {
            unsynced.remove(Path::new(synced));
        }
    }
    assert!(moves >= 4 && calls.contains("config.toml") && unsynced.is_empty(), "{unsynced:?} after {calls}");
}
