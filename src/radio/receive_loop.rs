//! The receive loop: keeps a source open, whatever happens to it, and passes its samples to the [`ReceiverBank`].

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sstvd_core::receiver::Input;

use super::channel::TWENTY_METRES_HZ;
use super::event::{RadioContext, RadioEvent};
use super::gain::Remembered;
use super::gain_keeper::GainKeeper;
use super::interface::{Fault, Source};
use super::receivers::{ReceiverBank, SourceTraits};
use super::tuning::Tuning;
use crate::util::backoff::Backoff;
use crate::util::panics;

/// The pauses before opening a source again. With the time that it takes to notice a stall and to open a dongle,
/// reception is back within ten seconds of the dongle.
const BACKOFF: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(2));
/// How often a recording that waits for the disk looks again.
const DISK_POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How often the loop looks whether a radio that is lent is wanted again.
const LENT_POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A source that fails sooner than this after opening has not recovered, so its fault is not logged again.
const STABLE_AFTER: Duration = Duration::from_secs(10);
/// A machine that is too slow overflows all the time, so that is logged only this often.
const OVERFLOW_LOG_INTERVAL: Duration = Duration::from_secs(3600);

/// It is called whenever a source is needed.
pub(crate) type OpenSource = Box<dyn FnMut() -> Result<Box<dyn Source>, Fault> + Send>;

/// A handle on the receive loop. Clones share it.
#[derive(Clone)]
pub(crate) struct Radio(Arc<LoopState>);

struct LoopState {
    /// This is never locked during a call to the source, so the picture can be saved while a driver hangs. It is `None`
    /// once stopped.
    receivers: Mutex<Option<ReceiverBank>>,
    stopped: Condvar,
    context: RadioContext,
}

/// Why a source that works is no longer read.
enum Ending {
    /// The recording is over, or the station has stopped.
    Finished,
    Lent,
}

/// What the loop remembers from one source to the next.
struct SourceHistory {
    tuning: Option<Tuning>,
    gain: GainKeeper,
    /// What was last logged of the samples.
    logged_sample_problem: Option<String>,
    /// The time up to which the receivers have been given samples, or told of a gap.
    heard_until: Instant,
    /// It is reset once the source has worked steadily.
    backoff: Backoff,
    logged_problem: String,
    logged_working: bool,
    overflow_logged: Option<Instant>,
}

impl SourceHistory {
    fn retune(&mut self, source: &mut dyn Source) -> Result<(), Fault> {
        source.set_port(&self.tuning.as_ref().map(Tuning::port).unwrap_or_default())?;
        self.gain.move_to(source, self.tuning.as_ref().map(Tuning::frequency_hz))
    }
}

impl Radio {
    pub fn new(receivers: ReceiverBank, context: RadioContext) -> Self {
        Self(Arc::new(LoopState { receivers: Mutex::new(Some(receivers)), stopped: Condvar::new(), context }))
    }

    /// Ends the picture in progress, and lets the loop end.
    pub fn stop(&self) {
        let receivers = self.receivers().take();
        self.0.stopped.notify_all();
        if let Some(receivers) = receivers {
            receivers.close();
        }
    }

    /// Runs until the station stops, the recording ends, or there is a permanent fault.
    pub fn run(
        &self,
        mut open: OpenSource,
        tuning: Option<Tuning>,
        gains: BTreeMap<u32, Remembered>,
    ) -> anyhow::Result<()> {
        let mut history = SourceHistory {
            tuning,
            gain: GainKeeper::new(gains),
            logged_sample_problem: None,
            heard_until: Instant::now(),
            backoff: BACKOFF,
            logged_problem: String::new(),
            logged_working: false,
            overflow_logged: None,
        };
        while self.wait_while_lent(&mut history).is_some() {
            // The fault is reported before the source is dropped, because closing it can hang.
            let (outcome, source) = match open() {
                Ok(mut source) => (self.receive(source.as_mut(), &mut history), Some(source)),
                Err(fault) => (Err(fault), None),
            };
            if let Err(fault) = &outcome {
                self.report(fault, &mut history);
            }
            if matches!(outcome, Ok(Ending::Finished) | Err(Fault::Permanent(_))) {
                self.stop();
                return Ok(outcome.map(drop)?);
            }
            drop(source);
            if outcome.is_err() && self.pause(&mut history).is_none() {
                break;
            }
        }
        Ok(())
    }

    /// `None` if the station has stopped.
    fn wait_while_lent(&self, history: &mut SourceHistory) -> Option<()> {
        while self.0.context.status.read(|it| it.is_radio_lent) {
            let mut receivers = self.receivers();
            receivers.as_mut()?.clear();
            self.0.context.report(RadioEvent::Closed);
            history.backoff.reset();
            (history.logged_problem, history.logged_working) = (String::new(), false);
            drop(self.0.stopped.wait_timeout(receivers, LENT_POLL_INTERVAL));
        }
        Some(())
    }

    fn receive(&self, source: &mut dyn Source, history: &mut SourceHistory) -> Result<Ending, Fault> {
        history.gain.begin(source);
        if let Some(tuning) = &mut history.tuning {
            tuning.fit(source)?;
        }
        history.retune(source)?;
        let mut first_samples = None;
        let received = self.stream(source, history, &mut first_samples);
        if first_samples.is_some_and(|at: Instant| at.elapsed() >= STABLE_AFTER) {
            history.backoff.reset();
            history.logged_problem.clear();
        }
        received
    }

