//! All the satellites that are followed: who is up, whose pass is next, and who sent a picture. It does no I/O and reads no
//! clock.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::amendment::Amendment;
use super::attribution::{Attribution, Candidate, HeardPicture, sender_among};
use super::logbook::Logbook;
use super::pass_log::{PassEvent, PassLog};
use super::pointer::Aim;
use super::record::{Observation, PassRecord, RadioState, StoredPicture};
use super::report::PassReport;
use crate::archive::Sender;
use crate::orbit::ElementSupply;
use crate::orbit::Pass;
use crate::orbit::Settings;
use crate::orbit::Spacecraft;
use crate::orbit::unix_seconds;
use crate::spacecraft::ISS_CATALOG_NUMBER;

/// The main satellite has the radio from this long before its rise to this long after its set, which allows for elements
/// that are a week old.
const MAIN_MARGIN_SECONDS: f64 = 30.0;
/// A picture on its frequency that nobody else can have sent shows that its elements or the clock are wrong. It then has
/// the radio for this long, which is a pass.
const MAIN_HOLD: SignedDuration = SignedDuration::from_mins(10);
/// Observations are wanted from this long before a rise, so that none of the pass is lost between two looks at the clock.
const OBSERVING_LEAD: SignedDuration = SignedDuration::from_secs(5);
/// The radio is needed from this long before a rise.
const LISTENING_LEAD: SignedDuration = SignedDuration::from_secs(60);
/// A satellite can be heard from a little below the horizon.
const LEAST_SENDER_ELEVATION_DEG: f64 = -3.0;

/// The passes as the status shows them. It is empty for a station with no position.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Outlook {
    /// The main satellite's pass under way, or else the next to rise.
    pub next_pass: Option<Pass>,
    pub later_passes: Vec<Pass>,
    pub last_pass: Option<PassReport>,
    /// Why those are missing or may be wrong.
    pub orbit_warning: Option<String>,
    /// The main one first. It is kept short, since there may be 33.
    pub satellites: Vec<SatelliteOutlook>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct SatelliteOutlook {
    name: String,
    frequency_hz: u64,
    /// Of the pass under way, or else the next.
    next_rise: Option<Timestamp>,
    max_elevation_deg: Option<f64>,
}

/// Who has a claim on the radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Up {
    /// The main satellite is up, or it is not known that it is down.
    Main,
    /// A bit for each of the other satellites, the first lowest.
    Others(u32),
}

/// Whether the passes need the radio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Need {
    /// The main satellite's elements are yet to be read.
    #[default]
    Unread,
    /// They are missing or stale, so it could be up at any time.
    Unknown,
    Pass,
    Nothing,
}

pub(crate) struct SkyLog {
    pub logbook: Logbook,
    /// Whether the logbook is kept in the catalogue.
    pub is_lasting: bool,
    /// Whether the samples are of the present. If not, passes are only predicted.
    is_live: bool,
    /// The main satellite's first.
    logs: Vec<PassLog>,
    /// The downlinks of the built-in satellites that are not followed.
    strangers_hz: Vec<f64>,
    main_held: Range<Timestamp>,
}

impl SkyLog {
    pub fn new(settings: &Settings, is_live: bool, is_lasting: bool) -> Self {
        let is_stranger = |it: &Spacecraft| settings.senders().all(|sender| sender.catalog_number != it.catalog_number);
        Self {
            logbook: Logbook::default(),
            is_lasting: is_live && is_lasting,
            is_live,
            logs: settings.senders().map(|sender| PassLog::new(sender.clone(), settings.clone())).collect(),
            strangers_hz: Spacecraft::built_in()
                .into_iter()
                .filter(is_stranger)
                .flat_map(|it| it.frequencies_hz)
                .collect(),
            main_held: Timestamp::MIN..Timestamp::MIN,
        }
    }

    pub fn take_elements(&mut self, index: usize, supply: ElementSupply) {
        self.logs[index].take_elements(supply);
    }

    /// Returns the main satellite's events. The others are mostly silent, and their passes are no news.
    pub fn advance(&mut self, now: Timestamp, radio: &RadioState, observed: &[Observation]) -> Vec<PassEvent> {
        self.logbook.correct_began(self.logs[0].future_epoch(now).unwrap_or(radio.started(now)));
        let advance = |log: &mut PassLog| log.advance(now, radio, observed, self.is_live.then_some(&mut self.logbook));
        self.logs.iter_mut().map(advance).collect::<Vec<_>>().swap_remove(0)
    }

    /// Enters the passes under way as they stand, for a station that is stopping.
    pub fn enter_so_far(&mut self, now: Timestamp) {
        self.logs.iter_mut().for_each(|log| log.enter_so_far(&mut self.logbook, now));
    }

