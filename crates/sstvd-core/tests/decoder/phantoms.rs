//! Signals that hold no picture must give no event at all.

use std::f64::consts::TAU;

use sstvd_core::simulate::Impostor;

use super::*;

#[track_caller]
fn assert_nothing(audio: &[f32]) {
    assert_eq!(events_with(audio, |_| {}), []);
    assert_eq!(events_with(audio, |options| options.mode = Some(mode("robot36"))), []);
}

/// One tone after another, each at a pitch that `next_hz` picks.
fn keyed(seconds: f64, tone_samples: usize, mut next_hz: impl FnMut() -> f64) -> Vec<f32> {
    let (mut hz, mut cycles) = (0.0, 0.0);
    let sample = |index: usize| {
        if index.is_multiple_of(tone_samples) {
            hz = next_hz();
        }
        cycles += hz / RATE_HZ;
        (TAU * cycles).sin() as f32
    };
    (0..samples(seconds)).map(sample).collect()
}

#[test]
fn noise_and_silence_give_nothing() {
    assert_nothing(&noise(600.0, 1));
    assert_nothing(&vec![0.0; samples(30.0)]);
}

#[test]
fn packets_and_random_tones_give_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    assert_nothing(&keyed(120.0, 10, || if random.bool() { 1200.0 } else { 2200.0 }));
    for tone_samples in [60, 108, 240, 360] {
        assert_nothing(&keyed(120.0, tone_samples, || 1000.0 + 1400.0 * random.f64()));
    }
}

#[test]
fn speech_gives_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    // A syllable: a buzz through one resonance, swelling and dying away.
    let syllable = |_| {
        let (period, formant_hz, length) =
            (random.usize(50..130), 400.0 + 2000.0 * random.f64(), random.usize(900..3000));
        (0..length).map(move |index| {
            sine(formant_hz, index % period)
                * 0.97_f32.powi((index % period) as i32)
                * (index * (length - index)) as f32
        })
    };
    assert_nothing(&(0..1500).flat_map(syllable).collect::<Vec<_>>());
}

#[test]
fn pips_at_a_modes_period_give_nothing() {
    for (period_seconds, pip_seconds) in [(0.15, 0.009), (1.0, 0.02), (0.2, 0.006)] {
        let pip = |index: usize| {
            if index % samples(period_seconds) < samples(pip_seconds) { sine(1200.0, index) } else { 0.0 }
        };
        assert_nothing(&add_noise((0..samples(60.0)).map(pip), RATE_HZ, 20.0, 1).collect::<Vec<_>>());
    }
}

#[test]
fn lines_at_a_period_that_is_no_modes_give_nothing() {
    // Eleven of the first make a line of SC2-180, seven of the second one of PD160, and two of the third make three of Martin 2.
    for line_ms in [64.64, 114.9, 340.197, 120.0, 173.0, 1176.0] {
        let line_samples = samples(line_ms / 1000.0 * 16.0);
        let mut sixteenths = (0..).step_by(16).map(|index: usize| index % line_samples);
        let hz = || match sixteenths.next().unwrap() / 16 {
            ..60 => 1200.0,
            column => 1900.0 + 350.0 * (column as f64 / 90.0).sin(),
        };
        assert_eq!(events_with(&keyed(60.0, 1, hz), |_| {}), [], "{line_ms} ms");
    }
}

#[test]
fn a_header_with_no_picture_after_it_gives_nothing() {
    for (slug, header_seconds) in [("pd120", 0.91), ("robot36", 0.91), ("mp73", 1.15), ("mc110", 0.95), ("avt90", 8.05)]
    {
        let header: Vec<f32> =
            plain(slug).audio(&soft("rocket"), RATE_HZ).take(samples(header_seconds + 0.2)).collect();
        assert_nothing(&[header, noise(70.0, 1)].concat());
    }
}

#[test]
fn signals_that_repeat_as_lines_do_give_nothing() {
    let (mut random, picture) = (fastrand::Rng::with_seed(1), small(photograph("astronaut")));
    for kind in Impostor::ALL.repeat(6) {
        let (seed, snr_db) = (random.u64(..), 10.0 + 30.0 * random.f64());
        let audio = kind.audio(&picture, 15.0, RATE_HZ, seed).into_iter();
        let pictures = decode(&add_noise(audio, RATE_HZ, snr_db, seed).collect::<Vec<_>>());
        assert!(pictures.is_empty(), "{kind:?} of seed {seed} at {snr_db:.0} dB: {pictures:?}");
    }
}

#[test]
fn a_rhythm_that_passes_for_a_picture_only_at_first_is_withdrawn() {
    let mut audio = audio(&Transmission { header: false, ..plain("bw24") }, &soft("rocket"));
    // From the twentieth line on, each has a stretch below its own sync.
    for line in audio.chunks_mut(samples(0.1)).skip(20) {
        line[600..800].iter_mut().enumerate().for_each(|(index, sample)| *sample = sine(900.0, index));
    }
    let events = events_with(&audio, |options| options.rows = false);
    assert!(matches!(events[..], [Event::Start(_), Event::Withdrawn]), "{events:?}");
}

#[test]
fn a_black_stripe_in_a_faint_martin_1_is_not_taken_for_the_pulse_of_robot_36() {
    // The stripe comes in each of three scans, which are together within 1% of three lines of Robot 36.
    let shade = |x: u32| if (100..120).contains(&x) { 0 } else { 170 };
    let picture = RgbImage::from_fn(320, 256, |x, _| image::Rgb([shade(x); 3]));
    let mut clean = audio(&Transmission { header: false, ..plain("martin1") }, &picture);
    clean.truncate(samples(20.0));
    for seed in 0..6 {
        let noisy: Vec<f32> = add_noise(clean.iter().copied(), RATE_HZ, -2.0, 1000 * seed).collect();
        assert_eq!(only(decode(&noisy)).mode.slug(), "martin1", "seed {seed}");
    }
}

/// `cargo test --test decoder a_day_of_noise -- --ignored --nocapture`
#[test]
#[ignore = "takes minutes"]
fn a_day_of_noise_gives_nothing() {
    let mut decoder = Decoder::new(RATE_HZ, &Options::default()).unwrap();
    let events: usize = (0..24 * 60).map(|minute| decoder.feed(&noise(60.0, minute)).len()).sum();
    println!("{events} events in 24 hours of noise");
    assert_eq!(events + decoder.finish().len(), 0);
}
