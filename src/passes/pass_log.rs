//! Follows one satellite's passes as they come: which are next, and what was heard in each. It does no I/O and reads no clock.

use std::ops::Range;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::logbook::{Entry, Logbook};
use super::record::{Observation, PassRecord, RadioState};
use super::report::PassReport;
use crate::orbit::ElementSupply;
use crate::orbit::Settings;
use crate::orbit::Spacecraft;
use crate::orbit::unix_seconds;
use crate::orbit::{Pass, Sky, passes};
use crate::util::rounding::tenths;
use crate::util::time::later;

/// How many of the main satellite's passes are predicted. Of the others, only the next is.
const PASSES_SHOWN: usize = 6;
const LOOK_AHEAD: SignedDuration = SignedDuration::from_hours(72);
/// How long a prediction stands if no pass ends first.
const PREDICTION_LIFETIME: SignedDuration = SignedDuration::from_hours(1);
/// A picture cut off by the horizon is finished a minute after its signal has gone, and must still count.
const REPORT_DELAY: SignedDuration = SignedDuration::from_secs(90);
/// With older elements an elevation or a missed pass would be a guess, and neither is ever corrected.
const MAX_AGE_DAYS: f64 = 30.0;
/// A pass under way is entered this often, so that a power cut does not make it a missed one.
const ENTRY_INTERVAL: SignedDuration = SignedDuration::from_secs(60);
/// Passes that were missed are entered as far back as this, and the other satellites' as far back as the second.
const LOOK_BACK: SignedDuration = SignedDuration::from_hours(14 * 24);
const OTHERS_LOOK_BACK: SignedDuration = SignedDuration::from_hours(24);

