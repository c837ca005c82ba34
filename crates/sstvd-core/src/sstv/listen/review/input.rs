//! What the live pass gives the review to work on.

use crate::sstv::Mode;
use crate::sstv::listen::header::Announcement;
use crate::sstv::listen::track::Track;
use crate::sstv::tone_map::ToneMap;

/// How far the review looks.
#[derive(Clone, Copy, Debug)]
pub(in crate::sstv::listen) enum Limit {
    /// To the end of the map. More audio will come.
    Now,
    /// To when another transmission began.
    Successor(f64),
    /// To when the input stopped.
    InputEnd(f64),
}

impl Limit {
    pub fn ms(self, map: &ToneMap) -> f64 {
        match self {
            Self::Now => map.span_ms().end as f64,
            Self::Successor(ms) | Self::InputEnd(ms) => ms,
        }
    }
}

/// What is known of when a picture's lines began.
#[derive(Clone, Copy, Debug)]
pub(in crate::sstv::listen) enum Onset {
    /// The input was already running.
    Recorded,
    /// They were running when the input resumed, and had been in range for at most this long before the first that
    /// was heard.
    WithinMs(f64),
    Unknown,
}

/// What the live pass knows.
#[derive(Clone, Copy)]
pub(in crate::sstv::listen) struct ReviewInput<'a> {
    pub map: &'a ToneMap,
    pub track: &'a Track,
    /// The track's header, or one that came before it.
    pub header: Option<Announcement>,
    /// What lies before this is not the picture's.
    pub not_before_ms: f64,
    pub limit: Limit,
    pub onset: Onset,
}

/// The latest that a pulse can be. Where another transmission took over, half a line may hang over, since it holds a
/// row or part of one.
pub(super) fn last_pulse_limit_ms(limit: Limit, map: &ToneMap, mode: &Mode, period_ms: f64) -> f64 {
    match limit {
        Limit::Successor(ms) => ms - period_ms / 2.0 + mode.sync_start_ms(),
        _ => limit.ms(map) - mode.sync_length_ms(),
    }
}
