//! Follows the passes as they come: which are next, and what was heard in each. It does no I/O and reads no clock.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::elements::unix_seconds;
use super::logbook::{Entry, Logbook};
use super::pass::{Pass, Sky, passes};
use super::record::{Observation, PassRecord, RadioState};
use super::report::PassReport;
use super::settings::Settings;
use super::supply::ElementSupply;
use crate::util::rounding::tenths;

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
/// Passes that were missed are entered as far back as this.
const LOOK_BACK: SignedDuration = SignedDuration::from_hours(14 * 24);

/// The passes as the status shows them. It is empty for a station with no position.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Outlook {
    /// The pass under way, or else the next to rise.
    pub next_pass: Option<Pass>,
    pub later_passes: Vec<Pass>,
    pub last_pass: Option<PassReport>,
    /// Why the passes are missing or may be wrong.
    pub orbit_warning: Option<String>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum PassEvent {
    Started(PassStart),
    Ended(Box<PassReport>),
}

#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct PassStart {
    #[serde(flatten)]
    pass: Pass,
    satellite: String,
}

pub(super) struct PassLog {
    settings: Settings,
    pub supply: ElementSupply,
    pub outlook: Outlook,
    /// `None` for a station whose samples are not of the present.
    logbook: Option<Logbook>,
    /// The times for which the outlook's passes hold.
    predicted_for: Option<Range<Timestamp>>,
    /// Whether the missed passes have been looked for since the last prediction.
    has_looked_back: bool,
    /// The record of the pass that has risen and is yet to be reported.
    pub watched: Option<PassRecord>,
    entered_at: Timestamp,
}

impl PassLog {
    pub fn new(settings: Settings, logbook: Option<Logbook>) -> Self {
        Self {
            settings,
            supply: ElementSupply::default(),
            outlook: Outlook::default(),
            logbook,
            predicted_for: None,
            has_looked_back: false,
            watched: None,
            entered_at: Timestamp::MIN,
        }
    }

    pub fn take_elements(&mut self, supply: ElementSupply) {
        let [old, new] = [&self.supply, &supply].map(|supply| supply.satellite.as_ref().map(|found| &found.elements));
        if old != new {
            self.predicted_for = None;
        }
        self.supply = supply;
    }

    /// Brings all up to `now`, with what has been observed since the last call.
    pub fn advance(&mut self, now: Timestamp, radio: &RadioState, observed: &[Observation]) -> Vec<PassEvent> {
        if !self.predicted_for.as_ref().is_some_and(|span| span.contains(&now)) {
            self.predict(now);
        }
        let warning = self.supply.warning(now);
        if let Some(news) = warning.as_ref().filter(|_| warning != self.outlook.orbit_warning) {
            tracing::warn!("{news}");
        }
        self.outlook.orbit_warning = warning;
        let Some(logbook) = self.logbook.clone().filter(|it| it.kept_until(now).is_some()) else { return Vec::new() };

        // If the clock has been set back to before the rise, the pass that was being recorded has not begun.
        self.watched.take_if(|record| now < record.pass().rise);
        let mut events = Vec::new();
        if let Some(record) = &mut self.watched {
            observed.iter().for_each(|observation| record.observe(observation));
            record.note_radio(now, radio);
        }
        if let Some(record) = self.watched.take_if(|record| now.duration_since(record.pass().set) >= REPORT_DELAY) {
            let entry = record.report(self.sky());
            tracing::info!("{}", entry.report);
            events.push(PassEvent::Ended(Box::new(entry.report.clone())));
            self.outlook.last_pass = Some(entry.report.clone());
            logbook.enter(entry);
        }
        if self.watched.is_none() {
            if !std::mem::replace(&mut self.has_looked_back, true) {
                self.enter_missed(&logbook, now);
            }
            events.extend(self.watch_risen(&logbook, now, observed));
        } else if now.duration_since(self.entered_at).abs() >= ENTRY_INTERVAL {
            self.enter_so_far(now);
        }
        events
    }

