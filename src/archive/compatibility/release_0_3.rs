//! `tests/fixtures/archive-0.3`.

use super::*;
use crate::orbit::Logbook;
use crate::radio::gain::{GainMemory, band_of};

/// All three are of test card 1, from one pass of the ISS, and are still owed to MQTT. The third was split from the others.
/// The first came before the station had predicted the pass.
fn fixture() -> (TempDir, Archive, [PictureId; 3]) {
    let (directory, archive) = copy_of("archive-0.3");
    let ids = archive.list().unwrap().try_into().unwrap();
    (directory, archive, ids)
}

#[test]
fn its_senders_its_gain_and_its_logbook_open() {
    let (_directory, archive, ids) = fixture();
    assert!(ids.iter().all(|id| archive.sidecar(id).unwrap().satellite.as_deref() == Some("ISS")));
    let gains = GainMemory::default();
    gains.load(&archive.state_directory());
    assert!(gains.recall(band_of(145.8e6)).is_some());
    let past = Logbook::read(&archive.state_directory()).unwrap().past("2027-01-01T00:00:00Z".parse().unwrap());
    let [entry] = &past[..] else { panic!("{} passes", past.len()) };
    assert_eq!(entry.report.picture_files, [&ids[1], &ids[2]].map(PictureId::relative_path));
    assert!(entry.waterfall_png.is_some() && entry.report.best_picture.is_some());
}

#[test]
fn what_was_told_is_not_told_again_and_what_was_split_stays_apart() {
    let (_directory, archive, [first, _, split]) = fixture();
    assert!(archive.tidings(&first).unwrap().is_none());
    let owed = archive.owed_highlights().unwrap();
    let types: Vec<_> = owed.iter().map(|name| archive.owed_highlight(name).unwrap()["event_type"].clone()).collect();
    assert_eq!(types, ["first_picture", "new_slide"]);
    for id in archive.start_afresh().unwrap().receptions {
        archive.combine_reception(&id, (&sstvd_core::Options::default()).into()).unwrap();
    }
    assert_eq!(archive.series(None, 0).unwrap().unwrap().slides, [(first, true), (split, false)]);
}
