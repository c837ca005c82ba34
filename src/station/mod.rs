//! The daemon: wires the other modules together, each part on a thread of its own.
//!
//! ```text
//! radio -> finisher -> writer -> housekeeper     radio        reads the source, and runs the receiver as samples come
//!   |         |          |           |           finisher     makes each picture and its files, in memory
//!   +--------- board and outbox -----+           writer       stores them
//!                |       |                       housekeeper  combines, prunes and checks what is stored
//!               web     mqtt                     inbox        adds other stations' receptions to best-of
//!                                                 scribe       stores the gains and the logbook
//!                                                 hook         runs the operator's program, after the housekeeper
//! ```
//!
//! Work only flows down and to the right, through bounded queues, so a live radio waits for nothing. The thread that owns
//! the [`Station`] watches over the others, and stops them in that order.

mod finisher;
mod gain_keeper;
mod hook;
mod housekeeper;
pub(crate) mod inquiry;
mod outlets;
mod page_server;
mod receive_loop;
mod receivers;
mod round;
mod scanner;
mod scribe;
mod settings;
pub(crate) mod simulated;
mod stall;
mod supervisor;
mod systemd;
mod time;
mod tuning;
mod unsaved;
#[cfg(test)]
mod week;
mod workers;
mod writer;

use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use jiff::Timestamp;

use self::finisher::Finisher;
use self::hook::Hook;
pub(crate) use self::hook::HookSettings;
use self::housekeeper::Housekeeper;
use self::outlets::Outlets;
use self::page_server::PageServer;
use self::receive_loop::ReceiveLoop;
use self::receivers::ReceiverBank;
pub(crate) use self::receivers::new_receiver;
use self::scribe::Scribe;
pub(crate) use self::settings::{Output, Settings};
use self::stall::StallTimer;
use self::supervisor::Supervisor;
use self::systemd::Notifier;
pub(crate) use self::systemd::tell_systemd_of;
use self::tuning::Tuning;
use self::unsaved::Unsaved;
use self::workers::{Worker, WorkerEvent, Workers};
use self::writer::Writer;
use crate::mqtt::{Inbox, Outbox, Publisher};
use crate::orbit::{PassEvent, PassTracker, RadioState};
use crate::radio::gain::GainMemory;
use crate::radio::{self, Fault, Source};
use crate::status::{Board, Health, StationState, Status};
use crate::util::{heap, panics};

/// How often [`Station::supervise`] should be called.
pub(crate) const TICK: Duration = Duration::from_secs(1);
/// The time allowed for stopping.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);
/// Saving the picture in progress may take longer than that, on a slow machine, rather than be given up.
const SAVE_TIMEOUT: Duration = Duration::from_secs(30);
/// However long the saving took, the publisher then gets at least this long.
const LEAST_BROKER_TIME: Duration = Duration::from_secs(2);
/// How long the start waits for the archive to be read.
const OPEN_TIMEOUT: Duration = Duration::from_secs(2);
/// A call to a source that has not returned in this time is taken to have hung. Only a new process can open the source
/// again.
const HANG_TIMEOUT: Duration = Duration::from_secs(45);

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

pub(crate) struct Station {
    outlets: Outlets,
    workers: Workers,
    supervisor: Supervisor,
    unsaved: Unsaved,
    receive_loop: ReceiveLoop,
    loop_stall: StallTimer,
    notifier: Notifier,
    page: Option<PageServer>,
    hook_backlog: hook::Backlog,
    /// Nothing is ever sent: dropping this has the scribe save for the last time.
    scribe: Option<mpsc::Sender<()>>,
    failure: Option<anyhow::Error>,
}

