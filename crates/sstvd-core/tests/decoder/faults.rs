//! Damaged transmissions. Each must give one picture, with its rows where they belong.

use sstvd_core::FoundBy;

use super::*;

const LINE_SECONDS: f64 = 0.15;

/// The sample at which a row of Robot 36 starts, after a header.
fn row(row: usize) -> usize {
    samples(0.91 + row as f64 * LINE_SECONDS)
}

fn robot36() -> (Vec<f32>, RgbImage) {
    let sent = soft("astronaut");
    (audio(&plain("robot36"), &sent), sent)
}

fn drown(audio: &mut [f32], stretch: Range<usize>) {
    let noise = noise(stretch.len() as f64 / RATE_HZ + 1.0, 7);
    audio[stretch.clone()].copy_from_slice(&noise[..stretch.len()]);
}

#[track_caller]
fn assert_missing(picture: &Picture, rows: Range<usize>) {
    assert!(picture.row_snr_db[rows.clone()].iter().all(Option::is_none), "{picture:?}");
    assert!(picture.rgb[rows.start * 960..rows.end * 960].iter().all(|&byte| byte == 128));
}

#[test]
fn mistuning_drift_and_clock_error_are_measured_and_removed() {
    let sent = soft("astronaut");
    for (tone_offset_hz, clock_error_ppm) in
        [((300.0, 300.0), -2000.0), ((-300.0, -300.0), 2000.0), ((300.0, -300.0), 0.0)]
    {
        let picture =
            only(decode(&audio(&Transmission { tone_offset_hz, clock_error_ppm, ..plain("robot36") }, &sent)));
        assert_whole(&picture, "robot36", &sent, 35.0);
        assert!((f64::from(picture.clock_error_ppm) - clock_error_ppm).abs() < 5.0);
        assert!((f64::from(picture.tone_offset_hz) - (tone_offset_hz.0 + tone_offset_hz.1) / 2.0).abs() < 10.0);
    }
}

#[test]
fn timing_that_wobbles_is_followed() {
    let sent = photograph("astronaut");
    let fine: Vec<f32> = plain("pd50").audio(&sent, 40.0 * RATE_HZ).collect();
    // Up to 0.8 ms, or three pixels, either way.
    let wobble = |index: usize| 250.0 * sine(0.17, index) + 130.0 * sine(0.41, index);
    let wobbling: Vec<f32> = (0..fine.len() / 40)
        .map(|index| fine[(40 * index).saturating_add_signed(wobble(index) as isize).min(fine.len() - 1)])
        .collect();
    assert_whole(&only(decode(&wobbling)), "pd50", &sent, 29.0);
}

#[test]
fn a_picture_joined_late_hangs_from_its_end_whichever_line_came_first() {
    let (audio, sent) = robot36();
    for first in [100, 101] {
        let picture = only(decode(&[&audio[row(first) - 500..], &noise(3.0, 1)].concat()));
        assert_eq!((picture.found_by, picture.rows_received()), (FoundBy::Rhythm, 240 - first));
        assert_missing(&picture, 0..first);
        assert_rows(&picture, &sent, first + 2..240, 35.0);
    }
}

#[test]
fn noise_beside_a_picture_with_no_header_does_not_move_it() {
    let scrap = &audio(&plain("bw8"), &soft("rocket"))[samples(6.98)..];
    let rows: Vec<usize> = (0..100)
        .map(|seed| only(decode(&[&noise(0.5, seed), scrap, &noise(1.0, 1000 + seed)].concat())).rows_received())
        .collect();
    assert!(rows.iter().all(|&count| count == 58), "{rows:?}");
}

#[test]
fn a_picture_with_no_header_that_is_stopped_stands_at_the_top() {
    let (audio, sent) = robot36();
    let picture = only(decode(&[&noise(3.0, 1), &audio[row(0)..row(100)]].concat()));
    assert_rows(&picture, &sent, 0..98, 35.0);
    assert_missing(&picture, 101..240);
}

#[test]
fn a_fade_just_after_the_header_does_not_move_the_rows() {
    for last in [30, 31, 90] {
        let (mut audio, sent) = robot36();
        drown(&mut audio, row(2)..row(last));
        let picture = only(decode(&audio[..row(150)]));
        assert_eq!(picture.found_by, FoundBy::Header);
        assert_rows(&picture, &sent, last + 4..148, 35.0);
    }
}

#[test]
fn a_long_fade_leaves_grey_rows_in_one_picture() {
    let (mut audio, sent) = robot36();
    drown(&mut audio, row(40)..row(200));
    let picture = only(decode(&audio));
    assert_missing(&picture, 42..198);
    assert_rows(&picture, &sent, 0..36, 35.0);
    assert_rows(&picture, &sent, 204..240, 35.0);
}

#[test]
fn lost_samples_cost_only_the_rows_that_they_fell_in() {
    for lost_seconds in [0.004, 0.043, 0.11, 0.19] {
        let (mut audio, sent) = robot36();
        audio.drain(row(120) + 700..row(120) + 700 + samples(lost_seconds));
        let picture = only(decode(&audio));
        assert_rows(&picture, &sent, 0..116, 35.0);
        assert_rows(&picture, &sent, 126..240, 35.0);
    }
}