    pub fn amend(&mut self, amendments: Vec<Amendment>) {
        self.logbook.amend(amendments);
        for last in self.logs.iter_mut().filter_map(|log| log.last_pass.as_mut()) {
            if let Some(entry) = self.logbook.entry(last.pass.rise, last.catalog_number) {
                last.clone_from(&entry.report);
            }
        }
    }

    pub fn outlook(&self) -> Outlook {
        let of_satellite = |log: &PassLog| SatelliteOutlook {
            name: log.sender.name.clone(),
            frequency_hz: log.sender.frequencies_hz[0].round() as u64,
            next_rise: log.coming.first().map(|pass| pass.rise),
            max_elevation_deg: log.coming.first().map(|pass| pass.max_elevation_deg),
        };
        let main = &self.logs[0];
        Outlook {
            next_pass: main.coming.first().copied(),
            later_passes: main.coming.iter().skip(1).copied().collect(),
            last_pass: main.last_pass.clone(),
            orbit_warning: main.warning.clone(),
            satellites: self.logs.iter().map(of_satellite).collect(),
        }
    }

    /// Whether any pass is under way, or about to begin.
    pub fn wants_observations(&self, now: Timestamp) -> bool {
        self.logs.iter().flat_map(|log| log.coming.first()).any(|pass| pass.rise.duration_since(now) <= OBSERVING_LEAD)
    }

    pub fn need(&self, now: Timestamp) -> Need {
        let is_near = |pass: &Pass| pass.rise.duration_since(now) <= LISTENING_LEAD;
        let main = &self.logs[0];
        if !main.has_supply() {
            Need::Unread
        } else if main.trusted_sky(now).is_none_or(|sky| sky.satellite.staleness(now).is_some()) {
            Need::Unknown
        } else if self.logs.iter().filter_map(|log| log.coming.first()).any(is_near) {
            Need::Pass
        } else {
            Need::Nothing
        }
    }

    /// The pass to follow after the `last`. `heard_hz` is where a picture is arriving, if one is.
    pub fn aim(&self, last: Option<Aim>, heard_hz: Option<u64>, now: Timestamp) -> Option<Aim> {
        Aim::choose(&self.logs, &self.logbook, last, heard_hz, now)
    }

    pub fn up(&self, now: Timestamp) -> Up {
        let (main, seconds) = (&self.logs[0], unix_seconds(now));
        // With stale elements or a wrong clock, the main satellite could be up at any time.
        let main_sky = main.trusted_sky(now).filter(|sky| sky.satellite.staleness(now).is_none());
        let moments = [seconds - MAIN_MARGIN_SECONDS, seconds, seconds + MAIN_MARGIN_SECONDS];
        if self.main_held.contains(&now)
            || main_sky.is_none_or(|sky| moments.iter().any(|&at| sky.elevation_deg(at) > 0.0))
        {
            return Up::Main;
        }
        let is_up = |log: &PassLog| log.trusted_sky(now).is_some_and(|sky| sky.elevation_deg(seconds) > 0.0);
        Up::Others(self.logs[1..].iter().enumerate().map(|(bit, log)| u32::from(is_up(log)) << bit).sum())
    }

    /// Names a picture's sender, and counts it for that satellite's pass.
    pub fn attribute(&mut self, picture: &HeardPicture) -> Attribution {
        let (during, main_hz) = (&picture.during, &self.logs[0].sender.frequencies_hz);
        let tuned_hz = picture.frequency_hz.map_or(main_hz[0], |hz| hz as f64);
        let carrier_hz = picture.offsets_hz.map(|offsets_hz| offsets_hz.map(|hz| tuned_hz + f64::from(hz)));
        let candidates = self.candidates(during);
        let index = sender_among(&candidates, tuned_hz, carrier_hz);
        if index.is_none() && main_hz.iter().any(|hz| hz.round() == tuned_hz) {
            self.main_held = during.start..during.end.checked_add(MAIN_HOLD).unwrap_or(Timestamp::MAX);
        }
        let named = index.map_or(Sender::Unknown, |index| Sender::Satellite(self.logs[index].sender.name.clone()));
        let elevation_deg = self.log_of(named.satellite()).and_then(|log| log.elevation_deg(during.clone()));
        let main = &self.logs[0];
        let is_fresh =
            main.trusted_sky(during.start).is_some_and(|sky| sky.satellite.staleness(during.start).is_none());
        let mut evidence = picture.evidence();
        evidence.elevation_deg = main.elevation_deg(during.clone()).filter(|_| is_fresh).map(|degrees| degrees as f32);
        if main.sender.catalog_number != ISS_CATALOG_NUMBER {
            // Its frequency and its call sign are not the ISS's either.
            (evidence.frequency_hz, evidence.callsign) = (None, None);
        }
        let is_tuned = |it: &&Candidate| it.sender == Some(0) && it.frequency_hz.round() == tuned_hz;
        let curve =
            candidates.iter().find(is_tuned).and_then(|it| it.doppler_hz).filter(|_| is_fresh && index == Some(0));
        let sender = if curve.is_some_and(|curve| picture.lacks_doppler(curve)) {
            Sender::Other
        } else {
            named.weighed(&evidence)
        };
        if let Some(record) = self.record_of(&sender) {
            record.note_picture(during.clone());
        }
        Attribution { sender, elevation_deg }
    }

