//! The daemon: wires the other modules together, each part on a thread of its own.
//!
//! ```text
//! radio -> finisher -> writer -> housekeeper     radio        reads the source, and runs the receiver as samples come
//!   |         |          |           |           finisher     makes each picture and its files, in memory
//!   +--------- board and outbox -----+           writer       stores them
//!                |       |                       housekeeper  combines and prunes what is stored
//!               web     mqtt                     inbox        adds other stations' receptions to best-of
//! ```
//!
//! Work only flows down and to the right, through bounded queues, so a live radio waits for nothing. The thread that owns
//! the [`Station`] watches over the others, and stops them in that order.

mod finisher;
mod housekeeper;
mod listener;
mod page;
mod progress;
mod radio;
mod scanner;
pub(crate) mod simulated;
mod supervisor;
mod systemd;
mod unsaved;
mod workers;
mod writer;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use jiff::Timestamp;

use self::finisher::Finisher;
use self::housekeeper::Housekeeper;
use self::listener::Listener;
pub(crate) use self::listener::new_receiver;
use self::page::Page;
use self::progress::StallTimer;
use self::radio::Radio;
use self::supervisor::Supervisor;
use self::systemd::Notifier;
pub(crate) use self::systemd::tell_systemd_of;
use self::unsaved::Unsaved;
use self::workers::{Notice, Worker, Workers};
use self::writer::Writer;
use crate::archive::{Archive, Retention};
use crate::mqtt::{self, Inbox, Outbox, Publisher};
use crate::orbit::{self, Tracker};
use crate::receiver::Options;
use crate::source::live::{self, Fault, Source};
use crate::status::{Board, Health, State, Status};
use crate::{heap, panics};

/// How often an idle station looks after itself.
pub(crate) const TICK: Duration = Duration::from_secs(1);
/// The time allowed for stopping.
const STOP: Duration = Duration::from_secs(4);
/// Saving the picture in progress may take longer than that, on a slow machine, rather than be given up.
const SAVE: Duration = Duration::from_secs(30);
/// What the broker is given after that, at the least.
const FAREWELL: Duration = Duration::from_secs(2);
/// How long the start waits for the archive to be read.
const OPENING: Duration = Duration::from_secs(2);
/// A source that does not come back from a call for this long never will. Only a new process can open it again.
const HANG: Duration = Duration::from_secs(45);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub name: String,
    pub source: live::Settings,
    pub decoder: Options,
    pub output: Output,
    pub mqtt: Option<mqtt::Settings>,
    pub orbit: Option<orbit::Settings>,
    pub web: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub directory: PathBuf,
    pub keep_audio: bool,
    pub keep_iq: bool,
    pub keep_undecoded: bool,
    pub best_of: bool,
    pub retention: Retention,
}

/// What the owner of a station should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Course {
    Running,
    /// The recording has ended, and all that came of it has been dealt with.
    Finished,
    /// A signal came, or something failed: call [`Station::stop`].
    Stop,
}

/// How a station stopped.
pub(crate) struct Ending {
    pub status: Status,
    pub failure: Option<anyhow::Error>,
    /// The radio's thread is stuck in a call to its source.
    pub source_is_open: bool,
}

/// Where the threads leave their results.
#[derive(Clone)]
struct Outlets {
    archive: Archive,
    board: Board,
    /// `None` without a broker.
    outbox: Option<Outbox>,
    /// `None` without a position.
    tracker: Option<Tracker>,
}

pub(crate) struct Station {
    outlets: Outlets,
    workers: Workers,
    supervisor: Supervisor,
    unsaved: Unsaved,
    radio: Radio,
    radio_stall: StallTimer,
    notifier: Notifier,
    page: Option<Page>,
    failure: Option<anyhow::Error>,
}