impl Station {
    /// Starts every thread, and waits for no radio, broker, disk or clock. `open` is called whenever a source is needed.
    pub fn start(
        settings: Settings,
        open: Box<dyn FnMut() -> Result<Box<dyn Source>, Fault> + Send>,
    ) -> anyhow::Result<Self> {
        heap::return_large_blocks();
        let mut workers = Workers::new().context("cannot catch signals")?;
        let board = Board::new(Status::new(&settings.name, Timestamp::now()));
        if let Err(cause) = inquiry::answer(&settings, board.clone()) {
            tracing::debug!("`sstvd doctor` cannot ask this station: {cause}");
        }
        let archive = settings.archive();
        let Settings { source, decoder, output, mqtt, orbit, web, simulated_clock, .. } = settings;

        board.update(|status| {
            status.frequencies_hz = source.frequencies_hz().iter().map(|hz| hz.round() as u64).collect()
        });
        let outbox = mqtt.is_some().then(|| Outbox::new(board.clone()));
        let inbox = (mqtt.clone().filter(|mqtt| !mqtt.combine_with.is_empty()).zip(outbox.clone()))
            .map(|(mqtt, outbox)| Inbox::new(mqtt, archive.clone(), (&decoder).into(), board.clone(), outbox));
        let publisher = (mqtt.zip(outbox.clone()))
            .map(|(mqtt, outbox)| Publisher::new(mqtt, orbit.is_some(), archive.clone(), board.clone(), outbox));
        let page = web.map(|web| PageServer::new(web, archive.clone(), board.clone()));
        let unsaved = Unsaved::new(board.clone(), outbox.clone());

        // A recording is not of the passes that go by while it is read.
        let has_logbook = orbit.is_some() && !matches!(source, radio::Settings::File { .. });
        let scribe = Scribe {
            state_directory: simulated_clock.is_none().then(|| archive.state_directory()),
            gains: GainMemory::default(),
            logbook: has_logbook.then(|| board.logbook()),
            clock: simulated_clock.unwrap_or_default(),
        };
        // Only a radio can be retuned.
        let others = orbit
            .iter()
            .filter(|_| matches!(source, radio::Settings::Device(_)))
            .flat_map(|it| it.others.clone())
            .collect();
        let tracker = orbit.map(|orbit| PassTracker::start(orbit, scribe.clock.clone(), scribe.logbook.clone()));
        let outlets = Outlets { archive, board: board.clone(), outbox, tracker };
        let (mut housekeeper, to_housekeeper) = Housekeeper::new(&output, (&decoder).into(), outlets.clone());
        let mut hook_backlog = hook::Backlog::default();
        if let Some((hook, queue)) = output.on_picture.clone().map(|settings| Hook::new(settings, board.clone())) {
            (housekeeper.hook, hook_backlog) = (Some(queue), hook.backlog.clone());
            workers.spawn(Worker::Hook, move || {
                hook.run();
                Ok(())
            })?;
        }
        let writer = Writer::new(outlets.clone(), unsaved.clone(), to_housekeeper);
        let (finisher, to_finisher) = Finisher::new(output.clone(), outlets.clone(), unsaved.clone());
        let receive_loop = ReceiveLoop::new(
            ReceiverBank::new(decoder, output, outlets.clone(), to_finisher),
            board.clone(),
            unsaved.clone(),
        );
        let [writing, finishing, housekeeping] = [&writer.jobs, &finisher.jobs, &housekeeper.jobs].map(Clone::clone);
        let supervisor = Supervisor::new(board.clone(), unsaved.clone(), writing, finishing, housekeeping);

        let ((opened, is_open), (to_scribe, running)) = (mpsc::channel(), mpsc::channel());
        let (gains, gains_opened) = (scribe.gains.clone(), opened.clone());
        workers.spawn(Worker::Scribe, move || {
            scribe.run(gains_opened, &running);
            Ok(())
        })?;
        workers.spawn(Worker::Writer, move || writer.run(opened))?;
        // The broker should hear of what it is owed in order, but a disk that hangs must not hold up the start.
        let _ = is_open.recv_timeout(OPEN_TIMEOUT);
        workers.spawn(Worker::Housekeeper, move || {
            housekeeper.run();
            Ok(())
        })?;
        workers.spawn(Worker::Finisher, move || {
            finisher.run();
            Ok(())
        })?;
        if let Some(publisher) = publisher {
            workers.spawn(Worker::Mqtt, move || Ok(publisher.run()?))?;
        }
        if let Some(inbox) = inbox {
            workers.spawn(Worker::Inbox, move || {
                inbox.run();
                Ok(())
            })?;
        }
        let tuning = Tuning::new(source.frequencies_hz(), others, outlets.tracker.clone(), board.clone());
        let for_thread = receive_loop.clone();
        workers.spawn(Worker::Radio, move || for_thread.run(open, tuning, gains))?;
        let notifier = Notifier::start(board, receive_loop.clone())?;
        let loop_stall = StallTimer::default();
        Ok(Self {
            outlets,
            workers,
            supervisor,
            unsaved,
            receive_loop,
            loop_stall,
            notifier,
            page,
            hook_backlog,
            scribe: Some(to_scribe),
            failure: None,
        })
    }

