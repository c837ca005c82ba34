//! What the broker is owed. The archive keeps the same list on disk; this one adds the pictures that the disk refused.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::Notify;

use super::PASS_EVENT;
use crate::archive::{PictureId, Sidecar};
use crate::status::Board;

/// A picture's place in the queue.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

#[derive(Clone)]
pub(crate) enum Parcel {
    Stored(PictureId),
    /// A PNG and its sidecar.
    Unsaved(Arc<(Vec<u8>, Sidecar)>),
}

/// A handle on the outbox. Clones share it, and no method waits for the disk or the network.
#[derive(Clone)]
pub(crate) struct Outbox(Arc<Shared>);

struct Shared {
    debts: Mutex<Debts>,
    changed: Notify,
    board: Board,
}

#[derive(Default)]
pub(super) struct Debts {
    /// No longer than the archive, plus the few pictures that wait for the disk.
    pictures: BTreeMap<Ticket, Parcel>,
    next_ticket: Ticket,
    /// The newest combined picture is yet to be published.
    pub best: bool,
    /// Only the last pass is news.
    pub pass_event: Option<Value>,
    /// When the publisher must have said goodbye.
    pub closing: Option<Instant>,
}

impl Outbox {
    pub fn new(board: Board) -> Self {
        Self(Arc::new(Shared { debts: Mutex::default(), changed: Notify::new(), board }))
    }

    pub fn owe(&self, parcel: Parcel) -> Ticket {
        self.change(|debts| {
            let ticket = debts.next_ticket;
            debts.next_ticket.0 += 1;
            debts.pictures.insert(ticket, parcel);
            ticket
        })
    }

    pub fn is_owed(&self, ticket: Ticket) -> bool {
        self.debts().pictures.contains_key(&ticket)
    }

    /// An unsaved picture has reached the disk. Returns whether it is still owed.
    pub fn stored(&self, ticket: Ticket, id: &PictureId) -> bool {
        self.debts().pictures.get_mut(&ticket).map(|parcel| *parcel = Parcel::Stored(id.clone())).is_some()
    }

    pub fn remove(&self, ticket: Ticket) -> Option<Parcel> {
        self.change(|debts| debts.pictures.remove(&ticket))
    }

    pub fn owe_best(&self) {
        self.change(|debts| debts.best = true);
    }

    pub fn tell_of_pass(&self, report: &impl Serialize) {
        let mut event = json!(report);
        event["event_type"] = PASS_EVENT.into();
        self.change(|debts| debts.pass_event = Some(event));
    }

    /// Tells the publisher to send what it can by then, and stop.
    pub fn close(&self, deadline: Instant) {
        self.change(|debts| debts.closing = Some(deadline));
    }

    pub(super) fn first(&self) -> Option<(Ticket, Parcel)> {
        self.debts().pictures.first_key_value().map(|(ticket, parcel)| (*ticket, parcel.clone()))
    }

    pub(super) async fn changed(&self) {
        self.0.changed.notified().await;
    }

    pub(super) fn debts(&self) -> MutexGuard<'_, Debts> {
        self.0.debts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Debts) -> T) -> T {
        let mut debts = self.debts();
        let result = change(&mut debts);
        self.0.board.update(|status| status.counters.unpublished_pictures = debts.pictures.len() as u64);
        self.0.changed.notify_one();
        result
    }
}
