//! `tests/fixtures/archive-0.1`.

use super::*;
use crate::recording::{Hints, Recording};

/// In the order of storing. The first two are of test card 1, and the last is part of card 2, with its samples.
const PICTURES: [&str; 3] = ["20261002T120001Z_bw8", "20261003T120001Z_bw8", "20261001T120003Z_bw8"];

fn fixture() -> (TempDir, Archive, [PictureId; 3]) {
    let (directory, archive) = copy_of("archive-0.1");
    (directory, archive, PICTURES.map(|name| name.parse().unwrap()))
}

#[test]
fn its_pictures_sidecars_and_kept_samples_open() {
    let (_directory, archive, [first, second, part]) = fixture();
    assert_eq!(list(&archive), [part.clone(), first.clone(), second]);
    let (whole, cut) = (archive.sidecar(&first).unwrap(), archive.sidecar(&part).unwrap());
    assert!(whole.complete && whole.callsign.as_deref() == Some("N0CALL"));
    assert!(!cut.complete && cut.frequency_hz == Some(437_550_000) && cut.carrier.is_some());
    assert_eq!(image::load_from_memory(&archive.png(&first).unwrap()).unwrap().width(), 320);

    for name in [cut.audio, cut.iq] {
        let mut recording =
            Recording::open(&archive.path(&part).with_file_name(name.unwrap()), &Hints::default()).unwrap();
        let samples: Vec<f32> =
            std::iter::from_fn(|| recording.read().unwrap().map(<[f32]>::to_vec)).flatten().collect();
        let (again, _) = decode(recording.input(), &samples);
        assert!(again.mode.slug() == "bw8" && again.rows_received().abs_diff(cut.rows_received) < 12);
    }
}

#[test]
fn its_outbox_and_its_ledger_keep_their_order() {
    let (_directory, archive, ids) = fixture();
    assert_eq!(unpublished(&archive), ids);
    prune_to(&archive, 1);
    assert_eq!(list(&archive), ids[2..]);
}

#[test]
fn its_composite_stays_listed_and_unchanged_beside_a_new_one() {
    let (directory, archive, [first, second, _]) = fixture();
    let before = snapshot(&directory.path().join("best"));
    let [None, Some(new)] = [1, 2].map(|seed| hear_card_1_again(&archive, seed).unwrap()) else {
        panic!("not combined")
    };
    let after = snapshot(&directory.path().join("best"));
    assert!(before.iter().all(|(path, file)| after[path] == *file));
    let sources = archive.composite_sidecar(&first).unwrap().sources;
    assert!(matches!(&sources[..], [a, b] if a.id.picture == first && b.id.picture == second), "{sources:?}");
    let listed = composite_names(&archive);
    assert!(listed.contains(&first) && listed.contains(&new), "{listed:?}");
    assert_eq!(slides(&archive, 0), [(new, true)], "the old one has another station's call sign");
}

#[test]
fn fields_and_names_from_a_later_version_do_no_harm() {
    let (_directory, archive, [first, ..]) = fixture();
    let path = archive.path(&first).with_extension("json");
    let later =
        fs::read_to_string(&path).unwrap().replacen('{', r#"{"new":[1],"#, 1).replace("\"header\"", "\"magic\"");
    fs::write(path, later).unwrap();
    assert_eq!(archive.sidecar(&first).unwrap().found_by, "magic");
}
