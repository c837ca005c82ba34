//! What becomes of composites when files come and go, and when a person gives a command.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use sstvd_core::Picture;
use sstvd_core::combine::Capture;
use sstvd_core::receiver::Input;
use sstvd_core::simulate::{Transmission, add_noise, test_card};
use sstvd_core::testing::decode;

use super::corrections::{self, CorrectionError, SlideName};
use super::testing::{combiner, slides};
use super::{Series, uncompared};
use crate::archive::testing::{archive, composite_names, encoded, flat, list, snapshot, store_flat};
use crate::archive::{self, Archive, PictureId, Pruner, ReceptionId, Retention, Sidecar, index, sync_latest};

/// Three receptions of test card 1, and then two of card 2.
static HEARD: LazyLock<[(Picture, Capture); 5]> = LazyLock::new(|| {
    let mode = "bw8".parse().unwrap();
    std::array::from_fn(|seed| {
        let audio = Transmission::new(mode).audio(&test_card(mode, 1 + seed as u32 / 3), 12e3);
        decode(Input::Audio { rate_hz: 12e3 }, &add_noise(audio, 12e3, 20.0, seed as u64).collect::<Vec<_>>())
    })
});

/// Stores these of [`HEARD`] a minute apart, and combines none, as if the station had then been killed.
fn store<const N: usize>(archive: &Archive, receptions: [usize; N]) -> [PictureId; N] {
    receptions.map(|index| {
        let (picture, capture) = &HEARD[index];
        let mut encoded = encoded(picture, &format!("2026-10-20T00:{:02}:00Z", list(archive).len()));
        encoded.keep_capture(picture, capture);
        archive::store(archive, &encoded, |_| {}).unwrap().0
    })
}

/// Does what the housekeeper does. Returns the minutes of each slide's receptions.
fn settle(archive: &Archive) -> Vec<Vec<i8>> {
    let catch_up = || {
        index::refresh(archive).and_then(|()| combiner(archive).repair()).unwrap();
        uncompared(archive).unwrap().into_iter().for_each(|id| _ = combiner(archive).combine(&ReceptionId::own(id)));
        sync_latest(archive).unwrap();
        snapshot(&archive.file(""))
    };
    assert!(catch_up() == catch_up(), "a second look must find nothing to do");

    let sources = |(id, is_composite): (PictureId, bool)| match is_composite {
        true => archive.composite_sidecar(&id).unwrap().sources.into_iter().map(|source| source.id.picture).collect(),
        false => vec![id],
    };
    slides(archive, 0)
        .into_iter()
        .map(sources)
        .map(|ids| ids.iter().map(|id| (id.timestamp().as_second() / 60 % 60) as i8).collect())
        .collect()
}

fn rebuild(archive: &Archive) -> Vec<Vec<i8>> {
    corrections::rebuild(&combiner(archive)).unwrap();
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
    corrections::remove(&combiner(&archive), &[SlideName::Picture(ids[2].clone())]).unwrap();
    assert_eq!(settle(&archive), [vec![0, 3], vec![1, 4]], "the copy takes the place of the removed one");
}

#[test]
fn a_composite_with_any_file_lost_or_damaged_is_made_again_under_its_name() {
    let (_directory, archive) = archive();
    let [first, _] = store(&archive, [0, 1]);
    settle(&archive);
    for extension in ["png", "json", "capture"] {
        let path = archive.composite_path(&first).with_extension(extension);
        for damage in [|path: &Path| fs::remove_file(path).unwrap(), |path: &Path| cut_short(path, 100)] {
            damage(&path);
            assert_eq!(settle(&archive), [[0, 1]], "{extension}");
            assert!(composite_names(&archive) == [first.clone()] && archive.composite_png(&first).is_ok());
        }
    }
    // This damage shows only when the whole capture is read.
    cut_short(&archive.composite_path(&first).with_extension("capture"), 5000);
    store(&archive, [2]);
    assert_eq!(settle(&archive), [[0, 1, 2]]);
}

/// Has retention take the picture that was saved first.
fn prune_one(archive: &Archive) {
    let files = ["2026-10-20", "best"].into_iter().flat_map(|folder| snapshot(&archive.file(folder)).into_values());
    let retention =
        Retention { max_bytes: Some(files.map(|(bytes, _)| bytes.len() as u64).sum::<u64>() - 1), max_age: None };
    assert_eq!(Pruner::new(archive.clone(), retention).prune(&Default::default(), jiff::Timestamp::MAX).unwrap(), 1);
}

