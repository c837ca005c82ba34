//! A running station follows its archive, whoever changes it.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{PLAYER, Slide};
use crate::support::broker::Broker;
use crate::support::daemon::{Daemon, until};

/// Waits until the composites have these numbers of receptions, in the order of their names.
#[track_caller]
fn wait_for_composites(daemon: &Daemon, counts: &[usize]) {
    until(&format!("sums of {counts:?}"), || {
        let files = fs::read_dir(daemon.file("pictures/best")).into_iter().flatten().flatten().map(|it| it.path());
        let mut sidecars: Vec<PathBuf> = files.filter(|file| file.extension().is_some_and(|it| it == "json")).collect();
        sidecars.sort();
        let count =
            |path| Some(serde_json::from_slice::<Value>(&fs::read(path).ok()?).ok()?["sources"].as_array()?.len());
        (sidecars.iter().map(count).collect::<Option<Vec<_>>>()? == counts).then_some(())
    });
}

#[test]
fn the_status_latest_and_the_retained_messages_follow_pictures_that_are_deleted_or_damaged() {
    let broker = Broker::started();
    let (watcher, mut daemon) = (broker.watch(), Daemon::new(&format!("{PLAYER}{}", broker.config())));
    let pngs = [1, 2, 3].map(|day| daemon.add_picture(1, &format!("2026-10-0{day}T00:00:00Z"), ""));
    let shows = |daemon: &Daemon, png: Option<&Path>, count: usize| {
        let bytes = png.map(|png| fs::read(png).unwrap());
        let is_last = |file: &Value| file.as_str().map(|file| daemon.file("pictures").join(file)).as_deref() == png;
        watcher.status(|it| it["counters"]["archived_pictures"] == count && is_last(&it["last_picture"]["file"]));
        watcher.wait_for_payload("image", bytes.as_deref().unwrap_or_default());
        assert!(fs::read(daemon.file("pictures/latest.png")).ok() == bytes);
    };
    daemon.start();
    shows(&daemon, Some(&pngs[2]), 3);

    fs::remove_file(&pngs[2]).unwrap();
    shows(&daemon, Some(&pngs[1]), 2);
    wait_for_composites(&daemon, &[3]);
    let best = daemon.file("pictures/best").join(pngs[0].file_name().unwrap());
    watcher.wait_for_payload("best", &fs::read(&best).unwrap());

    daemon.stop();
    fs::write(&pngs[1], "").unwrap();
    let unpublished = "INSERT INTO journal (key, notification) VALUES (1, '{\"picture\": \"20261002T000000Z_bw8\"}')";
    daemon.catalogue().execute(unpublished, []).unwrap();
    daemon.start();
    shows(&daemon, Some(&pngs[0]), 2);
    assert!(watcher.on("image").iter().all(|image| !image.payload.is_empty()));

    pngs[..2].iter().for_each(|png| fs::remove_file(png).unwrap());
    shows(&daemon, None, 0);
    watcher.wait_for_payload("picture", b"");
    assert!(daemon.command("archive").arg("remove").arg(&best).status().unwrap().success());
    watcher.wait_for_payload("best", b"");
    assert!(watcher.on("event").is_empty(), "none of these was new");
}

#[test]
fn best_of_catches_up_and_takes_corrections_beside_a_running_station() {
    let mut daemon = Daemon::new(PLAYER);
    let pngs = [(1, 0), (1, 1), (1, 2), (2, 3)]
        .map(|(card, hour)| daemon.add_picture(card, &format!("2026-10-01T0{hour}:00:00Z"), "--no-best"));
    daemon.start();
    wait_for_composites(&daemon, &[3]);
    fs::remove_dir_all(daemon.file("pictures/best")).unwrap();
    wait_for_composites(&daemon, &[3]);

    let archive = |arguments: &str| {
        let output = daemon.command("archive").args(arguments.split(' ')).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    let [first, second, third, other] = pngs.each_ref().map(|png| png.file_stem().unwrap().to_str().unwrap());
    for (arguments, sums) in [
        (format!("split pictures/2026-10-01/{third}.png"), &[2][..]),
        (format!("join {third} {other}.json"), &[2, 2]),
        ("rebuild".to_owned(), &[2, 2]),
        (format!("remove {second}"), &[2]),
    ] {
        let (code, words) = archive(&arguments);
        assert_eq!(code, 0, "{words}");
        wait_for_composites(&daemon, sums);
    }
    assert_eq!(fs::read_dir(daemon.file("pictures/2026-10-01")).unwrap().count(), 3 * 4);

    Slide::robot36(1).play(&daemon, 1);
    let robot = daemon.pictures(4).pop().unwrap().0;
    fs::write(daemon.file(format!("{first}.png")), "another archive's").unwrap();
    for (arguments, cause) in [
        (format!("remove {first} {second}"), "no such picture"),
        (format!("remove {first}.png"), "not in the archive"),
        (format!("remove best/{other}.png"), "no such picture"),
        ("remove ../config.toml".to_owned(), "not a picture's name"),
        (format!("split {first}"), "nothing to split"),
        (format!("join {first} {}", robot.display()), "different modes"),
        ("rebuild --out nowhere".to_owned(), "no archive at"),
    ] {
        let (code, words) = archive(&arguments);
        assert!(code == 2 && words.contains(cause), "{arguments}: {words}");
    }
    assert_eq!(daemon.pictures(4).len(), 4);
}
