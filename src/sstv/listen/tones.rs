//! Tells whether the latest audio sounds like SSTV, long before a picture can be proved.
//!
//! SSTV is one tone at a time, among the picture tones, at a steady level. Packets are never one tone. Speech mostly
//! lies lower, and where a vowel's formant does fall among the picture tones, it swells and dies with its syllable.

use std::ops::Range;

use crate::dsp::{mean, quantile};
use crate::sstv::mode::ToneRange;
use crate::sstv::tone_map::ToneMap;

/// How much audio is judged: longer than two syllables.
const WINDOW_MS: i64 = 560;
/// The level is measured in parts of this length, which is shorter than a syllable.
const PART_MS: i64 = 40;
/// Purity is measured in pieces short enough for a picture's tone to be nearly steady.
const PIECE_MS: i64 = 4;
/// A tone as strong as the noise has about this purity.
const LEAST_PURITY: f32 = 0.45;
/// The most that the level may vary. De-emphasis alone makes white 4 dB weaker than black.
const MOST_SWELL_DB: f32 = 6.0;
/// One piece in four is looked at, which is enough for a mean.
const PIECE_SPACING_MS: i64 = 4 * PIECE_MS;
/// From black to white, with 100 Hz on each side for mistuning.
const PICTURE_TONES_HZ: Range<f32> = 1400.0..2400.0;
/// The picture tones must hold a share of the energy halfway from that of noise to all of it, less this for the sync
/// pulses.
const SYNC_ALLOWANCE: f32 = 0.05;

pub(super) fn sound_like_sstv(map: &ToneMap) -> bool {
    let window = map.span_ms().end - WINDOW_MS..map.span_ms().end;
    let (share, in_noise) = map.picture_share(window.clone(), ToneRange::WIDE, 0.0);
    let stretches =
        |ms: i64, every_ms: i64| window.clone().step_by(every_ms as usize).map(move |start| start..start + ms);
    let purity = || mean(stretches(PIECE_MS, PIECE_SPACING_MS).map(|piece| map.purest(piece, PICTURE_TONES_HZ)));
    let level_db = |fraction: f32| quantile(stretches(PART_MS, PART_MS).map(|part| map.level_db(part)), fraction);
    share > (1.0 + in_noise) / 2.0 - SYNC_ALLOWANCE
        && purity() > LEAST_PURITY
        && level_db(1.0) - level_db(0.0) < MOST_SWELL_DB
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, samples};

    #[test]
    fn a_picture_sounds_like_sstv_but_not_if_it_swells_like_speech_and_noise_does_not() {
        let mut audio = received(&Transmission::new(mode("robot36")), 3000, 10.0);
        assert!(sound_like_sstv(&ToneMap::of(&audio)));
        audio.chunks_mut(samples(120)).step_by(2).flatten().for_each(|sample| *sample *= 0.3);
        assert!(!sound_like_sstv(&ToneMap::of(&audio)) && !sound_like_sstv(&noise_map(1000)));
    }
}
