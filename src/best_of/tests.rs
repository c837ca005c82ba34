use std::fs;
use std::ops::Range;

use jiff::Timestamp;
use sstvd_core::combine::Capture;
use sstvd_core::receiver::Input;
use sstvd_core::simulate::{Transmission, psnr_db, test_card};
use sstvd_core::testing::{NUMBER_ROWS, decode, mistime, of_rows, overclaim, receive};
use sstvd_core::{Mode, Picture};
use tempfile::TempDir;

use super::shared::{self, SharedReception};
use super::testing::{combiner, hear, slides};
use crate::archive::testing::{self, composite_names, list, slide, snapshot};
use crate::archive::{Archive, CompositeSidecar, PictureId};

type Decoded = (Picture, Capture);

/// Some of a picture's lines, at `top`, as if it had been heard with no header.
fn fragment((mut picture, mut capture): Decoded, lines: Range<usize>, top: usize) -> Decoded {
    fn moved<T: Clone>(items: &[T], rows: &Range<usize>, top: usize, blank: T) -> Vec<T> {
        let (per_row, mut moved) = (items.len() / 240, vec![blank; items.len()]);
        moved[top * per_row..][..rows.len() * per_row]
            .clone_from_slice(&items[rows.start * per_row..rows.end * per_row]);
        moved
    }
    (picture.rgb, picture.row_snr_db) =
        (moved(&picture.rgb, &lines, top, 128), moved(&picture.row_snr_db, &lines, top, None));
    (capture.lines, capture.is_anchored) = (moved(&capture.lines, &lines, top, None), lines.start == 0);
    (picture, capture)
}

struct TestStation {
    directory: TempDir,
    archive: Archive,
}

struct Best {
    rgb: Vec<u8>,
    sidecar: CompositeSidecar,
}

impl TestStation {
    fn new() -> Self {
        let (directory, archive) = testing::archive();
        Self { directory, archive }
    }

    fn hear(&self, reception: &Decoded) -> Option<Best> {
        hear(&self.archive, reception, "2026-12-20T00:00:00Z").unwrap().map(|id| self.best(&id))
    }

    fn best(&self, id: &PictureId) -> Best {
        let rgb = image::open(self.archive.composite_path(id)).unwrap().into_rgb8().into_raw();
        Best { rgb, sidecar: self.archive.composite_sidecar(id).unwrap() }
    }

    fn take(&self, station: &str, message: &[u8]) -> Option<Best> {
        let (reception, now) =
            (SharedReception::parse(message).unwrap(), "2026-12-20T12:00:00Z".parse::<Timestamp>().unwrap());
        reception.add(&combiner(&self.archive), station, now).unwrap().map(|id| self.best(&id))
    }

    fn slides(&self) -> usize {
        slides(&self.archive, 0).len()
    }
}

fn message(reception: &Decoded) -> Vec<u8> {
    let sender = TestStation::new();
    sender.hear(reception);
    shared::message(&sender.archive, &list(&sender.archive)[0], usize::MAX).unwrap().unwrap()
}

#[test]
fn the_picture_improves_with_every_pass() {
    let (station, sent) = (TestStation::new(), slide(1));
    let first = receive(&sent, 3.0, &[40], 0);
    assert!(station.hear(&first).is_none());
    let mut so_far_db = psnr_db(&first.0.rgb, &sent);
    for pass in 1..4 {
        let best = station.hear(&receive(&sent, 3.0, &[40 + 50 * pass], pass as u64)).unwrap();
        assert_eq!(best.sidecar.sources.len(), pass + 1);
        assert!(psnr_db(&best.rgb, &sent) > so_far_db + 0.3, "pass {pass}");
        so_far_db = psnr_db(&best.rgb, &sent);
    }
    assert_eq!((composite_names(&station.archive).len(), station.slides()), (1, 1));
}

#[test]
fn the_sum_is_never_worse_than_its_best_part() {
    let sent = slide(1);
    let clean = decode(
        Input::Audio { rate_hz: 12e3 },
        &Transmission::new(Mode::ROBOT36).audio(&sent, 12e3).collect::<Vec<_>>(),
    );
    let weak = [receive(&sent, -3.0, &[90], 7), receive(&sent, 9.0, &[], 8)];
    for strong in [clean, receive(&sent, 30.0, &[], 1), receive(&sent, 15.0, &[], 2)] {
        let (station, strong_db) = (TestStation::new(), psnr_db(&strong.0.rgb, &sent));
        station.hear(&strong);
        for sum_db in weak.each_ref().map(|weak| psnr_db(&station.hear(weak).unwrap().rgb, &sent)) {
            assert!(sum_db > strong_db - 0.05, "{sum_db} against {strong_db}");
        }
    }
}

