//! Every mode, every kind of header, and the senders' dialects.

use sstvd_core::{FoundBy, Levels, Mode};

use super::*;

#[test]
fn every_mode_is_found_by_its_header_and_read() {
    let sent = soft("astronaut");
    for mode in Mode::all() {
        // The first 24 rows show all that differs between modes, in a tenth of the time.
        let seconds = 9.0 + mode.picture_seconds() * 26.0 / mode.height() as f64;
        let audio: Vec<f32> = Transmission::new(mode).audio(&sent, RATE_HZ).take(samples(seconds)).collect();
        let picture = only(decode(&audio));
        assert_eq!((picture.mode, picture.found_by), (mode, FoundBy::Header));
        assert_rows(&picture, &sent, 0..24, 35.0);
    }
}

#[test]
fn every_mode_with_syncs_is_found_by_its_rhythm_despite_clock_and_tuning_error() {
    let sent = soft("rocket");
    for (index, mode) in Mode::all().iter().filter(|mode| mode.slug() != "avt90").enumerate() {
        let sign = if index % 2 == 0 { 1.0 } else { -1.0 };
        let transmission = Transmission {
            header: false,
            clock_error_ppm: 2000.0 * sign,
            tone_offset_hz: (-300.0 * sign, -300.0 * sign),
            ..Transmission::new(mode)
        };
        let audio = transmission.audio(&sent, RATE_HZ).take(samples(3.0 + mode.picture_seconds() * 0.11));
        let mut decoder = Decoder::new(RATE_HZ, &Options::default()).unwrap();
        let events = decoder.feed(&add_noise(audio, RATE_HZ, 10.0, 1).collect::<Vec<_>>());
        let found: Vec<&str> = events
            .iter()
            .filter_map(|event| if let Event::Start(start) = event { Some(start.mode.slug()) } else { None })
            .collect();
        let same_line = [
            ("martin3", "martin1"),
            ("martin4", "martin2"),
            ("scottie3", "scottie1"),
            ("scottie4", "scottie2"),
            ("bw12", "bw24"),
        ];
        let expected = same_line.iter().find(|(short, _)| *short == mode.slug()).map_or(mode.slug(), |(_, long)| long);
        assert_eq!(found, [expected], "{mode}");
    }
}

#[test]
fn clean_audio_gives_a_sharp_picture_that_is_not_filtered() {
    let sent = photograph("astronaut");
    let audio: Vec<f32> = plain("pd120").audio(&sent, 48_000.0).collect();
    let mut decoder = Decoder::new(48_000.0, &Options::default()).unwrap();
    let picture = only(pictures([decoder.feed(&audio), decoder.finish()].concat()));
    assert_whole(&picture, "pd120", &sent, 36.0);
    assert!(picture.unfiltered_rgb.is_none());
    assert!((picture.start_seconds - 0.91).abs() < 1e-3 && (picture.end_seconds - 127.013).abs() < 1e-3);
}

#[test]
fn rows_arrive_in_order_between_the_start_and_the_picture() {
    let sent = soft("astronaut");
    let events = events_with(&audio(&plain("robot36"), &sent), |_| {});
    let [Event::Start(start), rows @ .., Event::Picture(_)] = &events[..] else { panic!("{events:?}") };
    assert_eq!(start.mode, mode("robot36"));
    let mut preview = Vec::new();
    for event in rows {
        let Event::Rows(rows) = event else { panic!("{event:?}") };
        assert_eq!(rows.rows.start * 320 * 3, preview.len());
        preview.extend(&rows.rgb);
    }
    assert!(rows.len() > 100);
    assert!(psnr_db(&preview, &as_sent(start.mode, &sent)) > 24.0);
}

#[test]
fn full_range_is_detected_and_either_range_can_be_forced() {
    let sent = soft("astronaut");
    for levels in [Levels::Studio, Levels::Full] {
        let audio = audio(&Transmission { levels, ..plain("robot24") }, &sent);
        let picture = only(decode(&audio));
        assert_eq!(picture.levels, levels);
        assert_whole(&picture, "robot24", &sent, 38.0);

        let other = if levels == Levels::Full { Levels::Studio } else { Levels::Full };
        let forced = only(pictures(events_with(&audio, |options| options.levels = Some(other))));
        assert!(forced.levels == other && rows_psnr_db(&forced, &sent, 0..240) < 32.0);
    }
}

