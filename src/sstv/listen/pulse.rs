//! The evidence for one sync pulse.

use crate::sstv::Mode;
use crate::sstv::mode::Tone;
use crate::sstv::tone_map::{TUNINGS, ToneMap, frames_inside};

/// The most that one pulse can count for. No single sound, however like a pulse, proves a picture.
pub(super) const HIT: f32 = 4.0;
/// What a missing pulse costs. It is more than half of [`HIT`], so a rhythm three times too fast loses.
pub(super) const MISS: f32 = -2.1;
/// The flanks are the stretches just before and after the pulse, where its tone must be absent.
const FLANK_GAP_MS: i64 = 2;
const FLANK_MS: i64 = 4;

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
        self.ms + FLANK_GAP_MS + FLANK_MS
    }

    /// For each tuning, the log-likelihood of a pulse that starts at `start_ms`, not yet capped at [`HIT`].
    /// It rests on purity inside less purity outside, so a steady tone scores no more than silence.
    #[inline(always)]
    pub fn scores(self, map: &ToneMap, start_ms: i64) -> [f32; TUNINGS] {
        let flank = |start: i64| map.purities(start..start + FLANK_MS, self.hz);
        let (before, after) = (flank(start_ms - FLANK_GAP_MS - FLANK_MS), flank(start_ms + self.ms + FLANK_GAP_MS));
        let inside = frames_inside(0.0, self.ms as f64);
        let mut scores = map.purities(start_ms + inside.start..start_ms + inside.end, self.hz);
        // Noise scatters the purity by about 0.2 over the square root of the length.
        let gain = 5.0 * (self.ms as f32).sqrt();
        for tuning in 0..TUNINGS {
            scores[tuning] = (scores[tuning] - before[tuning].max(after[tuning])).max(0.0) * gain + MISS;
        }
        scores
    }
}
