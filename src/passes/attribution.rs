//! Who sent a picture. Where that is not known, nobody is named.

use std::ops::Range;

use jiff::Timestamp;
use sstvd_core::Picture;

use crate::archive::{Evidence, Sender};
use crate::util::time::later;

/// A carrier may lie this share of its frequency from its Doppler curve, which is the crystal error that the receiver
/// follows, and this much more for elements that are a little late.
const CRYSTAL_SHARE: f64 = 100e-6;
const LATENESS_HZ: f64 = 3000.0;
/// The most that Doppler shifts the signal of a low satellite.
const DOPPLER_SHARE: f64 = 25e-6;
/// A carrier follows a curve if its drift over the picture is within this of the curve's, and this share of the drift.
const DRIFT_SLACK_HZ: f64 = 200.0;
const DRIFT_SLACK_SHARE: f64 = 0.15;
/// Every other curve must miss by this many times the slack.
const CLEAR_MISS: f64 = 2.0;
/// Elements that are a minute out can promise the first of these drifts for a carrier that falls by a fifth of it. The second
/// is well under that fifth.
const PLAIN_FALL_HZ: f64 = 600.0;
const STILL_HZ: f64 = 40.0;

/// What the receiver knows of where a picture came from.
pub(crate) struct HeardPicture {
    pub during: Range<Timestamp>,
    /// `None` for audio whose frequency is not given.
    pub frequency_hz: Option<u64>,
    /// The carrier's distance from that, at the start and at the end.
    pub offsets_hz: Option<[f32; 2]>,
    /// Whether it is sure that nothing has taken the Doppler shift out of those.
    pub is_uncorrected: bool,
    pub callsign: Option<String>,
}

impl HeardPicture {
    pub fn new(picture: &Picture, start: Timestamp, frequency_hz: Option<u64>, is_uncorrected: bool) -> Self {
        Self {
            during: start..later(start, picture.end_seconds - picture.start_seconds),
            frequency_hz,
            offsets_hz: picture.carrier.map(|carrier| [carrier.start_offset_hz, carrier.end_offset_hz]),
            is_uncorrected,
            callsign: picture.callsign.clone(),
        }
    }

    /// All that can be said of it with no position.
    pub fn without_sky(&self) -> Attribution {
        Attribution { sender: Sender::Unknown.weighed(&self.evidence()), elevation_deg: None }
    }

