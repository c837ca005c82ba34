//! Single sideband, on a crowded band.

use std::f64::consts::PI;

use num_complex::Complex32;
use sstvd_core::simulate::upper_sideband;
use sstvd_core::{IqDecoder, Modulation};

use super::*;

const IQ_RATE_HZ: f64 = 24_000.0;

fn decode_sideband(iq: &[Complex32], modulation: Modulation, piece: usize) -> Vec<Picture> {
    let mut options = Options::default();
    options.modulation = modulation;
    let mut decoder = IqDecoder::new(IQ_RATE_HZ, 14.23e6, 14.23e6, &options).unwrap();
    let sign = if modulation == Modulation::Lsb { -1.0 } else { 1.0 };
    let values: Vec<f32> = iq.iter().flat_map(|sample| [sample.re, sign * sample.im]).collect();
    let mut events: Vec<Event> = values.chunks(piece).flat_map(|piece| decoder.feed(piece)).collect();
    events.extend(decoder.finish());
    events
        .into_iter()
        .filter_map(|event| if let Event::Picture(picture) = event { Some(picture) } else { None })
        .collect()
}

/// Syllables of 0.2 s, each the harmonics of a gliding pitch from 300 to 2700 Hz. It peaks at about the tones' level.
fn speech(seconds: f64, seed: u64) -> Vec<f32> {
    let (mut random, length) = (fastrand::Rng::with_seed(seed), (0.2 * IQ_RATE_HZ) as usize);
    let mut sound = vec![0.0; (seconds * IQ_RATE_HZ) as usize];
    for syllable in sound.chunks_mut(length) {
        let (pitch_hz, glide) = (100.0 + 120.0 * random.f64(), 0.2 * random.f64() - 0.1);
        for harmonic_hz in (1..30).map(|n| f64::from(n) * pitch_hz).filter(|hz| (330.0..2450.0).contains(hz)) {
            let (level, phase) = (0.4 * random.f64(), random.f64());
            for (index, value) in syllable.iter_mut().enumerate() {
                let share = index as f64 / length as f64;
                let turns = phase + harmonic_hz * 0.2 * share * (1.0 + glide * share / 2.0);
                *value += (level * (PI * share).sin() * (2.0 * PI * turns).sin()) as f32;
            }
        }
    }
    sound
}

#[test]
fn neighbours_speech_and_mistuning_cost_next_to_nothing_and_static_crashes_little() {
    let sent = small(soft("astronaut"));
    for seed in 0..4 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (modulation, mistuning_hz) =
            ([Modulation::Usb, Modulation::Lsb][seed as usize % 2], 600.0 * random.f64() - 300.0);
        let mut audio: Vec<f32> =
            speech(4.0, seed).into_iter().chain(plain("robot36").audio(&sent, IQ_RATE_HZ)).collect();
        audio.resize(audio.len() + IQ_RATE_HZ as usize, 0.0);
        let received = |audio: Vec<f32>, dial_offset_hz| {
            upper_sideband(
                &add_noise(audio.into_iter(), IQ_RATE_HZ, 15.0, seed).collect::<Vec<_>>(),
                IQ_RATE_HZ,
                dial_offset_hz,
            )
        };
        let psnr_of = |iq: &[Complex32]| match &decode_sideband(iq, modulation, 1 + 7919 * seed as usize % 5000)[..] {
            [picture] if picture.is_complete() => psnr_db(&picture.rgb, &sent),
            pictures => panic!("seed {seed}: {pictures:?}"),
        };
        let alone_db = psnr_of(&received(audio.clone(), 0.0));

        let mut crowded = received(audio.clone(), mistuning_hz);
        for dial_offset_hz in [-3000.0, 3000.0] {
            let neighbour =
                upper_sideband(&speech(audio.len() as f64 / IQ_RATE_HZ, seed + 9), IQ_RATE_HZ, dial_offset_hz);
            crowded.iter_mut().zip(neighbour).for_each(|(sample, other)| *sample += 31.6 * other);
        }
        let crowded_db = psnr_of(&crowded);
        assert!(
            alone_db > 28.0 && crowded_db > alone_db - 1.0,
            "seed {seed}: {crowded_db:.1} against {alone_db:.1} dB"
        );

        // One a second, of 2 to 40 ms, at up to 30 dB over the signal.
        for _ in 0..40 {
            let (start, length, level) =
                (random.usize(..crowded.len() - 1000), random.usize(48..1000), 60.0 * random.f32());
            for sample in &mut crowded[start..start + length] {
                *sample += level * Complex32::new(random.f32() - 0.5, random.f32() - 0.5);
            }
        }
        let crashed_db = psnr_of(&crowded);
        assert!(crashed_db > alone_db - 3.0, "seed {seed}: {crashed_db:.1} against {alone_db:.1} dB");
    }
}
