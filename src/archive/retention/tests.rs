use std::fs;

use super::*;
use crate::archive::inventory;
use crate::archive::name::Part;
use crate::archive::reception_id::ReceptionId;
use crate::archive::testing::{archive, encoded, flat, snapshot, store_flat};

const DAY: Duration = Duration::from_secs(24 * 3600);
const TEN_DAYS: Retention = Retention { max_bytes: None, max_age: Some(DAY.saturating_mul(10)) };

fn store_on(archive: &Archive, dates: &[&str]) -> Vec<PictureId> {
    dates.iter().map(|date| store_flat(archive, &format!("{date}T00:00:00Z"))).collect()
}

/// Prunes when the clock shows `date`, and the station has run for `days` since it last pruned.
fn prune(pruner: &mut Pruner, date: &str, days: u32) -> usize {
    pruner.prune_at(&[], format!("{date}T00:00:00Z").parse().unwrap(), pruner.counted_to + DAY * days).unwrap()
}

fn room_for(archive: &Archive, id: &PictureId, pictures: u64) -> Retention {
    let bytes = inventory::entries(archive.path(id).parent().unwrap(), true).unwrap()[0].bytes;
    Retention { max_bytes: Some(pictures * bytes), max_age: None }
}

#[test]
fn by_default_nothing_is_removed_or_written() {
    let (directory, archive) = archive();
    store_on(&archive, &["1999-01-01", "2026-01-01"]);
    let before = snapshot(directory.path());
    assert_eq!(prune(&mut Pruner::new(archive, Retention::default()), "2030-01-01", 999), 0);
    assert!(snapshot(directory.path()) == before);
}

#[test]
fn pictures_go_as_they_grow_old_and_an_idle_station_writes_nothing() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-15", "2026-01-20"]);
    let mut pruner = Pruner::new(archive.clone(), TEN_DAYS);
    assert_eq!(prune(&mut pruner, "2026-01-20", 0), 1);
    assert!(!directory.path().join("2026-01-01").exists());

    let before = snapshot(directory.path());
    assert_eq!(prune(&mut pruner, "2026-01-24", 4), 0);
    assert!(snapshot(directory.path()) == before);

    drop(pruner);
    let mut restarted = Pruner::new(archive.clone(), TEN_DAYS);
    assert_eq!(prune(&mut restarted, "2026-01-26", 2), 1);
    assert_eq!(prune(&mut restarted, "2027-01-26", 365), 0, "the last picture stays");
    assert_eq!(archive.list().unwrap(), ids[2..]);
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
    assert_eq!(pruner.prune(&[]).unwrap(), 0);
    for date in ["1970-01-01", "1970-01-02"] {
        ids.extend(store_on(&archive, &[date]));
        assert_eq!(pruner.prune(&ids[..1]).unwrap(), 1);
    }
    assert_eq!(archive.list().unwrap(), [3, 4, 0].map(|index| ids[index].clone()));
}

#[test]
fn only_our_own_files_are_removed() {
    let (directory, archive) = archive();
    let mut with_audio = encoded(&flat(0), "2026-01-01T00:00:00Z");
    with_audio.keep_audio(&[0.5; 100], 12_000);
    let (id, _) = archive.store(&with_audio, false).unwrap();
    store_on(&archive, &["2026-01-02"]);
    let day = directory.path().join("2026-01-01");
    let foreign =
        [format!("{id}.iq.wav"), format!("{id}.png.bak"), "20260101T000001Z_pd120.json".into(), "holiday.png".into()];
    foreign.iter().for_each(|name| fs::write(day.join(name), "{}").unwrap());

    assert_eq!(Pruner::new(archive, Retention { max_bytes: Some(1), max_age: None }).prune(&[]).unwrap(), 1);
    assert_eq!(snapshot(&day).into_keys().collect::<Vec<_>>(), foreign.map(|name| day.join(name)));
}

/// A combined picture of one megabyte, named after the first of its sources.
fn store_best(archive: &Archive, sources: &[(&PictureId, Option<&str>)]) {
    let source =
        |(id, station)| serde_json::json!({ "picture": id, "station": station, "rows_received": 240, "snr_db": 9 });
    let best = serde_json::json!({
        "format": 1, "mode": "robot36", "width": 320, "height": 240, "complete": true, "rows_received": 240,
        "missing_rows": [], "snr_db": 9, "row_snr_db": [], "anchored": true, "first_heard": "2026-01-01T00:00:00Z",
        "last_heard": "2026-01-01T00:00:00Z", "sources": sources.iter().copied().map(source).collect::<Vec<_>>(),
    });
    let files = [(Part::Png, vec![0; 1]), (Part::Capture, vec![0; 1 << 20]), (Part::Sidecar, best.to_string().into())];
    archive
        .lock()
        .unwrap()
        .write(&files.each_ref().map(|(part, bytes)| (sources[0].0.best_path_of(*part), &bytes[..])))
        .unwrap();
}

#[test]
fn a_combined_picture_goes_with_the_last_of_its_sources() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02"]);
    store_best(&archive, &[(&ids[0], None), (&ids[1], None), (&ids[1].next(), Some("attic"))]);
    let mut pruner = Pruner::new(archive.clone(), Retention { max_bytes: Some(1), max_age: None });
    assert_eq!((pruner.prune(&[]).unwrap(), archive.best_list().unwrap()), (1, vec![ids[0].clone()]));
    store_on(&archive, &["2026-01-03"]);
    assert_eq!(pruner.prune(&[]).unwrap(), 1);
    assert!(snapshot(&directory.path().join("best")).is_empty());
}

#[test]
fn the_room_that_a_combined_picture_leaves_is_counted() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02", "2026-01-03", "2026-01-04"]);
    store_best(&archive, &[(&ids[0], None)]);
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
    store_best(&archive, &[(&shared[0].picture, Some("attic"))]);
    assert_eq!(prune(&mut Pruner::new(archive.clone(), room_for(&archive, &ids[0], 2)), "2026-01-07", 0), 0);
    assert_eq!((archive.shared().unwrap(), archive.best_list().unwrap()), (shared[1..].to_vec(), vec![]));
}
