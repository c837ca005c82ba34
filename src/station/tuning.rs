//! Where the radio is to listen: the scanner, on a round that follows the sky.

use sstvd_core::receiver::Activity;

use super::round::Channels;
use super::scanner::Scanner;
use crate::orbit::{PassTracker, Spacecraft, Up};
use crate::status::Board;

pub(super) struct Tuning {
    others: Vec<Spacecraft>,
    channels: Channels,
    scanner: Scanner,
    tracker: Option<PassTracker>,
    /// Who was up when the round was last chosen.
    up: Up,
    board: Board,
}

impl Tuning {
    /// `None` where there is never anything to choose between.
    pub fn new(main_hz: &[f64], others: Vec<Spacecraft>, tracker: Option<PassTracker>, board: Board) -> Option<Self> {
        let others_hz = others.iter().map(|sender| Some(sender.frequencies_hz[0])).collect();
        let channels = Channels { main_hz: main_hz.to_vec(), others_hz };
        (main_hz.len() + others.len() > 1).then(|| Self {
            others,
            channels,
            scanner: Scanner::new(main_hz),
            tracker,
            up: Up::Main,
            board,
        })
    }

    /// Leaves out the satellites that a radio cannot tune to, since to try would cost the others too.
    pub fn fit(&mut self, can_tune: impl Fn(f64) -> bool) {
        for (sender, channel_hz) in self.others.iter().zip(&mut self.channels.others_hz) {
            let reachable_hz = Some(sender.frequencies_hz[0]).filter(|&hz| can_tune(hz));
            if std::mem::replace(channel_hz, reachable_hz).is_some() && reachable_hz.is_none() {
                let megahertz = sender.frequencies_hz[0] / 1e6;
                tracing::warn!("{} is not followed, because the radio cannot tune to {megahertz} MHz", sender.name);
            }
        }
        self.follow(Up::Main);
    }

    pub fn frequency_hz(&self) -> f64 {
        self.scanner.frequency_hz()
    }

    /// Takes what was heard in the last `seconds`, and returns the next frequency if it is time to move.
    pub fn advance(&mut self, seconds: f64, activity: Activity) -> Option<f64> {
        let up = self.tracker.as_ref().map_or(Up::Main, PassTracker::up);
        let forced_hz = if up == self.up { None } else { self.follow(up) };
        forced_hz.or_else(|| self.scanner.advance(seconds, activity))
    }

    fn follow(&mut self, up: Up) -> Option<f64> {
        let round = self.channels.round(up);
        let frequencies_hz = round.frequencies_hz.iter().map(|hz| hz.round() as u64).collect();
        self.board.update(|status| status.frequencies_hz = frequencies_hz);
        self.up = up;
        self.scanner.follow(&round)
    }
}
