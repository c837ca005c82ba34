//! Tells whether the latest audio sounds like SSTV, long before a picture can be proved.
//!
//! SSTV is one tone at a time, among the picture tones, at a steady level. Packets are never one tone. Speech mostly
//! lies lower, and where a vowel's formant does fall among the picture tones, it swells and dies with its syllable.
//!
//! A header's code lies below the picture tones, and would hide them for longer than a scanner waits. So the step from
//! its leader down to its code counts as SSTV too.

use std::ops::Range;

use crate::dsp::{mean, quantile};
use crate::sstv::mode::ToneRange;
use crate::sstv::tone_map::ToneMap;

/// How much audio is judged. A drawn-out vowel through a speech compressor can pass for SSTV over the short window, but
/// not over the long one.
const SHORT_WINDOW_MS: i64 = 560;
const LONG_WINDOW_MS: i64 = 2 * SHORT_WINDOW_MS;
/// How long the audio still counts as SSTV after it last sounded so. It bridges a header's low tones.
const HOLD_MS: i64 = 1000;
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
/// The tones of a header's leader and of its code, with the same room.
const LEADER_TONES_HZ: Range<f32> = 1800.0..2000.0;
const CODE_TONES_HZ: Range<f32> = 1000.0..1400.0;
/// How much of each is judged. The step may lie anywhere in a gap between them, which is as long as the time from one
/// judgement to the next.
const LEADER_MS: i64 = 32;
const GAP_MS: i64 = 40;
const CODE_MS: i64 = 208;

#[derive(Default)]
pub(super) struct ToneDetector {
    /// When the audio last sounded like SSTV.
    last_ms: Option<i64>,
}

impl ToneDetector {
    /// Judges the end of the map. The sound has run without a break since `since_ms`.
    pub fn listen(&mut self, map: &ToneMap, since_ms: f64) {
        let now_ms = map.span_ms().end;
        // A scanner does not stay on a new signal for the long window, and tones that were heard need no second proof.
        let is_new = now_ms - LONG_WINDOW_MS <= since_ms as i64;
        let window_ms = if is_new || self.hears_tones(now_ms) { SHORT_WINDOW_MS } else { LONG_WINDOW_MS };
        if sounds_like_sstv(map, now_ms - window_ms..now_ms) || is_in_a_header(map, now_ms) {
            self.last_ms = Some(now_ms);
        }
    }

    pub fn hears_tones(&self, now_ms: i64) -> bool {
        self.last_ms.is_some_and(|ms| now_ms - ms < HOLD_MS)
    }
}

fn sounds_like_sstv(map: &ToneMap, window: Range<i64>) -> bool {
    let (share, in_noise) = map.picture_share(window.clone(), ToneRange::WIDE, 0.0);
    share > (1.0 + in_noise) / 2.0 - SYNC_ALLOWANCE
        && is_one_tone(map, window.clone(), PICTURE_TONES_HZ)
        && is_steady(map, window)
}

fn is_in_a_header(map: &ToneMap, now_ms: i64) -> bool {
    let start_ms = now_ms - CODE_MS - GAP_MS - LEADER_MS;
    is_one_tone(map, start_ms..start_ms + LEADER_MS, LEADER_TONES_HZ)
        && is_one_tone(map, now_ms - CODE_MS..now_ms, CODE_TONES_HZ)
        && is_steady(map, start_ms..now_ms)
}

fn is_steady(map: &ToneMap, window: Range<i64>) -> bool {
    let parts = window.step_by(PART_MS as usize).map(|start| start..start + PART_MS);
    let level_db = |fraction: f32| quantile(parts.clone().map(|part| map.level_db(part)), fraction);
    level_db(1.0) - level_db(0.0) < MOST_SWELL_DB
}

/// Whether there is one tone at a time, in a range.
fn is_one_tone(map: &ToneMap, window: Range<i64>, tones_hz: Range<f32>) -> bool {
    let pieces = window.step_by(PIECE_SPACING_MS as usize).map(|start| start..start + PIECE_MS);
    mean(pieces.map(|piece| map.purest(piece, tones_hz.clone()))) > LEAST_PURITY
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, samples};

    /// When tones are first heard.
    fn first_heard_ms(audio: &[f32]) -> Option<i64> {
        let (mut map, mut detector) = (ToneMap::new(), ToneDetector::default());
        audio.chunks(samples(40)).find_map(|step| {
            map.extend(step);
            detector.listen(&map, 0.0);
            Some(map.span_ms().end).filter(|&now_ms| detector.hears_tones(now_ms))
        })
    }

    fn picture() -> Vec<f32> {
        received(&Transmission::new(mode("robot36")), 8000, 10.0).split_off(samples(2000))
    }

    #[test]
    fn a_picture_sounds_like_sstv_but_not_if_it_swells_like_speech_and_noise_does_not() {
        let mut audio = picture();
        assert!(first_heard_ms(&audio).is_some_and(|ms| ms <= SHORT_WINDOW_MS + 40));
        audio.chunks_mut(samples(120)).step_by(2).flatten().for_each(|sample| *sample *= 0.3);
        assert!(first_heard_ms(&audio).is_none() && !sounds_like_sstv(&noise_map(1000), 400..960));
    }

    #[test]
    fn amid_other_sound_tones_must_outlast_a_long_vowel() {
        let mut audio = picture();
        // Steady tones for 0.8 s in each second, until they go on without a break from 3.2 s.
        for pause in audio.chunks_mut(samples(200)).step_by(5).take(4) {
            pause.iter_mut().for_each(|sample| *sample *= 0.1);
        }
        audio[..samples(1000)].fill(0.0);
        let heard_ms = first_heard_ms(&audio).unwrap();
        assert!((heard_ms - 3200 - LONG_WINDOW_MS).abs() <= 40, "{heard_ms}");
    }
}
