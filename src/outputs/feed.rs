//! The one interface between the station and an output.
//!
//! An output reads the status whenever it likes, and is given each entry of the journal that it takes, in order, until it
//! has acknowledged that entry. It changes nothing itself: it reports to the station's loop.

use std::pin::Pin;
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::watch;

use super::notification::{Entry, EntryKey, Notification};
use crate::status::{Health, SharedStatus};

/// It runs on the outputs' one thread, so whatever waits for the disk or computes at length goes to a blocking task.
pub(crate) trait Output: Send + 'static {
    /// Its key in the status, and the name of its cursor and of what it remembers.
    const NAME: &'static str;

    /// `None` for one that the status does not show.
    fn initial_health() -> Option<Health> {
        Some(Health::OK)
    }

    fn takes(_: &Notification) -> bool {
        false
    }

    /// It should end soon after the feed has closed.
    fn run(self, feed: Feed) -> impl Future<Output = ()> + Send;
}

/// What the station's loop knows of an output.
#[derive(Clone)]
pub(crate) struct Consumer {
    pub name: &'static str,
    pub health: Option<Health>,
    pub takes: fn(&Notification) -> bool,
}

type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// An output of any kind, before it runs.
pub(crate) struct AnyOutput {
    pub consumer: Consumer,
    pub run: Box<dyn FnOnce(Feed) -> Task + Send>,
}

impl<O: Output> From<O> for AnyOutput {
    fn from(output: O) -> Self {
        let consumer = Consumer { name: O::NAME, health: O::initial_health(), takes: O::takes };
        Self { consumer, run: Box::new(|feed| Box::pin(output.run(feed))) }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum OutputEvent {
    Health(Health),
    Acknowledged(EntryKey),
    /// It cannot be dealt with now, and should hold up no other entry.
    Deferred(EntryKey),
    /// A value for the output's next run.
    Remember(Value),
    /// The page's address.
    Serving(String),
    HookFailed,
    /// The program of the handover with this number has run.
    HandedOver(u64),
    Command(Command),
}

/// What a person can tell a running station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Command {
    Listen,
    Pause,
    ResumeDownloads,
}

#[derive(Clone)]
pub(crate) struct Feed {
    pub status: SharedStatus,
    name: &'static str,
    /// The entry that the output should deal with next. Its sender is dropped when the station stops.
    due: watch::Receiver<Option<Arc<Entry>>>,
    /// The loop may not have heard of it yet.
    answered: Option<EntryKey>,
    report: Arc<dyn Fn(OutputEvent) + Send + Sync>,
}

impl Feed {
    pub fn new(
        name: &'static str,
        status: SharedStatus,
        due: watch::Receiver<Option<Arc<Entry>>>,
        report: impl Fn(OutputEvent) + Send + Sync + 'static,
    ) -> Self {
        Self { status, name, due, answered: None, report: Arc::new(report) }
    }

    /// The entry that is due, if there is one.
    pub fn due(&self) -> Option<Arc<Entry>> {
        self.due.borrow().clone().filter(|entry| Some(entry.key) != self.answered && !self.is_closed())
    }

    /// Waits until an entry is due. `None` once the feed has closed. Nothing is lost if the wait is cancelled.
    pub async fn next(&mut self) -> Option<Arc<Entry>> {
        while self.due().is_none() {
            self.due.changed().await.ok()?;
        }
        self.due()
    }

    pub fn is_closed(&self) -> bool {
        self.due.has_changed().is_err()
    }

    /// Waits for a future, and gives up with `None` when the feed closes.
    pub async fn unless_closed<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        let mut due = self.due.clone();
        tokio::select! {
            _ = due.wait_for(|_| false) => None,
            output = future => Some(output),
        }
    }

    pub fn acknowledge(&mut self, entry: &Entry) {
        self.answered = Some(entry.key);
        self.report(OutputEvent::Acknowledged(entry.key));
    }

    pub fn defer(&mut self, entry: &Entry) {
        self.answered = Some(entry.key);
        self.report(OutputEvent::Deferred(entry.key));
    }

    pub fn report(&self, event: OutputEvent) {
        (self.report)(event);
    }

    /// What the output asked to have remembered in an earlier run. It waits a moment for the catalogue.
    pub async fn recall(&self) -> Option<Value> {
        self.status.wait_until(|it| it.remembered.is_some()).await;
        self.status.read(|it| it.remembered.as_ref()?.get(self.name).cloned())
    }
}