    /// Enters the pass under way as it stands.
    pub fn enter_so_far(&mut self, now: Timestamp) {
        if let Some((record, logbook)) = self.watched.as_ref().zip(self.logbook.as_ref()) {
            logbook.enter(record.report(self.sky()));
        }
        self.entered_at = now;
    }

    pub fn elevation_deg(&self, during: Range<Timestamp>) -> Option<f64> {
        let sky = self.sky()?;
        let highest_deg = sky.elevation_deg(sky.peak(unix_seconds(during.start), unix_seconds(during.end)));
        let trusted = sky.satellite.age_days(during.start).abs() <= MAX_AGE_DAYS && highest_deg.is_finite();
        trusted.then_some(tenths(highest_deg))
    }

    /// Begins the record of a pass that has risen. One that an earlier run had begun goes on, and is no news.
    fn watch_risen(&mut self, logbook: &Logbook, now: Timestamp, observed: &[Observation]) -> Option<PassEvent> {
        let pass = self.outlook.next_pass.filter(|pass| pass.rise <= now)?;
        let (satellite, earlier) = (self.supply.satellite.as_ref()?.name(), logbook.entry_of(&pass));
        let record = self.watched.insert(PassRecord::new(pass, satellite.clone(), earlier.as_deref()));
        observed.iter().for_each(|observation| record.observe(observation));
        self.entered_at = now;
        earlier.is_none().then_some(PassEvent::Started(PassStart { pass, satellite }))
    }

    /// Enters the passes that have gone by with no entry, and shows the newest entry as the last pass.
    fn enter_missed(&mut self, logbook: &Logbook, now: Timestamp) {
        let earliest = now.checked_sub(LOOK_BACK).unwrap_or(Timestamp::MIN);
        let from = logbook.kept_until(now).unwrap_or(now).max(earliest);
        for satellite in self.supply.satellite.iter().filter(|it| from < now && it.age_days(now).abs() <= MAX_AGE_DAYS)
        {
            for pass in passes(satellite, &self.settings, from..now) {
                if pass.set <= now && logbook.entry_of(&pass).is_none() {
                    logbook.enter(Entry { report: PassReport::missed(pass, satellite.name()), waterfall_png: None });
                }
            }
        }
        self.outlook.last_pass = logbook.past(now).first().map(|entry| entry.report.clone());
    }

