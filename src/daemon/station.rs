//! The loop: it starts the workers, gives each event to the rules, and carries out what they ask. It never waits for the
//! disk, the network or the radio.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::watch;

use super::archiver::Archiver;
use super::event::{ArchiveJob, Effect, Event, EventSender, HousekeepingJob, Worker};
use super::finisher::Finisher;
use super::housekeeper::Housekeeper;
use super::inquiry::Inquiries;
use super::schedule::{Rules, Schedule};
use super::settings::Settings;
use super::shutdown::Phase;
use super::state::State;
use super::systemd::Notifier;
use super::{memory, threads};
use crate::archive::Archive;
use crate::best_of::Combiner;
use crate::outputs::hamlib::{Rig, Rotator};
use crate::outputs::hook::Hook;
use crate::outputs::{self, AnyOutput, Entry, Feed, mqtt, web};
use crate::passes::{Attribution, Clock, SkyLog};
use crate::radio::{self, OpenSource, Radio, RadioContext, ReceiverBank, Tuning};
use crate::status::{Monitor, SharedStatus, Snapshot, Status};
use crate::util::heap;

/// How often [`Station::supervise`] should be called.
pub(crate) const TICK: Duration = Duration::from_secs(1);
const STOPPING_TICK: Duration = Duration::from_millis(50);
/// At least two minutes of the radio's readings.
const MOST_EVENTS: usize = 256;
/// Finishing takes a small part of the time that a picture takes to come, so more than one waits only behind a source
/// that is faster than real time.
const MOST_UNFINISHED: usize = 4;

/// What the owner of a station should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RunState {
    Running,
    /// The recording has ended, and all that came of it has been dealt with.
    Finished,
    /// A signal came, or something failed: call [`Station::stop`].
    Stop,
}

/// How a station stopped.
pub(crate) struct StopReport {
    pub status: Status,
    pub failure: Option<anyhow::Error>,
    /// The radio's thread is stuck in a call to its source.
    pub source_is_open: bool,
}