#[test]
fn false_syncs_add_no_rows() {
    let (mut audio, sent) = robot36();
    for (line, at) in (50..110).step_by(3).zip([300, 900, 1400, 600].into_iter().cycle()) {
        (row(line) + at..row(line) + at + 108).for_each(|index| audio[index] = sine(1200.0, index));
    }
    let picture = only(decode(&audio));
    assert!(picture.is_complete());
    assert_rows(&picture, &sent, 114..240, 35.0);
}

#[test]
fn offset_hum_a_whistle_distortion_and_any_level_are_borne() {
    let (audio, sent) = robot36();
    type Change = fn(f32, usize) -> f32;
    let changes: [(Change, f64); 7] = [
        (|sample, index| sample + 5.0 + 1.2 * sine(50.0, index), 35.0),
        (|sample, index| sample + 0.3 * sine(2650.0, index), 35.0),
        (|sample, index| sample + 0.3 * sine(1733.0, index), 31.0),
        (|sample, _| sample + 0.1 * sample * sample, 35.0),
        (|sample, _| (2.0 * sample).clamp(-1.0, 1.0), 30.0),
        (|sample, _| sample * 1e-6, 35.0),
        (|sample, _| sample * 2e9, 35.0),
    ];
    for (change, least_db) in changes {
        let changed: Vec<f32> =
            audio[..row(100)].iter().enumerate().map(|(index, &sample)| change(sample, index)).collect();
        assert_rows(&only(decode(&changed)), &sent, 0..98, least_db);
    }
}

#[test]
fn a_new_header_ends_the_picture_before_it() {
    let ((first_audio, first), second) = (robot36(), soft("rocket"));
    for slug in ["robot36", "bw12"] {
        let pictures = decode(&[&first_audio[..row(80)], &audio(&plain(slug), &second)].concat());
        assert_eq!(pictures.len(), 2, "{pictures:?}");
        assert_rows(&pictures[0], &first, 0..78, 35.0);
        assert_missing(&pictures[0], 81..240);
        assert_whole(&pictures[1], slug, &second, 35.0);
    }
}

#[test]
fn a_new_picture_whose_pulses_fall_on_the_old_ones_is_still_new() {
    let second = soft("rocket");
    for (old, new) in [("robot36", "robot72"), ("robot72", "robot36")] {
        // The header and this much of the old picture make a whole number of lines of both.
        let begun = &audio(&plain(old), &soft("astronaut"))[..samples(9.0)];
        let pictures = decode(&[begun, &audio(&plain(new), &second)].concat());
        assert_eq!(pictures.len(), 2, "{pictures:?}");
        assert_whole(&pictures[1], new, &second, 35.0);
    }
}

#[test]
fn a_picture_whose_header_was_lost_is_not_taken_for_the_end_of_the_one_before() {
    let ((first_audio, first), second) = (robot36(), soft("rocket"));
    for slug in ["robot36", "robot24"] {
        let headerless = audio(&Transmission { header: false, ..plain(slug) }, &second);
        let pictures = decode(&[&first_audio[..row(80)], &noise(2.03, 1), &headerless, &noise(1.0, 2)].concat());
        assert_eq!(pictures.len(), 2, "{pictures:?}");
        assert_rows(&pictures[0], &first, 0..78, 35.0);
        assert_whole(&pictures[1], slug, &second, 35.0);
    }
}

#[test]
fn a_station_that_talks_over_a_picture_does_not_split_it() {
    for header in [false, true] {
        let (mut first_audio, sent) = robot36();
        let other = audio(&Transmission { header, ..plain("martin2") }, &soft("rocket"));
        first_audio[row(80)..row(130)].copy_from_slice(&other[..row(130) - row(80)]);
        assert_rows(&only(decode(&first_audio)), &sent, 134..240, 35.0);
    }
}

#[test]
fn a_picture_is_finished_a_minute_after_its_signal_has_gone() {
    let mut decoder = Decoder::new(RATE_HZ, &Options::default()).unwrap();
    let begun = &audio(&plain("pd120"), &soft("rocket"))[..samples(10.0)];
    assert_eq!(pictures(decoder.feed(&[begun, &noise(58.0, 1)].concat())), []);
    assert_eq!(only(pictures(decoder.feed(&noise(3.0, 2)))).mode, mode("pd120"));
}

#[test]
fn noise_filtering_helps_can_be_turned_off_and_keeps_the_unfiltered_picture() {
    let sent = photograph("astronaut");
    let noisy: Vec<f32> = add_noise(plain("robot36").audio(&sent, RATE_HZ), RATE_HZ, 10.0, 1).collect();
    let (filtered, unfiltered) =
        (only(decode(&noisy)), only(pictures(events_with(&noisy, |options| options.denoise = false))));
    assert!(filtered.unfiltered_rgb.as_ref() == Some(&unfiltered.rgb) && unfiltered.unfiltered_rgb.is_none());
    assert_rows(&filtered, &sent, 0..240, rows_psnr_db(&unfiltered, &sent, 0..240) + 4.0);
    assert!((filtered.snr_db() - 10.0).abs() < 1.0, "{filtered:?}");
}

