//! Tells whether the latest audio sounds like SSTV, long before a picture can be proved.
//!
//! SSTV is one tone at a time, among the picture tones, at a steady level. Packets are never one tone. Speech mostly
//! lies lower, and where a vowel's formant does fall among the picture tones, it swells and dies with its syllable.

use crate::dsp::{mean, quantile};
use crate::sstv::mode::ToneRange;
use crate::sstv::tone_map::ToneMap;

/// Longer than two syllables.
const WINDOW_MS: i64 = 560;
/// The window is judged in parts, and purity in pieces short enough for a picture's tone to be nearly steady.
const PART_MS: i64 = 40;
const PIECE_MS: i64 = 4;
/// A tone as strong as the noise has about this purity.
const LEAST_PURITY: f32 = 0.45;
/// De-emphasis makes white 4 dB weaker than black.
const MOST_SWELL_DB: f32 = 6.0;

pub(super) fn sound_like_sstv(map: &ToneMap) -> bool {
    let window = map.span_ms().end - WINDOW_MS..map.span_ms().end;
    let (share, in_noise) = map.picture_share(window.clone(), ToneRange::WIDE, 0.0);
    let stretches =
        |ms: i64, every_ms: i64| window.clone().step_by(every_ms as usize).map(move |start| start..start + ms);
    let purity = || mean(stretches(PIECE_MS, 4 * PIECE_MS).map(|piece| map.purest(piece, 1400.0..2400.0)));
    let level_db = |fraction: f32| quantile(stretches(PART_MS, PART_MS).map(|part| map.level_db(part)), fraction);
    share > (1.0 + in_noise) / 2.0 - 0.05 && purity() > LEAST_PURITY && level_db(1.0) - level_db(0.0) < MOST_SWELL_DB
}
