//! The daemon: wires the other modules together, each part on a thread of its own.
//!
//! ```text
//! radio -> darkroom -> curator       radio     reads the source, and runs the receiver as samples come
//!   |         |           |          darkroom  finishes each picture and stores it
//!   +------ board and outbox         curator   combines and prunes what is stored
//!             |       |
//!            web     mqtt
//! ```
//!
//! Work only flows down and to the right, through bounded queues, so the radio waits for nothing. The thread that owns
//! the [`Station`] watches over the others, and stops them in that order.

mod crew;
mod curator;
mod darkroom;
mod heap;
mod listener;
mod radio;
mod scanner;
pub(crate) mod simulated;
mod systemd;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use jiff::Timestamp;

use self::crew::{Crew, Notice, Worker};
use self::curator::Curator;
use self::darkroom::Darkroom;
use self::listener::Listener;
pub(crate) use self::listener::new_receiver;
use self::radio::Radio;
use self::systemd::Notifier;
use crate::archive::{Archive, Retention, warn_of};
use crate::mqtt::{self, Outbox, Publisher};
use crate::orbit::{self, Tracker};
use crate::receiver::Options;
use crate::source::live::{self, Fault, Source};
use crate::status::{Board, Health, State, Status};
use crate::web;

/// How often an idle station looks after itself.
pub(crate) const TICK: Duration = Duration::from_secs(1);
/// The time allowed for stopping.
const STOP: Duration = Duration::from_secs(4);
/// Saving the picture in progress may take longer than that, on a slow machine, rather than be given up.
const SAVE: Duration = Duration::from_secs(30);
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
    crew: Crew,
    radio: Radio,
    notifier: Notifier,
    web: Option<web::Server>,
    /// The radio's last pulse, and how long it has been the last.
    pulse: (u64, Duration),
    failure: Option<anyhow::Error>,
}

impl Station {
    /// Starts every thread, and waits for no radio, broker or clock. `open` is called whenever a source is needed.
    pub fn start(
        settings: Settings,
        open: impl FnMut() -> Result<Box<dyn Source>, Fault> + Send + 'static,
    ) -> anyhow::Result<Self> {
        heap::return_large_blocks();
        let mut crew = Crew::new().context("cannot catch signals")?;
        let board = Board::new(Status::new(&settings.name, Timestamp::now()));
        let archive = Archive::new(&settings.output.directory);
        warn_of(archive.recover());
        let outbox =
            settings.mqtt.is_some().then(|| Outbox::new(warn_of(archive.owed()).unwrap_or_default(), board.clone()));

        // What can refuse its settings comes before anything that others would see.
        let publisher = settings.mqtt.zip(outbox.clone()).map(|(mqtt, outbox)| {
            Publisher::new(mqtt, settings.orbit.is_some(), archive.clone(), board.clone(), outbox)
        });
        let publisher = publisher.transpose()?;
        let web = settings.web.map(|listen| web::Server::start(listen, board.clone(), &settings.output.directory));
        let web = web.transpose()?;

        let outlets = Outlets { archive, board, outbox, tracker: settings.orbit.map(Tracker::start) };
        let (curator, to_curator) = Curator::new(&settings.output, settings.decoder.denoise, outlets.clone());
        let (darkroom, to_darkroom) = Darkroom::new(settings.output.clone(), outlets.clone(), to_curator);
        let listener = Listener::new(settings.decoder, settings.output.keep_iq, outlets.clone(), to_darkroom);
        let radio = Radio::new(listener, outlets.board.clone());

        crew.hire(Worker::Curator, move || curator.run())?;
        crew.hire(Worker::Darkroom, move || darkroom.run())?;
        if let Some(publisher) = publisher {
            crew.hire(Worker::Mqtt, move || Ok(publisher.run()?))?;
        }
        let (for_thread, frequencies_hz) = (radio.clone(), settings.source.frequencies_hz().to_vec());
        crew.hire(Worker::Radio, move || for_thread.run(open, &frequencies_hz))?;
        let notifier = Notifier::start(outlets.board.clone(), radio.clone())?;
        Ok(Self { outlets, crew, radio, notifier, web, pulse: (0, Duration::ZERO), failure: None })
    }

    pub fn status(&self) -> Status {
        self.outlets.board.status()
    }

    pub fn web_url(&self) -> Option<String> {
        self.web.as_ref().map(web::Server::url)
    }

    /// Waits up to `interval` for something to happen, and then does the housekeeping.
    pub fn attend(&mut self, interval: Duration) -> Course {
        match self.crew.next_notice(Instant::now() + interval) {
            Some(Notice::Signal) => return Course::Stop,
            Some(Notice::Ended(Err(failure))) => return self.fail(failure),
            Some(Notice::Ended(Ok(()))) | None => {}
        }
        // Counted in intervals, not by the clock, so that a pause of the whole process is not taken for a hang.
        let pulse = self.radio.pulse();
        self.pulse = (pulse, if pulse == self.pulse.0 { self.pulse.1 + interval } else { Duration::ZERO });
        if self.pulse.1 >= HANG && self.crew.is_working(Worker::Radio) {
            let problem = format!("the source has hung for {} s; if it is a dongle, replug it", HANG.as_secs());
            self.outlets.board.update(|status| status.radio = Health::failing(&problem));
            return self.fail(anyhow!(problem));
        }
        self.follow_passes();

        // The curator outlives the darkroom, which outlives the radio.
        if self.crew.is_working(Worker::Curator) {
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
        self.wait_for(Worker::Darkroom, began + SAVE);
        if self.crew.is_working(Worker::Darkroom) {
            self.fail(anyhow!("the disk does not answer, so the last picture may not be saved"));
        }
        self.outlets.board.update(|status| status.state = State::Stopped);
        if let Some(outbox) = &self.outlets.outbox {
            outbox.close(began + STOP);
        }
        for worker in [Worker::Mqtt, Worker::Radio, Worker::Curator] {
            self.wait_for(worker, began + STOP);
        }
        Ending { status: self.status(), source_is_open: self.crew.is_working(Worker::Radio), failure: self.failure }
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
        while self.crew.is_working(worker) {
            match self.crew.next_notice(deadline) {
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
