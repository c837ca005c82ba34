//! `tests/fixtures/archive-0.4`, with the first catalogue.

use super::*;
use crate::best_of::corrections;
use crate::daemon::highlights::Notified;
use crate::orbit::{ElementSource, ElementSupply, ElementsUrl, Settings};
use crate::radio::gain::{Remembered, band_of};

/// A friend's recording, a channel's picture, and three of test card 1 from one pass of the ISS. The last was split from the
/// others, and has not been published. A sixth picture was removed.
fn fixture() -> (TempDir, Archive, [PictureId; 5]) {
    let (directory, archive) = copy_of("archive-0.4");
    let ids = list(&archive).try_into().unwrap();
    (directory, archive, ids)
}

#[test]
fn its_senders_its_gains_its_elements_and_its_logbook_open() {
    let (_directory, archive, ids) = fixture();
    let sidecars = ids.each_ref().map(|id| archive.sidecar(id).unwrap());
    assert_eq!((sidecars[0].received_by.as_deref(), sidecars[1].channel.as_deref()), (Some("friend"), Some("10 m")));
    assert!(sidecars[2..].iter().all(|sidecar| sidecar.satellite.as_deref() == Some("ISS")));

    let mut records = open(&archive);
    let gains: BTreeMap<u32, Remembered> =
        serde_json::from_value(records.values.remove(memory::GAINS).unwrap()).unwrap();
    assert!(gains.contains_key(&band_of(145.8e6)));
    let past = records.logbook.past("2027-01-03T00:00:00Z".parse().unwrap());
    let [entry] = &past[..] else { panic!("{} passes", past.len()) };
    assert!(entry.report.picture_files.iter().cloned().eq(ids[2..].iter().map(PictureId::relative_path)));
    assert!(entry.waterfall_png.is_some() && !entry.report.timeline.is_empty());

    // No download is due at this time, so the address is never asked.
    let url = ElementsUrl::new("http://127.0.0.1:8599/gp.php".into());
    let elements = ElementSource::Download { url, cache_directory: archive.state_directory() };
    let (settings, mut supply) = (Settings { elements, ..crate::orbit::testing::settings() }, ElementSupply::default());
    supply.refresh(&settings.main, &settings, ids[4].timestamp());
    assert!(supply.satellite.is_some() && supply.problem.is_none());
}

#[test]
fn it_knows_what_was_announced_published_split_and_removed() {
    let (_directory, archive, ids) = fixture();
    let mut notified: Notified = serde_json::from_value(open(&archive).values[memory::NOTIFIED].clone()).unwrap();
    let report = SlideReport { was_found: false, ..SlideReport::of(&archive, &ids[3]).unwrap() };
    assert!(matches!(&notified.notify(&report)[..], [Notification::Compared(_)]));
    assert_eq!(unpublished(&archive), ids[4..]);
    let removed: Vec<String> = archive.catalogue.select("SELECT picture FROM removals", [], |row| row.get(0)).unwrap();
    assert_eq!(removed, ["20261231T110000Z_bw8"]);
    corrections::rebuild(&combiner(&archive)).unwrap();
    assert_eq!(slides(&archive, 0), [(ids[0].clone(), false), (ids[2].clone(), true), (ids[4].clone(), false)]);
}
