use std::fs;

use super::*;
use crate::archive::name::Part;
use crate::archive::reception_id::ReceptionId;
use crate::archive::testing::{archive, composite_names, encoded, flat, list, snapshot, store_flat};

const DAY: Duration = Duration::from_secs(24 * 3600);
const TEN_DAYS: Retention = Retention { max_bytes: None, max_age: Some(DAY.saturating_mul(10)) };

fn store_on(archive: &Archive, dates: &[&str]) -> Vec<PictureId> {
    dates.iter().map(|date| store_flat(archive, &format!("{date}T00:00:00Z"))).collect()
}

/// Prunes when the clock shows `date`, and the station has run for `days` since it last pruned.
fn prune(pruner: &mut Pruner, date: &str, days: u32) -> usize {
    pruner.run_for(DAY * days);
    index::refresh(&pruner.archive).unwrap();
    pruner.note_new_pictures().unwrap();
    pruner.prune(&HashSet::new(), format!("{date}T00:00:00Z").parse().unwrap()).unwrap()
}

fn room_for(archive: &Archive, id: &PictureId, pictures: u64) -> Retention {
    let bytes: usize = snapshot(archive.path(id).parent().unwrap()).values().map(|(bytes, _)| bytes.len()).sum();
    Retention { max_bytes: Some(pictures * bytes as u64), max_age: None }
}

#[test]
fn the_channels_pictures_have_only_the_room_that_the_others_leave() {
    let (_directory, archive) = archive();
    let own = store_on(&archive, &["2026-01-01", "2026-01-02"]);
    let mut room = room_for(&archive, &own[0], 2);
    let of_channel = [3, 4, 5, 6].map(|day| {
        let mut encoded = encoded(&flat(0), &format!("2026-01-0{day}T00:00:00Z"));
        encoded.sidecar.set_sender(&crate::archive::Sender::Channel("20 m".into()));
        store::store(&archive, &encoded, |_| {}).unwrap().0
    });
    prune(&mut Pruner::new(archive.clone(), room_for(&archive, &of_channel[0], 4)), "2026-01-07", 0);
    assert_eq!(list(&archive), [&own[..], &of_channel[2..]].concat());
    prune(&mut Pruner::new(archive.clone(), room), "2026-01-07", 0);
    assert_eq!(list(&archive), [&own[..], &of_channel[3..]].concat());
    room.max_bytes = Some(1);
    prune(&mut Pruner::new(archive.clone(), room), "2026-01-07", 0);
    assert_eq!(list(&archive), [&own[1..], &of_channel[3..]].concat());
}

#[test]
fn by_default_nothing_is_removed_or_written() {
    let (directory, archive) = archive();
    store_on(&archive, &["1999-01-01", "2026-01-01"]);
    let mut pruner = Pruner::new(archive, Retention::default());
    prune(&mut pruner, "2026-01-01", 0);
    let before = snapshot(directory.path());
    assert_eq!(prune(&mut pruner, "2030-01-01", 999), 0);
    assert!(snapshot(directory.path()) == before);
}

#[test]
fn pictures_go_as_they_grow_old_and_an_idle_station_writes_nothing() {
    let (directory, archive) = archive();
    let (mut unlimited, mut ids) = (Pruner::new(archive.clone(), Retention::default()), Vec::new());
    for (date, days) in [("2026-01-01", 0), ("2026-01-15", 14), ("2026-01-20", 5)] {
        ids.extend(store_on(&archive, &[date]));
        prune(&mut unlimited, date, days);
    }
    let mut pruner = Pruner::new(archive.clone(), TEN_DAYS);
    assert_eq!(prune(&mut pruner, "2026-01-20", 0), 1, "ages are counted before retention is turned on");
    assert!(!directory.path().join("2026-01-01").exists());

    let before = snapshot(directory.path());
    assert_eq!(prune(&mut pruner, "2026-01-24", 4), 0);
    assert!(snapshot(directory.path()) == before);

    pruner.record_time().unwrap();
    let mut restarted = Pruner::new(archive.clone(), TEN_DAYS);
    assert_eq!(prune(&mut restarted, "2026-01-26", 2), 1);
    assert_eq!(prune(&mut restarted, "2027-01-26", 365), 0, "the last picture stays");
    assert_eq!(list(&archive), ids[2..]);
}

#[test]
fn retention_that_is_first_turned_on_under_or_after_a_wrong_clock_removes_nothing() {
    for (dates, today) in [(["2026-01-01", "2036-01-02"], "2036-01-02"), (["1970-01-01", "2026-01-02"], "2026-01-02")] {
        let (_directory, archive) = archive();
        store_on(&archive, &dates);
        let mut pruner = Pruner::new(archive, TEN_DAYS);
        assert_eq!([0, 9, 2].map(|days| prune(&mut pruner, today, days)), [0, 0, 1], "{dates:?}");
    }
}

#[test]
fn a_clock_that_jumps_removes_nothing() {
    let (_directory, archive) = archive();
    store_on(&archive, &["2026-01-01", "2026-01-02"]);
    let mut pruner = Pruner::new(archive.clone(), TEN_DAYS);
    assert_eq!(prune(&mut pruner, "2046-01-01", 0), 0, "wrong from the start");
    for date in ["1970-01-01", "2026-01-03", "2099-01-01", "2026-01-04"] {
        store_on(&archive, &[date]);
        assert_eq!(prune(&mut pruner, date, 1), 0, "{date}");
    }
    drop(pruner);
    assert_eq!(prune(&mut Pruner::new(archive, TEN_DAYS), "2100-01-01", 0), 0, "wrong after a restart");
}

