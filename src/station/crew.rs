//! The station's threads, and the one queue on which signals and their endings arrive.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Instant;

use anyhow::{Context, anyhow};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Worker {
    Radio,
    Darkroom,
    Curator,
    Mqtt,
}

pub(super) enum Notice {
    /// The station has been asked to stop.
    Signal,
    /// A worker has ended.
    Ended(anyhow::Result<()>),
}

pub(super) struct Crew {
    sender: SyncSender<(Option<Worker>, Notice)>,
    notices: Receiver<(Option<Worker>, Notice)>,
    working: Vec<Worker>,
}

impl Crew {
    pub fn new() -> io::Result<Self> {
        let (sender, notices) = mpsc::sync_channel(8);
        // A closed terminal is a reason to save the picture too. SIGXFSZ is caught only so that a write fails instead.
        let mut signals =
            Signals::new([SIGTERM, SIGINT, SIGXFSZ].into_iter().chain(heeds_hang_up().then_some(SIGHUP)))?;
        let for_signals = sender.clone();
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            for _ in signals.forever().filter(|&signal| signal != SIGXFSZ) {
                let _ = for_signals.send((None, Notice::Signal));
            }
        })?;
        Ok(Self { sender, notices, working: Vec::new() })
    }

    /// Starts a thread. However it ends, there is a notice: a station with a part missing must not look alive.
    pub fn hire(
        &mut self,
        worker: Worker,
        work: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
    ) -> anyhow::Result<()> {
        let name = format!("{worker:?}").to_lowercase();
        let (sender, panicked) = (self.sender.clone(), format!("the {name} thread panicked, which is a bug in sstvd"));
        let run = move || {
            let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(anyhow!(panicked)));
            // If nobody listens, the process is ending.
            let _ = sender.send((Some(worker), Notice::Ended(outcome)));
        };
        thread::Builder::new().name(name).spawn(run).context("cannot start a thread")?;
        self.working.push(worker);
        Ok(())
    }

    pub fn is_working(&self, worker: Worker) -> bool {
        self.working.contains(&worker)
    }

    pub fn next_notice(&mut self, deadline: Instant) -> Option<Notice> {
        let (from, notice) = self.notices.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()?;
        self.working.retain(|&worker| Some(worker) != from);
        Some(notice)
    }
}

/// `nohup` turns the output away from the terminal, and wants the hang-up ignored.
fn heeds_hang_up() -> bool {
    io::IsTerminal::is_terminal(&io::stderr())
}
