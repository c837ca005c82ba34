//! Where the radio is to listen: the scanner, on a scan list that follows the sky.

use sstvd_core::receiver::Activity;

use super::scan_list::Channels;
use super::scanner::Scanner;
use crate::orbit::Spacecraft;
use crate::passes::Up;

pub(crate) struct Tuning {
    others: Vec<Spacecraft>,
    channels: Channels,
    scanner: Scanner,
    /// Who was up when the scan list was last chosen.
    up: Up,
    /// The frequencies of a scan list that has not been reported yet.
    pub(super) new_frequencies_hz: Option<Vec<u64>>,
}

impl Tuning {
    /// `None` where there is never anything to choose between.
    pub fn new(main_hz: &[f64], others: Vec<Spacecraft>) -> Option<Self> {
        let others_hz = others.iter().map(|sender| Some(sender.frequencies_hz[0])).collect();
        let channels = Channels { main_hz: main_hz.to_vec(), others_hz };
        (main_hz.len() + others.len() > 1).then(|| Self {
            others,
            channels,
            scanner: Scanner::new(main_hz),
            up: Up::Main,
            new_frequencies_hz: None,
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
    pub fn advance(&mut self, seconds: f64, activity: Activity, up: Up) -> Option<f64> {
        let forced_hz = if up == self.up { None } else { self.follow(up) };
        forced_hz.or_else(|| self.scanner.advance(seconds, activity))
    }

    fn follow(&mut self, up: Up) -> Option<f64> {
        let list = self.channels.scan_list(up);
        self.new_frequencies_hz = Some(list.frequencies_hz.iter().map(|hz| hz.round() as u64).collect());
        self.up = up;
        self.scanner.follow(&list)
    }
}