    fn stream(
        &self,
        source: &mut dyn Source,
        history: &mut SourceHistory,
        first_samples: &mut Option<Instant>,
    ) -> Result<Ending, Fault> {
        let (traits, context) = (SourceTraits::of(source), &self.0.context);
        let recorded_at = traits.recorded_at;
        while !context.status.read(|it| it.is_radio_lent) {
            // A recording can come faster than the disk takes its pictures, so it waits for the disk.
            while recorded_at.is_some() && context.status.read(|it| it.is_backed_up) && self.receivers().is_some() {
                context.report(RadioEvent::Alive);
                std::thread::sleep(DISK_POLL_INTERVAL);
            }
            let input = source.input();
            let Some(mut block) = source.read()? else { return Ok(Ending::Finished) };
            let (now, seconds) = (Instant::now(), block.seconds(input));
            let is_first = seconds > 0.0 && first_samples.is_none();
            if is_first {
                *first_samples = Some(now);
                block.lost_seconds =
                    (now.duration_since(history.heard_until).as_secs_f64() - seconds - block.idle_seconds).max(0.0);
            } else if block.lost_seconds > 0.0 {
                self.report_overflow(block.lost_seconds, history);
            }

            let mut guard = self.receivers();
            let Some(receivers) = guard.as_mut() else { return Ok(Ending::Finished) };
            if seconds + block.idle_seconds == 0.0 {
                context.report(RadioEvent::Alive);
                continue;
            }
            let channel = history.tuning.as_ref().and_then(Tuning::channel);
            let activity = receivers.hear(input, channel, &block, history.gain.state(), traits)?;
            history.gain.hear(&block, activity, |band, gain| context.report(RadioEvent::Gain(band, gain)));
            history.heard_until = now;
            if is_first {
                self.report_working(source, history);
            }
            // Nothing can be done about the samples of a recording.
            let problem = receivers.input_problem().or_else(|| history.gain.problem());
            self.report_samples(problem.filter(|_| recorded_at.is_none()), history);
            drop(guard);
            let up = context.status.read(|it| it.up);
            let next_hz = history.tuning.as_mut().and_then(|tuning| tuning.advance(seconds, activity, up));
            if let Some(frequencies_hz) = history.tuning.as_mut().and_then(|tuning| tuning.new_frequencies_hz.take()) {
                context.report(RadioEvent::Frequencies(frequencies_hz));
            }
            match next_hz {
                Some(_) => history.retune(source)?,
                None => history.gain.adjust(source)?,
            }
        }
        Ok(Ending::Lent)
    }

    /// Waits before the next attempt. `None` if the station has stopped.
    fn pause(&self, history: &mut SourceHistory) -> Option<()> {
        self.0.context.report(RadioEvent::Alive);
        let pause = history.backoff.next_pause();
        let waited = self.0.stopped.wait_timeout_while(self.receivers(), pause, |receivers| receivers.is_some());
        let (mut receivers, _) = waited.unwrap_or_else(PoisonError::into_inner);
        self.0.context.report(RadioEvent::Alive);
        // A picture goes on after a short outage, and ends by itself in a long one.
        let now = Instant::now();
        receivers.as_mut()?.skip(now.duration_since(history.heard_until).as_secs_f64());
        history.heard_until = now;
        Some(())
    }

    fn report_working(&self, source: &dyn Source, history: &mut SourceHistory) {
        self.0.context.report(RadioEvent::Working {
            reaches_hf: source.can_tune(TWENTY_METRES_HZ),
            source: source.name(),
            sample_problem: history.logged_sample_problem.clone(),
        });
        // A program that ends as soon as it has begun would otherwise fill the log.
        if std::mem::replace(&mut history.logged_working, true) {
            return;
        }
        let what = match (source.input(), &history.tuning) {
            (Input::Audio { rate_hz }, _) => format!("audio at {rate_hz} samples a second"),
            (Input::Iq { rate_hz, frequency_hz, .. }, tuning) => {
                let others = if tuning.is_some() { " and the other frequencies in turn" } else { "" };
                format!("{:.3} MHz{others}, at {rate_hz} samples a second", frequency_hz / 1e6)
            }
        };
        tracing::info!("listening to {}: {what}", source.name());
        source.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    }

    fn report_samples(&self, problem: Option<String>, history: &mut SourceHistory) {
        if problem == history.logged_sample_problem {
            return;
        }
        match &problem {
            Some(problem) => tracing::warn!("{problem}"),
            None => tracing::info!("the radio's samples are right again"),
        }
        self.0.context.report(RadioEvent::SampleProblem(problem.clone()));
        history.logged_sample_problem = problem;
    }

    fn report(&self, fault: &Fault, history: &mut SourceHistory) {
        let problem = fault.to_string();
        self.0.context.report(RadioEvent::Fault(problem.clone()));
        // Once only: a dongle that is away for a week must not wear the SD card with log lines.
        if matches!(fault, Fault::Transient(_)) && problem != history.logged_problem {
            tracing::warn!("{problem}");
            (history.logged_problem, history.logged_working) = (problem, false);
        }
    }

    fn report_overflow(&self, lost_seconds: f64, history: &mut SourceHistory) {
        self.0.context.report(RadioEvent::Overflow);
        if history.overflow_logged.is_none_or(|at| at.elapsed() >= OVERFLOW_LOG_INTERVAL) {
            history.overflow_logged = Some(Instant::now());
            tracing::warn!(
                "an overflow lost {lost_seconds:.2} s; if the status counts many, lower source.sample_rate_hz or change the cable"
            );
        }
    }

    /// After a panic in the receiver, the picture in progress is still worth trying to save.
    fn receivers(&self) -> MutexGuard<'_, Option<ReceiverBank>> {
        panics::lock(&self.0.receivers)
    }
}
