//! Following the passes as they come: which are next, and what was heard in the last.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::doppler::CarrierSighting;
use super::elements::unix_seconds;
use super::pass::{Pass, Sky, passes};
use super::report::{PassOutcome, PassRecord, PassReport};
use super::settings::Settings;
use super::supply::ElementSupply;
use crate::util::panics::lock;
use crate::util::rounding::tenths;

/// How often the elements file or the download's cache is looked at.
const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
const PASSES_SHOWN: usize = 6;
const LOOK_AHEAD: SignedDuration = SignedDuration::from_hours(72);
/// How long a prediction stands if no pass ends first.
const PREDICTION_LIFETIME: SignedDuration = SignedDuration::from_hours(1);
/// A picture cut off by the horizon is finished a minute after its signal has gone, and must still count.
const REPORT_DELAY: SignedDuration = SignedDuration::from_secs(90);
/// With older elements an elevation would be a guess, and a sidecar is never corrected.
const MAX_AGE_FOR_ELEVATION_DAYS: f64 = 30.0;

/// Observations come some fifteen times a second and are taken every second. If they are not taken, the newest are
/// dropped, which only thins the record of a pass.
const MOST_WAITING_OBSERVATIONS: usize = 1024;

/// What the receiver hears at one moment.
pub(crate) struct Observation {
    pub at: Timestamp,
    pub hears_signal: bool,
    /// For IQ: the frequency, and all that is on the air round it, even if that is nothing.
    pub survey: Option<(u64, Vec<CarrierSighting>)>,
}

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

/// A handle on the station's log of passes. Clones share it, and no method waits for the disk or the network.
#[derive(Clone)]
pub(crate) struct PassTracker {
    log: Arc<Mutex<PassLog>>,
    observations: SyncSender<Observation>,
    waiting: Arc<Mutex<Receiver<Observation>>>,
    /// Nothing is ever sent: the thread that fetches elements ends when the last of these is dropped.
    _alive: Sender<()>,
}

