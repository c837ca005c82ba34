use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use sstvd_core::combine::Capture;
use sstvd_core::receiver::{Input, Treatment};
use sstvd_core::simulate::{Transmission, add_noise, test_card};
use sstvd_core::testing::decode;
use sstvd_core::{Options, Picture};

use crate::archive::testing::{archive, encoded, flat, snapshot, store_flat};
use crate::archive::*;

/// Three receptions of test card 1, and then two of card 2.
static HEARD: LazyLock<[(Picture, Capture); 5]> = LazyLock::new(|| {
    let mode = "bw8".parse().unwrap();
    std::array::from_fn(|seed| {
        let audio = Transmission::new(mode).audio(&test_card(mode, 1 + seed as u32 / 3), 12e3);
        decode(Input::Audio { rate_hz: 12e3 }, &add_noise(audio, 12e3, 20.0, seed as u64).collect::<Vec<_>>())
    })
});

fn treatment() -> Treatment {
    (&Options::default()).into()
}

/// Stores these of [`HEARD`] a minute apart, and combines none, as if the station had then been killed.
fn store<const N: usize>(archive: &Archive, receptions: [usize; N]) -> [PictureId; N] {
    receptions.map(|index| {
        let (picture, capture) = &HEARD[index];
        let mut encoded = encoded(picture, &format!("2026-10-20T00:{:02}:00Z", archive.list().unwrap().len()));
        encoded.keep_capture(picture, capture);
        archive.store(&encoded, false).unwrap().0
    })
}

/// Does what the housekeeper does. Returns the minutes of each slide's receptions.
fn settle(archive: &Archive) -> Vec<Vec<i8>> {
    let reconcile = || archive.reconcile(&Inventory::of(archive).unwrap()).unwrap();
    reconcile().iter().for_each(|id| _ = archive.combine(id, treatment()));
    let settled = snapshot(&archive.root);
    assert!(reconcile().is_empty() && snapshot(&archive.root) == settled, "a second look must find nothing to do");

    let slides = archive.series(None, 0).unwrap().map(|series| series.slides).unwrap_or_default();
    let sources = |(id, is_combined): (PictureId, bool)| match is_combined {
        true => archive.best_sidecar(&id).unwrap().sources.into_iter().map(|source| source.id.picture).collect(),
        false => vec![id],
    };
    slides.into_iter().map(sources).map(|ids| ids.iter().map(|id| id.start().minute()).collect()).collect()
}

fn rebuild(archive: &Archive) -> Vec<Vec<i8>> {
    let start = archive.start_afresh().unwrap();
    start.receptions.iter().for_each(|id| _ = archive.combine_reception(id, treatment()).unwrap());
    settle(archive)
}

fn cut_short(path: &Path, bytes: usize) {
    fs::write(path, &fs::read(path).unwrap()[..bytes]).unwrap();
}

#[test]
fn pictures_that_were_never_combined_are_and_a_recording_among_them_counts_once() {
    let (_directory, archive) = archive();
    let ids = store(&archive, [0, 3, 1, 1, 4]);
    assert_eq!(settle(&archive), [vec![0, 2], vec![1, 4]]);
    fs::remove_file(archive.path(&ids[2])).unwrap();
    assert_eq!(settle(&archive), [vec![0, 3], vec![1, 4]], "the copy takes the place of the deleted one");
}

#[test]
fn a_sum_with_any_file_lost_or_damaged_is_made_again_under_its_name() {
    let (_directory, archive) = archive();
    let [first, _] = store(&archive, [0, 1]);
    settle(&archive);
    for extension in ["png", "json", "capture"] {
        let path = archive.best_path(&first).with_extension(extension);
        for damage in [|path: &Path| fs::remove_file(path).unwrap(), |path: &Path| cut_short(path, 100)] {
            damage(&path);
            assert_eq!(settle(&archive), [[0, 1]], "{extension}");
            assert!(archive.best_list().unwrap() == [first.clone()] && archive.best_png(&first).is_ok());
        }
    }
    // This damage shows only when the whole capture is read.
    cut_short(&archive.best_path(&first).with_extension("capture"), 5000);
    store(&archive, [2]);
    assert_eq!(settle(&archive), [[0, 1, 2]]);
}

#[test]
fn a_deleted_picture_leaves_its_sum_and_one_that_retention_took_does_not() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 1, 2]);
    settle(&archive);
    let bytes: usize = snapshot(directory.path()).values().map(|(bytes, _)| bytes.len()).sum();
    let retention = Retention { max_bytes: Some(bytes as u64 * 9 / 10), max_age: None };
    assert_eq!(Pruner::new(archive.clone(), retention).prune(&[]).unwrap(), 1);
    assert_eq!(settle(&archive), [[0, 1, 2]]);
    assert_eq!(archive.start_afresh().unwrap().kept, ids[..1]);

    fs::remove_file(archive.path(&ids[2])).unwrap();
    assert_eq!(settle(&archive), [[1]]);
    assert!(archive.remove(&ids[1]).unwrap().is_empty() && settle(&archive).is_empty());
    assert!(!directory.path().join("latest.png").exists());
}

