//! Pictures from IQ: weak, off frequency, and among other signals.

use num_complex::Complex32;
use sstvd_core::simulate::{Fade, Link};
use sstvd_core::{Demodulator, IqDecoder, SetupError};

use super::*;

const UHF_HZ: f64 = 437.55e6;

/// A pass that is nearest in the middle of a Robot 36 picture.
fn pass(cnr_db: f64) -> Link {
    Link { cnr_db, closest_seconds: Some(20.0), ..Link::default() }
}

fn on_air(link: &Link, sent: &RgbImage) -> impl Iterator<Item = Complex32> + use<> {
    link.iq(Transmission { vox: true, ..plain("robot36") }.audio(sent, link.rate_hz))
}

fn receive_with(
    link: &Link,
    iq: impl Iterator<Item = Complex32>,
    center_hz: f64,
    demodulator: Demodulator,
) -> Vec<Picture> {
    let mut options = Options::default();
    (options.demodulator, options.rows) = (demodulator, false);
    let mut decoder = IqDecoder::new(link.rate_hz, link.frequency_hz, center_hz, &options).unwrap();
    pictures(
        [decoder.feed(&iq.flat_map(|sample| [sample.re, sample.im]).collect::<Vec<_>>()), decoder.finish()].concat(),
    )
}

fn receive(link: &Link, iq: impl Iterator<Item = Complex32>) -> Vec<Picture> {
    receive_with(link, iq, link.frequency_hz, Demodulator::Estimator)
}

#[test]
fn the_clicks_of_a_plain_receiver_below_its_threshold_cost_no_picture_with_a_header_or_without() {
    let (sent, mut random) = (small(photograph("astronaut")), fastrand::Rng::with_seed(1));
    for header in [true, false].repeat(3) {
        let link = Link { seed: random.u64(..), ..pass(3.0 * random.f64()) };
        let iq = link.iq(Transmission { header, ..plain("robot36") }.audio(&sent, link.rate_hz));
        let picture = only(receive_with(&link, iq, link.frequency_hz, Demodulator::Discriminator));
        assert!(picture.mode == Mode::ROBOT36 && picture.rows_received() >= 230, "{picture:?} for {link:?}");
    }
}

#[test]
fn a_picture_comes_through_below_the_noise_on_both_bands() {
    let sent = small(photograph("astronaut"));
    for (frequency_hz, cnr_db, least_db) in
        [(145.8e6, 12.0, 26.0), (145.8e6, -2.0, 20.5), (UHF_HZ, 3.0, 22.8), (UHF_HZ, -2.0, 20.5)]
    {
        let link = Link { frequency_hz, ..pass(cnr_db) };
        let picture = only(receive(&link, on_air(&link, &sent)));
        assert_whole(&picture, "robot36", &sent, least_db);
        let carrier = picture.carrier.unwrap();
        assert!((f64::from(carrier.cnr_db) - cnr_db).abs() < 1.0, "{carrier:?}");
        assert!(
            (f64::from(carrier.start_offset_hz) - link.carrier_hz(picture.start_seconds)).abs() < 40.0,
            "{carrier:?}"
        );
    }
}

#[test]
fn a_retune_as_the_header_ends_does_not_move_the_picture() {
    /// Two lines less than the silence that flushes the receiver, so the lines after it keep step with the header.
    const AWAY_SECONDS: f64 = 0.616;
    let (sent, link) = (small(photograph("astronaut")), pass(25.0));
    let iq: Vec<f32> = on_air(&link, &sent).flat_map(|sample| [sample.re, sample.im]).collect();
    let values = |seconds: f64| 2 * (seconds * link.rate_hz) as usize;
    let header_end_seconds = only(receive(&link, on_air(&link, &sent))).start_seconds;
    for came_seconds in [0.0, 0.025, 0.05, 0.075, 0.1] {
        for left_seconds in [0.12, 0.08, 0.04].map(|early_seconds| header_end_seconds - early_seconds) {
            let mut decoder =
                IqDecoder::new(link.rate_hz, link.frequency_hz, link.frequency_hz, &Options::default()).unwrap();
            let visits = [&iq[values(came_seconds)..values(left_seconds)], &iq[values(left_seconds + AWAY_SECONDS)..]];
            let events = visits.map(|iq| [decoder.feed(iq), decoder.finish()].concat());
            assert_rows(&only(pictures(events.concat())), &sent, 12..240, 28.0);
        }
    }
}