    pub fn status(&self) -> Status {
        self.outlets.board.status()
    }

    pub fn web_url(&self) -> Option<String> {
        self.page.as_ref().and_then(PageServer::url)
    }

    /// Waits up to `interval` for a signal or the end of a worker. Then checks for stalls, and keeps the page and the
    /// passes up to date.
    pub fn supervise(&mut self, interval: Duration) -> RunState {
        match self.workers.next_event(Instant::now() + interval) {
            Some(WorkerEvent::Signal) => return RunState::Stop,
            Some(WorkerEvent::Ended(Err(failure))) => return self.fail(failure),
            Some(WorkerEvent::Ended(Ok(()))) | None => {}
        }
        let heartbeat = self.workers.is_running(Worker::Radio).then(|| self.receive_loop.heartbeat());
        if self.loop_stall.check(heartbeat, interval) >= HANG_TIMEOUT {
            let problem = format!("the source has hung for {} s; if it is a dongle, replug it", HANG_TIMEOUT.as_secs());
            self.outlets.board.update(|status| status.radio = Health::failing(&problem));
            return self.fail(anyhow!(problem));
        }
        self.supervisor.check(interval);
        self.page.iter_mut().for_each(PageServer::ensure_running);
        self.follow_passes();

        // Each worker ends only after the one that feeds it, so these are the last.
        if self.workers.is_running(Worker::Housekeeper) || self.workers.is_running(Worker::Hook) {
            return RunState::Running;
        }
        let status = self.status();
        let publishing = status.counters.unpublished_pictures > 0 && status.broker == Some(Health::OK);
        if publishing { RunState::Running } else { RunState::Finished }
    }

    /// Saves the picture in progress, says goodbye to the broker, and lets go of the radio.
    pub fn stop(mut self) -> StopReport {
        let began = Instant::now();
        self.notifier.stop();
        // The picture is ended from this thread, because the radio's may be stuck in a driver.
        self.receive_loop.stop();
        self.wait_for(Worker::Writer, began + SAVE_TIMEOUT);
        // A writer that hangs with nothing to write has lost nothing.
        if self.workers.is_running(Worker::Writer)
            && (self.unsaved.len() > 0 || self.workers.is_running(Worker::Finisher))
        {
            self.unsaved.hold();
            self.fail(anyhow!("the disk does not answer, so the last pictures are not saved"));
        }
        self.follow_passes();
        self.outlets.tracker.iter().for_each(PassTracker::enter_so_far);
        self.scribe = None;
        let deadline = (began + STOP_TIMEOUT).max(Instant::now() + LEAST_BROKER_TIME);
        self.outlets.board.update(|status| status.state = StationState::Stopped);
        if let Some(outbox) = &self.outlets.outbox {
            outbox.close(deadline);
        }
        for worker in [Worker::Mqtt, Worker::Radio, Worker::Housekeeper, Worker::Scribe, Worker::Hook] {
            self.wait_for(worker, deadline);
        }
        self.hook_backlog.log_as_dropped();
        StopReport {
            status: self.status(),
            source_is_open: self.workers.is_running(Worker::Radio),
            failure: self.failure,
        }
    }

    fn follow_passes(&self) {
        let Outlets { tracker: Some(tracker), board, outbox, .. } = &self.outlets else { return };
        let status = board.status();
        let problem = status.radio.problem().filter(|_| status.state == StationState::NoRadio).map(str::to_owned);
        let radio = RadioState { faults: status.counters.radio_faults, problem };
        let Some((outlook, events)) = panics::contain("following the passes", || tracker.advance(&radio)) else {
            return;
        };
        board.update(|status| status.outlook = outlook);
        let Some(outbox) = outbox else { return };
        for event in events {
            match event {
                PassEvent::Started(pass) => outbox.owe_pass_start(&pass),
                PassEvent::Ended(report) => outbox.owe_pass_end(&report),
            }
        }
    }

    fn wait_for(&mut self, worker: Worker, deadline: Instant) {
        while self.workers.is_running(worker) {
            match self.workers.next_event(deadline) {
                Some(WorkerEvent::Ended(Err(failure))) => _ = self.fail(failure),
                Some(_) => {}
                None => return,
            }
        }
    }

    fn fail(&mut self, failure: anyhow::Error) -> RunState {
        self.failure.get_or_insert(failure);
        RunState::Stop
    }
}