#[test]
fn a_removed_picture_leaves_its_composite_which_keeps_its_name_until_one_reception_is_left() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 1, 2]);
    settle(&archive);
    let remove = |id: &PictureId| {
        assert_eq!(corrections::remove(&combiner(&archive), &[SlideName::Picture(id.clone())]).unwrap(), []);
        (settle(&archive), composite_names(&archive))
    };
    assert_eq!(
        ids.each_ref().map(remove),
        [(vec![vec![1, 2]], ids[..1].to_vec()), (vec![vec![2]], vec![]), (vec![], vec![])]
    );
    assert!(!directory.path().join("latest.png").exists());
}

#[test]
fn a_composite_that_holds_the_only_copy_of_a_reception_goes_only_when_it_is_named() {
    let (directory, archive) = archive();
    let (ids, combiner) = (store(&archive, [0, 1, 2]), combiner(&archive));
    settle(&archive);
    prune_one(&archive);
    let (before, last) = (snapshot(&directory.path().join("best")), [SlideName::Picture(ids[2].clone())]);

    assert!(matches!(corrections::split(&combiner, &last), Err(CorrectionError::OnlyCopy(_))));
    assert_eq!(corrections::rebuild(&combiner).unwrap().1[0].composite, ids[0]);
    assert_eq!(corrections::remove(&combiner, &last).unwrap()[0].composite, ids[0]);
    assert_eq!((settle(&archive), list(&archive)), (vec![vec![0, 1, 2]], ids[1..2].to_vec()));
    assert!(snapshot(&directory.path().join("best")) == before);

    corrections::remove(&combiner, &[SlideName::Composite(ids[0].clone())]).unwrap();
    assert_eq!((settle(&archive), composite_names(&archive)), (vec![vec![1]], vec![]));
}

#[test]
fn no_file_that_is_missing_or_unreadable_for_a_time_costs_a_composite() {
    let (directory, archive) = archive();
    store(&archive, [0, 1, 2, 3, 4]);
    let whole = settle(&archive);
    prune_one(&archive);
    let [days, best] = ["2026-10-20", "best"].map(|folder| snapshot(&directory.path().join(folder)));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..12 {
        let away: Vec<_> = days.iter().filter(|_| random.u8(..3) == 0).collect();
        for (path, _) in &away {
            if random.bool() { fs::remove_file(path) } else { fs::write(path, "") }.unwrap();
        }
        settle(&archive);
        away.iter().for_each(|(path, (bytes, _))| fs::write(path, bytes).unwrap());
        assert_eq!(settle(&archive), whole);
        assert!(snapshot(&directory.path().join("best")) == best);
    }
}

#[test]
fn a_composite_that_comes_back_takes_the_place_of_a_lesser_one_that_was_made_meanwhile() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 1, 2]);
    settle(&archive);
    prune_one(&archive);
    let best = snapshot(&directory.path().join("best"));
    fs::remove_dir_all(directory.path().join("best")).unwrap();
    assert_eq!(settle(&archive), [[1, 2]]);
    best.iter().for_each(|(path, (bytes, _))| fs::write(path, bytes).unwrap());
    assert_eq!((settle(&archive), composite_names(&archive)), (vec![vec![0, 1, 2]], ids[..1].to_vec()));
}

#[test]
fn latest_follows_the_picture_saved_last_past_a_wrong_clock_and_a_damaged_file() {
    let (directory, archive) = archive();
    let store = |shade, start| archive::store(&archive, &encoded(&flat(shade), start), |_| {}).unwrap().0;
    let ids = [store(1, "2026-10-02T00:00:00Z"), store(2, "2099-01-01T00:00:00Z"), store(3, "2026-10-01T00:00:00Z")];
    let latest = || {
        settle(&archive);
        let latest = sync_latest(&archive).unwrap().unwrap();
        assert!(fs::read(directory.path().join("latest.png")).unwrap() == archive.png(&latest.id).unwrap());
        latest.id
    };
    assert_eq!(latest(), ids[2]);
    fs::remove_dir_all(archive.state_directory()).unwrap();
    assert_eq!(latest(), ids[2], "as in a copy of the files alone");
    assert_eq!(index::newest(&archive, 9).unwrap(), [0, 2, 1].map(|index| ids[index].clone()));
    assert_eq!(slides(&archive, 0).len(), 2);

    let png = archive.png(&ids[2]).unwrap();
    cut_short(&archive.path(&ids[2]), 0);
    assert_eq!(latest(), ids[0]);
    fs::remove_file(archive.path(&ids[0])).unwrap();
    assert_eq!(latest(), ids[1]);
    fs::write(archive.path(&ids[2]), png).unwrap();
    assert_eq!(latest(), ids[2], "it has come back");
}

