//! What the broker is owed. The archive keeps the same list on disk; this one adds the pictures that the disk refused.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::Notify;

use super::topics::{PASS_ENDED, PASS_STARTED};
use crate::archive::{PictureId, Sidecar};
use crate::status::Board;
use crate::util::panics;

/// A picture's place in the queue.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

#[derive(Clone)]
pub(crate) enum OwedPicture {
    Stored(PictureId),
    /// A PNG and its sidecar.
    Unsaved(Arc<(Vec<u8>, Sidecar)>),
}

/// A handle on the outbox. Clones share it, and no method waits for the disk or the network.
#[derive(Clone)]
pub(crate) struct Outbox(Arc<SharedBacklog>);

struct SharedBacklog {
    backlog: Mutex<Backlog>,
    changed: Notify,
    board: Board,
}

#[derive(Default)]
pub(super) struct Backlog {
    /// No longer than the archive, plus the few pictures that wait for the disk.
    pictures: BTreeMap<Ticket, OwedPicture>,
    next_ticket: Ticket,
    /// The retained picture is to be checked against the archive.
    pub check_picture: bool,
    /// So is the retained combined picture.
    pub check_best: bool,
    /// The archive may hold highlights that are yet to be published.
    pub check_highlights: bool,
    /// The events of passes that are yet to be published: at most the last end, and a start that came after it.
    pub pass_events: Vec<Value>,
    /// Once the station is stopping, the time by which the publisher must have sent `offline`.
    pub closing: Option<Instant>,
}

impl Outbox {
    pub fn new(board: Board) -> Self {
        Self(Arc::new(SharedBacklog { backlog: Mutex::default(), changed: Notify::new(), board }))
    }

    pub fn owe(&self, owed: OwedPicture) -> Ticket {
        self.change(|backlog| {
            let ticket = backlog.next_ticket;
            backlog.next_ticket.0 += 1;
            backlog.pictures.insert(ticket, owed);
            ticket
        })
    }

    pub fn is_owed(&self, ticket: Ticket) -> bool {
        self.backlog().pictures.contains_key(&ticket)
    }

    /// An unsaved picture has reached the disk. Returns whether it is still owed.
    pub fn stored(&self, ticket: Ticket, id: &PictureId) -> bool {
        self.backlog().pictures.get_mut(&ticket).map(|owed| *owed = OwedPicture::Stored(id.clone())).is_some()
    }

    pub fn remove(&self, ticket: Ticket) -> Option<OwedPicture> {
        self.change(|backlog| backlog.pictures.remove(&ticket))
    }

    pub fn check_picture(&self) {
        self.change(|backlog| backlog.check_picture = true);
    }

    pub fn check_best(&self) {
        self.change(|backlog| backlog.check_best = true);
    }

    pub fn check_highlights(&self) {
        self.change(|backlog| backlog.check_highlights = true);
    }

    pub fn owe_pass_start(&self, pass: &impl Serialize) {
        self.owe_pass_event(PASS_STARTED, json!(pass));
    }

    pub fn owe_pass_end(&self, report: &impl Serialize) {
        self.owe_pass_event(PASS_ENDED, json!(report));
    }

    /// Tells the publisher to send what it can by then, and stop.
    pub fn close(&self, deadline: Instant) {
        self.change(|backlog| backlog.closing = Some(deadline));
    }

    pub(super) fn first(&self) -> Option<(Ticket, OwedPicture)> {
        self.backlog().pictures.first_key_value().map(|(ticket, owed)| (*ticket, owed.clone()))
    }

    pub(super) async fn changed(&self) {
        self.0.changed.notified().await;
    }

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        panics::lock(&self.0.backlog)
    }

    fn owe_pass_event(&self, event_type: &str, mut event: Value) {
        event["event_type"] = event_type.into();
        self.change(|backlog| {
            backlog.pass_events.retain(|owed| owed["event_type"] != PASS_STARTED && owed["event_type"] != event_type);
            backlog.pass_events.push(event);
        });
    }

    fn change<T>(&self, change: impl FnOnce(&mut Backlog) -> T) -> T {
        let mut backlog = self.backlog();
        let result = change(&mut backlog);
        self.0.board.update(|status| status.counters.unpublished_pictures = backlog.pictures.len() as u64);
        self.0.changed.notify_one();
        result
    }
}
