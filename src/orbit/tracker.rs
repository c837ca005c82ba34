//! Shares the [`SkyLog`] among the station's threads, and keeps its elements fresh.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::attribution::{Attribution, HeardPicture};
use super::clock::Clock;
use super::logbook::Logbook;
use super::pass_log::PassEvent;
use super::record::{Observation, RadioState, StoredPicture};
use super::settings::Settings;
use super::sky_log::{Outlook, SkyLog, Up};
use super::supply::ElementSupply;
use crate::util::panics::lock;

/// How often the elements file or the download's cache is looked at.
const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
/// Observations come some fifteen times a second and are taken every second. If they are not taken, the newest are
/// dropped, and the pass's entry then shows less time listened.
const MOST_WAITING_OBSERVATIONS: usize = 1024;
/// They are wanted from this long before a rise, so that none of the pass is lost between two looks at the clock.
const OBSERVING_LEAD: SignedDuration = SignedDuration::from_secs(5);

/// A handle on the station's log of passes. Clones share it, and no method waits for the disk or the network.
#[derive(Clone)]
pub(crate) struct PassTracker {
    shared: Arc<Shared>,
    observations: SyncSender<Observation>,
    /// Nothing is ever sent: the thread that fetches elements ends when the last of these is dropped.
    _alive: Sender<()>,
}

struct Shared {
    log: Mutex<SkyLog>,
    clock: Clock,
    waiting: Mutex<Receiver<Observation>>,
    wants_observations: AtomicBool,
    /// The bits of [`Up::Others`], or a larger number for [`Up::Main`].
    up: AtomicU64,
}

impl PassTracker {
    /// With no logbook, it only predicts.
    pub fn start(settings: Settings, clock: Clock, logbook: Option<Logbook>) -> Self {
        let ((observations, waiting), (alive, dropped)) =
            (mpsc::sync_channel(MOST_WAITING_OBSERVATIONS), mpsc::channel());
        let log = Mutex::new(SkyLog::new(&settings, logbook.as_ref()));
        let shared = Arc::new(Shared {
            log,
            clock,
            waiting: Mutex::new(waiting),
            wants_observations: true.into(),
            up: u64::MAX.into(),
        });
        let for_thread = Arc::clone(&shared);
        let fetch = move || {
            let mut supplies: Vec<_> = settings.senders().map(|_| ElementSupply::default()).collect();
            loop {
                for (index, (sender, supply)) in settings.senders().zip(&mut supplies).enumerate() {
                    supply.refresh(sender, &settings, Timestamp::now());
                    lock(&for_thread.log).take_elements(index, supply.clone());
                }
                if dropped.recv_timeout(REFRESH_INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
            }
        };
        if let Err(cause) = std::thread::Builder::new().name("elements".into()).spawn(fetch) {
            tracing::warn!("there will be no passes: cannot start the thread that fetches elements: {cause}");
        }
        Self { shared, observations, _alive: alive }
    }

    pub fn now(&self) -> Timestamp {
        self.shared.clock.now()
    }

    /// Brings the outlook up to the present. Call it every second or so; it returns each event once.
    pub fn advance(&self, radio: &RadioState) -> (Outlook, Vec<PassEvent>) {
        let observed: Vec<Observation> = lock(&self.shared.waiting).try_iter().collect();
        let (mut log, now) = (lock(&self.shared.log), self.now());
        let events = log.advance(now, radio, &observed);
        self.shared.wants_observations.store(log.is_any_near(now, OBSERVING_LEAD), Ordering::Relaxed);
        let up = if let Up::Others(bits) = log.up(now) { bits.into() } else { u64::MAX };
        self.shared.up.store(up, Ordering::Relaxed);
        (log.outlook(), events)
    }

    /// As it was at the last [`Self::advance`]. It takes no lock.
    pub fn up(&self) -> Up {
        u32::try_from(self.shared.up.load(Ordering::Relaxed)).map_or(Up::Main, Up::Others)
    }

    /// Enters the pass under way as it stands, for a station that is stopping.
    pub fn enter_so_far(&self) {
        lock(&self.shared.log).enter_so_far(self.now());
    }

    /// Whether any satellite is up, or about to be.
    pub fn wants_observations(&self) -> bool {
        self.shared.wants_observations.load(Ordering::Relaxed)
    }

    /// This is for the radio's thread, so it does not wait even for a prediction that is being made.
    pub fn observe(&self, observation: Observation) {
        let _ = self.observations.try_send(observation);
    }

    /// Names a picture's sender, and counts it for that satellite's pass.
    pub fn attribute(&self, picture: &HeardPicture) -> Attribution {
        lock(&self.shared.log).attribute(picture)
    }

    pub fn stored_picture(&self, satellite: Option<&str>, during: Range<Timestamp>, picture: StoredPicture) {
        lock(&self.shared.log).note_file(satellite, during, picture);
    }
}

#[cfg(test)]
mod tests {
    use super::super::ElementSource;
    use super::super::testing::{TLE, high_pass, settings};
    use super::*;

    #[test]
    fn the_radio_is_heard_without_waiting_for_the_log() {
        let (pass, clock, logbook) = (high_pass(), Clock::default(), Logbook::default());
        clock.set(Some(pass.peak));
        logbook.open(None, pass.peak);
        let settings = Settings { elements: ElementSource::Given(TLE.into()), ..settings() };
        let tracker = PassTracker::start(settings, clock.clone(), Some(logbook));
        while tracker.advance(&RadioState::default()).1.is_empty() {
            std::thread::yield_now();
        }
        let log = lock(&tracker.shared.log);
        for _ in 0..2 * MOST_WAITING_OBSERVATIONS {
            assert!(tracker.wants_observations());
            tracker.observe(Observation::of_quiet(tracker.now(), 0.125));
        }
        drop(log);
        clock.set(Some(pass.set + SignedDuration::from_mins(2)));
        assert_eq!(tracker.advance(&RadioState::default()).0.last_pass.unwrap().listened_s, 128.0);
    }
}
