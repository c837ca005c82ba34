//! A recording as the live pass hands it to the review.

use std::ops::Range;

use super::input::{Limit, Onset, ReviewInput};
use super::runs::ReviewedLines;
use crate::simulate::Transmission;
use crate::sstv::listen::header::HeaderDetector;
use crate::sstv::listen::testing::received;
use crate::sstv::listen::track::Track;
use crate::sstv::tone_map::ToneMap;

pub(super) struct FollowedAudio {
    map: ToneMap,
    track: Track,
}

impl FollowedAudio {
    /// The first `ms` of a transmission at 15 dB, after `damage`, followed from its header by a line clock alone.
    pub fn new(sent: &Transmission, ms: usize, damage: impl FnOnce(&mut Vec<f32>)) -> Self {
        let mut audio = received(sent, ms, 15.0);
        damage(&mut audio);
        Self::of(sent, &audio)
    }

    /// The same for any audio of a transmission.
    pub fn of(sent: &Transmission, audio: &[f32]) -> Self {
        let map = ToneMap::of(audio);
        let header = HeaderDetector::new().detect(&map, |_| false).unwrap();
        let mut track = Track::after_header(header, sent.mode.line_ms());
        track.follow(&map, true);
        Self { map, track }
    }

    pub fn input(&self) -> ReviewInput<'_> {
        let Self { map, track } = self;
        let limit = Limit::InputEnd(map.span_ms().end as f64);
        ReviewInput { map, track, header: track.header, not_before_ms: 0.0, limit, onset: Onset::Recorded }
    }
}

/// The runs after a header, with the first line, whose pulse does not score by itself.
pub(super) fn runs_from_the_top(lines: &mut ReviewedLines) -> Vec<Range<usize>> {
    let mut runs = lines.runs(true);
    lines.complete_ends(&mut runs);
    runs
}
