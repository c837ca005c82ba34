//! `tests/fixtures/archive-0.2`.

use sstvd_core::combine::format;

use super::*;

/// The first is of test card 1, and is combined with a reception from the station `attic`. The second is the same recording
/// again. The third is of card 2, lost some samples, and has not been published.
fn fixture() -> (TempDir, Archive, [PictureId; 3]) {
    let (directory, archive) = copy_of("archive-0.2");
    let ids = list(&archive).try_into().unwrap();
    (directory, archive, ids)
}

#[test]
fn its_pictures_sidecars_and_captures_open() {
    let (directory, archive, [first, _, torn]) = fixture();
    let (whole, joined) = (archive.sidecar(&first).unwrap(), archive.sidecar(&torn).unwrap());
    assert!(whole.complete && whole.callsign.as_deref() == Some("N0CALL") && whole.joins.is_empty());
    assert!(matches!(&joined.joins[..], [join] if join.row == 72 && !join.doubtful));
    assert_eq!(image::load_from_memory(&archive.png(&torn).unwrap()).unwrap().width(), 320);

    let mut files = snapshot(directory.path());
    files.retain(|path, _| path.extension().is_some_and(|extension| extension == "capture"));
    assert_eq!(files.len(), 5);
    for (path, (bytes, _)) in files {
        let capture = format::decode(&bytes).unwrap();
        assert!(capture.mode.slug() == "bw8" && capture.heard().count() >= 118, "{}", path.display());
    }
}

#[test]
fn its_outbox_its_ledger_and_its_series_keep_their_meaning() {
    let (_directory, archive, [first, _, torn]) = fixture();
    assert_eq!(unpublished(&archive), std::slice::from_ref(&torn));
    // The composite has another station's call sign, which keeps it out of the ISS's series.
    assert_eq!((slides(&archive, 0), slides(&archive, 1)), (vec![(torn.clone(), false)], Vec::new()));
    assert_eq!(composite_names(&archive), [first]);
    prune_to(&archive, 1);
    assert_eq!(list(&archive), [torn]);
}

#[test]
fn its_composite_takes_a_new_reception_and_keeps_the_credit_of_the_other_station() {
    let (_directory, archive, [first, ..]) = fixture();
    let before = archive.composite_sidecar(&first).unwrap();
    let after = archive.composite_sidecar(&hear_card_1_again(&archive, 7).unwrap().unwrap()).unwrap();
    assert!(after.sources.len() == 3 && after.snr_db > before.snr_db + 3.0, "{} dB", after.snr_db);
    assert_eq!(after.sources.iter().filter_map(|source| source.id.station.as_deref()).collect::<Vec<_>>(), ["attic"]);
}