    pub fn note_file(&mut self, sender: &Sender, during: Range<Timestamp>, picture: StoredPicture) {
        if let Some(record) = self.record_of(sender) {
            record.note_file(during, picture);
        }
    }

    fn record_of(&mut self, sender: &Sender) -> Option<&mut PassRecord> {
        self.log_of(sender.satellite()).filter(|_| sender.has_series())?.watched.as_mut()
    }

    /// Where only one satellite is followed, every picture is measured against it.
    fn log_of(&mut self, satellite: Option<&str>) -> Option<&mut PassLog> {
        let is_alone = self.logs.len() == 1;
        self.logs.iter_mut().find(|log| is_alone || Some(log.sender.name.as_str()) == satellite)
    }

    fn candidates(&self, during: &Range<Timestamp>) -> Vec<Candidate> {
        let stranger = |&frequency_hz: &f64| Candidate { sender: None, frequency_hz, doppler_hz: None };
        // A stranger counts only on a frequency that the config gives to another, where it is likelier than that one.
        let is_listed = |hz: &&f64| self.logs[0].sender.frequencies_hz.contains(hz);
        let mut candidates: Vec<Candidate> = self.strangers_hz.iter().filter(is_listed).map(stranger).collect();
        for (index, log) in self.logs.iter().enumerate() {
            let is_down = log.elevation_deg(during.clone()).is_some_and(|degrees| degrees < LEAST_SENDER_ELEVATION_DEG);
            for &frequency_hz in log.sender.frequencies_hz.iter().filter(|_| !is_down) {
                let doppler_hz = |at: Timestamp| {
                    let sky = log.trusted_sky(at)?;
                    Some(sky.satellite.look(sky.observer, unix_seconds(at))?.doppler_hz(frequency_hz))
                };
                let doppler_hz = doppler_hz(during.start).zip(doppler_hz(during.end)).map(<[f64; 2]>::from);
                candidates.push(Candidate { sender: Some(index), frequency_hz, doppler_hz });
            }
        }
        candidates
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::orbit::testing::{OMM, at, high_pass, satellite, settings};

    /// The ISS, and a cubesat in the same orbit that is half a turn behind it.
    fn sky_log() -> SkyLog {
        let settings = Settings { others: vec![Spacecraft::named("UmKA-1").unwrap()], ..settings() };
        let (mut log, behind) = (SkyLog::new(&settings, false, false), OMM.replace("85.6398", "265.6398"));
        for (index, text) in [OMM, &behind].into_iter().enumerate() {
            log.take_elements(index, ElementSupply::of(satellite(text, 25_544)));
        }
        log
    }

    fn heard(time: Timestamp, frequency_hz: u64) -> HeardPicture {
        let during = time..time + SignedDuration::from_secs(36);
        HeardPicture {
            during,
            frequency_hz: Some(frequency_hz),
            offsets_hz: Some([0.0; 2]),
            is_uncorrected: false,
            callsign: None,
        }
    }

    #[test]
    fn the_main_satellite_has_the_radio_when_it_is_up_or_may_be() {
        let (mut log, cubesat_peak) = (sky_log(), at("2019-12-10T11:51:30Z"));
        let just_before = high_pass().rise - SignedDuration::from_secs(20);
        let times = [just_before, at("2019-12-10T11:30:00Z"), cubesat_peak, at("2020-01-01T00:00:00Z")];
        assert_eq!(times.map(|time| log.up(time)), [Up::Main, Up::Others(0), Up::Others(1), Up::Main]);
        assert_eq!(SkyLog::new(&settings(), false, false).up(cubesat_peak), Up::Main, "it has no elements");

        let unexpected = log.attribute(&heard(cubesat_peak - SignedDuration::from_mins(5), 145_800_000));
        assert_eq!(
            (unexpected, log.up(cubesat_peak)),
            (Attribution { sender: Sender::Other, elevation_deg: None }, Up::Main)
        );
    }

    #[test]
    fn a_pass_is_aimed_at_two_minutes_ahead_needs_the_radio_one_ahead_and_is_overhead_from_its_rise() {
        let (mut log, rise) = (sky_log(), high_pass().rise);
        let after_rise = |seconds| rise + SignedDuration::from_secs(seconds);
        for (now, need, aimed_at, is_overhead) in [
            (after_rise(-121), Need::Nothing, None, false),
            (after_rise(-61), Need::Nothing, Some("ISS"), false),
            (after_rise(-60), Need::Pass, Some("ISS"), false),
            (rise, Need::Pass, Some("ISS"), true),
            (high_pass().set, Need::Nothing, None, false),
            (at("2019-12-10T11:51:30Z"), Need::Pass, Some("UmKA-1"), true),
        ] {
            log.advance(now, &RadioState::default(), &[]);
            let aim = log.aim(None, None, now);
            assert_eq!((log.need(now), aim.as_ref().map(|it| it.track.satellite.as_str())), (need, aimed_at), "{now}");
            assert_eq!(aim.and_then(|it| it.overhead()).is_some(), is_overhead, "{now}");
        }
        assert_eq!(log.need(at("2019-12-18T00:00:00Z")), Need::Unknown);
        assert_eq!(SkyLog::new(&settings(), false, false).need(rise), Need::Unread);
    }

    #[test]
    fn the_position_overhead_is_the_passes_own_and_lies_on_its_track() {
        let (mut log, pass) = (sky_log(), high_pass());
        log.advance(pass.rise, &RadioState::default(), &[]);
        let [rise, peak] = [pass.rise, pass.peak].map(|now| log.aim(None, None, now).unwrap());
        assert!(rise.position.doppler_hz.abs_diff(pass.doppler_at_rise_hz) < 2 && peak.position.doppler_hz.abs() < 100);
        assert!((rise.position.azimuth_deg - f64::from(pass.rise_azimuth_deg)).abs() < 1.0);
        for elevation_deg in [peak.position.elevation_deg, peak.track.points[peak.point].elevation_deg] {
            assert!((elevation_deg - pass.max_elevation_deg).abs() < 0.1);
        }
    }

    #[test]
    fn a_clock_that_was_behind_at_the_first_start_misses_no_pass_from_before_it() {
        let now = at("2019-12-10T11:30:00Z");
        for days_behind in [1, 60] {
            let (mut log, behind) =
                (SkyLog::new(&settings(), true, true), now - SignedDuration::from_hours(24 * days_behind));
            log.take_elements(0, ElementSupply::of(satellite(OMM, 25_544)));
            log.logbook.open(behind);
            log.advance(behind, &RadioState::default(), &[]);
            let epoch = at("2019-12-09T16:38:29Z");
            assert!(log.logbook.kept_until(25_544, now) >= Some(epoch), "the elements show that it is behind");
            log.advance(now, &RadioState { running: SignedDuration::from_secs(3), ..RadioState::default() }, &[]);
            assert_eq!(log.logbook.past(now).len(), 0);
        }
    }

    #[test]
    fn a_picture_on_the_isss_frequency_is_another_stations_only_by_plain_evidence() {
        let (iss, peak, down) = (Sender::Satellite("ISS".into()), high_pass().peak, at("2019-12-10T11:46:00Z"));
        let live = |time, offsets_hz| HeardPicture {
            offsets_hz: Some(offsets_hz),
            is_uncorrected: true,
            ..heard(time, 145_800_000)
        };
        for (name, picture, sender) in [
            ("overhead", live(peak, [0.0, -1500.0]), iss.clone()),
            ("overhead, with no Doppler", live(peak, [0.0, -10.0]), Sender::Other),
            ("the same from a program that may correct it", heard(peak, 145_800_000), iss.clone()),
            ("at the horizon, where Doppler hardly changes", live(high_pass().rise, [3300.0, 3295.0]), iss),
            (
                "a local call sign",
                HeardPicture { callsign: Some("N0CALL".into()), ..live(peak, [0.0, -1500.0]) },
                Sender::Other,
            ),
            ("far below the horizon", live(down, [0.0; 2]), Sender::Other),
            ("the same with Doppler, so the clock is wrong", live(down, [0.0, -1500.0]), Sender::Unknown),
            ("with stale elements", live(at("2021-01-01T00:00:00Z"), [0.0; 2]), Sender::Unknown),
        ] {
            assert_eq!(sky_log().attribute(&picture).sender, sender, "{name}");
        }
    }

    #[test]
    fn a_picture_has_its_own_senders_name_and_elevation() {
        let mut log = sky_log();
        let mut named = |time, frequency_hz| {
            let Attribution { sender, elevation_deg } = log.attribute(&heard(time, frequency_hz));
            let satellite = sender.satellite().map(str::to_owned);
            assert_eq!(satellite.is_some(), elevation_deg > Some(40.0), "{elevation_deg:?}");
            satellite.unwrap_or_default()
        };
        assert_eq!(named(high_pass().peak, 145_800_000), "ISS");
        assert_eq!(named(at("2019-12-10T11:51:00Z"), 437_625_000), "UmKA-1");
        assert_eq!(named(high_pass().peak, 437_625_000), "");
    }
}