#[derive(Debug, PartialEq)]
pub(crate) enum PassEvent {
    Started(PassStart),
    Ended(Box<PassReport>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PassStart {
    #[serde(flatten)]
    pub pass: Pass,
    satellite: String,
    /// The one that the pass's Doppler shift is of.
    frequency_hz: Option<u64>,
}

pub(super) struct PassLog {
    pub sender: Spacecraft,
    settings: Settings,
    supply: ElementSupply,
    /// The pass under way, or else the next to rise, and those after it.
    pub coming: Vec<Pass>,
    pub last_pass: Option<PassReport>,
    /// Why the passes are missing or may be wrong.
    pub warning: Option<String>,
    /// The times for which the coming passes hold.
    predicted_for: Option<Range<Timestamp>>,
    /// Whether the missed passes have been looked for since the last prediction.
    has_looked_back: bool,
    /// The record of the pass that has risen and is yet to be reported.
    pub watched: Option<PassRecord>,
    /// When that was last entered.
    entered_at: Option<Timestamp>,
}

impl PassLog {
    pub fn new(sender: Spacecraft, settings: Settings) -> Self {
        Self {
            settings,
            supply: ElementSupply::default(),
            sender,
            coming: Vec::new(),
            last_pass: None,
            warning: None,
            predicted_for: None,
            has_looked_back: false,
            watched: None,
            entered_at: None,
        }
    }

    pub fn take_elements(&mut self, supply: ElementSupply) {
        let [old, new] = [&self.supply, &supply].map(|supply| supply.satellite.as_ref().map(|found| &found.elements));
        if old != new {
            self.predicted_for = None;
        }
        self.supply = supply;
    }

    /// Brings all up to `now`, with what has been observed since the last call. With no logbook, it only predicts.
    pub fn advance(
        &mut self,
        now: Timestamp,
        radio: &RadioState,
        observed: &[Observation],
        logbook: Option<&mut Logbook>,
    ) -> Vec<PassEvent> {
        if !self.predicted_for.as_ref().is_some_and(|span| span.contains(&now)) {
            self.predict(now);
        }
        let warning = self.supply.warning(now);
        match &warning {
            Some(news) if self.is_main() && warning != self.warning => tracing::warn!("{news}"),
            // A satellite that has gone stays so, and one line is enough.
            Some(news) if !self.is_main() && self.warning.is_none() => tracing::warn!("{}: {news}", self.sender.name),
            _ => {}
        }
        self.warning = warning;
        let Some(logbook) = logbook.filter(|logbook| logbook.is_open()) else { return Vec::new() };

        // If the clock has been set back to before the rise, the pass that was being recorded has not begun.
        self.watched.take_if(|record| now < record.pass().rise);
        let mut events = Vec::new();
        self.observe(observed);
        if let Some(record) = &mut self.watched {
            record.note_radio(now, radio);
        }
        if let Some(record) = self.watched.take_if(|record| now.duration_since(record.pass().set) >= REPORT_DELAY) {
            let entry = record.report(self.sky());
            if !entry.report.is_silent() {
                tracing::info!("{}", entry.report);
            }
            events.push(PassEvent::Ended(Box::new(entry.report.clone())));
            self.last_pass = Some(entry.report.clone());
            logbook.enter(entry);
        }
        if self.watched.is_none() {
            if !std::mem::replace(&mut self.has_looked_back, true) {
                self.enter_missed(logbook, radio.started(now), now);
            }
            events.extend(self.watch_risen(logbook, now, observed));
            if let Some(record) = &mut self.watched {
                record.note_running(radio.started(now)..now);
                record.note_radio(now, radio);
            }
        }
        if let Some(record) = &self.watched
            && self.entered_at.is_none_or(|at| now.duration_since(at).abs() >= ENTRY_INTERVAL)
            && self.is_worth_entering()
        {
            let at_risk = now..now.checked_add(ENTRY_INTERVAL).unwrap_or(Timestamp::MAX);
            logbook.enter(Entry { is_under_way: true, ..record.provisional_report(self.sky(), at_risk) });
            self.entered_at = Some(now);
        }
        events
    }

    /// Enters the pass under way as it stands, for a station that is stopping.
    pub fn enter_so_far(&mut self, logbook: &mut Logbook, now: Timestamp) {
        if let Some(record) = &self.watched {
            logbook.enter(Entry { is_under_way: true, ..record.report(self.sky()) });
        }
        self.entered_at = Some(now);
    }

    pub fn elevation_deg(&self, during: Range<Timestamp>) -> Option<f64> {
        let sky = self.trusted_sky(during.start)?;
        let highest_deg = sky.elevation_deg(sky.peak(unix_seconds(during.start), unix_seconds(during.end)));
        highest_deg.is_finite().then_some(tenths(highest_deg))
    }

    /// `None` without elements that hold at that time.
    pub fn trusted_sky(&self, at: Timestamp) -> Option<Sky<'_>> {
        self.sky().filter(|sky| sky.satellite.age_days(at).abs() <= MAX_AGE_DAYS && sky.satellite.is_in_orbit(at))
    }

    /// The epoch of its elements, if the clock has not reached that, and so is behind.
    pub fn future_epoch(&self, now: Timestamp) -> Option<Timestamp> {
        let days_ahead = Some(-self.supply.satellite.as_ref()?.age_days(now)).filter(|days| *days > 0.0)?;
        Some(later(now, days_ahead * 86_400.0))
    }

    /// Whether its elements have been looked for yet.
    pub fn has_supply(&self) -> bool {
        self.supply.satellite.is_some() || self.supply.problem.is_some()
    }

    fn is_main(&self) -> bool {
        self.sender.catalog_number == self.settings.main.catalog_number
    }

    /// The other satellites' passes are many and mostly silent, and writing each of them every minute would wear an SD card.
    fn is_worth_entering(&self) -> bool {
        self.is_main() || self.watched.as_ref().is_some_and(PassRecord::has_pictures)
    }

    fn observe(&mut self, observed: &[Observation]) {
        let (is_main, Some(record)) = (self.is_main(), &mut self.watched) else { return };
        for observation in observed {
            let is_own =
                |frequency_hz: u64| self.sender.frequencies_hz.iter().any(|hz| hz.round() as u64 == frequency_hz);
            if observation.survey.as_ref().map_or(is_main, |survey| is_own(survey.frequency_hz)) {
                record.observe(observation);
            } else {
                record.note_elsewhere(observation);
            }
        }
    }

    /// Begins the record of a pass that has risen. One that an earlier run had begun goes on, and is no news.
    fn watch_risen(&mut self, logbook: &Logbook, now: Timestamp, observed: &[Observation]) -> Option<PassEvent> {
        let pass = self.coming.first().copied().filter(|pass| pass.rise <= now)?;
        let earlier = logbook.entry_of(self.sender.catalog_number, &pass);
        self.watched = Some(PassRecord::new(self.missed(pass), earlier));
        self.observe(observed);
        self.entered_at = None;
        earlier.is_none().then(|| PassEvent::Started(self.start_of(pass, &logbook.past(now))))
    }

    /// An event is on one band, which the last pass that gave pictures shows.
    pub fn event_hz(&self, past: &[Arc<Entry>]) -> f64 {
        let Spacecraft { catalog_number, frequencies_hz, .. } = &self.sender;
        let last = past.iter().map(|it| &it.report).find(|it| it.catalog_number == *catalog_number && it.pictures > 0);
        let heard_hz = last.and_then(|it| it.frequency_hz).map(|hz| hz as f64).filter(|hz| frequencies_hz.contains(hz));
        heard_hz.unwrap_or(frequencies_hz[0])
    }

    fn start_of(&self, pass: Pass, past: &[Arc<Entry>]) -> PassStart {
        let (Spacecraft { name, frequencies_hz, .. }, frequency_hz) = (&self.sender, self.event_hz(past));
        let doppler_at_rise_hz = (pass.doppler_at_rise_hz as f64 * frequency_hz / frequencies_hz[0]).round() as i64;
        PassStart {
            pass: Pass { doppler_at_rise_hz, ..pass },
            satellite: name.clone(),
            frequency_hz: Some(frequency_hz.round() as u64),
        }
    }

    /// Enters the passes that have gone by with no entry, and shows the newest entry as the last pass.
    fn enter_missed(&mut self, logbook: &mut Logbook, started: Timestamp, now: Timestamp) {
        let earliest =
            now.checked_sub(if self.is_main() { LOOK_BACK } else { OTHERS_LOOK_BACK }).unwrap_or(Timestamp::MIN);
        let number = self.sender.catalog_number;
        let from = logbook.kept_until(number, now).unwrap_or(now).max(earliest);
        if let Some(sky) = self.trusted_sky(now).filter(|_| from < now) {
            for pass in passes(sky.satellite, &self.sender, &self.settings, from..now) {
                if pass.set <= now && logbook.entry_of(number, &pass).is_none() {
                    // A station that had no elements then was running, though it followed no pass.
                    let mut record = PassRecord::new(self.missed(pass), None);
                    record.note_running(started..now);
                    logbook.enter(record.report(None));
                }
            }
        }
        let past = logbook.past(now).into_iter().find(|entry| entry.report.catalog_number == number);
        self.last_pass = past.map(|entry| entry.report.clone());
    }

    fn missed(&self, pass: Pass) -> PassReport {
        PassReport::missed(pass, &self.sender, self.is_main()).explained()
    }

    fn predict(&mut self, now: Timestamp) {
        let after = |wait| now.checked_add(wait).unwrap_or(Timestamp::MAX);
        // The main satellite's passes are shown with a warning however old its elements are.
        let sky = if self.is_main() { self.sky() } else { self.trusted_sky(now) };
        let coming =
            sky.iter().flat_map(|sky| passes(sky.satellite, &self.sender, &self.settings, now..after(LOOK_AHEAD)));
        let coming = coming.filter(|pass| pass.set > now).take(if self.is_main() { PASSES_SHOWN } else { 1 }).collect();
        self.coming = coming;
        let next_set = self.coming.first().map_or(Timestamp::MAX, |pass| pass.set);
        self.predicted_for = Some(now..next_set.min(after(PREDICTION_LIFETIME)));
        self.has_looked_back = false;
    }

    fn sky(&self) -> Option<Sky<'_>> {
        Some(Sky { satellite: self.supply.satellite.as_ref()?, observer: &self.settings.observer })
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::PassOutcome::{self, Carrier, Missed, Nothing, Pictures};
    use super::super::timeline::RadioUse;
    use super::*;
    use crate::orbit::testing::{at, iss, settings};

    fn today(time: &str) -> Timestamp {
        at(&format!("2019-12-10T{time}Z"))
    }

    fn logbook() -> Logbook {
        let mut logbook = Logbook::default();
        logbook.open(today("09:00:00"));
        logbook
    }

    fn log() -> PassLog {
        let mut log = PassLog::new(settings().main, settings());
        log.supply.satellite = Some(iss());
        log
    }

    /// Runs a station for a time in steps of ten seconds. `listen` gives what it heard in each, or the radio's problem.
    fn run(
        log: &mut PassLog,
        logbook: &mut Logbook,
        [from, until]: [&str; 2],
        listen: impl Fn(&mut PassLog, Timestamp) -> Result<bool, RadioState>,
    ) -> Vec<PassEvent> {
        let times = (0..).map(|step| today(from) + SignedDuration::from_secs(10 * step));
        let step = |now| match listen(log, now) {
            Ok(hears_signal) => log.advance(
                now,
                &RadioState::default(),
                &[Observation { hears_signal, ..Observation::of_quiet(now, 10.0) }],
                Some(logbook),
            ),
            Err(radio) => log.advance(now, &radio, &[], Some(logbook)),
        };
        times.take_while(|now| *now < today(until)).flat_map(step).collect()
    }

    /// Oldest first.
    fn outcomes(logbook: &Logbook) -> Vec<(PassOutcome, u32)> {
        logbook.past(Timestamp::MAX).iter().rev().map(|entry| (entry.report.outcome, entry.report.pictures)).collect()
    }

    #[test]
    fn each_pass_is_announced_and_reported_once_with_what_was_heard_in_it() {
        let mut logbook = logbook();
        let mut log = log();
        let events = run(&mut log, &mut logbook, ["09:00:00", "15:00:00"], |log, now| {
            let time = now.strftime("%T").to_string();
            // The second picture is finished after the satellite has set.
            if ["12:40:00", "12:46:20", "14:15:00"].contains(&time.as_str()) {
                log.watched.as_mut().unwrap().note_picture(now - SignedDuration::from_mins(2)..now);
            }
            // The first two are just outside a pass.
            Ok(["09:22:00", "09:32:00", "11:00:00", "12:44:00"].contains(&time.as_str()))
        });
        assert_eq!(outcomes(&logbook), [(Nothing, 0), (Carrier, 0), (Pictures, 2), (Pictures, 1)]);
        let is_pair = |pair: &[PassEvent]| matches!(pair, [PassEvent::Started(start), PassEvent::Ended(end)] if start.pass == end.pass);
        assert!(events.len() == 8 && events.chunks(2).all(is_pair), "{events:?}");
        let last = log.last_pass.unwrap();
        assert_eq!(last.to_string(), "the 51° pass of ISS at 14:11 UTC: 1 picture was received.");
        assert!((640.0..=650.0).contains(&last.listened_s) && last.satellite == "ISS", "{last:?}");
    }

    #[test]
    fn a_pass_is_announced_with_the_doppler_shift_of_the_band_that_last_gave_pictures() {
        let (mut log, mut logbook) = (log(), logbook());
        log.sender.frequencies_hz = vec![145.8e6, 437.55e6];
        let announced =
            |log: &mut PassLog, logbook: &mut Logbook, times| match &run(log, logbook, times, |_, _| Ok(false))[0] {
                PassEvent::Started(start) => (start.frequency_hz, start.pass.doppler_at_rise_hz > 7000),
                other => panic!("{other:?}"),
            };
        assert_eq!(announced(&mut log, &mut logbook, ["10:30:00", "12:00:00"]), (Some(145_800_000), false));
        let report = PassReport { pictures: 1, frequency_hz: Some(437_550_000), ..log.last_pass.clone().unwrap() };
        logbook.enter(Entry { report, waterfall_png: None, is_under_way: false });
        assert_eq!(announced(&mut log, &mut logbook, ["12:00:00", "13:00:00"]), (Some(437_550_000), true));
    }

    #[test]
    fn a_pass_with_no_radio_or_no_station_is_missed_and_one_that_a_kill_cut_goes_on() {
        let mut logbook = logbook();
        let unplugged = RadioState {
            faults: 1,
            problem: Some("no dongle shows on USB".into()),
            doing: RadioUse::Failed,
            ..RadioState::default()
        };
        run(&mut log(), &mut logbook, ["09:00:00", "10:00:00"], |_, _| Err(unplugged.clone()));
        let before_the_kill = run(&mut log(), &mut logbook, ["12:30:00", "12:38:00"], |_, _| Ok(true));
        let mut last = log();
        let after_it = run(&mut last, &mut logbook, ["12:41:00", "13:00:00"], |_, _| Ok(false));
        assert!(matches!((&before_the_kill[..], &after_it[..]), ([PassEvent::Started(_)], [PassEvent::Ended(_)])));

        assert_eq!(outcomes(&logbook), [(Missed, 0), (Missed, 0), (Carrier, 0)]);
        let past = logbook.past(Timestamp::MAX);
        assert!(past[2].report.summary.contains("no dongle") && past[1].report.summary.contains("station was off"));
        assert!((400.0..=480.0).contains(&past[0].report.listened_s), "{:?}", past[0].report);

        let mut restarted = log();
        assert_eq!(run(&mut restarted, &mut logbook, ["13:10:00", "13:11:00"], |_, _| Ok(false)), []);
        assert_eq!(restarted.last_pass, last.last_pass);
    }

    #[test]
    fn the_next_pass_is_the_one_under_way_and_follows_a_clock_that_jumps() {
        let mut logbook = logbook();
        let mut log = log();
        for (now, rise) in [("11:00:00", "10:57"), ("11:08:30", "12:34"), ("09:00:00", "09:22")] {
            let events = log.advance(today(now), &RadioState::default(), &[], Some(&mut logbook));
            assert!(!events.iter().any(|event| matches!(event, PassEvent::Ended(_))));
            assert_eq!(log.coming[0].rise.strftime("%R").to_string(), rise);
            assert_eq!(log.coming.len(), PASSES_SHOWN);
        }
        assert!(log.watched.is_none());
        let entries = outcomes(&logbook);
        for now in [Timestamp::MIN, Timestamp::MAX] {
            log.advance(now, &RadioState::default(), &[], Some(&mut logbook));
            assert!(log.coming.is_empty() && log.warning.is_some());
        }
        assert_eq!(outcomes(&logbook), entries, "a wild clock misses no pass");
    }

    #[test]
    fn a_picture_gets_its_highest_elevation_unless_the_elements_are_too_old() {
        let log = log();
        assert_eq!(log.elevation_deg(today("11:02:00")..today("11:04:00")), Some(57.2));
        assert!(log.elevation_deg(today("10:00:00")..today("10:02:00")).unwrap() < 0.0);
        assert_eq!(log.elevation_deg(at("2020-03-01T00:00:00Z")..at("2020-03-01T00:02:00Z")), None);
    }
}
