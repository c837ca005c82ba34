use std::f32::consts::TAU;

use image::RgbImage;

use super::comparison::{Comparison, LineMatch};
use super::testing::slide;
use super::*;
use crate::receiver::Input;
use crate::simulate::{Transmission, add_noise, as_sent, psnr_db, write_text};
use crate::sstv::{Mode, Picture, Treatment};
use crate::testing::{decode, of_rows, receive};

fn stored(capture: &Capture) -> Repeat {
    let bytes = format::encode(capture, &Thumbnail([1; Thumbnail::BYTES]), format::RECEPTION_BITS);
    Repeat::new(format::decode(&bytes).unwrap())
}

#[track_caller]
fn sum(ours: &Capture, theirs: &Capture) -> Capture {
    let [ours, theirs] = [ours, theirs].map(stored);
    let Comparison::Same(agreement) = compare(&ours, &theirs) else { panic!("they are not seen to be the same") };
    assert!(!agreement.is_same_recording);
    add(&ours, &theirs, &agreement)
}

fn finish(capture: &Capture) -> Picture {
    capture.develop(Treatment { levels: None, denoise: true }).unwrap()
}

fn hear(audio: impl Iterator<Item = f32>, snr_db: f64, seed: u64) -> (Picture, Capture) {
    decode(Input::Audio { rate_hz: 12e3 }, &add_noise(audio, 12e3, snr_db, seed).collect::<Vec<_>>())
}

#[test]
fn four_receptions_are_as_good_as_one_with_four_times_the_signal_even_below_the_threshold() {
    let sent = slide(1);
    let audio = || Transmission::new(Mode::ROBOT36).audio(&sent, 12e3);
    for snr_db in [2.0, 20.0] {
        let all = (0..4).map(|seed| hear(audio(), snr_db, seed).1).reduce(|so_far, next| sum(&so_far, &next)).unwrap();
        let [got_db, ideal_db] = [finish(&all), hear(audio(), snr_db + 6.0, 9).0].map(|it| psnr_db(&it.rgb, &sent));
        assert!(got_db > ideal_db - 0.3, "{got_db} against {ideal_db} at {snr_db} dB");
    }
}

#[test]
fn receptions_add_whatever_their_mode_clock_tuning_level_de_emphasis_and_start() {
    let mut random = fastrand::Rng::with_seed(1);
    for slug in ["robot36", "robot24", "martin2", "scottie2", "pd50", "robot36"] {
        let mode: &Mode = slug.parse().unwrap();
        let sent: RgbImage = as_sent(mode, &slide(1));
        let (first, ours) = hear(Transmission::new(mode).audio(&sent, 12e3), 12.0, random.u64(..));
        let offset_hz = 300.0 * (random.f64() - 0.5);
        let transmission = Transmission {
            clock_error_ppm: 2000.0 * (random.f64() - 0.5),
            tone_offset_hz: (offset_hz, offset_hz + 10.0),
            ..Transmission::new(mode)
        };
        let audio = add_noise(transmission.audio(&sent, 12e3), 12e3, 12.0, random.u64(..));
        let de_emphasised = audio.scan(0.0, |state, sample| {
            *state += 0.1 * (sample - *state);
            Some(0.01 * *state)
        });
        let late: Vec<f32> = de_emphasised.skip(random.usize(12_000..60_000)).collect();
        let (second, theirs) = decode(Input::Audio { rate_hz: 12e3 }, &late);
        let both = if random.bool() { sum(&ours, &theirs) } else { sum(&theirs, &ours) };
        // De-emphasis moves a picture by up to half a pixel, and the sum lies between the two.
        let lower_half = |rgb: &[u8]| rgb[rgb.len() / 2..].to_vec();
        let [both_db, first_db, second_db] =
            [finish(&both), first, second].map(|it| psnr_db(&lower_half(&it.rgb), &lower_half(&sent)));
        let least_db = first_db.max(second_db).max((first_db + second_db) / 2.0 + 0.6);
        assert!(both_db > least_db, "{slug}: {both_db} against {first_db} and {second_db}");
    }
}