#[test]
fn over_the_size_the_first_stored_go_first_whatever_the_clock_said() {
    let (_directory, archive) = archive();
    let mut ids = store_on(&archive, &["2026-01-01", "2026-01-02", "2026-01-03"]);
    let mut pruner = Pruner::new(archive.clone(), room_for(&archive, &ids[0], 3));
    assert_eq!(prune(&mut pruner, "2026-02-01", 0), 0);
    for date in ["1970-01-01", "1970-01-02"] {
        ids.extend(store_on(&archive, &[date]));
        assert_eq!(pruner.prune(&[ids[0].clone()].into(), Timestamp::MAX).unwrap(), 1);
    }
    assert_eq!(list(&archive), [3, 4, 0].map(|index| ids[index].clone()));
}

#[test]
fn only_our_own_files_are_removed() {
    let (directory, archive) = archive();
    let mut with_audio = encoded(&flat(0), "2026-01-01T00:00:00Z");
    with_audio.keep_audio(&[0.5; 100], 12_000);
    let (id, _) = store::store(&archive, &with_audio, |_| {}).unwrap();
    store_on(&archive, &["2026-01-02"]);
    let day = directory.path().join("2026-01-01");
    let foreign =
        [format!("{id}.iq.wav"), format!("{id}.png.bak"), "20260101T000001Z_pd120.json".into(), "holiday.png".into()];
    foreign.iter().for_each(|name| fs::write(day.join(name), "{}").unwrap());

    assert_eq!(prune(&mut Pruner::new(archive, Retention { max_bytes: Some(1), max_age: None }), "2026-02-01", 0), 1);
    assert_eq!(snapshot(&day).into_keys().collect::<Vec<_>>(), foreign.map(|name| day.join(name)));
}

/// A composite of one megabyte, named after the first of its sources.
fn store_composite(archive: &Archive, sources: &[(&PictureId, Option<&str>)]) {
    let source =
        |(id, station)| serde_json::json!({ "picture": id, "station": station, "rows_received": 240, "snr_db": 9 });
    let best = serde_json::json!({
        "format": 1, "mode": "robot36", "width": 320, "height": 240, "complete": true, "rows_received": 240,
        "missing_rows": [], "snr_db": 9, "row_snr_db": [], "anchored": true, "first_heard": "2026-01-01T00:00:00Z",
        "last_heard": "2026-01-01T00:00:00Z", "sources": sources.iter().copied().map(source).collect::<Vec<_>>(),
    });
    let files = [
        (Part::Png, encoded(&flat(0), "2026-01-01T00:00:00Z").png),
        (Part::Capture, vec![0; 1 << 20]),
        (Part::Sidecar, best.to_string().into()),
    ];
    archive
        .lock()
        .unwrap()
        .write(&files.each_ref().map(|(part, bytes)| (sources[0].0.composite_path_of(*part), &bytes[..])))
        .unwrap();
}

#[test]
fn a_composite_goes_with_the_last_of_its_sources() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02"]);
    store_composite(&archive, &[(&ids[0], None), (&ids[1], None), (&ids[1].next(), Some("attic"))]);
    let mut pruner = Pruner::new(archive.clone(), Retention { max_bytes: Some(1), max_age: None });
    assert_eq!((prune(&mut pruner, "2026-02-01", 0), composite_names(&archive)), (1, vec![ids[0].clone()]));
    store_on(&archive, &["2026-01-03"]);
    assert_eq!(prune(&mut pruner, "2026-02-01", 0), 1);
    assert!(snapshot(&directory.path().join("best")).is_empty());
}

#[test]
fn the_room_that_a_composite_leaves_is_counted() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02", "2026-01-03", "2026-01-04"]);
    store_composite(&archive, &[(&ids[0], None)]);
    assert_eq!(prune(&mut Pruner::new(archive.clone(), room_for(&archive, &ids[0], 3)), "2026-01-05", 0), 1);
    assert_eq!(fs::read_dir(directory.path().join("best")).unwrap().count(), 0);
}

#[test]
fn what_other_stations_sent_never_pushes_out_a_picture_of_our_own() {
    let (_directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02"]);
    let shared = ["20260105T000000Z_robot36", "20260106T000000Z_robot36"]
        .map(|name| ReceptionId { picture: name.parse().unwrap(), station: Some("attic".into()) });
    archive.lock().unwrap().write(&shared.each_ref().map(|id| (id.capture_path(), &[0; 100_000][..]))).unwrap();
    store_composite(&archive, &[(&shared[0].picture, Some("attic"))]);
    assert_eq!(prune(&mut Pruner::new(archive.clone(), room_for(&archive, &ids[0], 2)), "2026-01-07", 0), 0);
    assert_eq!((archive.shared().unwrap(), composite_names(&archive)), (shared[1..].to_vec(), vec![]));
}

#[test]
fn a_composite_stays_while_a_source_that_retention_would_keep_is_only_missing() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01"]);
    let mut pruner = Pruner::new(archive.clone(), TEN_DAYS);
    prune(&mut pruner, "2026-01-01", 0);
    let later = store_on(&archive, &["2026-01-09", "2026-01-10"]);
    store_composite(&archive, &[(&ids[0], None), (&later[0], None)]);
    prune(&mut pruner, "2026-01-10", 9);
    fs::remove_dir_all(directory.path().join("2026-01-09")).unwrap();
    assert_eq!((prune(&mut pruner, "2026-01-12", 2), composite_names(&archive)), (1, ids));
    assert_eq!((prune(&mut pruner, "2026-01-22", 10), composite_names(&archive)), (0, vec![]));
}
