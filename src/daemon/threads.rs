//! Starting the station's threads, and the two small ones that only fetch events for the loop.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use jiff::Timestamp;
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::event::{Event, EventSender, Worker};
use crate::logging;
use crate::orbit::{self, ElementSupply};
use crate::util::panics;

/// How often the elements file or the download's record is looked at.
const ELEMENTS_INTERVAL: Duration = Duration::from_secs(60);

pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> anyhow::Result<()> {
    thread::Builder::new().name(name.to_owned()).spawn(work).map(drop).context("cannot start a thread")
}

/// However the worker ends, the loop hears of it, so that a station with a part missing does not look healthy.
pub(super) fn spawn_worker(
    worker: Worker,
    events: &EventSender,
    work: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
) -> anyhow::Result<()> {
    let (name, events) = (format!("{worker:?}").to_lowercase(), events.clone());
    let what = format!("the {name} thread");
    spawn(&name, move || {
        let outcome = panics::contain(&what, work).unwrap_or_else(|| Err(anyhow!("{what} has ended")));
        events.send(Event::Ended(worker, outcome));
    })
}

pub(super) fn catch_signals(events: EventSender) -> anyhow::Result<()> {
    // Each of these would otherwise kill the picture in progress.
    let caught = [SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGXFSZ];
    let mut signals = Signals::new(caught).context("cannot catch signals")?;
    // A closed terminal ends the station. `nohup` turns the output away from it, and wants the hang-up ignored.
    let has_terminal = logging::is_terminal();
    spawn("signals", move || {
        for signal in signals.forever() {
            match signal {
                SIGHUP if !has_terminal => tracing::info!("SIGHUP is ignored; to read the config again, restart"),
                SIGTERM | SIGINT | SIGHUP => events.send(Event::Signal),
                _ => {}
            }
        }
    })
}

/// Keeps the elements fresh until the sender of `resumptions` is dropped. A download can take half a minute.
pub(super) fn fetch_elements(
    settings: orbit::Settings,
    events: EventSender,
    resumptions: Receiver<()>,
) -> anyhow::Result<()> {
    spawn("elements", move || {
        let mut supplies: Vec<_> = settings.senders().map(|_| ElementSupply::default()).collect();
        loop {
            for (index, (sender, supply)) in settings.senders().zip(&mut supplies).enumerate() {
                supply.refresh(sender, &settings, Timestamp::now());
                events.send(Event::Elements(index, Box::new(supply.clone())));
            }
            match resumptions.recv_timeout(ELEMENTS_INTERVAL) {
                Ok(()) => {
                    if let Err(error) = settings.elements.resume_downloads() {
                        tracing::warn!("downloads cannot be resumed: {error}");
                    }
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
    })
}