    pub(super) fn evidence(&self) -> Evidence<'_> {
        let Self { frequency_hz, offsets_hz, .. } = *self;
        Evidence { frequency_hz, callsign: self.callsign.as_deref(), elevation_deg: None, offsets_hz }
    }

    /// Whether its carrier stood still, while a satellite's would have fallen plainly along this curve.
    pub(super) fn lacks_doppler(&self, [first_hz, last_hz]: [f64; 2]) -> bool {
        let stands_still = |[start_hz, end_hz]: [f32; 2]| f64::from(start_hz - end_hz).abs() < STILL_HZ;
        self.is_uncorrected && self.offsets_hz.is_some_and(stands_still) && first_hz - last_hz > PLAIN_FALL_HZ
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attribution {
    pub sender: Sender,
    /// The satellite's highest during the picture.
    pub elevation_deg: Option<f64>,
}

/// A downlink of a satellite that was up, or may have been.
pub(super) struct Candidate {
    /// `None` for a satellite that is not followed.
    pub sender: Option<usize>,
    pub frequency_hz: f64,
    /// At the picture's start and end. `None` if there are no elements to go by.
    pub doppler_hz: Option<[f64; 2]>,
}

/// `carrier_hz` is the frequency that was heard at the start and at the end, or `None` if only `tuned_hz` is known.
pub(super) fn sender_among(candidates: &[Candidate], tuned_hz: f64, carrier_hz: Option<[f64; 2]>) -> Option<usize> {
    let is_in_reach = |it: &&Candidate| match (carrier_hz, it.doppler_hz) {
        (Some([heard_hz, _]), Some([doppler_hz, _])) => {
            (heard_hz - it.frequency_hz - doppler_hz).abs() <= CRYSTAL_SHARE * it.frequency_hz + LATENESS_HZ
        }
        _ => {
            let heard_hz = carrier_hz.map_or(tuned_hz, |[start_hz, _]| start_hz);
            (heard_hz - it.frequency_hz).abs() <= (CRYSTAL_SHARE + DOPPLER_SHARE) * it.frequency_hz
        }
    };
    let in_reach: Vec<&Candidate> = candidates.iter().filter(is_in_reach).collect();
    let curves: Vec<[f64; 2]> = in_reach.iter().map(|it| it.doppler_hz).collect::<Option<_>>()?;
    if in_reach.iter().all(|it| it.sender == in_reach[0].sender) {
        return in_reach.first()?.sender;
    }
    let [start_hz, end_hz] = carrier_hz?;
    let miss = |[first_hz, last_hz]: [f64; 2]| {
        let drift_hz = last_hz - first_hz;
        (end_hz - start_hz - drift_hz).abs() / (DRIFT_SLACK_HZ + DRIFT_SLACK_SHARE * drift_hz.abs())
    };
    let misses: Vec<(Option<usize>, f64)> =
        in_reach.iter().zip(curves).map(|(it, curve)| (it.sender, miss(curve))).collect();
    let (sender, _) = misses.iter().find(|(_, miss)| *miss <= 1.0)?;
    sender.filter(|_| misses.iter().all(|(other, miss)| other == sender || *miss >= CLEAR_MISS))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ISS_HZ: f64 = 437.55e6;
    const UMKA_HZ: f64 = 437.625e6;

    #[test]
    fn the_frequency_decides_where_it_can_then_the_doppler_curve_and_otherwise_nobody_is_named() {
        let up = |sender, frequency_hz, doppler_hz| Candidate {
            sender: Some(sender),
            frequency_hz,
            doppler_hz: Some(doppler_hz),
        };
        let (overhead, rising) = ([2500.0, -2500.0], [9900.0, 9800.0]);
        // With the crystal 86 ppm off, a signal lies halfway between the two downlinks.
        let halfway = |[start_hz, end_hz]: [f64; 2]| Some([437.5875e6 + start_hz, 437.5875e6 + end_hz]);
        let no_elements = Candidate { doppler_hz: None, ..up(1, UMKA_HZ, overhead) };
        let cases = [
            ("nobody is up", vec![], Some([ISS_HZ; 2]), None),
            ("one is up", vec![up(0, ISS_HZ, overhead)], Some([ISS_HZ + 2500.0, ISS_HZ - 2500.0]), Some(0)),
            ("one is up on another frequency", vec![up(1, UMKA_HZ, overhead)], Some([ISS_HZ; 2]), None),
            ("two, far apart", vec![up(0, ISS_HZ, rising), up(1, UMKA_HZ, rising)], Some([UMKA_HZ; 2]), Some(1)),
            ("two curves", vec![up(0, ISS_HZ, rising), up(1, UMKA_HZ, overhead)], halfway(overhead), Some(1)),
            ("the other curve", vec![up(0, ISS_HZ, overhead), up(1, UMKA_HZ, rising)], halfway(overhead), Some(0)),
            ("two like curves", vec![up(0, ISS_HZ, overhead), up(1, UMKA_HZ, overhead)], halfway(overhead), None),
            ("neither curve", vec![up(0, ISS_HZ, overhead), up(1, UMKA_HZ, overhead)], halfway([0.0; 2]), None),
            ("one has no elements", vec![up(0, ISS_HZ, overhead), no_elements], halfway(overhead), None),
            ("audio, and one", vec![up(0, ISS_HZ, rising), up(1, UMKA_HZ, rising)], None, Some(0)),
            ("audio, and two", vec![up(0, ISS_HZ, rising), up(1, ISS_HZ, overhead)], None, None),
        ];
        for (name, candidates, carrier_hz, sender) in cases {
            assert_eq!(sender_among(&candidates, ISS_HZ, carrier_hz), sender, "{name}");
        }
    }
}
