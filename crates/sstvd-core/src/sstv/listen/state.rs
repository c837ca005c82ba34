//! The listener's states. Each holds what belongs to it.
//!
//! ```text
//! Searching <-> Receiving <-> Contested     Nothing ends a picture but its own last line, its signal's long absence,
//!                                           another picture that has been proved, or the end of the input.
//! ```

use super::in_progress::InProgress;
use super::track::Track;

/// A picture with another rhythm displaces one in progress only when that has been gone this long.
/// Until then it may be another station, talking over the first.
const YIELD_MS: f64 = 20_000.0;
/// Two stations can both be heard for this long as one gives way to the other.
const OVERLAP_MS: f64 = 4000.0;

#[derive(Default)]
pub(super) enum State {
    /// There is no picture.
    #[default]
    Searching,
    Receiving(InProgress),
    /// The rival has been proved to be a picture too, and waits to see whether the first comes back.
    Contested {
        picture: InProgress,
        rival: Track,
    },
}

impl State {
    pub fn picture(&self) -> Option<&InProgress> {
        let (Self::Receiving(picture) | Self::Contested { picture, .. }) = self else { return None };
        Some(picture)
    }

    pub fn picture_mut(&mut self) -> Option<&mut InProgress> {
        let (Self::Receiving(picture) | Self::Contested { picture, .. }) = self else { return None };
        Some(picture)
    }

    /// The picture's track, and its rival's.
    pub fn tracks(&self) -> impl Iterator<Item = &Track> {
        let rival = if let Self::Contested { rival, .. } = self { Some(rival) } else { None };
        self.picture().map(|picture| &picture.track).into_iter().chain(rival)
    }

    /// Gives the picture a rival, unless it has one.
    pub fn contest(&mut self, rival: Track) {
        *self = match std::mem::take(self) {
            Self::Receiving(picture) => Self::Contested { picture, rival },
            other => other,
        };
    }

    /// Ends any contest, and returns the rival.
    pub fn take_rival(&mut self) -> Option<Track> {
        let (state, rival) = match std::mem::take(self) {
            Self::Contested { picture, rival } => (Self::Receiving(picture), Some(rival)),
            other => (other, None),
        };
        *self = state;
        rival
    }

    /// Ends a contest that has been decided, and returns the rival if it has won. It loses if the picture comes back.
    pub fn decide_contest(&mut self, now_ms: f64) -> Option<Track> {
        let Self::Contested { picture, rival } = &*self else { return None };
        let gone_since_ms = picture.last_pulse_ms(|at_ms| !rival.has_pulse_at(at_ms));
        let is_back = gone_since_ms > rival.began_ms() + OVERLAP_MS;
        let has_won =
            now_ms > gone_since_ms + YIELD_MS || !is_back && (rival.is_full() || picture.is_wait_over(now_ms));
        if !(has_won || is_back) {
            return None;
        }
        tracing::debug!(seconds = now_ms / 1000.0, rival = rival.mode.slug(), has_won, "decided a contest");
        self.take_rival().filter(|_| has_won)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::FoundBy;
    use crate::sstv::listen::testing::{mode, true_marks};

    fn track(slug: &str, lines: Range<usize>) -> Track {
        let sent = Transmission::new(mode(slug));
        Track::from_marks(sent.mode, true_marks(&sent, lines), sent.mode.line_ms(), FoundBy::Rhythm).unwrap()
    }

    /// Robot 36 from 2 s on, and Martin 2 from 6.5 s on.
    fn contested(picture_lines: usize, rival_lines: usize) -> State {
        let mut state =
            State::Receiving(InProgress::new(track("robot36", 0..picture_lines), None, None, 0.0, Default::default()));
        state.contest(track("martin2", 20..20 + rival_lines));
        state
    }

    #[test]
    fn a_rival_waits_then_loses_if_the_picture_comes_back_and_wins_if_it_stays_away() {
        for (picture_lines, rival_lines, now_ms, has_won, tracks_left) in [
            (30, 10, 9000.0, false, 2),
            (90, 10, 16_000.0, false, 1),
            (30, 10, 27_000.0, true, 1),
            (30, 256, 9000.0, true, 1),
        ] {
            let mut state = contested(picture_lines, rival_lines);
            assert_eq!((state.decide_contest(now_ms).is_some(), state.tracks().count()), (has_won, tracks_left));
            assert_eq!(state.picture().unwrap().track.marks.len(), picture_lines, "the picture is never dropped");
        }
    }

    #[test]
    fn only_a_picture_with_no_rival_gains_one() {
        let (mut searching, mut contested) = (State::Searching, contested(30, 10));
        [&mut searching, &mut contested].into_iter().for_each(|state| state.contest(track("pd120", 0..5)));
        assert!(searching.take_rival().is_none());
        assert_eq!(contested.take_rival().unwrap().mode.slug(), "martin2");
    }
}
