use std::fs;
use std::ops::Range;

use image::{Rgb, RgbImage};
use tempfile::TempDir;

use super::*;
use crate::archive::testing::{self, encoded, snapshot};
use crate::receiver::Input;
use crate::simulate::{Fade, Link, Transmission, as_sent, psnr_db, test_card};
use crate::sstv::{FoundBy, Picture};

const RATE_HZ: f64 = 24_000.0;
const ROW_BYTES: usize = 320 * 3;
/// The rows of a slide's number.
const NUMBER_ROWS: Range<usize> = 200..210;

fn robot36() -> &'static Mode {
    "robot36".parse().unwrap()
}

/// One of a series that differ only in a digit of 6 by 10 pixels.
fn slide(digit: usize) -> RgbImage {
    let glyph = [0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71122, 0o75757, 0o75717][digit];
    let photograph = image::load_from_memory(include_bytes!("../../../tests/pictures/astronaut.png")).unwrap();
    let mut slide = as_sent(robot36(), &photograph.into_rgb8());
    for (x, y, pixel) in
        slide.enumerate_pixels_mut().filter(|(x, y, _)| (270..300).contains(x) && (195..215).contains(y))
    {
        let (column, row) = (x.wrapping_sub(282) / 2, y.wrapping_sub(NUMBER_ROWS.start as u32) / 2);
        *pixel =
            Rgb(if column < 3 && row < 5 && glyph >> (14 - 3 * row - column) & 1 == 1 { [240; 3] } else { [20; 3] });
    }
    slide
}

/// What the decoder makes of a picture, with a deep fade round each of some rows.
fn receive(picture: &RgbImage, cnr_db: f64, faded_rows: &[usize], seed: u64) -> Picture {
    let fade = |&row: &usize| Fade { at_seconds: 2.4 + 0.15 * row as f64, width_seconds: 4.0, depth_db: cnr_db + 20.0 };
    let fades = faded_rows.iter().map(fade).collect();
    let link = Link { rate_hz: RATE_HZ, cnr_db, fades, quiet_seconds: 1.0, seed, ..Link::default() };
    let samples: Vec<f32> =
        link.iq(Transmission::new(robot36()).audio(picture, RATE_HZ)).flat_map(|z| [z.re, z.im]).collect();
    let input = Input::Iq { rate_hz: RATE_HZ, frequency_hz: link.frequency_hz, center_hz: link.frequency_hz };
    testing::receive(input, &samples)
}

/// Some of a picture's rows, at `top`, as if it had been heard with no header.
fn fragment(mut picture: Picture, rows: Range<usize>, top: usize) -> Picture {
    let (mut rgb, mut row_snr_db) = (vec![128; picture.rgb.len()], vec![None; 240]);
    rgb[top * ROW_BYTES..][..rows.len() * ROW_BYTES].copy_from_slice(of_rows(&picture.rgb, rows.clone()));
    row_snr_db[top..][..rows.len()].copy_from_slice(&picture.row_snr_db[rows.clone()]);
    picture.found_by = if rows.start == 0 { FoundBy::Header } else { FoundBy::Rhythm };
    Picture { rgb, row_snr_db, ..picture }
}

fn of_rows(rgb: &[u8], rows: Range<usize>) -> &[u8] {
    &rgb[rows.start * ROW_BYTES..rows.end * ROW_BYTES]
}

struct Station {
    directory: TempDir,
    archive: Archive,
}

impl Station {
    fn new() -> Self {
        let (directory, archive) = testing::archive();
        Self { directory, archive }
    }

    fn hear(&self, picture: &Picture) -> Option<PictureId> {
        let (id, _) = self.archive.store(&encoded(picture, "2026-12-20T00:00:00Z"), false).unwrap();
        self.archive.combine(&id, false).unwrap()
    }

    fn best(&self, id: &PictureId) -> Stack {
        Stack::of_best(&self.archive, robot36(), id).unwrap()
    }
}

#[test]
fn the_picture_improves_with_every_pass() {
    let (station, sent) = (Station::new(), slide(1));
    let first = receive(&sent, 3.0, &[40], 0);
    assert_eq!(station.hear(&first), None);
    let mut so_far_db = psnr_db(&first.rgb, &sent);
    for pass in 1..4 {
        let best = station.best(&station.hear(&receive(&sent, 3.0, &[40 + 50 * pass], pass as u64)).unwrap());
        assert_eq!(best.sources.len(), pass + 1);
        assert!(psnr_db(&best.rgb, &sent) > so_far_db + 0.3, "pass {pass}");
        so_far_db = psnr_db(&best.rgb, &sent);
    }
    assert_eq!(station.archive.best_list().unwrap().len(), 1);
}