#[test]
fn the_fingerprint_changes_with_the_pictures_and_an_emptied_day_is_no_event() {
    let (_directory, archive) = archive();
    let [old, new] = ["2026-09-01T00:00:00Z", "2026-10-01T00:00:00Z"].map(|start| store_flat(&archive, start));
    let day = fs::File::open(archive.path(&new).with_file_name("")).unwrap();
    day.set_modified(std::time::UNIX_EPOCH).unwrap();
    let before = index::fingerprint(&archive);
    fs::remove_file(archive.path(&new)).unwrap();
    assert_ne!(index::fingerprint(&archive), before);
    assert_eq!(slides(&archive, 0), [(old, false)]);
}

#[test]
fn a_split_and_a_join_outlast_new_receptions_and_a_rebuild_and_touch_no_original() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 1, 3]);
    let (originals, named) = (snapshot(&directory.path().join("2026-10-20")), ids.clone().map(SlideName::Picture));
    assert_eq!(settle(&archive), [vec![0, 1], vec![2]]);

    assert_eq!(corrections::split(&combiner(&archive), &named[1..2]).unwrap().len(), 2);
    assert_eq!([settle(&archive), rebuild(&archive)], [[[0], [1], [2]]; 2]);
    assert_eq!(corrections::join(&combiner(&archive), &named[1..]).unwrap(), ids[1]);
    assert_eq!(rebuild(&archive), [vec![0], vec![1, 2]]);
    assert!(snapshot(&directory.path().join("2026-10-20")) == originals);

    corrections::split(&combiner(&archive), &[SlideName::Composite(ids[1].clone())]).unwrap();
    store(&archive, [2]);
    let slides = settle(&archive);
    assert!(slides == [vec![0, 3], vec![1], vec![2]] || slides == [vec![0], vec![1, 3], vec![2]], "{slides:?}");
}

#[test]
fn a_rebuild_undoes_a_false_merge_that_nobody_chose() {
    let (directory, archive) = archive();
    let ids = store(&archive, [0, 3, 1, 4]);
    corrections::join(&combiner(&archive), &ids.map(SlideName::Picture)).unwrap();
    fs::remove_dir_all(directory.path().join(".sstvd")).unwrap();
    assert_eq!(settle(&archive), [[0, 1, 2, 3]]);
    assert_eq!(rebuild(&archive), [[0, 2], [1, 3]]);
    assert_eq!(slides(&archive, 0), [0, 1].map(|index| (list(&archive)[index].clone(), true)));
}

#[test]
fn each_satellite_has_its_own_composites_and_series_and_pictures_that_name_none_are_the_main_ones() {
    let (_directory, archive) = archive();
    let ids = store(&archive, [0, 1, 2, 3, 4]);
    for (id, satellite) in ids.iter().zip([None, Some("UmKA-1"), Some("ISS"), Some("UmKA-1"), Some("UmKA-1")]) {
        let sidecar = Sidecar { satellite: satellite.map(str::to_owned), ..archive.sidecar(id).unwrap() };
        fs::write(archive.path(id).with_extension("json"), sidecar.to_json()).unwrap();
    }
    assert_eq!(settle(&archive), [[0, 2]]);
    let slides = |archive: &Archive, satellite| Series::of(archive, satellite, 0).unwrap().map(|series| series.slides);
    let cubesats = Some(vec![(ids[1].clone(), false), (ids[3].clone(), true)]);
    assert_eq!((slides(&archive, Some("UmKA-1")), slides(&archive, Some("UTMN-2"))), (cubesats.clone(), None));
    assert_eq!(slides(&archive.with_main_satellite(Some("UmKA-1")), None), cubesats);
}

#[test]
fn a_picture_whose_capture_cannot_be_read_is_not_tried_until_it_can_be() {
    let (_directory, archive) = archive();
    let ids = store(&archive, [0, 1]);
    let capture = archive.path(&ids[1]).with_extension("capture");
    let bytes = fs::read(&capture).unwrap();
    fs::write(&capture, []).unwrap();
    assert_eq!(uncompared(&archive).unwrap(), ids[..1]);
    fs::write(&capture, bytes).unwrap();
    assert_eq!(settle(&archive), [[0, 1]]);
}
