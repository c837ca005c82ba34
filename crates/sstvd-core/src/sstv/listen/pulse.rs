//! The detector for one sync pulse: a matched filter on the tone map, whose output is scaled to serve as a
//! log-likelihood ratio.

use std::ops::Range;

use crate::dsp::{argmax, mean, peak_offset};
use crate::sstv::Mode;
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::Tone;
use crate::sstv::tone_map::{STEP_HZ, TUNINGS, ToneMap, frames_inside, offset_of};

/// The most that one pulse can count for. No single sound, however like a pulse, proves a picture.
pub(super) const HIT_SCORE: f32 = 4.0;
/// What a missing pulse costs. It is more than half of [`HIT_SCORE`], so a rhythm three times too fast loses.
pub(super) const MISS_SCORE: f32 = -2.1;
/// The flanks are the stretches just before and after the pulse, where its tone must be absent.
const FLANK_GAP_MS: i64 = 2;
const FLANK_MS: i64 = 4;
/// A small loudspeaker hardly plays the sync tone, so the pulse is a dip in level, in which the echo of the picture
/// tones dilutes its purity. The dip is measured against this long a stretch on each side.
const SURROUND_MS: i64 = 10;
/// Noise seldom dips by more than this.
const LEAST_DIP_DB: f32 = 2.5;
/// The purity counts this much more for each decibel deeper, up to the weight below. Both were found by trial.
const WEIGHT_PER_DIP_DB: f32 = 0.5;
const MOST_DIP_WEIGHT: f32 = 3.5;
/// A score above this is a pulse that noise seldom makes.
pub(super) const CLEAR_SCORE: f32 = HIT_SCORE / 2.0;
/// Noise scatters the mean purity by about 0.2 over the root of the length in milliseconds. This is the inverse, so a
/// score counts standard deviations.
const SCORE_PER_PURITY: f32 = 5.0;
/// A pulse is only a dip if its dip's weight is above this, and its purity below the next.
const ONLY_DIP_WEIGHT: f32 = 1.5;
const ONLY_DIP_PURITY: f32 = 0.5;
/// A pulse's time is the centroid of its score over this long on each side.
pub(super) const CENTROID_REACH_MS: usize = 3;
/// Only the score above this share of the peak counts in the centroid, which keeps noise on the skirts out of it.
const CENTROID_BASE_SHARE: f32 = 0.6;
/// A picture's first pulse must have this share of the later ones' purity.
const OPENING_SHARE: f32 = 0.7;

/// The mark of a pulse with this log-likelihood.
pub(super) fn mark(at_ms: f64, offset_hz: f32, strength: f32) -> Mark {
    Mark {
        at_ms,
        offset_hz,
        score: strength.clamp(MISS_SCORE, HIT_SCORE),
        strength: strength.max(MISS_SCORE),
        after_jump: false,
    }
}

pub(super) fn total_score(marks: &[Mark]) -> f32 {
    marks.iter().map(|mark| mark.score).sum()
}

/// A mode's sync pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pulse {
    hz: f64,
    ms: i64,
}

impl Pulse {
    pub fn of(mode: &Mode) -> Option<Self> {
        // Lengths that the map cannot tell apart share one, which saves the rhythm detector work.
        let ms = match mode.sync()?.ms {
            ..6.5 => 5,
            ..7.9 => 7,
            ..15.0 => 9,
            _ => 20,
        };
        Some(Self { hz: mode.band.sync_hz, ms })
    }

    pub fn tone(self) -> Tone {
        Tone { hz: self.hz, ms: self.ms as f64 }
    }

    /// How long after its start a pulse can be judged.
    pub fn settled_ms(self) -> i64 {
        self.ms + FLANK_GAP_MS + SURROUND_MS
    }

    /// For each tuning, the log-likelihood of a pulse that starts at `start_ms`, not yet capped at [`HIT_SCORE`].
    /// It rests on purity inside less purity outside, so a steady tone scores no more than silence.
    #[inline(always)]
    pub fn scores(self, map: &ToneMap, start_ms: i64) -> [f32; TUNINGS] {
        let (before_ms, after_ms) = (start_ms - FLANK_GAP_MS, start_ms + self.ms + FLANK_GAP_MS);
        let before = map.purities(before_ms - FLANK_MS..before_ms, self.hz);
        let after = map.purities(after_ms..after_ms + FLANK_MS, self.hz);
        let mut scores = map.purities(self.inside(start_ms), self.hz);
        let gain = SCORE_PER_PURITY * (self.ms as f32).sqrt() * self.dip_weight(map, start_ms);
        for tuning in 0..TUNINGS {
            scores[tuning] = (scores[tuning] - before[tuning].max(after[tuning])).max(0.0) * gain + MISS_SCORE;
        }
        scores
    }