#[test]
fn audio_and_iq_add() {
    let sent = slide(1);
    let parts = [receive(&sent, 3.0, &[], 1), hear(Transmission::new(Mode::ROBOT36).audio(&sent, 12e3), 12.0, 2)];
    let both_db = psnr_db(&finish(&sum(&parts[0].1, &parts[1].1)).rgb, &sent);
    assert!(parts.iter().all(|(part, _)| both_db > psnr_db(&part.rgb, &sent) + 0.5), "{both_db}");
}

#[test]
fn a_sender_whose_every_line_has_its_own_phase_and_timing_still_fills_the_fades() {
    let sent = slide(1);
    let loosely = |seed: u64, faded: std::ops::Range<usize>| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut afresh = sent.clone();
        afresh.iter_mut().for_each(|byte| *byte = byte.saturating_add_signed(random.i8(-3..=3)));
        let audio: Vec<f32> = Transmission::new(Mode::ROBOT36).audio(&afresh, 12e3).collect();
        let (header, lines) = audio.split_at(audio.len() - 240 * 1800);
        let line = |(index, line): (usize, &[f32])| {
            let gain = if faded.contains(&index) { 0.0 } else { [1.0, -1.0][random.usize(..2)] };
            let extra = &line[20..20 + random.usize(..=6)];
            [extra, &line[3..]].concat().into_iter().map(move |sample| gain * sample)
        };
        hear(header.iter().copied().chain(lines.chunks(1800).enumerate().flat_map(line)), 20.0, seed)
    };
    let [first, second] = [loosely(1, 40..80), loosely(2, 150..190)];
    let both = finish(&sum(&first.1, &second.1));
    for (rows, part) in [(42..78, &second.0), (90..140, &first.0), (152..188, &first.0)] {
        // The jump in phase tears the last pixels of each line, in any decode.
        let inside = |rgb: &[u8]| {
            of_rows(rgb, rows.clone()).chunks(960).flat_map(|row| &row[..942]).copied().collect::<Vec<_>>()
        };
        let psnr_db = |picture: &Picture| psnr_db(&inside(&picture.rgb), &inside(&sent));
        assert!(psnr_db(&both) > psnr_db(part) - 0.5, "{rows:?}: {} against {}", psnr_db(&both), psnr_db(part));
    }
}

/// Whether every row in which the two digits differ is kept from being added.
fn is_in_doubt(agreement: &Agreement, first: usize, second: usize) -> bool {
    let [first, second] = [first, second].map(slide);
    let differs = |row: &usize| of_rows(&first, *row..row + 1) != of_rows(&second, *row..row + 1);
    (0..240).filter(differs).all(|row| agreement.lines[row] == LineMatch::Doubtful)
}

#[test]
fn no_lines_of_two_digits_are_ever_added_and_repeats_of_one_are() {
    let digits = [2, 3, 5, 6, 8, 2, 6];
    let heard: Vec<Repeat> =
        (0..).zip(digits).map(|(seed, digit)| stored(&receive(&slide(digit), -3.0, &[], seed).1)).collect();
    for (first, second) in (0..digits.len()).flat_map(|first| (0..first).map(move |second| (first, second))) {
        let pair = [digits[first], digits[second]];
        match compare(&heard[first], &heard[second]) {
            Comparison::Same(agreement) => assert!(is_in_doubt(&agreement, pair[0], pair[1]), "{pair:?} are mixed"),
            _ => assert_ne!(pair[0], pair[1], "a repeat is not recognised"),
        }
    }
}

#[test]
fn digits_in_the_outermost_columns_are_told_apart() {
    for (seed, left) in [(0, 1.0), (2, 314.0)] {
        let [first, second] = [(8, seed), (9, seed + 1)].map(|(digit, seed)| {
            let mut sent = RgbImage::new(320, 240);
            write_text(&mut sent, &digit.to_string(), [left, 100.0], 1.6, [240; 3]);
            stored(&receive(&sent, 15.0, &[], seed).1)
        });
        assert!(matches!(compare(&first, &second), Comparison::Different { .. }), "at column {left}");
    }
}

