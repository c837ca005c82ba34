//! Which pass the station follows with its antenna, and where that satellite is. It does no I/O and reads no clock.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::logbook::Logbook;
use super::pass_log::PassLog;
use crate::orbit::{Direction, Pass, unix_seconds};
use crate::util::rounding::tenths;

/// A pass is followed from this long before its rise. A common rotator takes a minute for a whole turn.
const LEAD: SignedDuration = SignedDuration::from_secs(120);
/// About one for each second of a pass of the ISS.
const TRACK_POINTS: usize = 601;

/// A satellite in its pass, as the status shows it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Overhead {
    pub satellite: String,
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
    /// The downlink that the shift is of: the one on which pictures last came.
    pub frequency_hz: u64,
    pub doppler_hz: i64,
}

/// One pass across the sky.
#[derive(Debug, PartialEq)]
pub(crate) struct Track {
    pub satellite: String,
    pub pass: Pass,
    /// At even times from the rise to the set.
    pub points: Vec<Direction>,
    /// Which of the followed satellites it is.
    sender: usize,
}

/// The pass that is followed, and how far it has got. Until the rise, it stays at the rise.
#[derive(Clone, Debug)]
pub(crate) struct Aim {
    pub track: Arc<Track>,
    /// The index of the track's present point.
    pub point: usize,
    pub has_risen: bool,
    pub position: Overhead,
}

impl Track {
    pub fn seconds_per_point(&self) -> f64 {
        self.pass.set.duration_since(self.pass.rise).as_secs_f64() / (TRACK_POINTS - 1) as f64
    }

    fn of(sender: usize, log: &PassLog, pass: Pass) -> Option<Self> {
        let sky = log.trusted_sky(pass.rise)?;
        let mut track = Self { satellite: log.sender.name.clone(), pass, points: Vec::new(), sender };
        for index in 0..TRACK_POINTS {
            let seconds = unix_seconds(pass.rise) + index as f64 * track.seconds_per_point();
            track.points.push(sky.satellite.look(sky.observer, seconds)?.direction());
        }
        Some(track)
    }
}

impl Aim {
    /// The main satellite comes first, and then the one whose picture is arriving on `heard_hz`. Otherwise the `last`
    /// pass is kept to, so that the antenna does not go to and fro.
    pub(super) fn choose(
        logs: &[PassLog],
        logbook: &Logbook,
        last: Option<Self>,
        heard_hz: Option<u64>,
        now: Timestamp,
    ) -> Option<Self> {
        let heard_on =
            |log: &PassLog| heard_hz.filter(|&hz| log.sender.frequencies_hz.iter().any(|it| it.round() as u64 == hz));
        let near = logs.iter().enumerate().filter_map(|(sender, log)| Some((sender, log, *log.coming.first()?)));
        let near = near.filter(|(.., pass)| pass.rise.duration_since(now) <= LEAD);
        let (sender, log, pass) = near.min_by_key(|(sender, log, pass)| {
            let is_last = last.as_ref().is_some_and(|last| last.track.sender == *sender);
            (*sender != 0, pass.rise > now, heard_on(log).is_none(), !is_last, pass.rise)
        })?;
        // Each new prediction may move a rise by a second.
        let is_same = |Self { track, .. }: &Self| {
            track.sender == sender && track.pass.peak.duration_since(pass.peak).abs() < LEAD
        };
        let (track, usual_hz) = match last.filter(is_same) {
            Some(last) => (last.track, last.position.frequency_hz),
            None => (Arc::new(Track::of(sender, log, pass)?), log.event_hz(&logbook.past(now)).round() as u64),
        };

        let (at, sky) = (now.max(pass.rise), log.trusted_sky(now)?);
        let look = sky.satellite.look(sky.observer, unix_seconds(at))?;
        let frequency_hz = heard_on(log).unwrap_or(usual_hz);
        let position = Overhead {
            satellite: track.satellite.clone(),
            azimuth_deg: tenths(look.azimuth_deg) % 360.0,
            elevation_deg: tenths(look.direction().elevation_deg),
            frequency_hz,
            doppler_hz: look.doppler_hz(frequency_hz as f64).round() as i64,
        };
        let point = (at.duration_since(track.pass.rise).as_secs_f64() / track.seconds_per_point()).round() as usize;
        Some(Self { point: point.min(TRACK_POINTS - 1), has_risen: now >= pass.rise, position, track })
    }

    pub fn is_main(&self) -> bool {
        self.track.sender == 0
    }

    pub fn overhead(&self) -> Option<Overhead> {
        self.has_risen.then(|| self.position.clone())
    }
}
