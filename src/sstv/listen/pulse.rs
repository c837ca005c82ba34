//! The evidence for one sync pulse.

use std::ops::Range;

use crate::dsp::{argmax, mean, peak_offset};
use crate::sstv::Mode;
use crate::sstv::capture::Mark;
use crate::sstv::mode::Tone;
use crate::sstv::tone_map::{STEP_HZ, TUNINGS, ToneMap, frames_inside, offset_of};

/// The most that one pulse can count for. No single sound, however like a pulse, proves a picture.
pub(super) const HIT: f32 = 4.0;
/// What a missing pulse costs. It is more than half of [`HIT`], so a rhythm three times too fast loses.
pub(super) const MISS: f32 = -2.1;
/// The flanks are the stretches just before and after the pulse, where its tone must be absent.
const FLANK_GAP_MS: i64 = 2;
const FLANK_MS: i64 = 4;
/// A small loudspeaker hardly plays the sync tone, so the pulse is a dip in level, in which the echo of the picture
/// tones dilutes its purity. The purity counts for more the further the level falls below that of this long a stretch
/// on each side. Noise seldom dips by more than the least depth.
const SURROUND_MS: i64 = 10;
const LEAST_DIP_DB: f32 = 2.5;
const WEIGHT_PER_DIP_DB: f32 = 0.5;
const MOST_DIP_WEIGHT: f32 = 3.5;

/// The mark of a pulse with this log-likelihood.
pub(super) fn mark(at_ms: f64, offset_hz: f32, strength: f32) -> Mark {
    Mark { at_ms, offset_hz, score: strength.clamp(MISS, HIT), strength: strength.max(MISS), after_jump: false }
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

    /// For each tuning, the log-likelihood of a pulse that starts at `start_ms`, not yet capped at [`HIT`].
    /// It rests on purity inside less purity outside, so a steady tone scores no more than silence.
    #[inline(always)]
    pub fn scores(self, map: &ToneMap, start_ms: i64) -> [f32; TUNINGS] {
        let flank = |start: i64| map.purities(start..start + FLANK_MS, self.hz);
        let (before, after) = (flank(start_ms - FLANK_GAP_MS - FLANK_MS), flank(start_ms + self.ms + FLANK_GAP_MS));
        let mut scores = map.purities(self.inside(start_ms), self.hz);
        // Noise scatters the purity by about 0.2 over the square root of the length.
        let gain = 5.0 * (self.ms as f32).sqrt() * self.dip_weight(map, start_ms);
        for tuning in 0..TUNINGS {
            scores[tuning] = (scores[tuning] - before[tuning].max(after[tuning])).max(0.0) * gain + MISS;
        }
        scores
    }

    /// Whether a pulse scores for its dip in level and hardly for its tone, and so says nothing of the tuning.
    pub fn is_only_a_dip(self, map: &ToneMap, start_ms: i64, tuning: usize) -> bool {
        self.dip_weight(map, start_ms) > 1.5 && map.purities(self.inside(start_ms), self.hz)[tuning] < 0.5
    }

    #[inline(always)]
    fn inside(self, start_ms: i64) -> Range<i64> {
        let inside = frames_inside(0.0, self.ms as f64);
        start_ms + inside.start..start_ms + inside.end
    }

    #[inline(always)]
    fn dip_weight(self, map: &ToneMap, start_ms: i64) -> f32 {
        let level_db = |start: i64| map.level_db(start..start + SURROUND_MS);
        let around_db =
            level_db(start_ms - FLANK_GAP_MS - SURROUND_MS).min(level_db(start_ms + self.ms + FLANK_GAP_MS));
        let dip_db = around_db - map.level_db(self.inside(start_ms));
        (1.0 + WEIGHT_PER_DIP_DB * (dip_db - LEAST_DIP_DB)).clamp(1.0, MOST_DIP_WEIGHT)
    }

    /// A pulse's time and tuning, between the map's steps.
    pub fn centre(self, map: &ToneMap, at_ms: i64, tuning: usize) -> (f64, f32) {
        let near: [_; 7] = std::array::from_fn(|index| self.scores(map, at_ms + index as i64 - 3));
        // The score is flat-topped in time, so its centroid is steadier than its peak.
        let weights = near.map(|scores| (scores[tuning] - MISS - 0.6 * (near[3][tuning] - MISS)).max(0.0));
        let shift =
            (-3..).zip(weights).map(|(shift, weight)| shift as f32 * weight).sum::<f32>() / weights.iter().sum::<f32>();
        let (peak, _) =
            argmax(tuning.max(2) - 1..=(tuning + 1).min(TUNINGS - 2), |tuning| near[3][tuning]).unwrap_or((1, 0.0));
        let between = peak_offset([peak - 1, peak, peak + 1].map(|tuning| near[3][tuning]));
        (at_ms as f64 + f64::from(shift), offset_of(peak) + between * STEP_HZ)
    }

    /// Whether `earlier` is the first pulse of the picture that `marks` go on with. That one runs on from the header's
    /// stop bit, so it has no flank before it and does not score.
    pub fn opens(self, map: &ToneMap, earlier: &Mark, marks: &[Mark]) -> bool {
        let purity = |mark: &Mark| map.purity(mark.at_ms, self.tone(), mark.offset_hz);
        purity(earlier) > 0.7 * mean(marks.iter().map(purity))
    }
}
