use std::fs;
use std::io::Read;

use num_complex::Complex32;
use sstvd_core::receiver::Input;

use super::testing::{archive, encoded, flat, list, snapshot, store_flat};
use super::*;
use crate::recording::{Hints, Recording};

const START: &str = "2026-12-20T01:37:05.25Z";

#[test]
fn a_picture_is_stored_with_its_sidecar_and_its_unfiltered_self() {
    let (directory, archive) = archive();
    let mut picture = flat(10);
    picture.unfiltered_rgb = Some(flat(11).rgb);
    picture.row_snr_db[..3].fill(None);
    picture.row_snr_db[100] = None;
    picture.tone_offset_hz = f32::NAN;
    let (id, sidecar) = store(&archive, &encoded(&picture, START), |_| {}).unwrap();

    let pixels = |name: &str| image::open(directory.path().join(name)).unwrap().into_rgb8().into_raw();
    assert!(pixels("2026-12-20/20261220T013705Z_robot36.png") == picture.rgb && pixels("latest.png") == picture.rgb);
    assert!(pixels(&format!("2026-12-20/{}", sidecar.unfiltered.as_ref().unwrap())) == flat(11).rgb);
    assert_eq!(archive.sidecar(&id).unwrap(), sidecar);
    assert_eq!((sidecar.complete, sidecar.rows_received), (false, 236));
    assert_eq!(sidecar.missing_rows, [[0, 2], [100, 100]]);
    assert_eq!(sidecar.end.to_string(), "2026-12-20T01:37:41.25Z");
}

#[test]
fn writers_that_share_a_directory_and_a_second_overwrite_nothing() {
    let (directory, archive) = archive();
    let foreign = directory.path().join("2026-12-20/20261220T013706Z_robot36.png");
    fs::create_dir(foreign.parent().unwrap()).unwrap();
    fs::write(&foreign, "not ours").unwrap();
    let store = |shade| {
        let encoded = encoded(&flat(shade), START);
        (super::store(&Archive::new(directory.path()), &encoded, |_| {}).unwrap().0, encoded.png)
    };
    let stored = std::thread::scope(|scope| {
        [0, 1, 2, 3, 4, 5].map(|shade| scope.spawn(move || store(shade))).map(|writer| writer.join().unwrap())
    });
    assert!(stored.iter().all(|(id, png)| archive.png(id).unwrap() == *png));
    assert_eq!(list(&archive).len(), 6);
    assert_eq!(fs::read(foreign).unwrap(), b"not ours");
}

#[test]
fn a_store_that_fails_leaves_no_picture_and_can_be_tried_again() {
    let (directory, archive) = archive();
    let (encoded, obstacle) = (encoded(&flat(0), START), directory.path().join("2026-12-20"));
    fs::write(&obstacle, "").unwrap();
    let error = store(&archive, &encoded, |_| {}).unwrap_err().to_string();
    assert!(error.contains("2026-12-20") && error.contains("a file is in the way"), "{error}");
    assert!(snapshot(directory.path()).values().all(|(bytes, _)| bytes.is_empty()));

    fs::remove_file(obstacle).unwrap();
    let (id, _) = store(&archive, &encoded, |_| {}).unwrap();
    assert_eq!(list(&archive), [id]);
}

#[test]
fn a_file_that_is_not_essential_does_not_cost_the_picture() {
    let (directory, archive) = archive();
    fs::create_dir_all(directory.path().join("latest.png/in the way")).unwrap();
    let id = store_flat(&archive, START);
    assert_eq!(list(&archive), [id]);
}

#[test]
fn the_newest_come_first_and_leave_out_what_is_not_a_picture() {
    let (directory, archive) = archive();
    assert_eq!(list(&Archive::new(directory.path().join("not yet"))), []);
    assert!(!directory.path().join("not yet").exists());
    let mut ids: Vec<_> =
        (0..8).map(|n| store_flat(&archive, &format!("2026-12-0{}T0{n}:00:00Z", 1 + n / 3))).collect();
    fs::remove_file(archive.path(&ids.remove(4))).unwrap();
    fs::write(directory.path().join("2026-12-01/notes.json"), "{}").unwrap();
    assert_eq!(list(&archive), ids);
    assert!((0..9).all(|limit| index::newest(&archive, limit).unwrap().iter().eq(ids.iter().rev().take(limit))));
}

#[test]
fn only_the_archives_own_files_open() {
    let (directory, archive) = archive();
    let id = store_flat(&archive, START);
    let mut bytes = Vec::new();
    archive.open(&id.relative_path()).unwrap().read_to_end(&mut bytes).unwrap();
    assert_eq!(bytes, archive.png(&id).unwrap());

    fs::write(directory.path().join("2026-12-20/notes.txt"), "").unwrap();
    let link = format!("2026-12-20/{id}.wav");
    std::os::unix::fs::symlink("notes.txt", directory.path().join(&link)).unwrap();
    let roundabout = format!("2026-12-20/../{}", id.relative_path());
    for path in ["", "2026-12-20", "2026-12-20/notes.txt", ".sstvd/lock", &link, &roundabout] {
        assert!(archive.open(path).is_none(), "{path}");
    }
}

#[test]
fn a_day_that_is_a_link_is_both_listed_and_opened() {
    let ((directory, archive), elsewhere) = (archive(), tempfile::tempdir().unwrap());
    let id = store_flat(&archive, START);
    let (day, moved) = (directory.path().join("2026-12-20"), elsewhere.path().join("day"));
    fs::rename(&day, &moved).unwrap();
    std::os::unix::fs::symlink(moved, day).unwrap();
    assert!(archive.open(&id.relative_path()).is_some());
    assert_eq!(list(&archive), [id]);
}

#[test]
fn kept_audio_and_iq_read_back_with_no_options() {
    let (directory, archive) = archive();
    let mut encoded = encoded(&flat(0), START);
    encoded.keep_audio(&[0.0, 5e-4, -1e-3, f32::NAN], 12_000);
    encoded.keep_iq(&[Complex32::new(300.0, -150.0)], 24_000);
    let (_, sidecar) = store(&archive, &encoded, |_| {}).unwrap();
    let open = |name: Option<String>| {
        Recording::open(&directory.path().join("2026-12-20").join(name.unwrap()), &Hints::default()).unwrap()
    };
    let hundredths = |recording: &mut Recording| -> Vec<i32> {
        recording.read().unwrap().unwrap().iter().map(|value| (value * 100.0).round() as i32).collect()
    };
    let (mut audio, mut iq) = (open(sidecar.audio), open(sidecar.iq));
    assert!(matches!(audio.input(), Input::Audio { rate_hz: 12e3 }));
    assert!(matches!(iq.input(), Input::Iq { rate_hz: 24e3, frequency_hz: 437.55e6, center_hz: 437.55e6 }));
    assert_eq!((hundredths(&mut audio), hundredths(&mut iq)), (vec![0, 45, -90, 0], vec![90, -45]));
    assert_eq!(audio.start(), "2026-12-20T01:37:05Z".parse().ok());
}