#[test]
fn the_noise_after_a_carrier_has_dropped_adds_no_line_to_a_picture_with_no_header() {
    const RATE_HZ: f64 = 24e3;
    let sent = soft("rocket");
    let sounds = ["robot36", "martin2", "robot24"].map(|slug| plain(slug).audio(&sent, RATE_HZ).collect::<Vec<_>>());
    // Noise makes such a pulse after about one picture in a thousand, and the first of these seeds is such a one.
    for seed in 184..190 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (sound, cnr_db) = (&sounds[random.usize(0..3)], [-2.0, 2.0, 6.0, 12.0, 25.0][random.usize(0..5)]);
        let last_lines = sound[sound.len() - 6 * RATE_HZ as usize - random.usize(0..5000)..].to_vec();
        let link = Link { seed, cnr_db, rate_hz: RATE_HZ, ..Link::default() };
        // The carrier is keyed half a second before the sound.
        let end_seconds = link.quiet_seconds + 0.5 + last_lines.len() as f64 / RATE_HZ;
        let picture = only(receive(&link, link.iq(last_lines.into_iter())));
        assert!((picture.end_seconds - end_seconds).abs() < 0.03, "seed {seed}: {picture:?}");
    }
}

#[test]
fn the_carrier_is_found_at_the_ends_of_its_range_with_any_deviation() {
    let sent = small(soft("rocket"));
    let rising = Link { closest_seconds: Some(400.0), ..pass(6.0) };
    for link in [
        Link { offset_hz: 8750.0, deviation_hz: 2000.0, ..rising.clone() },
        Link { offset_hz: -8750.0, deviation_hz: 5000.0, closest_seconds: Some(-400.0), ..rising.clone() },
        Link { frequency_hz: UHF_HZ, offset_hz: 4000.0, pre_emphasis: false, ..rising.clone() },
        // At this deviation the carrier's own line vanishes.
        Link { deviation_hz: 2.405 * 1900.0, ..rising },
    ] {
        assert_whole(&only(receive(&link, on_air(&link, &sent))), "robot36", &sent, 28.0);
    }
}

#[test]
fn a_spur_in_the_channel_does_not_capture_the_tracker() {
    let sent = small(soft("rocket"));
    let link = Link { quiet_seconds: 3.0, ..pass(6.0) };
    // The carrier's amplitude is 0.02, so these are 20, 6 and 14 dB stronger.
    for (spur_hz, amplitude) in [(-6000.0, 0.2), (2100.0, 0.04), (0.0, 0.1)] {
        let spur = |index: usize| {
            Complex32::cis((std::f64::consts::TAU * (spur_hz * index as f64 / link.rate_hz).fract()) as f32) * amplitude
        };
        let iq = on_air(&link, &sent).enumerate().map(|(index, sample)| sample + spur(index));
        assert_whole(&only(receive(&link, iq)), "robot36", &sent, 28.0);
    }
}

#[test]
fn a_strong_neighbour_does_not_capture_the_tracker() {
    let sent = small(soft("rocket"));
    let link = Link { rate_hz: 96_000.0, ..pass(6.0) };
    for offset_hz in [20_000.0, -20_000.0] {
        // Without noise of its own it has amplitude 0.5: 28 dB over the wanted carrier.
        let neighbour =
            Link { cnr_db: f64::INFINITY, offset_hz, quiet_seconds: 0.0, closest_seconds: None, ..link.clone() };
        let other = neighbour.iq(plain("pd120").audio(&soft("astronaut"), link.rate_hz));
        assert_whole(
            &only(receive(&link, on_air(&link, &sent).zip(other).map(|(a, b)| a + b))),
            "robot36",
            &sent,
            28.0,
        );
    }
}

#[test]
fn the_carrier_is_held_through_a_deep_fade() {
    let sent = small(soft("rocket"));
    let link = Link {
        frequency_hz: UHF_HZ,
        fades: vec![Fade { at_seconds: 22.0, width_seconds: 6.0, depth_db: 35.0 }],
        ..pass(10.0)
    };
    let picture = only(receive(&link, on_air(&link, &sent)));
    assert_rows(&picture, &sent, 0..70, 30.0);
    assert_rows(&picture, &sent, 170..240, 30.0);
}

#[test]
fn any_sample_rate_and_centre_will_do() {
    let sent = small(soft("rocket"));
    for (rate_hz, offset_hz) in [(24_000.0, 0.0), (250_000.0, -60_000.0), (912_345.0, 201_000.0)] {
        let link = Link { rate_hz, offset_hz, ..pass(20.0) };
        let iq = on_air(&link, &sent).take((14.0 * rate_hz) as usize);
        assert_rows(
            &only(receive_with(&link, iq, link.frequency_hz - offset_hz, Demodulator::Estimator)),
            &sent,
            0..60,
            34.0,
        );
    }
}