    /// Whether a pulse scores for its dip in level and hardly for its tone, and so says nothing of the tuning.
    pub fn is_only_a_dip(self, map: &ToneMap, start_ms: i64, tuning: usize) -> bool {
        self.dip_weight(map, start_ms) > ONLY_DIP_WEIGHT
            && map.purities(self.inside(start_ms), self.hz)[tuning] < ONLY_DIP_PURITY
    }

    #[inline(always)]
    fn inside(self, start_ms: i64) -> Range<i64> {
        let inside = frames_inside(0.0, self.ms as f64);
        start_ms + inside.start..start_ms + inside.end
    }

    /// The factor by which a dip in level raises a pulse's score. It is 1 where there is none.
    #[inline(always)]
    fn dip_weight(self, map: &ToneMap, start_ms: i64) -> f32 {
        let level_db = |start: i64| map.level_db(start..start + SURROUND_MS);
        let around_db =
            level_db(start_ms - FLANK_GAP_MS - SURROUND_MS).min(level_db(start_ms + self.ms + FLANK_GAP_MS));
        let dip_db = around_db - map.level_db(self.inside(start_ms));
        (1.0 + WEIGHT_PER_DIP_DB * (dip_db - LEAST_DIP_DB)).clamp(1.0, MOST_DIP_WEIGHT)
    }

    /// A pulse's time and tuning, interpolated between the map's steps.
    pub fn centre(self, map: &ToneMap, at_ms: i64, tuning: usize) -> (f64, f32) {
        let reach = CENTROID_REACH_MS as i64;
        let near: [_; 2 * CENTROID_REACH_MS + 1] =
            std::array::from_fn(|index| self.scores(map, at_ms + index as i64 - reach));
        let middle = &near[CENTROID_REACH_MS];
        // The score is flat-topped in time, so its centroid is steadier than its peak.
        let weights = near
            .map(|scores| (scores[tuning] - MISS_SCORE - CENTROID_BASE_SHARE * (middle[tuning] - MISS_SCORE)).max(0.0));
        let shift = (-reach..).zip(weights).map(|(shift, weight)| shift as f32 * weight).sum::<f32>()
            / weights.iter().sum::<f32>();
        let (peak, _) =
            argmax(tuning.max(2) - 1..=(tuning + 1).min(TUNINGS - 2), |tuning| middle[tuning]).unwrap_or((1, 0.0));
        let between = peak_offset([peak - 1, peak, peak + 1].map(|tuning| middle[tuning]));
        (at_ms as f64 + f64::from(shift), offset_of(peak) + between * STEP_HZ)
    }

    /// Whether `earlier` is the first pulse of the picture that `marks` go on with. That one runs on from the header's
    /// stop bit, so it has no flank before it and does not score.
    pub fn opens(self, map: &ToneMap, earlier: &Mark, marks: &[Mark]) -> bool {
        let purity = |mark: &Mark| map.purity(mark.at_ms, self.tone(), mark.offset_hz);
        purity(earlier) > OPENING_SHARE * mean(marks.iter().map(purity))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, sync_ms};
    use crate::sstv::tone_map::tuning_of;

    #[test]
    fn a_pulse_is_placed_between_the_maps_steps_and_a_steady_tone_is_no_pulse() {
        let sent =
            Transmission { tone_offset_hz: (70.0, 70.0), clock_error_ppm: 200.0, ..Transmission::new(mode("robot36")) };
        let (map, pulse) = (ToneMap::of(&received(&sent, 4000, 30.0)), Pulse::of(sent.mode).unwrap());
        for due_ms in (1..10).map(|line| sync_ms(&sent, line)) {
            let (at_ms, offset_hz) = pulse.centre(&map, due_ms.round() as i64, tuning_of(70.0));
            assert!(pulse.scores(&map, due_ms.round() as i64)[tuning_of(70.0)] > HIT_SCORE);
            assert!(
                (at_ms - due_ms).abs() < 0.5 && (offset_hz - 70.0).abs() < STEP_HZ / 2.0,
                "{at_ms} for {due_ms}, {offset_hz}"
            );
        }
        let steady: Vec<f32> = (0..2400).map(|sample| (std::f32::consts::TAU * sample as f32 / 10.0).sin()).collect();
        assert!(pulse.scores(&ToneMap::of(&steady), 100).iter().all(|&score| score < MISS_SCORE + 0.5));
    }

    #[test]
    fn noise_seldom_scores_above_zero_and_almost_never_clearly() {
        let map = noise_map(20_000);
        for pulse in ["martin2", "robot36", "pd120"].map(|slug| Pulse::of(mode(slug)).unwrap()) {
            let scores: Vec<f32> = (100..19_900).map(|ms| pulse.scores(&map, ms)[tuning_of(0.0)]).collect();
            let rate = |least: f32| mean(scores.iter().map(|&score| f32::from(score > least)));
            assert!(rate(0.0) < 0.03 && rate(CLEAR_SCORE) < 0.003, "{pulse:?}: {}, {}", rate(0.0), rate(CLEAR_SCORE));
        }
    }
}