/// An output's name, and where it finds the entry that is due.
type FeedSender = (&'static str, watch::Sender<Option<Arc<Entry>>>);

pub(crate) struct Station {
    state: State,
    clock: Clock,
    events: Receiver<Event>,
    sender: EventSender,
    shown: watch::Sender<Snapshot>,
    feeds: Vec<FeedSender>,
    radio: Radio,
    /// What the radio's thread is started with.
    source: Option<(OpenSource, Option<Tuning>)>,
    /// Each of these workers has at most one job or question at a time, so sending to it never waits.
    finisher: SyncSender<Attribution>,
    archiver: SyncSender<ArchiveJob>,
    housekeeper: Option<SyncSender<HousekeepingJob>>,
    /// It resumes downloads. Dropping it ends the thread that fetches elements.
    elements: SyncSender<()>,
}

/// A new output is one line here.
fn outputs_of(settings: &Settings, combiner: &Combiner, monitor: &Monitor) -> Vec<AnyOutput> {
    let (archive, has_passes) = (&combiner.archive, settings.orbit.is_some());
    let outputs = [
        settings.mqtt.clone().map(|it| mqtt::Publisher::new(it, has_passes, archive.clone(), monitor.clone()).into()),
        settings.mqtt.clone().and_then(|it| mqtt::Inbox::new(it, combiner.clone())).map(Into::into),
        settings.web.clone().map(|it| web::Page::new(it, archive.clone(), monitor.clone()).into()),
        settings.output.on_picture.clone().map(|it| Hook::new(it, archive.clone()).into()),
        settings.shack.programs.if_any().map(Into::into),
        settings.shack.rotator.clone().map(|it| Rotator(it).into()),
        settings.shack.rig.clone().map(|it| Rig(it).into()),
        Notifier::if_supervised().map(Into::into),
        Inquiries::listen(settings).map(Into::into),
    ];
    outputs.into_iter().flatten().collect()
}

impl Station {
    /// Starts the workers, and waits for no radio, broker, disk or clock. `open` is called whenever a source is needed.
    pub fn start(settings: Settings, open: OpenSource) -> anyhow::Result<Self> {
        heap::return_large_blocks();
        let (sender, events) = mpsc::sync_channel(MOST_EVENTS);
        let (sender, archive, monitor) = (EventSender(sender), settings.archive(), Monitor::default());
        threads::catch_signals(sender.clone())?;
        let combiner = Combiner { archive: archive.clone(), treatment: (&settings.decoder).into() };
        let outputs = outputs_of(&settings, &combiner, &monitor);
        let state = initial_state(&settings, &outputs);
        let (shown, status) = watch::channel(state.shown.clone());
        let (status, clock) = (SharedStatus::new(status), settings.simulated_clock.clone().unwrap_or_default());

        let keys = outputs.iter().map(|it| it.consumer.name).chain(memory::KEYS).collect();
        let archiver = start_archiver(archive.clone(), keys, &sender)?;
        let (housekeeper, jobs) = mpsc::sync_channel(1);
        let worker = Housekeeper::new(combiner, &settings.output, status.clone(), sender.clone());
        threads::spawn_worker(Worker::Housekeeper, &sender, move || {
            worker.run(jobs);
            Ok(())
        })?;
        let ((finisher, attributions), (heard, waiting)) = (mpsc::sync_channel(1), mpsc::sync_channel(MOST_UNFINISHED));
        let worker = Finisher {
            output: settings.output.clone(),
            source: settings.source.clone(),
            operator: archive.operator,
            events: sender.clone(),
            attributions,
        };
        threads::spawn_worker(Worker::Finisher, &sender, move || {
            worker.run(waiting);
            Ok(())
        })?;
        let feeds = start_outputs(outputs, &status, &sender)?;
        let (elements, resumptions) = mpsc::sync_channel(1);
        if let Some(orbit) = settings.orbit.clone() {
            threads::fetch_elements(orbit, sender.clone(), resumptions)?;
        }

        let for_radio = sender.clone();
        let report = Arc::new(move |event| for_radio.send(Event::Radio(event)));
        let context = RadioContext { report, status, monitor, clock: clock.clone() };
        let Settings { source, channels, decoder, output, orbit, .. } = settings;
        let receivers = ReceiverBank::new(decoder, output.keep_iq, output.keep_undecoded, context.clone(), heard);
        let others = orbit.filter(|_| source.can_retune()).map(|it| it.others).unwrap_or_default();
        let mut station = Self {
            state,
            clock,
            events,
            sender,
            shown,
            feeds,
            radio: Radio::new(receivers, context),
            source: Some((open, Tuning::new(source.frequencies_hz(), others, channels))),
            finisher,
            archiver,
            housekeeper: Some(housekeeper),
            elements,
        };
        station.apply(Event::Tick(Duration::ZERO));
        Ok(station)
    }

    pub fn shown(&self) -> &Snapshot {
        &self.state.shown
    }

    /// Deals with events for `interval`, or until the owner has something to do.
    pub fn supervise(&mut self, interval: Duration) -> RunState {
        let before = self.run_state();
        self.run_until(interval, |station| station.run_state() != before || before == RunState::Stop);
        self.run_state()
    }

    /// Saves the picture in progress, says goodbye to the broker, and lets go of the radio.
    pub fn stop(mut self) -> StopReport {
        self.apply(Event::Stop);
        while self.state.phase != Phase::Over {
            self.run_until(STOPPING_TICK, |station| station.state.phase == Phase::Over);
        }
        let State { shown, failure, workers, .. } = self.state;
        StopReport { status: shown.status, failure, source_is_open: workers.contains(&Worker::Radio) }
    }

    fn run_state(&self) -> RunState {
        match (self.state.wants_stop, self.state.has_finished()) {
            (true, _) => RunState::Stop,
            (false, true) => RunState::Finished,
            (false, false) => RunState::Running,
        }
    }

    fn run_until(&mut self, interval: Duration, is_done: impl Fn(&Self) -> bool) {
        let began = Instant::now();
        while let Some(left) = interval.checked_sub(began.elapsed()).filter(|_| !is_done(self)) {
            if let Ok(event) = self.events.recv_timeout(left) {
                self.apply(event);
            }
        }
        self.apply(Event::Tick(began.elapsed().min(interval)));
    }

    fn apply(&mut self, event: Event) {
        let effects = self.state.apply(event, self.clock.now());
        // An output that sees an entry, or its feed close, must also see the status that goes with that.
        self.shown.send_modify(|shown| shown.clone_from(&self.state.shown));
        for (name, feed) in &self.feeds {
            let due = self.state.due(name);
            feed.send_if_modified(|old| {
                std::mem::replace(old, due.cloned()).as_ref().map(Arc::as_ptr) != due.map(Arc::as_ptr)
            });
        }
        for effect in effects {
            if let Err(failure) = self.perform(effect) {
                self.apply(Event::Ended(Worker::Radio, Err(failure)));
            }
        }
    }

    /// A worker that cannot be reached has ended, and has said so.
    fn perform(&mut self, effect: Effect) -> anyhow::Result<()> {
        match effect {
            Effect::StartRadio(gains) => {
                let (radio, (open, tuning)) =
                    (self.radio.clone(), self.source.take().expect("the radio is started once"));
                threads::spawn_worker(Worker::Radio, &self.sender, move || radio.run(open, tuning, gains))?;
            }
            // The radio's own thread may be stuck in a driver, and the finisher may need the loop before it has room.
            Effect::StopRadio => {
                let radio = self.radio.clone();
                threads::spawn("stop", move || radio.stop())?;
            }
            Effect::ResumeDownloads => _ = self.elements.try_send(()),
            Effect::Attribute(attribution) => _ = self.finisher.try_send(attribution),
            Effect::Archive(job) => _ = self.archiver.try_send(job),
            Effect::Housekeep(job) => _ = self.housekeeper.as_ref().map(|jobs| jobs.try_send(job)),
            Effect::EndHousekeeping => self.housekeeper = None,
            Effect::CloseFeeds => self.feeds.clear(),
        }
        Ok(())
    }
}

fn initial_state(settings: &Settings, outputs: &[AnyOutput]) -> State {
    let mut status = Status::new(&settings.name, Timestamp::now());
    status.frequencies_hz = settings.source.frequencies_hz().iter().map(|hz| hz.round() as u64).collect();
    // A recording is not of the passes that go by while it is read.
    let is_live = !matches!(settings.source, radio::Settings::File { .. });
    let sky = settings.orbit.as_ref().map(|orbit| SkyLog::new(orbit, is_live, settings.simulated_clock.is_none()));
    let consumers = outputs.iter().map(|output| output.consumer.clone()).collect();
    let mut state = State::new(status, consumers, sky, fastrand::i64(..));
    state.schedule = Schedule::new(Rules {
        only_in_passes: settings.shack.only_in_passes,
        // A recording would begin again after a pause.
        may_pause: is_live && settings.mqtt.as_ref().is_some_and(|it| it.accepts_commands),
        has_programs: settings.shack.programs.if_any().is_some(),
    });
    state
}

fn start_archiver(
    archive: Archive,
    keys: Vec<&'static str>,
    events: &EventSender,
) -> anyhow::Result<SyncSender<ArchiveJob>> {
    let ((sender, jobs), for_worker) = (mpsc::sync_channel(1), events.clone());
    threads::spawn_worker(Worker::Archiver, events, move || {
        Archiver { archive, keys }.run(jobs, &for_worker);
        Ok(())
    })?;
    Ok(sender)
}

fn start_outputs(
    outputs: Vec<AnyOutput>,
    status: &SharedStatus,
    events: &EventSender,
) -> anyhow::Result<Vec<FeedSender>> {
    let (mut feeds, mut tasks) = (Vec::new(), Vec::new());
    for output in outputs {
        let ((feed, due), name, events) = (watch::channel(None), output.consumer.name, events.clone());
        feeds.push((name, feed));
        tasks
            .push((output, Feed::new(name, status.clone(), due, move |event| events.send(Event::Output(name, event)))));
    }
    threads::spawn_worker(Worker::Outputs, events, move || outputs::run(tasks))?;
    Ok(feeds)
}