#[test]
fn the_estimator_matches_the_discriminator_on_clipped_audio_and_beats_it_when_weak() {
    let sent = small(photograph("astronaut"));
    for (cnr_db, gain, least_lead_db) in [(14.0, 3.0, -0.3), (2.0, 1.0, 2.0)] {
        let link = pass(cnr_db);
        let [estimator, discriminator] = [Demodulator::Estimator, Demodulator::Discriminator].map(|demodulator| {
            let audio = plain("robot36").audio(&sent, link.rate_hz).map(move |sample| (sample * gain).clamp(-1.0, 1.0));
            rows_psnr_db(&only(receive_with(&link, link.iq(audio), link.frequency_hz, demodulator)), &sent, 0..240)
        });
        assert!(estimator - discriminator > least_lead_db, "{estimator:.1} and {discriminator:.1} dB");
    }
}

#[test]
fn the_discriminator_keeps_a_whole_picture_below_its_threshold() {
    let sent = small(photograph("astronaut"));
    for (seed, cnr_db) in [(1, 4.0), (2, 3.0), (3, 2.0)] {
        let link = Link { seed, ..pass(cnr_db) };
        let iq = link.iq(plain("robot36").audio(&sent, link.rate_hz));
        let picture = only(receive_with(&link, iq, link.frequency_hz, Demodulator::Discriminator));
        assert_whole(&picture, "robot36", &sent, 18.0);
    }
}

#[test]
fn a_decoder_that_is_finished_over_and_over_still_hears_and_keeps_time() {
    let (link, sent) = (pass(20.0), small(soft("rocket")));
    let values: Vec<f32> =
        on_air(&Link { quiet_seconds: 10.0, ..link }, &sent).flat_map(|sample| [sample.re, sample.im]).collect();
    let mut decoder = IqDecoder::new(48e3, 145.8e6, 145.8e6, &Options::default()).unwrap();
    let (noise, rest) = values.split_at(16 * 39_360);
    for dwell in noise.chunks(39_360) {
        assert_eq!([decoder.feed(dwell), decoder.finish()].concat(), []);
    }
    let picture = only(pictures(decoder.feed(rest)));
    assert_whole(&picture, "robot36", &sent, 34.0);
    assert!((picture.start_seconds - (10.0 + 0.5 + 0.8 + 0.91)).abs() < 0.002, "{picture:?}");
}

#[test]
fn a_bare_carrier_gives_nothing() {
    let link = pass(15.0);
    assert_eq!(receive(&link, link.iq(std::iter::repeat_n(0.0, 48_000 * 40))), []);
}

#[test]
fn impossible_rates_and_frequencies_are_refused_with_the_limit() {
    let options = Options::default();
    for rate_hz in [0.0, 5999.0, 1e9, f64::NAN] {
        assert!(Decoder::new(rate_hz, &options).unwrap_err().to_string().contains("6000 to 768000"));
        assert!(matches!(IqDecoder::new(rate_hz, 1e8, 1e8, &options), Err(SetupError::IqRate { .. })));
    }
    for center_hz in [146e6, f64::NAN] {
        assert!(matches!(IqDecoder::new(240e3, 145.8e6, center_hz, &options), Err(SetupError::OutOfBand { .. })));
    }
}

#[test]
fn a_recording_that_was_retuned_in_steps_to_follow_doppler_loses_under_a_decibel() {
    let sent = small(photograph("astronaut"));
    // A step of half the tone's pitch leaves the old centre between two sidebands.
    for (seed, step_hz) in (0..).zip([500.0, 950.0, 1000.0, 1000.0, 1000.0, 1500.0, 2000.0]) {
        let link = Link { frequency_hz: UHF_HZ, offset_hz: 137.0 * seed as f64, seed, ..pass(6.0) };
        let mut turns = 0.0;
        let retuned = on_air(&link, &sent).zip(0..).map(|(sample, index)| {
            let tuning_hz = step_hz * (link.carrier_hz(f64::from(index) / link.rate_hz) / step_hz).round();
            turns = (turns - tuning_hz / link.rate_hz).fract();
            sample * Complex32::cis((std::f64::consts::TAU * turns) as f32)
        });
        assert_whole(&only(receive(&link, retuned)), "robot36", &sent, 23.4);
    }
}
