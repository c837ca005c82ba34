//! `tests/fixtures/archive-0.3`, and `archive-0.3-state`, which has the state files that the first lacks.

use super::*;
use crate::best_of::corrections;
use crate::daemon::highlights::Notified;
use crate::orbit::{ElementSource, ElementSupply, ElementsUrl, Settings, Spacecraft};
use crate::outputs::HighlightKind::{FirstPicture, NewSlide};
use crate::radio::gain::{Remembered, band_of};

/// All three are of test card 1, from one pass of the ISS, and have not been published. The third was split from the others.
/// The first came before the station had predicted the pass.
fn fixture() -> (TempDir, Archive, [PictureId; 3]) {
    let (directory, archive) = copy_of("archive-0.3");
    let ids = list(&archive).try_into().unwrap();
    (directory, archive, ids)
}

#[test]
fn its_senders_its_gain_and_its_logbook_open() {
    let (_directory, archive, ids) = fixture();
    assert!(ids.iter().all(|id| archive.sidecar(id).unwrap().satellite.as_deref() == Some("ISS")));
    let mut records = open(&archive);
    let gains: BTreeMap<u32, Remembered> =
        serde_json::from_value(records.values.remove(memory::GAINS).unwrap()).unwrap();
    assert!(gains.contains_key(&band_of(145.8e6)));
    let past = records.logbook.past("2027-01-01T00:00:00Z".parse().unwrap());
    let [entry] = &past[..] else { panic!("{} passes", past.len()) };
    assert_eq!(entry.report.picture_files, [&ids[1], &ids[2]].map(PictureId::relative_path));
    assert!(entry.waterfall_png.is_some() && entry.report.best_picture.is_some());
    records.logbook.open(jiff::Timestamp::MAX);
    assert!(!records.logbook.is_changed(), "it knows when it began");
}

#[test]
fn what_was_announced_is_not_announced_again_and_what_was_split_stays_apart() {
    let (_directory, archive, ids) = fixture();
    let mut records = open(&archive);
    let mut notified: Notified = serde_json::from_value(records.values.remove(memory::NOTIFIED).unwrap()).unwrap();
    let report = SlideReport { was_found: false, ..SlideReport::of(&archive, &ids[1]).unwrap() };
    assert!(matches!(&notified.notify(&report)[..], [Notification::Compared(_)]));
    assert_eq!(unpublished(&archive), ids);
    let kind = |(entry, _): &(Entry, _)| {
        if let Notification::Highlight(it) = &entry.notification { Some(it.event_type) } else { None }
    };
    assert!(records.journal.iter().filter_map(kind).eq([FirstPicture, NewSlide]));
    corrections::rebuild(&combiner(&archive)).unwrap();
    assert_eq!(slides(&archive, 0), [(ids[0].clone(), true), (ids[2].clone(), false)]);
}

/// The second picture repeats the recording of the first, and the third has not been published. The server did not know UmKA-1.
#[test]
fn its_state_is_taken_over_once_with_its_marks_its_elements_and_a_refusal() {
    let (_directory, archive) = copy_of("archive-0.3-state");
    let (ids, records) = (list(&archive), open(&archive));
    assert_eq!(slides(&archive, 0), [(ids[0].clone(), false), (ids[2].clone(), false)]);
    assert!(crate::best_of::uncompared(&archive).unwrap().is_empty() && unpublished(&archive) == ids[2..]);
    assert_eq!(records.values[BROKER]["news"].as_array().unwrap().len(), 4);

    // No download is due at this time, so the address is never asked.
    let (url, now) = (ElementsUrl::new("http://127.0.0.1:8599/gp.php".into()), ids[2].timestamp());
    let elements = ElementSource::Download { url, cache_directory: archive.state_directory() };
    let settings = Settings { elements, ..crate::orbit::testing::settings() };
    let [iss, cubesat] = [settings.main.clone(), Spacecraft::named("UmKA-1").unwrap()].map(|sender| {
        let mut supply = ElementSupply::default();
        supply.refresh(&sender, &settings, now);
        supply
    });
    assert!(
        iss.satellite.is_some() && iss.problem.is_none() && cubesat.problem.unwrap().contains("downloads have stopped")
    );

    let left = snapshot(&archive.state_directory()).into_keys().map(|path| path.file_name().unwrap().to_owned());
    assert!(left.eq(["best.lock", "catalogue.sqlite", "lock"]));
}
