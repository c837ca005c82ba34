//! Which frequencies the radio goes round, given who is up.

use crate::passes::Up;

/// A channel is listened to for long enough to know tones amid other sound, since a sideband has no carrier to show it.
const CHANNEL_DWELL_SECONDS: f64 = 1.5;
/// While channels have the radio, the main satellite's frequencies get a look only this often.
const MAIN_REST_SECONDS: f64 = 20.0;

/// Every frequency that the station may listen on, and whose it is.
#[derive(Clone, Debug)]
pub(super) struct Frequencies {
    pub main_hz: Vec<f64>,
    /// One for each other satellite, in the config's order. `None` where the radio cannot tune there.
    pub others_hz: Vec<Option<f64>>,
    /// The same for the channels on the ground.
    pub channels_hz: Vec<Option<f64>>,
}

#[derive(Debug, PartialEq)]
pub(super) struct ScanList {
    pub stops: Vec<Stop>,
    /// Whether any other frequency is to be left at once, even in the middle of a picture.
    pub is_exclusive: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stop {
    pub frequency_hz: f64,
    /// The radio stays at least this long.
    pub least_seconds: f64,
    /// It comes back no sooner than this.
    pub rest_seconds: f64,
}

impl Stop {
    pub fn at(frequency_hz: f64) -> Self {
        Self { frequency_hz, ..Self::default() }
    }
}

impl Frequencies {
    /// The main satellite's frequencies are in every list, in case its elements or the clock are wrong. The channels are in
    /// it only while no satellite is up that the radio can hear.
    pub fn scan_list(&self, up: Up) -> ScanList {
        let is_exclusive = up == Up::Main && !self.main_hz.is_empty();
        let is_up = |bit: usize| matches!(up, Up::Others(bits) if bits >> bit & 1 == 1);
        let up_hz: Vec<f64> =
            self.others_hz.iter().enumerate().filter(|(bit, _)| is_up(*bit)).filter_map(|(_, hz)| *hz).collect();
        let channels_hz = self.channels_hz.iter().flatten().filter(|_| !is_exclusive && up_hz.is_empty());
        let channels: Vec<Stop> =
            channels_hz.map(|&hz| Stop { least_seconds: CHANNEL_DWELL_SECONDS, ..Stop::at(hz) }).collect();
        let rest_seconds = if channels.is_empty() { 0.0 } else { MAIN_REST_SECONDS };
        let mut stops: Vec<Stop> = self.main_hz.iter().map(|&hz| Stop { rest_seconds, ..Stop::at(hz) }).collect();
        for hz in up_hz {
            if stops.iter().all(|stop| stop.frequency_hz != hz) {
                stops.push(Stop::at(hz));
            }
        }
        stops.extend(channels);
        ScanList { stops, is_exclusive }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_main_satellite_is_in_every_list_and_has_it_alone_when_it_is_up_and_channels_come_last() {
        let others_hz = vec![Some(3.0), Some(4.0), None, Some(4.0), Some(2.0)];
        let all = Frequencies { main_hz: vec![1.0, 2.0], others_hz, channels_hz: vec![None, Some(9.0)] };
        let channels_alone = Frequencies { main_hz: Vec::new(), others_hz: Vec::new(), ..all.clone() };
        for (frequencies, up, expected_hz, is_exclusive) in [
            (&all, Up::Main, vec![1.0, 2.0], true),
            (&all, Up::Others(0), vec![1.0, 2.0, 9.0], false),
            (&all, Up::Others(0b00010), vec![1.0, 2.0, 4.0], false),
            (&all, Up::Others(0b00100), vec![1.0, 2.0, 9.0], false),
            (&all, Up::Others(0b11111), vec![1.0, 2.0, 3.0, 4.0], false),
            (&channels_alone, Up::Main, vec![9.0], false),
        ] {
            let list = frequencies.scan_list(up);
            assert!(
                list.stops.iter().map(|it| it.frequency_hz).eq(expected_hz) && list.is_exclusive == is_exclusive,
                "{up:?}"
            );
        }
    }
}