#[test]
fn fragments_at_the_wrong_height_and_off_sideways_are_put_in_place() {
    let (station, sent) = (TestStation::new(), slide(1));
    let mut middle = fragment(receive(&sent, 12.0, &[], 1), 70..180, 0);
    mistime(&mut middle.1, -0.55);
    station.hear(&middle);
    station.hear(&fragment(receive(&sent, 15.0, &[], 2), 0..120, 0)).unwrap();
    let best = station.hear(&fragment(receive(&sent, 12.0, &[], 3), 130..240, 32)).unwrap();

    let (whole, _) = receive(&sent, 12.0, &[], 4);
    assert!(best.sidecar.complete);
    for rows in [0..70, 70..120, 120..180, 180..240] {
        let [best_db, whole_db] =
            [&best.rgb, &whole.rgb].map(|rgb| psnr_db(of_rows(rgb, rows.clone()), of_rows(&sent, rows.clone())));
        assert!(best_db > whole_db - 1.0, "{rows:?}: {best_db} {whole_db}");
    }
}

#[test]
fn slides_that_differ_in_one_small_digit_stay_apart() {
    let cases =
        [(25.0, [5, 3]), (20.0, [3, 8]), (9.0, [5, 3]), (9.0, [1, 2]), (3.0, [1, 2]), (3.0, [7, 8]), (0.0, [7, 8])];
    for (cnr_db, digits) in cases.into_iter().chain([(-3.0, [1, 2]), (-3.0, [3, 8]), (-3.0, [7, 8])]) {
        let station = TestStation::new();
        let heard = [0, 1, 2, 3].map(|seed| station.hear(&receive(&slide(digits[seed % 2]), cnr_db, &[], seed as u64)));
        let sources = heard.map(|best| best.map(|best| best.sidecar.sources.len()));
        assert_eq!((sources, station.slides()), ([None, None, Some(2), Some(2)], 2), "{digits:?} at {cnr_db} dB");
    }
}

/// An 8 with one row of a stroke left out.
fn broken_eight() -> image::RgbImage {
    let mut broken = slide(8);
    (282..285).for_each(|x| broken[(x, 204)] = image::Rgb([20; 3]));
    broken
}

#[test]
fn a_digit_that_only_one_row_tells_apart_is_another_slide() {
    let station = TestStation::new();
    station.hear(&receive(&slide(8), 9.0, &[], 1));
    assert!(station.hear(&receive(&broken_eight(), 9.0, &[], 2)).is_none());
    assert_eq!(station.slides(), 2);
}

#[test]
fn a_weak_digit_that_only_one_row_tells_apart_is_still_not_mixed() {
    let station = TestStation::new();
    let heard = [receive(&slide(8), -2.0, &[], 1), receive(&broken_eight(), -2.0, &[], 2)];
    station.hear(&heard[0]);
    let best = station.hear(&heard[1]).expect("one weak row is too little to call them different");
    let stroke = |rgb: &[u8]| f32::from(of_rows(rgb, 204..205)[3 * 283 + 1]);
    let [lit, dark] = heard.each_ref().map(|(picture, _)| stroke(&picture.rgb));
    let share = (stroke(&best.rgb) - dark) / (lit - dark);
    assert!(lit > dark + 60.0 && !(0.3..0.7).contains(&share), "{share} of the way from {dark} to {lit}");
}

#[test]
fn a_reception_whose_number_faded_out_never_blurs_another_slides() {
    let station = TestStation::new();
    let one = receive(&slide(1), 6.0, &[], 1);
    station.hear(&one);
    for seed in 2..5 {
        let best = station.hear(&receive(&slide(2), 6.0, &[NUMBER_ROWS.start + 5], seed)).unwrap();
        assert!(psnr_db(of_rows(&best.rgb, NUMBER_ROWS), of_rows(&one.0.rgb, NUMBER_ROWS)) > 30.0);
    }
}

#[test]
fn a_reception_that_could_be_either_of_two_slides_joins_neither() {
    let station = TestStation::new();
    for (digit, faded_rows) in [(1, &[][..]), (2, &[]), (2, &[NUMBER_ROWS.start + 5])] {
        assert!(station.hear(&receive(&slide(digit), 9.0, faded_rows, (digit + faded_rows.len()) as u64)).is_none());
    }
    assert_eq!(station.hear(&receive(&slide(1), 9.0, &[], 4)).unwrap().sidecar.sources.len(), 2);
    assert_eq!(station.slides(), 2);
}

