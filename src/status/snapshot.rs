//! What the station's loop shows to the other threads. They all read it, and none writes it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::watch;

use super::duty::Handover;
use super::fields::Status;
use crate::archive::PictureId;
use crate::passes::{Aim, Logbook, Up};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub status: Status,
    pub logbook: Logbook,
    pub page_url: Option<String>,
    /// It rises whenever the radio's thread is heard from, with a source or in wait for one.
    pub heartbeat: u64,
    pub is_stopping: bool,
    /// What was remembered from the last run. `None` until the catalogue has answered, or has taken too long.
    pub remembered: Option<Arc<BTreeMap<String, Value>>>,
    /// Whether the archive has been read. Until then, it is not known that it has no picture or no composite.
    pub is_surveyed: bool,
    /// The composite that changed last, and when.
    pub composite: Option<(PictureId, i64)>,
    /// How many pictures this run has stored.
    pub stored: u64,
    /// Whether the radio's thread is to have no source open.
    pub is_radio_lent: bool,
    /// This run's latest.
    pub handover: Option<Handover>,
    pub aim: Option<Aim>,
    /// Whether the radio can tune to 20 m.
    pub reaches_hf: bool,
    pub up: Up,
    /// Whether any satellite is up, or about to be.
    pub wants_observations: bool,
    /// Whether a source that can wait should, because the disk is far behind.
    pub is_backed_up: bool,
}

impl Snapshot {
    pub fn new(status: Status) -> Self {
        Self {
            status,
            logbook: Logbook::default(),
            page_url: None,
            heartbeat: 0,
            is_stopping: false,
            remembered: None,
            is_surveyed: false,
            composite: None,
            stored: 0,
            is_radio_lent: false,
            handover: None,
            aim: None,
            reaches_hf: false,
            up: Up::Main,
            wants_observations: false,
            is_backed_up: false,
        }
    }
}

/// A handle on the latest snapshot. Nothing is queued for a reader, so none can make memory grow.
#[derive(Clone)]
pub(crate) struct SharedStatus(watch::Receiver<Snapshot>);

impl SharedStatus {
    pub fn new(snapshots: watch::Receiver<Snapshot>) -> Self {
        Self(snapshots)
    }

    pub fn status(&self) -> Status {
        self.read(|snapshot| snapshot.status.clone())
    }

    /// The loop waits meanwhile, so `read` should only copy.
    pub fn read<T>(&self, read: impl FnOnce(&Snapshot) -> T) -> T {
        read(&self.0.borrow())
    }

    /// Returns at once if the loop has ended.
    pub async fn wait_until(&self, condition: impl FnMut(&Snapshot) -> bool) {
        let _ = self.0.clone().wait_for(condition).await;
    }
}

#[cfg(test)]
impl SharedStatus {
    /// The status of a station that has just started, and the way to change it.
    pub fn for_test() -> (watch::Sender<Snapshot>, Self) {
        let snapshot = Snapshot::new(Status::new("iss", jiff::Timestamp::UNIX_EPOCH));
        let (sender, snapshots) =
            watch::channel(Snapshot { remembered: Some(Arc::default()), is_surveyed: true, ..snapshot });
        (sender, Self(snapshots))
    }
}