#[test]
fn digits_that_differ_in_a_single_row_are_told_apart() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..4 {
        let corner = [random.u16(10..300).into(), random.u16(10..220).into()];
        let [first, second] = ["6", "8"].map(|digit| {
            let mut sent = RgbImage::new(320, 240);
            write_text(&mut sent, digit, corner, 1.6, [240; 3]);
            sent
        });
        // Of the rows in which they differ, all but the first are made the same.
        let differs = |row: &usize| of_rows(&first, *row..row + 1) != of_rows(&second, *row..row + 1);
        let end = 3 * 320 * ((0..240).find(differs).unwrap() + 1);
        let second = RgbImage::from_raw(320, 240, [&second.as_raw()[..end], &first.as_raw()[end..]].concat()).unwrap();
        let [first, second] = [first, second].map(|sent| stored(&receive(&sent, 15.0, &[], random.u64(..)).1));
        assert!(matches!(compare(&first, &second), Comparison::Different { .. }), "at {corner:?}");
    }
}

#[test]
fn a_repeat_that_lost_a_sample_or_has_a_click_is_still_a_repeat() {
    let mut random = fastrand::Rng::with_seed(1);
    let audio: Vec<f32> = Transmission::new(Mode::ROBOT36).audio(&slide(1), 12e3).collect();
    let ours = stored(&hear(audio.iter().copied(), 30.0, 0).1);
    for trial in 0..12 {
        let (mut spoilt, at) = (audio.clone(), random.usize(24_000..audio.len() - 24_000));
        spoilt.splice(at..=at, (trial % 3 == 0).then_some(10.0));
        let theirs = stored(&hear(spoilt.into_iter(), 30.0, random.u64(..)).1);
        assert!(matches!(compare(&ours, &theirs), Comparison::Same(_)), "at sample {at}");
    }
}

#[test]
fn bursts_of_packet_count_as_noise_and_another_reception_fills_them() {
    let (sent, mut random) = (slide(1), fastrand::Rng::with_seed(1));
    let [(first, ours), (second, theirs)] = [[5, 15, 25], [10, 20, 30]].map(|seconds| {
        let mut audio: Vec<f32> = Transmission::new(Mode::ROBOT36).audio(&sent, 12e3).collect();
        for start in seconds.map(|seconds| 12_000 * seconds + random.usize(..12_000)) {
            let mut radians = 0.0_f32;
            for bit in audio[start..][..random.usize(4000..12_000)].chunks_mut(10) {
                let step = TAU * if random.bool() { 1200.0 } else { 2200.0 } / 12e3;
                bit.fill_with(|| {
                    radians += step;
                    radians.sin()
                });
            }
        }
        hear(audio.into_iter(), 20.0, random.u64(..))
    });
    assert!(
        [first, second].iter().all(|it| it.row_snr_db.iter().filter(|db| db.is_none_or(|db| db < 0.0)).count() >= 6)
    );
    let clean = hear(Transmission::new(Mode::ROBOT36).audio(&sent, 12e3), 20.0, 9).0;
    assert!(psnr_db(&finish(&sum(&ours, &theirs)).rgb, &sent) > psnr_db(&clean.rgb, &sent));
}

#[test]
fn two_passes_gain_three_decibels() {
    let [(part, ours), (_, theirs)] = [1, 2].map(|seed| receive(&slide(1), 0.0, &[], seed));
    let gain_db = finish(&sum(&ours, &theirs)).snr_db() - part.snr_db();
    assert!((gain_db - 3.0).abs() < 0.5, "{gain_db}");
}

#[test]
fn a_capture_on_the_clock_keeps_its_picture_and_no_trace_of_the_receivers_timing() {
    let sent = slide(1);
    let (picture, capture) = receive(&sent, 12.0, &[], 0);
    let shared = on_clock(&stored(&capture));
    let again = finish(&shared);
    assert!(shared.is_on_clock() && picture.clock_error_ppm.abs() > 50.0 && again.clock_error_ppm.abs() < 1.0);
    assert!(psnr_db(&again.rgb, &sent) > psnr_db(&picture.rgb, &sent) - 0.1);
}