#[test]
fn fragments_at_the_wrong_height_and_off_sideways_are_put_in_place() {
    let (station, sent) = (Station::new(), slide(1));
    let mut middle = fragment(receive(&sent, 12.0, &[], 1), 70..180, 0);
    middle.rgb.chunks_mut(ROW_BYTES).for_each(|row| row.rotate_right(2 * 3));
    station.hear(&middle);
    station.hear(&fragment(receive(&sent, 15.0, &[], 2), 0..120, 0)).unwrap();
    let best = station.best(&station.hear(&fragment(receive(&sent, 12.0, &[], 3), 130..240, 31)).unwrap());

    let whole = receive(&sent, 12.0, &[], 4);
    assert!(best.weights.iter().all(|weight| *weight > 0.0));
    for rows in [0..70, 70..120, 120..180, 180..240] {
        let psnr_db = |rgb: &[u8]| psnr_db(of_rows(rgb, rows.clone()), of_rows(&sent, rows.clone()));
        assert!(
            psnr_db(&best.rgb) > psnr_db(&whole.rgb) - 1.0,
            "{rows:?}: {} {}",
            psnr_db(&best.rgb),
            psnr_db(&whole.rgb)
        );
    }
}

#[test]
fn slides_that_differ_in_one_small_digit_stay_apart() {
    for (cnr_db, digits) in [(25.0, [5, 3]), (9.0, [1, 2]), (3.0, [7, 8])] {
        let station = Station::new();
        let mut heard = [0, 1, 0, 1]
            .into_iter()
            .zip(0..)
            .map(|(which, seed)| station.hear(&receive(&slide(digits[which]), cnr_db, &[], seed)));
        let [None, None, Some(first), Some(second)] = std::array::from_fn(|_| heard.next().unwrap()) else {
            panic!("{digits:?} at {cnr_db} dB");
        };
        assert_eq!([&first, &second].map(|id| station.best(id).sources.len()), [2, 2]);
    }
}

#[test]
fn a_digit_too_weak_to_tell_slides_apart_is_still_not_mixed() {
    for (cnr_db, digits) in [(9.0, [3, 8]), (2.0, [1, 2]), (0.0, [7, 8])] {
        let station = Station::new();
        let heard = digits.map(|digit| receive(&slide(digit), cnr_db, &[], digit as u64));
        station.hear(&heard[0]);
        if let Some(best) = station.hear(&heard[1]).map(|id| station.best(&id)) {
            let is_copy =
                |one: &Picture| psnr_db(of_rows(&best.rgb, NUMBER_ROWS), of_rows(&one.rgb, NUMBER_ROWS)) > 28.0;
            assert!(heard.iter().any(is_copy), "{digits:?} at {cnr_db} dB");
        }
    }
}

#[test]
fn a_reception_whose_number_faded_out_never_blurs_another_slides() {
    let station = Station::new();
    let one = receive(&slide(1), 6.0, &[], 1);
    station.hear(&one);
    for seed in 2..5 {
        let best = station.best(&station.hear(&receive(&slide(2), 6.0, &[NUMBER_ROWS.start + 5], seed)).unwrap());
        assert!(psnr_db(of_rows(&best.rgb, NUMBER_ROWS), of_rows(&one.rgb, NUMBER_ROWS)) > 30.0);
    }
}

#[test]
fn a_reception_that_could_be_either_of_two_slides_joins_neither() {
    let station = Station::new();
    for (digit, faded_rows) in [(1, &[][..]), (2, &[]), (2, &[NUMBER_ROWS.start + 5])] {
        assert_eq!(station.hear(&receive(&slide(digit), 9.0, faded_rows, (digit + faded_rows.len()) as u64)), None);
    }
    let best = station.best(&station.hear(&receive(&slide(1), 9.0, &[], 4)).unwrap());
    assert_eq!(best.sources.len(), 2);
}

#[test]
fn parts_of_two_slides_that_share_only_their_frame_are_not_spliced() {
    let station = Station::new();
    let mut without_planet = receive(&test_card(robot36(), 1), 15.0, &[], 1);
    without_planet.row_snr_db[45..165].fill(None);
    station.hear(&without_planet);
    assert_eq!(station.hear(&fragment(receive(&test_card(robot36(), 2), 15.0, &[], 2), 36..240, 36)), None);
}

#[test]
fn receptions_are_found_again_when_the_catalogue_is_damaged_or_lost() {
    let station = Station::new();
    let hear = |seed| station.hear(&receive(&slide(1), 12.0, &[], seed)).map(|id| station.best(&id).sources.len());
    assert_eq!([hear(1), hear(2)], [None, Some(2)]);
    let catalogue = station.archive.state_directory().join("signatures-1/robot36");
    fs::write(&catalogue, &fs::read(&catalogue).unwrap()[..700]).unwrap();
    assert_eq!(hear(3), Some(3));
    fs::remove_dir_all(station.archive.state_directory()).unwrap();
    assert_eq!(hear(4), Some(4));
    fs::remove_dir_all(station.directory.path().join("best")).unwrap();
    assert_eq!(hear(5), Some(5));
}

#[test]
fn combining_a_picture_again_changes_nothing() {
    let station = Station::new();
    let [_, best] = [1, 2].map(|seed| station.hear(&receive(&slide(1), 12.0, &[], seed)));
    let before = snapshot(station.directory.path());
    for source in station.best(&best.unwrap()).sources {
        assert_eq!(station.archive.combine(&source.picture, false).unwrap(), None);
    }
    assert!(snapshot(station.directory.path()) == before);
}