impl Station {
    /// Starts every thread, and waits for no radio, broker, disk or clock. `open` is called whenever a source is needed.
    pub fn start(
        settings: Settings,
        open: impl FnMut() -> Result<Box<dyn Source>, Fault> + Send + 'static,
    ) -> anyhow::Result<Self> {
        heap::return_large_blocks();
        let mut workers = Workers::new().context("cannot catch signals")?;
        let Settings { name, source, decoder, output, mqtt, orbit, web } = settings;
        let (archive, board) = (Archive::new(&output.directory), Board::new(Status::new(&name, Timestamp::now())));
        let outbox = mqtt.is_some().then(|| Outbox::new(board.clone()));
        let inbox = (mqtt.clone().filter(|mqtt| !mqtt.combine_with.is_empty()).zip(outbox.clone()))
            .map(|(mqtt, outbox)| Inbox::new(mqtt, archive.clone(), decoder.treatment(), board.clone(), outbox));
        let publisher = (mqtt.zip(outbox.clone()))
            .map(|(mqtt, outbox)| Publisher::new(mqtt, orbit.is_some(), archive.clone(), board.clone(), outbox));
        let page = web.map(|address| Page::new(address, output.directory.clone(), board.clone()));
        let unsaved = Unsaved::new(board.clone(), outbox.clone());

        let outlets = Outlets { archive, board: board.clone(), outbox, tracker: orbit.map(Tracker::start) };
        let (housekeeper, to_housekeeper) = Housekeeper::new(&output, decoder.treatment(), outlets.clone());
        let writer = Writer::new(outlets.clone(), unsaved.clone(), to_housekeeper);
        let (finisher, to_finisher) = Finisher::new(output.clone(), outlets.clone(), unsaved.clone());
        let radio =
            Radio::new(Listener::new(decoder, output, outlets.clone(), to_finisher), board.clone(), unsaved.clone());
        let [writing, finishing, housekeeping] = [&writer.jobs, &finisher.jobs, &housekeeper.jobs].map(Clone::clone);
        let supervisor = Supervisor::new(board.clone(), unsaved.clone(), writing, finishing, housekeeping);

        let (opened, is_open) = mpsc::channel();
        workers.spawn(Worker::Writer, move || writer.run(opened))?;
        // The broker should hear of what it is owed in order, but a disk that hangs must not hold up the start.
        let _ = is_open.recv_timeout(OPENING);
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
        let (for_thread, frequencies_hz) = (radio.clone(), source.frequencies_hz().to_vec());
        workers.spawn(Worker::Radio, move || for_thread.run(open, &frequencies_hz))?;
        let notifier = Notifier::start(board, radio.clone())?;
        let radio_stall = StallTimer::default();
        Ok(Self { outlets, workers, supervisor, unsaved, radio, radio_stall, notifier, page, failure: None })
    }

    pub fn status(&self) -> Status {
        self.outlets.board.status()
    }

    pub fn web_url(&self) -> Option<String> {
        self.page.as_ref().and_then(Page::url)
    }

    /// Waits up to `interval` for something to happen, and then does the housekeeping.
    pub fn attend(&mut self, interval: Duration) -> Course {
        match self.workers.next_notice(Instant::now() + interval) {
            Some(Notice::Signal) => return Course::Stop,
            Some(Notice::Ended(Err(failure))) => return self.fail(failure),
            Some(Notice::Ended(Ok(()))) | None => {}
        }
        let pulse = self.workers.is_running(Worker::Radio).then(|| self.radio.pulse());
        if self.radio_stall.look(pulse, interval) >= HANG {
            let problem = format!("the source has hung for {} s; if it is a dongle, replug it", HANG.as_secs());
            self.outlets.board.update(|status| status.radio = Health::failing(&problem));
            return self.fail(anyhow!(problem));
        }
        self.supervisor.look(interval);
        self.page.iter_mut().for_each(Page::keep_up);
        panics::contain("following the passes", || self.follow_passes());

        // Each worker outlives the one that feeds it.
        if self.workers.is_running(Worker::Housekeeper) {
            return Course::Running;
        }
        let status = self.status();
        let publishing = status.counters.unpublished_pictures > 0 && status.broker == Some(Health::OK);
        if publishing { Course::Running } else { Course::Finished }
    }

    /// Saves the picture in progress, says goodbye to the broker, and lets go of the radio.
    pub fn stop(mut self) -> Ending {
        let began = Instant::now();
        self.notifier.stop();
        // Not left to the radio's thread, which may be stuck in a driver.
        self.radio.stop();
        self.wait_for(Worker::Writer, began + SAVE);
        // A writer that hangs with nothing to write has lost nothing.
        if self.workers.is_running(Worker::Writer)
            && (self.unsaved.len() > 0 || self.workers.is_running(Worker::Finisher))
        {
            self.unsaved.hold();
            self.fail(anyhow!("the disk does not answer, so the last pictures are not saved"));
        }
        let deadline = (began + STOP).max(Instant::now() + FAREWELL);
        self.outlets.board.update(|status| status.state = State::Stopped);
        if let Some(outbox) = &self.outlets.outbox {
            outbox.close(deadline);
        }
        for worker in [Worker::Mqtt, Worker::Radio, Worker::Housekeeper] {
            self.wait_for(worker, deadline);
        }
        Ending { status: self.status(), source_is_open: self.workers.is_running(Worker::Radio), failure: self.failure }
    }

    fn follow_passes(&self) {
        let Outlets { tracker: Some(tracker), board, outbox, .. } = &self.outlets else { return };
        let ended = tracker.advance(Timestamp::now());
        let outlook = tracker.outlook();
        board.update(|status| status.outlook = outlook);
        if let (Some(report), Some(outbox)) = (ended, outbox) {
            outbox.tell_of_pass(&report);
        }
    }

    fn wait_for(&mut self, worker: Worker, deadline: Instant) {
        while self.workers.is_running(worker) {
            match self.workers.next_notice(deadline) {
                Some(Notice::Ended(Err(failure))) => _ = self.fail(failure),
                Some(_) => {}
                None => return,
            }
        }
    }

    fn fail(&mut self, failure: anyhow::Error) -> Course {
        self.failure.get_or_insert(failure);
        Course::Stop
    }
}
