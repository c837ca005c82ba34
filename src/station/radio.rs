//! The receive loop: keeps a source open, whatever happens to it, and passes its samples to the [`Listener`].

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::listener::Listener;
use super::scanner::Scanner;
use super::unsaved::Unsaved;
use crate::receiver::Input;
use crate::source::live::{Fault, Source};
use crate::status::{Board, Health, Signal, State};

/// The pauses before opening a source again; the last is repeated. With the time that it takes to notice a stall and to
/// open a dongle, reception is back within ten seconds of the dongle.
const PAUSES: [Duration; 3] = [Duration::from_millis(500), Duration::from_secs(1), Duration::from_secs(2)];
/// A source that fails sooner has not recovered, and is not logged anew.
const STEADY: Duration = Duration::from_secs(10);
/// A machine that is too slow overflows all the time.
const OVERFLOW_LOG_INTERVAL: Duration = Duration::from_secs(3600);

/// A handle on the receive loop. Clones share it.
#[derive(Clone)]
pub(super) struct Radio(Arc<Shared>);

struct Shared {
    /// Never locked during a call to the source, so the picture can be saved while a driver hangs. `None` once stopped.
    listener: Mutex<Option<Listener>>,
    stopped: Condvar,
    pulse: AtomicU64,
    board: Board,
    unsaved: Unsaved,
}

/// What the loop remembers from one source to the next.
struct Watch {
    scanner: Option<Scanner>,
    /// How far the listener has been told of the time, in samples or as a gap.
    heard_until: Instant,
    /// Faults since the source last worked steadily.
    faults: usize,
    logged_problem: String,
    logged_working: bool,
    overflow_logged: Option<Instant>,
}

impl Radio {
    pub fn new(listener: Listener, board: Board, unsaved: Unsaved) -> Self {
        Self(Arc::new(Shared {
            listener: Mutex::new(Some(listener)),
            stopped: Condvar::new(),
            pulse: 0.into(),
            board,
            unsaved,
        }))
    }

    /// Rises whenever the loop goes round, with a source or in wait for one. It stands still if a call hangs.
    pub fn pulse(&self) -> u64 {
        self.0.pulse.load(Ordering::Relaxed)
    }

    /// Ends the picture in progress, and lets the loop end.
    pub fn stop(&self) {
        let listener = self.listener().take();
        self.0.stopped.notify_all();
        if let Some(listener) = listener {
            listener.close();
        }
    }

    /// Runs until the station stops, the recording ends, or there is a fault that cannot pass.
    pub fn run(
        &self,
        mut open: impl FnMut() -> Result<Box<dyn Source>, Fault>,
        frequencies_hz: &[f64],
    ) -> anyhow::Result<()> {
        let mut watch = Watch {
            scanner: Scanner::new(frequencies_hz),
            heard_until: Instant::now(),
            faults: 0,
            logged_problem: String::new(),
            logged_working: false,
            overflow_logged: None,
        };
        loop {
            // The source outlives the report of its fault, because closing it can hang.
            let (outcome, source) = match open() {
                Ok(mut source) => (self.receive(source.as_mut(), &mut watch), Some(source)),
                Err(fault) => (Err(fault), None),
            };
            if let Err(fault) = &outcome {
                self.report(fault, &mut watch);
            }
            if !matches!(outcome, Err(Fault::Transient(_))) {
                self.stop();
                return Ok(outcome?);
            }
            drop(source);
            if self.pause(&mut watch).is_none() {
                return Ok(());
            }
        }
    }

    fn receive(&self, source: &mut dyn Source, watch: &mut Watch) -> Result<(), Fault> {
        if let Some(scanner) = &watch.scanner {
            source.tune(scanner.frequency_hz())?;
        }
        let mut first_samples = None;
        let received = self.stream(source, watch, &mut first_samples);
        if first_samples.is_some_and(|at: Instant| at.elapsed() >= STEADY) {
            watch.faults = 0;
            watch.logged_problem.clear();
        }
        received
    }