#[test]
fn latest_follows_the_picture_saved_last_past_a_wrong_clock_and_a_damaged_file() {
    let (directory, archive) = archive();
    let store = |shade, start| archive.store(&encoded(&flat(shade), start), false).unwrap().0;
    let ids = [store(1, "2026-10-02T00:00:00Z"), store(2, "2099-01-01T00:00:00Z"), store(3, "2026-10-01T00:00:00Z")];
    let latest = || {
        settle(&archive);
        let latest = archive.latest().unwrap().unwrap();
        assert!(fs::read(directory.path().join("latest.png")).unwrap() == latest.png);
        latest.id
    };
    assert_eq!(latest(), ids[2]);
    fs::remove_file(directory.path().join(".sstvd/latest")).unwrap();
    assert_eq!(latest(), ids[2], "as version 0.2 left it");
    assert_eq!(archive.newest(9).unwrap(), [0, 2, 1].map(|index| ids[index].clone()));
    assert_eq!(archive.series(None, 0).unwrap().unwrap().slides.len(), 2);

    cut_short(&archive.path(&ids[2]), 0);
    assert_eq!(latest(), ids[0]);
    fs::remove_file(archive.path(&ids[0])).unwrap();
    assert_eq!(latest(), ids[1]);
}

#[test]
fn the_fingerprint_changes_with_the_pictures_and_an_emptied_day_is_no_event() {
    let (_directory, archive) = archive();
    let [old, new] = ["2026-09-01T00:00:00Z", "2026-10-01T00:00:00Z"].map(|start| store_flat(&archive, start));
    let day = fs::File::open(archive.path(&new).with_file_name("")).unwrap();
    day.set_modified(std::time::UNIX_EPOCH).unwrap();
    let before = archive.fingerprint();
    fs::remove_file(archive.path(&new)).unwrap();
    assert_ne!(archive.fingerprint(), before);
    assert_eq!(archive.series(None, 0).unwrap().unwrap().slides, [(old, false)]);
}

#[test]
fn a_split_and_a_join_outlast_new_receptions_and_a_rebuild_and_touch_no_original() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 1, 3]);
    let (originals, named) = (snapshot(&directory.path().join("2026-10-20")), ids.clone().map(SlideName::Picture));
    assert_eq!(settle(&archive), [vec![0, 1], vec![2]]);

    assert_eq!(archive.split(&named[1..2]).unwrap().len(), 2);
    assert_eq!([settle(&archive), rebuild(&archive)], [[[0], [1], [2]]; 2]);
    assert_eq!(archive.join(&named[1..], treatment()).unwrap(), ids[1]);
    assert_eq!(rebuild(&archive), [vec![0], vec![1, 2]]);
    assert!(snapshot(&directory.path().join("2026-10-20")) == originals);

    archive.split(&[SlideName::Combined(ids[1].clone())]).unwrap();
    store(&archive, [2]);
    let slides = settle(&archive);
    assert!(slides == [vec![0, 3], vec![1], vec![2]] || slides == [vec![0], vec![1, 3], vec![2]], "{slides:?}");
}

#[test]
fn a_rebuild_undoes_a_false_merge_that_nobody_chose() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 3, 1, 4]);
    archive.join(&ids.map(SlideName::Picture), treatment()).unwrap();
    fs::remove_file(directory.path().join(".sstvd/choices.json")).unwrap();
    assert_eq!(settle(&archive), [[0, 1, 2, 3]]);
    assert_eq!(rebuild(&archive), [[0, 2], [1, 3]]);
}

#[test]
fn each_satellite_has_its_own_sums_and_series_and_pictures_that_name_none_are_the_main_ones() {
    let (_directory, archive) = archive();
    let ids = store(&archive, [0, 1, 2, 3, 4]);
    for (id, satellite) in ids.iter().zip([None, Some("UmKA-1"), Some("ISS"), Some("UmKA-1"), Some("UmKA-1")]) {
        let sidecar = Sidecar { satellite: satellite.map(str::to_owned), ..archive.sidecar(id).unwrap() };
        fs::write(archive.path(id).with_extension("json"), sidecar.to_json()).unwrap();
    }
    assert_eq!(settle(&archive), [[0, 2]]);
    let slides = |archive: &Archive, satellite| archive.series(satellite, 0).unwrap().map(|series| series.slides);
    let cubesats = Some(vec![(ids[1].clone(), false), (ids[3].clone(), true)]);
    assert_eq!((slides(&archive, Some("UmKA-1")), slides(&archive, Some("UTMN-2"))), (cubesats.clone(), None));
    assert_eq!(slides(&archive.with_main_satellite(Some("UmKA-1")), None), cubesats);
}