impl PassTracker {
    pub fn start(settings: Settings) -> Self {
        let log = Arc::new(Mutex::new(PassLog::new(settings.clone())));
        let (alive, dropped) = mpsc::channel();
        let shared = Arc::clone(&log);
        let fetch = move || {
            let mut supply = ElementSupply::default();
            loop {
                supply.refresh(&settings, Timestamp::now());
                lock(&shared).take_elements(supply.clone());
                if dropped.recv_timeout(REFRESH_INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
            }
        };
        if let Err(cause) = std::thread::Builder::new().name("elements".into()).spawn(fetch) {
            lock(&log).supply.problem = Some(format!("cannot start the thread that fetches elements: {cause}"));
        }
        let (observations, waiting) = mpsc::sync_channel(MOST_WAITING_OBSERVATIONS);
        Self { log, observations, waiting: Arc::new(Mutex::new(waiting)), _alive: alive }
    }

    /// Brings the outlook up to `now`. Call it every few seconds; it returns each pass's report once.
    pub fn advance(&self, now: Timestamp) -> Option<PassReport> {
        let mut log = lock(&self.log);
        lock(&self.waiting).try_iter().for_each(|observation| log.observe(&observation));
        log.advance(now)
    }

    pub fn outlook(&self) -> Outlook {
        lock(&self.log).outlook.clone()
    }

    /// This is for the radio's thread, so it does not wait even for a prediction that is being made.
    pub fn observe(&self, observation: Observation) {
        let _ = self.observations.try_send(observation);
    }

    pub fn heard_picture(&self, start: Timestamp, end: Timestamp) {
        lock(&self.log).hear(start..end, PassOutcome::Pictures);
    }

    /// The satellite's highest elevation during a picture, to a tenth of a degree; negative if it was not up.
    pub fn elevation_deg(&self, start: Timestamp, end: Timestamp) -> Option<f64> {
        lock(&self.log).elevation_deg(start..end)
    }
}

/// The tracker's logic, which does no I/O and reads no clock.
struct PassLog {
    settings: Settings,
    supply: ElementSupply,
    outlook: Outlook,
    /// The times for which the outlook's passes hold.
    predicted_for: Option<Range<Timestamp>>,
    /// The record of the pass that has risen and is yet to be reported.
    watched: Option<PassRecord>,
}

impl PassLog {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            supply: ElementSupply::default(),
            outlook: Outlook::default(),
            predicted_for: None,
            watched: None,
        }
    }

    fn take_elements(&mut self, supply: ElementSupply) {
        let [old, new] = [&self.supply, &supply].map(|supply| supply.satellite.as_ref().map(|found| &found.elements));
        if old != new {
            self.predicted_for = None;
        }
        self.supply = supply;
    }

    fn advance(&mut self, now: Timestamp) -> Option<PassReport> {
        if !self.predicted_for.as_ref().is_some_and(|span| span.contains(&now)) {
            self.predict(now);
        }
        let warning = self.supply.warning(now);
        if let Some(news) = warning.as_ref().filter(|_| warning != self.outlook.orbit_warning) {
            tracing::warn!("{news}");
        }
        self.outlook.orbit_warning = warning;

        // If the clock has been set back to before the rise, the pass that was being recorded has not begun.
        self.watched.take_if(|record| now < record.pass.rise);
        let ended = self.watched.take_if(|record| now.duration_since(record.pass.set) >= REPORT_DELAY);
        let ended = ended.map(|record| record.report(self.sky()));
        if let Some(report) = ended {
            tracing::info!("{report}");
            self.outlook.last_pass = ended;
        }
        let risen = self.outlook.next_pass.filter(|pass| pass.rise <= now);
        self.watched = self.watched.take().or(risen.map(PassRecord::new));
        ended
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
    }

    fn observe(&mut self, Observation { at, hears_signal, survey }: &Observation) {
        if *hears_signal {
            self.hear(*at..*at, PassOutcome::Carrier);
        }
        if let (Some(record), Some((frequency_hz, seen))) = (&mut self.watched, survey) {
            record.survey(*at, *frequency_hz, seen);
        }
    }

    fn hear(&mut self, during: Range<Timestamp>, heard: PassOutcome) {
        self.watched.iter_mut().for_each(|record| record.hear(during.clone(), heard));
    }

    fn sky(&self) -> Option<Sky<'_>> {
        Some(Sky { satellite: self.supply.satellite.as_ref()?, observer: &self.settings.observer })
    }

    fn elevation_deg(&self, during: Range<Timestamp>) -> Option<f64> {
        let sky = self.sky()?;
        let highest_deg = sky.elevation_deg(sky.peak(unix_seconds(during.start), unix_seconds(during.end)));
        let trusted =
            sky.satellite.age_days(during.start).abs() <= MAX_AGE_FOR_ELEVATION_DAYS && highest_deg.is_finite();
        trusted.then_some(tenths(highest_deg))
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{at, iss, settings};
    use super::*;

    fn log() -> PassLog {
        let mut log = PassLog::new(settings());
        log.supply.satellite = Some(iss());
        log
    }

    fn today(time: &str) -> Timestamp {
        at(&format!("2019-12-10T{time}Z"))
    }

    #[test]
    fn each_pass_is_reported_once_with_what_was_heard_in_it() {
        let mut log = log();
        let mut reports = Vec::new();
        for step in 0..6 * 360 {
            let now = today("09:00:00") + SignedDuration::from_secs(10 * step);
            reports.extend(log.advance(now).map(|report| report.to_string()));
            match now.strftime("%T").to_string().as_str() {
                // The first two are just outside a pass.
                "09:22:00" | "09:32:00" | "11:00:00" | "12:44:00" => log.hear(now..now, PassOutcome::Carrier),
                // The second picture is finished after the satellite has set.
                "12:40:00" | "12:46:20" | "14:15:00" => {
                    log.hear(now - SignedDuration::from_mins(2)..now, PassOutcome::Pictures)
                }
                _ => {}
            }
        }
        let expected = [
            "the 11° pass at 09:22 UTC: nothing heard",
            "the 57° pass at 10:57 UTC: a carrier, but no picture",
            "the 49° pass at 12:34 UTC: 2 pictures",
            "the 51° pass at 14:11 UTC: 1 picture",
        ];
        assert_eq!(reports, expected);
        assert_eq!(log.outlook.last_pass.unwrap().to_string(), expected[3]);
    }

    #[test]
    fn the_next_pass_is_the_one_under_way_and_follows_a_clock_that_jumps() {
        let mut log = log();
        for (now, rise) in [("11:00:00", "10:57"), ("11:08:30", "12:34"), ("09:00:00", "09:22")] {
            assert_eq!(log.advance(today(now)), None);
            assert_eq!(log.outlook.next_pass.unwrap().rise.strftime("%R").to_string(), rise);
            assert_eq!(log.outlook.later_passes.len(), PASSES_SHOWN - 1);
        }
        assert!(log.watched.is_none());
        for now in [Timestamp::MIN, Timestamp::MAX] {
            log.advance(now);
            assert!(log.outlook.next_pass.is_none() && log.outlook.orbit_warning.is_some());
        }
    }

    #[test]
    fn a_picture_gets_its_highest_elevation_unless_the_elements_are_too_old() {
        assert_eq!(log().elevation_deg(today("11:02:00")..today("11:04:00")), Some(57.2));
        assert!(log().elevation_deg(today("10:00:00")..today("10:02:00")).unwrap() < 0.0);
        assert_eq!(log().elevation_deg(at("2020-03-01T00:00:00Z")..at("2020-03-01T00:02:00Z")), None);
    }

    #[test]
    fn the_radio_is_heard_without_waiting_for_the_log() {
        let tracker = PassTracker::start(settings());
        let mut log = lock(&tracker.log);
        let pass = self::log()
            .sky()
            .and_then(|sky| passes(sky.satellite, &settings(), today("11:00:00")..today("12:00:00")).next());
        log.watched = pass.map(PassRecord::new);
        for _ in 0..2 * MOST_WAITING_OBSERVATIONS {
            tracker.observe(Observation { at: today("11:00:00"), hears_signal: true, survey: None });
        }
        drop(log);
        assert!(tracker.advance(today("11:30:00")).unwrap().to_string().ends_with("a carrier, but no picture"));
    }
}
