//! Which frequencies the radio goes round, given who is up.

use crate::passes::Up;

/// Every frequency that the station may listen on, and whose it is.
#[derive(Clone, Debug)]
pub(super) struct Channels {
    pub main_hz: Vec<f64>,
    /// One for each other satellite, in the config's order. `None` where the radio cannot tune there.
    pub others_hz: Vec<Option<f64>>,
}

#[derive(Debug, PartialEq)]
pub(super) struct ScanList {
    pub frequencies_hz: Vec<f64>,
    /// Whether any other frequency is to be left at once, even in the middle of a picture.
    pub is_exclusive: bool,
}

impl Channels {
    /// The main satellite's frequencies are in every round, in case its elements or the clock are wrong.
    pub fn scan_list(&self, up: Up) -> ScanList {
        let mut frequencies_hz = self.main_hz.clone();
        for (bit, frequency_hz) in self.others_hz.iter().enumerate() {
            let is_up = matches!(up, Up::Others(bits) if bits >> bit & 1 == 1);
            frequencies_hz.extend(frequency_hz.filter(|hz| is_up && !frequencies_hz.contains(hz)));
        }
        ScanList { frequencies_hz, is_exclusive: up == Up::Main }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_main_satellite_is_in_every_round_and_has_it_alone_when_it_is_up() {
        let channels =
            Channels { main_hz: vec![1.0, 2.0], others_hz: vec![Some(3.0), Some(4.0), None, Some(4.0), Some(2.0)] };
        for (up, frequencies_hz, is_exclusive) in [
            (Up::Main, vec![1.0, 2.0], true),
            (Up::Others(0), vec![1.0, 2.0], false),
            (Up::Others(0b00010), vec![1.0, 2.0, 4.0], false),
            (Up::Others(0b00100), vec![1.0, 2.0], false),
            (Up::Others(0b11111), vec![1.0, 2.0, 3.0, 4.0], false),
        ] {
            assert_eq!(channels.scan_list(up), ScanList { frequencies_hz, is_exclusive }, "{up:?}");
        }
    }
}
