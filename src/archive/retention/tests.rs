use super::*;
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
    let bytes = sizes(archive.path(id).parent().unwrap()).unwrap()[id];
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

#[test]
fn a_combined_picture_goes_with_the_last_of_its_sources() {
    let (directory, archive) = archive();
    let store = |shade, start| archive.store(&encoded(&flat(shade), start), false).unwrap().0;
    let mut strong = flat(101);
    strong.row_snr_db.fill(Some(40.0));
    store(100, "2026-01-01T00:00:00Z");
    let (second, _) = archive.store(&encoded(&strong, "2026-01-02T00:00:00Z"), false).unwrap();
    let best = archive.combine(&second, true).unwrap().unwrap();
    let mut pruner = Pruner::new(archive.clone(), Retention { max_bytes: Some(1), max_age: None });
    assert_eq!((pruner.prune(&[]).unwrap(), archive.best_list().unwrap()), (1, vec![best]));
    store(0, "2026-01-03T00:00:00Z");
    assert_eq!(pruner.prune(&[]).unwrap(), 1);
    assert!(snapshot(&directory.path().join("best")).is_empty());
}

#[test]
fn the_room_that_a_combined_picture_leaves_is_counted() {
    let (directory, archive) = archive();
    let ids = store_on(&archive, &["2026-01-01", "2026-01-02", "2026-01-03", "2026-01-04"]);
    let best = serde_json::json!({
        "format": 1, "mode": "robot36", "width": 320, "height": 240, "complete": true, "rows_received": 240,
        "missing_rows": [], "snr_db": 9, "row_snr_db": [], "anchored": true, "first_heard": "2026-01-01T00:00:00Z",
        "last_heard": "2026-01-01T00:00:00Z", "sources": [{ "picture": ids[0], "rows_received": 240, "snr_db": 9 }],
    });
    let files = [
        (ids[0].best_path_of(Part::Png), &vec![0; 1 << 20][..]),
        (ids[0].best_path_of(Part::Sidecar), &best.to_string().into_bytes()),
    ];
    archive.lock().unwrap().write(&files).unwrap();
    assert_eq!(prune(&mut Pruner::new(archive.clone(), room_for(&archive, &ids[0], 3)), "2026-01-05", 0), 1);
    assert_eq!(fs::read_dir(directory.path().join("best")).unwrap().count(), 0);
}