    fn predict(&mut self, now: Timestamp) {
        let after = |wait| now.checked_add(wait).unwrap_or(Timestamp::MAX);
        let mut coming = (self.supply.satellite.iter())
            .flat_map(|satellite| passes(satellite, &self.settings, now..after(LOOK_AHEAD)))
            .filter(|pass| pass.set > now)
            .take(PASSES_SHOWN);
        self.outlook.next_pass = coming.next();
        self.outlook.later_passes = coming.collect();
        let next_set = self.outlook.next_pass.map_or(Timestamp::MAX, |pass| pass.set);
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
    use super::super::testing::{at, iss, settings};
    use super::*;

    fn today(time: &str) -> Timestamp {
        at(&format!("2019-12-10T{time}Z"))
    }

    fn logbook() -> Logbook {
        let logbook = Logbook::default();
        logbook.open(None, today("09:00:00"));
        logbook
    }

    fn log(logbook: &Logbook) -> PassLog {
        let mut log = PassLog::new(settings(), Some(logbook.clone()));
        log.supply.satellite = Some(iss());
        log
    }

    /// Runs a station for a time in steps of ten seconds. `listen` gives what it heard in each, or the radio's problem.
    fn run(
        log: &mut PassLog,
        [from, until]: [&str; 2],
        listen: impl Fn(&mut PassLog, Timestamp) -> Result<bool, RadioState>,
    ) -> Vec<PassEvent> {
        let times = (0..).map(|step| today(from) + SignedDuration::from_secs(10 * step));
        let step = |now| match listen(log, now) {
            Ok(hears_signal) => log.advance(
                now,
                &RadioState::default(),
                &[Observation { hears_signal, ..Observation::of_quiet(now, 10.0) }],
            ),
            Err(radio) => log.advance(now, &radio, &[]),
        };
        times.take_while(|now| *now < today(until)).flat_map(step).collect()
    }

    /// Oldest first.
    fn outcomes(logbook: &Logbook) -> Vec<(PassOutcome, u32)> {
        logbook.past(Timestamp::MAX).iter().rev().map(|entry| (entry.report.outcome, entry.report.pictures)).collect()
    }

    #[test]
    fn each_pass_is_announced_and_reported_once_with_what_was_heard_in_it() {
        let logbook = logbook();
        let mut log = log(&logbook);
        let events = run(&mut log, ["09:00:00", "15:00:00"], |log, now| {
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
        let last = log.outlook.last_pass.unwrap();
        assert_eq!(last.to_string(), "the 51° pass at 14:11 UTC: 1 picture was received.");
        assert!((640.0..=650.0).contains(&last.listened_s) && last.satellite == "ISS", "{last:?}");
    }

    #[test]
    fn a_pass_with_no_radio_or_no_station_is_missed_and_one_that_a_kill_cut_goes_on() {
        let logbook = logbook();
        let unplugged = RadioState { faults: 1, problem: Some("no dongle shows on USB".into()) };
        run(&mut log(&logbook), ["09:00:00", "10:00:00"], |_, _| Err(unplugged.clone()));
        let before_the_kill = run(&mut log(&logbook), ["12:30:00", "12:38:00"], |_, _| Ok(true));
        let mut last = log(&logbook);
        let after_it = run(&mut last, ["12:41:00", "13:00:00"], |_, _| Ok(false));
        assert!(matches!((&before_the_kill[..], &after_it[..]), ([PassEvent::Started(_)], [PassEvent::Ended(_)])));

        assert_eq!(outcomes(&logbook), [(Missed, 0), (Missed, 0), (Carrier, 0)]);
        let past = logbook.past(Timestamp::MAX);
        assert!(past[2].report.summary.contains("no dongle") && past[1].report.summary.contains("station was off"));
        assert!((400.0..=480.0).contains(&past[0].report.listened_s), "{:?}", past[0].report);

        let mut restarted = log(&logbook);
        assert_eq!(run(&mut restarted, ["13:10:00", "13:11:00"], |_, _| Ok(false)), []);
        assert_eq!(restarted.outlook.last_pass, last.outlook.last_pass);
    }

    #[test]
    fn the_next_pass_is_the_one_under_way_and_follows_a_clock_that_jumps() {
        let logbook = logbook();
        let mut log = log(&logbook);
        for (now, rise) in [("11:00:00", "10:57"), ("11:08:30", "12:34"), ("09:00:00", "09:22")] {
            let events = log.advance(today(now), &RadioState::default(), &[]);
            assert!(!events.iter().any(|event| matches!(event, PassEvent::Ended(_))));
            assert_eq!(log.outlook.next_pass.unwrap().rise.strftime("%R").to_string(), rise);
            assert_eq!(log.outlook.later_passes.len(), PASSES_SHOWN - 1);
        }
        assert!(log.watched.is_none());
        let entries = outcomes(&logbook);
        for now in [Timestamp::MIN, Timestamp::MAX] {
            log.advance(now, &RadioState::default(), &[]);
            assert!(log.outlook.next_pass.is_none() && log.outlook.orbit_warning.is_some());
        }
        assert_eq!(outcomes(&logbook), entries, "a wild clock misses no pass");
    }

    #[test]
    fn a_picture_gets_its_highest_elevation_unless_the_elements_are_too_old() {
        let log = log(&logbook());
        assert_eq!(log.elevation_deg(today("11:02:00")..today("11:04:00")), Some(57.2));
        assert!(log.elevation_deg(today("10:00:00")..today("10:02:00")).unwrap() < 0.0);
        assert_eq!(log.elevation_deg(at("2020-03-01T00:00:00Z")..at("2020-03-01T00:02:00Z")), None);
    }
}
