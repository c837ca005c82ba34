//! Pictures from IQ in a town: neighbours, spurs, sparks, flutter and cheap crystals.

use num_complex::Complex32;
use sstvd_core::IqDecoder;
use sstvd_core::simulate::Interferer::{Hotspot, Packets, Pager, Sparks, Spur, TestTone, Voice};
use sstvd_core::simulate::{Interference, Link, ORDINARY_RATE_HZ, noisy_town, ordinary_receiver, random_town};

use super::*;

const UHF_HZ: f64 = 437.55e6;

/// A pass on 70 cm at 6 dB CNR, nearest in the middle of a Robot 36 picture.
fn pass(interference: &[Interference]) -> Link {
    Link {
        rate_hz: 96e3,
        frequency_hz: UHF_HZ,
        cnr_db: 6.0,
        closest_seconds: Some(21.0),
        interference: interference.to_vec(),
        ..Link::default()
    }
}

fn on_air(link: &Link, sent: &RgbImage) -> Vec<Complex32> {
    link.iq(Transmission { vox: true, ..plain("robot36") }.audio(sent, link.rate_hz)).collect()
}

fn decoder(link: &Link) -> IqDecoder {
    let mut options = Options::default();
    options.rows = false;
    IqDecoder::new(link.rate_hz, link.frequency_hz, link.frequency_hz - link.offset_hz, &options).unwrap()
}

fn values(iq: impl IntoIterator<Item = Complex32>) -> Vec<f32> {
    iq.into_iter().flat_map(|sample| [sample.re, sample.im]).collect()
}

/// The PSNR of the one picture that should come of `iq`. It is negative if there are more or none.
fn received_db(link: &Link, iq: &[Complex32], sent: &RgbImage) -> f64 {
    let mut decoder = decoder(link);
    let pictures = pictures([decoder.feed(&values(iq.iter().copied())), decoder.finish()].concat());
    match &pictures[..] {
        [picture] if picture.mode.slug() == "robot36" => rows_psnr_db(picture, sent, 0..240),
        _ => {
            println!("{pictures:?}");
            -1.0
        }
    }
}

fn ordinary_db(link: &Link, iq: &[Complex32], sent: &RgbImage) -> f64 {
    let mut decoder = Decoder::new(ORDINARY_RATE_HZ, &Options::default()).unwrap();
    let pictures = pictures([decoder.feed(&ordinary_receiver(link, iq)), decoder.finish()].concat());
    let right_mode = pictures.iter().filter(|picture| picture.mode.slug() == "robot36");
    right_mode.map(|picture| rows_psnr_db(picture, sent, 0..240)).fold(0.0, f64::max)
}

#[test]
fn packets_on_the_channel_cost_little_more_than_their_own_moments() {
    let sent = small(soft("astronaut"));
    for (pulse_seconds, seconds, least_db) in [(Some(0.00045), 0.027, 27.0), (None, 0.04, 24.0)] {
        let kind = Packets { per_second: 3.0, seconds, pulse_seconds };
        let interference = vec![Interference::new(kind, 1500.0, 30.0)];
        let link = Link { rate_hz: 96e3, cnr_db: 8.0, interference, ..Link::default() };
        let iq = link.iq(plain("bw12").audio(&sent, link.rate_hz)).flat_map(|sample| [sample.re, sample.im]);
        let mut decoder =
            IqDecoder::new(link.rate_hz, link.frequency_hz, link.frequency_hz, &Options::default()).unwrap();
        let picture = only(pictures([decoder.feed(&iq.collect::<Vec<_>>()), decoder.finish()].concat()));
        assert_rows(&picture, &sent, 16..240, least_db);
    }
}

#[test]
fn most_troubles_cost_under_a_decibel() {
    let sent = small(photograph("astronaut"));
    let psnr_db = |link: &Link| received_db(link, &on_air(link, &sent), &sent);
    let clean_db = psnr_db(&pass(&[]));
    let beside = |interference: &[Interference]| Link { frequency_hz: 145.8e6, ..pass(interference) };
    for link in [
        beside(&[Interference::new(Voice, -12_500.0, 14.0)]),
        pass(&[Interference { from_seconds: 20.0, ..Interference::new(Voice, 25_000.0, 25.0) }]),
        pass(&[Interference::new(TestTone, -25_000.0, 10.0)]),
        pass(&[Interference::new(Hotspot, 18_750.0, 14.0), Interference::new(Pager, -25_000.0, 20.0)]),
        Link { quiet_seconds: 0.0, ..pass(&[Interference::new(Spur { wander_hz: 400.0, hum_hz: 0.0 }, 1500.0, 4.0)]) },
        Link { rate_hz: 240e3, ..pass(&[Interference::new(Sparks { per_second: 120.0 }, 0.0, 0.0)]) },
        Link { rate_hz: 240e3, offset_hz: -60e3, crystal_error_ppm: 100.0, ..pass(&[]) },
        Link { access_tone_deviation_hz: 500.0, ..pass(&[]) },
    ] {
        let loss_db = clean_db - psnr_db(&link);
        assert!(loss_db < 1.0, "{loss_db:.1} dB on {link:?}");
    }
}

#[test]
fn in_any_town_the_picture_is_no_worse_than_an_ordinary_receivers() {
    let sent = small(photograph("astronaut"));
    let is_worse = |seed: &u64| {
        let link = random_town(*seed);
        let iq = on_air(&link, &sent);
        let (ours_db, ordinary_db) = (received_db(&link, &iq, &sent), ordinary_db(&link, &iq, &sent));
        println!("town {seed}: {ours_db:.1} dB, and {ordinary_db:.1} from an ordinary receiver; {link:?}");
        // Both are perfect in a strong signal, and then differ by chance.
        ours_db < ordinary_db - 0.1
    };
    assert_eq!((0..10).filter(is_worse).collect::<Vec<_>>(), [0; 0]);
}

fn events_in_a_noisy_town(seconds: f64, seed: u64) -> usize {
    let interference = [noisy_town(), vec![Interference::new(Pager, -35_000.0, 10.0)]].concat();
    let link = Link { quiet_seconds: seconds, seed, ..pass(&interference) };
    let (mut decoder, mut iq) = (decoder(&link), link.iq(std::iter::empty()));
    let second = |_| decoder.feed(&values(iq.by_ref().take(link.rate_hz as usize))).len();
    (0..seconds as usize).map(second).sum::<usize>() + decoder.finish().len()
}

#[test]
fn a_noisy_town_gives_nothing() {
    assert_eq!(events_in_a_noisy_town(60.0, 0), 0);
}

/// `cargo test --test decoder six_hours -- --ignored --nocapture`
#[test]
#[ignore = "takes minutes"]
fn six_hours_of_a_noisy_town_give_nothing() {
    let events = events_in_a_noisy_town(6.0 * 3600.0, 1);
    println!("{events} events in six hours of a noisy town");
    assert_eq!(events, 0);
}