#[test]
fn even_faint_noise_is_filtered() {
    let sent = soft("rocket");
    for snr_db in [40.0, 44.0, 48.0] {
        let noisy: Vec<f32> = add_noise(plain("robot24").audio(&sent, RATE_HZ), RATE_HZ, snr_db, 1).collect();
        assert_whole(&only(decode(&noisy)), "robot24", &sent, 41.0);
    }
}

#[test]
fn noise_filtering_draws_nothing_on_a_blank_picture() {
    let blank = RgbImage::from_pixel(320, 240, image::Rgb([90, 120, 150]));
    let noisy: Vec<f32> = add_noise(plain("robot36").audio(&blank, RATE_HZ), RATE_HZ, 10.0, 1).collect();
    assert_whole(&only(decode(&noisy)), "robot36", &blank, 34.0);
}

#[test]
fn a_gap_between_the_lines_is_told_from_a_slow_clock() {
    let (sent, mut random) = (small(photograph("astronaut")), fastrand::Rng::with_seed(1));
    for slug in ["robot36", "pd50", "martin4", "scottie4"] {
        let line_gap_ms = 0.4 + 0.8 * random.f64();
        let with_gaps = Transmission { line_gap_ms, ..plain(slug) };
        let clock_error_ppm = 1e6 * with_gaps.gaps_seconds() / mode(slug).picture_seconds();
        let [steady, gapped, slow] =
            [plain(slug), with_gaps, Transmission { clock_error_ppm, ..plain(slug) }].map(|it| {
                let first = it.audio(&sent, RATE_HZ).take(samples(12.0));
                only(decode(&add_noise(first, RATE_HZ, 30.0, 1).collect::<Vec<_>>()))
            });
        assert_rows(&gapped, &sent, 0..44, rows_psnr_db(&steady, &sent, 0..44) - 0.5);
        assert!((f64::from(slow.clock_error_ppm) - clock_error_ppm).abs() < 100.0, "{slug}: {}", slow.clock_error_ppm);
        assert!(gapped.clock_error_ppm.abs() < 100.0, "{slug}: {}", gapped.clock_error_ppm);
    }
}

#[test]
fn rows_are_straight_from_a_sender_with_no_porch_whatever_its_first_pixels() {
    let mut random = fastrand::Rng::with_seed(1);
    for slug in ["bw8", "bw12"] {
        let shades: Vec<u8> = (0..20).map(|_| random.u8(..)).collect();
        let shade = |x: u32, y: u32| match x {
            ..100 => shades[y as usize / 12],
            100..160 => 0,
            _ => 255,
        };
        let sent = RgbImage::from_fn(320, 240, |x, y| image::Rgb([shade(x, y); 3]));
        let clean = Transmission { porch: false, ..plain(slug) }.audio(&sent, RATE_HZ);
        let picture = only(decode(&add_noise(clean, RATE_HZ, 35.0, 1).collect::<Vec<_>>()));
        for (y, row) in picture.rgb.chunks(960).enumerate() {
            let edge = 180.0 - row[3 * 140..3 * 180].iter().map(|&code| f32::from(code)).sum::<f32>() / 3.0 / 255.0;
            assert!((edge - 160.0).abs() < 1.0, "row {y} of {slug}: {edge}");
        }
    }
}

#[test]
fn a_picture_that_is_cut_in_mid_line_ends_in_no_streak() {
    let sent = RgbImage::from_pixel(1, 1, image::Rgb([150, 90, 160]));
    for cut_ms in (20..150).step_by(12) {
        let heard = plain("robot36").audio(&sent, RATE_HZ).take(samples(0.91 + 3.0 + f64::from(cut_ms) / 1000.0));
        let picture = only(decode(&add_noise(heard.chain([0.0; 9000]), RATE_HZ, 30.0, 1).collect::<Vec<_>>()));
        let rows = picture.rows_received();
        assert_rows(&picture, &sent, rows - 2..rows, 30.0);
    }
}

#[test]
fn sparks_leave_no_specks() {
    let (sent, mut random) = (small(soft("rocket")), fastrand::Rng::with_seed(1));
    let calm: Vec<f32> = add_noise(plain("robot36").audio(&sent, RATE_HZ), RATE_HZ, 25.0, 1).collect();
    let mut sparking = calm.clone();
    for _ in 0..20 {
        let at = random.usize(samples(2.0)..samples(36.0));
        sparking[at..at + 12].iter_mut().for_each(|sample| *sample += 6.0 * (random.f32() - 0.5));
    }
    let [calm, sparking] = [calm, sparking].map(|audio| only(decode(&audio)).rgb);
    let specks = calm.iter().zip(sparking).filter(|(calm, sparking)| calm.abs_diff(*sparking) > 40).count();
    assert!(specks < 20, "{specks}");
}