    fn stream(
        &self,
        source: &mut dyn Source,
        watch: &mut Watch,
        first_samples: &mut Option<Instant>,
    ) -> Result<(), Fault> {
        let (recorded_at, can_wait) = (source.recorded_at(), source.can_wait());
        loop {
            while recorded_at.is_some() && self.0.unsaved.is_backed_up() && self.listener().is_some() {
                self.0.pulse.fetch_add(1, Ordering::Relaxed);
                std::thread::sleep(PAUSES[0]);
            }
            let input = source.input();
            let Some(mut block) = source.read()? else { return Ok(()) };
            let (now, seconds) = (Instant::now(), block.seconds(input));
            let is_first = seconds > 0.0 && first_samples.is_none();
            if is_first {
                *first_samples = Some(now);
                block.lost_seconds = (now.duration_since(watch.heard_until).as_secs_f64() - seconds).max(0.0);
            } else if block.lost_seconds > 0.0 {
                self.report_overflow(block.lost_seconds, watch);
            }
            self.0.pulse.fetch_add(1, Ordering::Relaxed);

            let mut guard = self.listener();
            let Some(listener) = guard.as_mut() else { return Ok(()) };
            if seconds == 0.0 {
                continue;
            }
            let activity = listener.hear(input, &block, recorded_at, can_wait)?;
            watch.heard_until = now;
            if is_first {
                self.report_working(source, watch);
            }
            drop(guard);
            if let Some(frequency_hz) = watch.scanner.as_mut().and_then(|scanner| scanner.advance(seconds, activity)) {
                source.tune(frequency_hz)?;
            }
        }
    }

    /// Waits before the next attempt. `None` if the station has stopped.
    fn pause(&self, watch: &mut Watch) -> Option<()> {
        self.0.pulse.fetch_add(1, Ordering::Relaxed);
        let pause = PAUSES[watch.faults.min(PAUSES.len() - 1)];
        watch.faults = watch.faults.saturating_add(1);
        let waited = self.0.stopped.wait_timeout_while(self.listener(), pause, |listener| listener.is_some());
        let (mut listener, _) = waited.unwrap_or_else(PoisonError::into_inner);
        self.0.pulse.fetch_add(1, Ordering::Relaxed);
        // A picture goes on after a short outage, and ends by itself in a long one.
        let now = Instant::now();
        listener.as_mut()?.lose(now.duration_since(watch.heard_until).as_secs_f64());
        watch.heard_until = now;
        Some(())
    }

    fn report_working(&self, source: &dyn Source, watch: &mut Watch) {
        self.0.board.update(|status| {
            status.radio = Health::OK;
            status.state = if status.mode.is_some() { State::Receiving } else { State::Listening };
        });
        // A program that ends as soon as it has begun would otherwise fill the log.
        if std::mem::replace(&mut watch.logged_working, true) {
            return;
        }
        let what = match (source.input(), &watch.scanner) {
            (Input::Audio { rate_hz }, _) => format!("audio at {rate_hz} samples a second"),
            (Input::Iq { rate_hz, frequency_hz, .. }, scanner) => {
                let others = if scanner.is_some() { " and the other frequencies in turn" } else { "" };
                format!("{:.3} MHz{others}, at {rate_hz} samples a second", frequency_hz / 1e6)
            }
        };
        tracing::info!("listening to {}: {what}", source.name());
        source.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    }

    fn report(&self, fault: &Fault, watch: &mut Watch) {
        let problem = fault.to_string();
        self.0.board.update(|status| {
            status.counters.radio_faults += u64::from(status.radio == Health::OK);
            status.radio = Health::failing(&problem);
            status.signal = Signal::default();
            if status.state != State::Stopped {
                status.state = State::NoRadio;
            }
        });
        // Once only: a dongle that is away for a week must not wear the SD card with log lines.
        if matches!(fault, Fault::Transient(_)) && problem != watch.logged_problem {
            tracing::warn!("{problem}");
            (watch.logged_problem, watch.logged_working) = (problem, false);
        }
    }

    fn report_overflow(&self, lost_seconds: f64, watch: &mut Watch) {
        self.0.board.update(|status| status.counters.overflows += 1);
        if watch.overflow_logged.is_none_or(|at| at.elapsed() >= OVERFLOW_LOG_INTERVAL) {
            watch.overflow_logged = Some(Instant::now());
            tracing::warn!(
                "an overflow lost {lost_seconds:.2} s; if the status counts many, lower source.sample_rate_hz or change the cable"
            );
        }
    }

    /// After a panic in the receiver, the picture in progress is still worth trying to save.
    fn listener(&self) -> MutexGuard<'_, Option<Listener>> {
        self.0.listener.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