#[test]
fn a_call_sign_comes_through_as_it_was_sent() {
    for text in ["N0CALL", "<B>/#+", "A", "0123456789ABCDEF"] {
        let transmission =
            Transmission { callsign: Some(text.parse().unwrap()), tone_offset_hz: (-120.0, -120.0), ..plain("bw8") };
        let noisy: Vec<f32> = add_noise(transmission.audio(&soft("rocket"), RATE_HZ), RATE_HZ, 4.0, 1).collect();
        assert_eq!(only(decode(&noisy)).callsign.as_deref(), Some(text));
    }
}

#[test]
fn a_damaged_call_sign_is_dropped_and_not_guessed() {
    let mut audio = audio(&Transmission { callsign: Some("N0CALL".parse().unwrap()), ..plain("bw8") }, &soft("rocket"));
    assert_eq!(only(decode(&audio)).callsign.as_deref(), Some("N0CALL"));
    let third_letter = audio.len() - samples(0.1 + 6.0 * 0.132);
    (third_letter..third_letter + samples(0.1)).for_each(|index| audio[index] = sine(2100.0, index));
    assert_eq!(only(decode(&audio)).callsign, None);
}

#[test]
fn a_sender_may_leave_out_the_first_sync_or_the_lead_in() {
    let sent = soft("astronaut");
    for (slug, missing_seconds) in [("pd50", 0.020), ("scottie4", 0.009)] {
        let mut audio = audio(&plain(slug), &sent);
        audio.drain(samples(0.91)..samples(0.91 + missing_seconds));
        assert_whole(&only(decode(&audio)), slug, &sent, 36.0);
    }
}

/// Sends one bit of a VIS header again, at another pitch.
fn with_bit(mut audio: Vec<f32>, bit: usize, hz: f64) -> Vec<f32> {
    let first = samples(0.64) + bit * samples(0.03);
    (first..first + samples(0.03)).for_each(|index| audio[index] = sine(hz, index));
    audio
}

#[test]
fn a_wrong_header_bit_is_overruled_by_the_line_period() {
    let sent = soft("astronaut");
    let even_parity = with_bit(audio(&plain("bw12"), &sent), 7, 1300.0);
    assert_whole(&only(decode(&even_parity)), "bw12", &sent, 36.0);
    let as_robot72 = with_bit(with_bit(audio(&plain("robot36"), &sent), 2, 1100.0), 7, 1300.0);
    assert_whole(&only(decode(&as_robot72)), "robot36", &sent, 36.0);
    let as_martin4 = with_bit(with_bit(audio(&plain("martin2"), &sent), 3, 1300.0), 7, 1100.0);
    assert_whole(&only(decode(&as_martin4)), "martin2", &sent, 36.0);
}

#[test]
fn avt_is_timed_from_its_countdown_or_from_a_lone_vis() {
    let sent = soft("astronaut");
    let slow = audio(&Transmission { clock_error_ppm: 800.0, ..plain("avt90") }, &sent);
    assert_whole(&only(decode(&slow[samples(1.0)..])), "avt90", &sent, 34.0);

    let mut lone = audio(&plain("avt90"), &sent);
    lone.drain(samples(0.91)..samples(8.04225));
    assert_rows(&only(decode(&lone[..samples(20.0)])), &sent, 0..48, 28.0);
}

#[test]
fn with_headers_off_the_rhythm_or_the_hint_decides() {
    let sent = soft("astronaut");
    let audio = audio(&plain("martin4"), &sent);
    let hinted = |hint: Option<&str>| {
        pictures(events_with(&audio, |options| (options.headers, options.mode) = (false, hint.map(mode))))
    };
    let picture = only(hinted(Some("martin4")));
    assert_eq!(picture.found_by, FoundBy::Hint);
    assert_whole(&picture, "martin4", &sent, 36.0);
    assert_eq!(only(hinted(None)).mode, mode("martin2"));
    assert_eq!(hinted(Some("pd120")), []);
}

#[test]
fn a_header_wins_over_a_hint() {
    let audio = audio(&plain("bw8"), &soft("rocket"));
    assert_eq!(only(pictures(events_with(&audio, |options| options.mode = Some(mode("pd120"))))).mode, mode("bw8"));
}
