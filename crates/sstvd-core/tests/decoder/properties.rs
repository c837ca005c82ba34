//! What must hold for any input.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sstvd_core::simulate::Link;
use sstvd_core::{IqDecoder, Mode};

use super::*;

pub(super) fn seeded(cases: u32) -> ProptestConfig {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |text| text.parse().unwrap());
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 30,
        ..ProptestConfig::default()
    }
}

static PICTURE: LazyLock<RgbImage> = LazyLock::new(|| imageops::thumbnail(&photograph("rocket"), 160, 120));
static AUDIO: LazyLock<Vec<f32>> =
    LazyLock::new(|| add_noise(plain("bw8").audio(&PICTURE, 44_100.0), 44_100.0, 15.0, 1).collect());
static IQ: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let link = Link { rate_hz: 250e3, cnr_db: 6.0, offset_hz: 50e3, quiet_seconds: 0.3, ..Link::default() };
    link.iq(plain("bw8").audio(&PICTURE, link.rate_hz).take(1_000_000))
        .flat_map(|sample| [sample.re, sample.im])
        .collect()
});

fn blocks<'a>(mut samples: &'a [f32], lengths: &'a [usize]) -> impl Iterator<Item = &'a [f32]> {
    lengths
        .iter()
        .cycle()
        .map_while(move |&length| samples.split_off(..length.min(samples.len())).filter(|block| !block.is_empty()))
}

fn from_audio(samples: &[f32], lengths: &[usize]) -> Vec<Event> {
    let mut decoder = Decoder::new(44_100.0, &Options::default()).unwrap();
    let events = blocks(samples, lengths).flat_map(|block| decoder.feed(block)).collect();
    [events, decoder.finish()].concat()
}

fn from_iq(values: &[f32], lengths: &[usize]) -> Vec<Event> {
    let mut decoder = IqDecoder::new(250e3, 145.8e6, 145.75e6, &Options::default()).unwrap();
    let events = blocks(values, lengths).flat_map(|block| decoder.feed(block)).collect();
    [events, decoder.finish()].concat()
}

fn any_value() -> impl Strategy<Value = f32> {
    prop_oneof![
        Just(f32::NAN),
        Just(f32::INFINITY),
        Just(f32::MIN),
        Just(4e9),
        Just(1e-40),
        any::<u32>().prop_map(f32::from_bits)
    ]
}

/// Each picture has one start, and its rows lie inside it.
fn assert_well_formed(events: &[Event]) {
    let mut started = None;
    for event in events {
        match event {
            Event::Start(start) => assert!(started.replace(start.mode).is_none()),
            Event::Rows(rows) => assert_eq!(rows.rgb.len(), rows.rows.len() * started.unwrap().width() * 3),
            Event::Picture(picture) => {
                assert!(started.take().is_some() && picture.rows_received() > 0, "{picture:?}");
                assert_eq!(picture.rgb.len(), picture.mode.width() * picture.mode.height() * 3);
                assert!(
                    picture
                        .row_snr_db
                        .iter()
                        .flatten()
                        .chain([&picture.tone_offset_hz, &picture.clock_error_ppm])
                        .all(|value| value.is_finite())
                );
            }
            Event::Withdrawn => assert!(started.take().is_some()),
            _ => unreachable!(),
        }
    }
    assert_eq!(started, None);
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn the_cutting_of_the_input_changes_nothing(lengths in vec(prop_oneof![1..9_usize, 1..40_000_usize], 1..6)) {
        for (decode, input) in [(from_audio as fn(&[f32], &[usize]) -> Vec<Event>, &*AUDIO), (from_iq, &*IQ)] {
            let whole = decode(input, &[usize::MAX]);
            prop_assert_eq!(pictures(whole.clone()).len(), 1);
            prop_assert_eq!(decode(input, &lengths), whole);
        }
    }

    #[test]
    fn wild_samples_neither_panic_nor_deafen(wild in vec(any_value(), 1..400), repeats in 1..300_usize, at in 0.0..1.0) {
        for (decode, input) in [(from_audio as fn(&[f32], &[usize]) -> Vec<Event>, &*AUDIO), (from_iq, &*IQ)] {
            let (before, after) = input.split_at((at * input.len() as f64) as usize / 2 * 2);
            let events = decode(&[before, &wild.repeat(2 * repeats), after, &vec![0.0; input.len() / 4 * 2], input].concat(), &[9999]);
            assert_well_formed(&events);
            let last = pictures(events).pop().unwrap();
            prop_assert!(last.mode == mode("bw8") && last.rows_received() > 80, "{:?}", last);
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_jumble_of_transmissions_gives_well_formed_events(
        scraps in vec((prop_oneof![0..48_usize, 7..13_usize], prop_oneof![Just(0.0), 0.0..12.0], 0.05..12.0, -400.0..400.0, -6.0..40.0), 1..7),
    ) {
        let mut jumble = Vec::new();
        for (mode, from_seconds, seconds, offset_hz, snr_db) in scraps {
            let transmission = Transmission { tone_offset_hz: (offset_hz, offset_hz), ..Transmission::new(&Mode::all()[mode]) };
            jumble.extend(add_noise(transmission.audio(&PICTURE, RATE_HZ).skip(samples(from_seconds)).take(samples(seconds)), RATE_HZ, snr_db, 1));
        }
        assert_well_formed(&events_with(&jumble, |options| options.denoise = false));
    }
}

#[test]
fn a_reset_decoder_is_as_new() {
    let mut decoder = Decoder::new(44_100.0, &Options::default()).unwrap();
    assert!(!decoder.feed(&AUDIO[..200_000]).is_empty());
    decoder.reset();
    assert_eq!([decoder.feed(&AUDIO), decoder.finish()].concat(), from_audio(&AUDIO, &[usize::MAX]));
}
