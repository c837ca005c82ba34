//! The station's threads, and the one queue on which signals and their endings arrive.

use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Instant;

use anyhow::{Context, anyhow};
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::logging;
use crate::util::panics;

/// Room for the end of every worker, and for a signal or two.
const MOST_WAITING_EVENTS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Worker {
    Radio,
    Finisher,
    Writer,
    Housekeeper,
    Mqtt,
    Inbox,
    Scribe,
    Hook,
}

pub(super) enum WorkerEvent {
    /// The station has been asked to stop.
    Signal,
    /// A worker has ended.
    Ended(anyhow::Result<()>),
}

pub(super) struct Workers {
    sender: SyncSender<(Option<Worker>, WorkerEvent)>,
    events: Receiver<(Option<Worker>, WorkerEvent)>,
    running: Vec<Worker>,
}

impl Workers {
    pub fn new() -> io::Result<Self> {
        let (sender, events) = mpsc::sync_channel(MOST_WAITING_EVENTS);
        // Each of these would otherwise kill the picture in progress.
        let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGXFSZ])?;
        // A closed terminal ends the station. `nohup` turns the output away from it, and wants the hang-up ignored.
        let (for_signals, has_terminal) = (sender.clone(), logging::is_terminal());
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            for signal in signals.forever() {
                match signal {
                    SIGHUP if !has_terminal => tracing::info!("SIGHUP is ignored; to read the config again, restart"),
                    SIGTERM | SIGINT | SIGHUP => _ = for_signals.send((None, WorkerEvent::Signal)),
                    _ => {}
                }
            }
        })?;
        Ok(Self { sender, events, running: Vec::new() })
    }

    /// Starts a thread. However it ends, an event is sent, so that a station with a part missing does not look healthy.
    pub fn spawn(
        &mut self,
        worker: Worker,
        work: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
    ) -> anyhow::Result<()> {
        let name = format!("{worker:?}").to_lowercase();
        let (sender, what) = (self.sender.clone(), format!("the {name} thread"));
        let run = move || {
            let outcome = panics::contain(&what, work).unwrap_or_else(|| Err(anyhow!("{what} has ended")));
            // If nobody listens, the process is ending.
            let _ = sender.send((Some(worker), WorkerEvent::Ended(outcome)));
        };
        thread::Builder::new().name(name).spawn(run).context("cannot start a thread")?;
        self.running.push(worker);
        Ok(())
    }

    pub fn is_running(&self, worker: Worker) -> bool {
        self.running.contains(&worker)
    }

    pub fn next_event(&mut self, deadline: Instant) -> Option<WorkerEvent> {
        let (from, event) = self.events.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()?;
        self.running.retain(|&worker| Some(worker) != from);
        Some(event)
    }
}