#[test]
fn rebuilding_places_a_scrap_by_all_the_slides_whenever_it_came() {
    let scrap = || fragment(receive(&slide(1), 9.0, &[], 9), 60..127, 60);
    for scrap_turn in [0, 1, 4] {
        let station = TestStation::new();
        let mut receptions: Vec<Decoded> =
            (0..4).map(|turn| receive(&slide(1 + turn / 2), 9.0, &[], turn as u64)).collect();
        receptions.insert(scrap_turn, scrap());
        for (hour, reception) in receptions.iter().enumerate() {
            hear(&station.archive, reception, &format!("2026-10-01T0{hour}:00:00Z")).unwrap();
        }
        super::corrections::rebuild(&combiner(&station.archive)).unwrap();
        let sizes: Vec<usize> =
            composite_names(&station.archive).iter().map(|id| station.best(id).sidecar.sources.len()).collect();
        assert_eq!(sizes, [2, 2], "the scrap came in turn {scrap_turn}");
    }
}

#[test]
fn parts_of_two_slides_that_share_only_their_frame_are_not_spliced() {
    let station = TestStation::new();
    let mut without_planet = receive(&test_card(Mode::ROBOT36, 1), 15.0, &[], 1);
    without_planet.0.row_snr_db[45..165].fill(None);
    without_planet.1.lines[45..165].fill(None);
    station.hear(&without_planet);
    assert!(station.hear(&fragment(receive(&test_card(Mode::ROBOT36, 2), 15.0, &[], 2), 36..240, 36)).is_none());
}

#[test]
fn receptions_are_found_again_when_a_composite_or_the_state_is_damaged_or_lost() {
    let station = TestStation::new();
    let hear = |seed| station.hear(&receive(&slide(1), 12.0, &[], seed)).map(|best| best.sidecar.sources.len());
    assert_eq!([hear(1), hear(2)], [None, Some(2)]);
    let sum = station.archive.composite_path(&composite_names(&station.archive)[0]).with_extension("capture");
    fs::write(&sum, &fs::read(&sum).unwrap()[..700]).unwrap();
    assert_eq!(hear(3), Some(3));
    fs::remove_dir_all(station.archive.state_directory()).unwrap();
    assert_eq!(hear(4), Some(4));
    fs::remove_dir_all(station.directory.path().join("best")).unwrap();
    assert_eq!(hear(5), Some(5));
}

#[test]
fn combining_a_picture_again_changes_nothing() {
    let station = TestStation::new();
    let [_, best] = [1, 2].map(|seed| station.hear(&receive(&slide(1), 12.0, &[], seed)));
    let before = snapshot(station.directory.path());
    for source in best.unwrap().sidecar.sources {
        assert_eq!(combiner(&station.archive).combine(&source.id).unwrap(), None);
    }
    assert!(snapshot(station.directory.path()) == before);
}

#[test]
fn another_stations_reception_is_credited_counts_once_and_is_no_picture_of_ours() {
    let (station, sent) = (TestStation::new(), slide(1));
    let (theirs, ours) = (message(&receive(&sent, 6.0, &[60], 1)), receive(&sent, 6.0, &[180], 2));
    assert!(station.take("attic", &theirs).is_none() && station.take("attic", &theirs).is_none());
    assert!(list(&station.archive).is_empty() && !station.directory.path().join("latest.png").exists());
    let best = station.hear(&ours).unwrap();
    let stations: Vec<_> = best.sidecar.sources.iter().map(|source| source.id.station.as_deref()).collect();
    assert_eq!(stations, [Some("attic"), None]);
    assert!(psnr_db(&best.rgb, &sent) > psnr_db(&ours.0.rgb, &sent) + 2.0);
    assert!(station.take("shed", &theirs).is_none() && station.take("shed", &message(&ours)).is_none());
}

#[test]
fn noise_that_claims_to_be_a_perfect_signal_spoils_nothing() {
    let (station, sent) = (TestStation::new(), slide(1));
    let (ours, mut theirs) = (receive(&sent, 12.0, &[], 1), receive(&sent, -3.0, &[], 2));
    overclaim(&mut theirs.1);
    station.hear(&ours);
    let best = station.take("attic", &message(&theirs)).unwrap();
    let [best_db, our_db] = [&best.rgb, &ours.0.rgb].map(|rgb| psnr_db(rgb, &sent));
    assert!(best_db > our_db - 0.05, "{best_db} against {our_db}");
}
