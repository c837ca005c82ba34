//! The pictures that are finished and not yet on the disk.
//!
//! Most wait here for a moment. While the disk refuses or hangs they stay, and are published from memory.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::archive::{Encoded, PictureId, Undecoded};
use crate::mqtt::{Outbox, OwedPicture, Ticket};
use crate::status::Board;
use crate::util::panics;

/// Some forty pictures in PD120, or two days of an event.
const MOST_BYTES: usize = 64 << 20;

/// A handle on the queue. Clones share it, and only [`Unsaved::wait`] waits.
#[derive(Clone)]
pub(super) struct Unsaved(Arc<SharedQueue>);

struct SharedQueue {
    queue: Mutex<Queue>,
    changed: Condvar,
    board: Board,
    outbox: Option<Outbox>,
}

#[derive(Default)]
struct Queue {
    /// Oldest first.
    pictures: VecDeque<Waiting>,
    next_serial: u64,
    /// Only the latest, with the reason for keeping it.
    undecoded: Option<(&'static str, Undecoded)>,
    /// The picture that is being stored.
    being_stored: Option<u64>,
    has_new_work: bool,
    is_closed: bool,
}

struct Waiting {
    serial: u64,
    encoded: Arc<Encoded>,
    /// Whether it has been kept waiting, and so has been counted and offered to the broker.
    is_held: bool,
    ticket: Option<Ticket>,
}

/// A picture to try to store.
pub(super) struct PictureToStore {
    pub serial: u64,
    pub encoded: Arc<Encoded>,
    /// Whether the broker has yet to take it.
    pub is_owed: bool,
}

impl Unsaved {
    pub fn new(board: Board, outbox: Option<Outbox>) -> Self {
        Self(Arc::new(SharedQueue { queue: Mutex::default(), changed: Condvar::new(), board, outbox }))
    }

    pub fn push(&self, encoded: Encoded) {
        let mut queue = self.queue();
        let serial = queue.next_serial;
        queue.pictures.push_back(Waiting { serial, encoded: Arc::new(encoded), is_held: false, ticket: None });
        (queue.next_serial, queue.has_new_work) = (serial + 1, true);
        self.make_room(&mut queue, MOST_BYTES);
        self.0.changed.notify_all();
    }

    pub fn push_undecoded(&self, reason: &'static str, audio: Undecoded) {
        let mut queue = self.queue();
        (queue.undecoded, queue.has_new_work) = (Some((reason, audio)), true);
        self.0.changed.notify_all();
    }

    /// Nothing more will come.
    pub fn close(&self) {
        self.queue().is_closed = true;
        self.0.changed.notify_all();
    }

    /// Waits until something comes, or for `timeout`. Returns whether more may come.
    pub fn wait(&self, timeout: Duration) -> bool {
        let waited = self.0.changed.wait_timeout_while(self.queue(), timeout, |it| !it.has_new_work && !it.is_closed);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        queue.has_new_work = false;
        !queue.is_closed
    }

    /// The oldest picture from this serial on. It stays in the queue.
    pub fn next_to_store(&self, from_serial: u64) -> Option<PictureToStore> {
        let mut queue = self.queue();
        let picture = queue.pictures.iter().find(|waiting| waiting.serial >= from_serial).map(|waiting| {
            let is_owed =
                self.0.outbox.as_ref().is_some_and(|outbox| waiting.ticket.is_none_or(|it| outbox.is_owed(it)));
            PictureToStore { serial: waiting.serial, encoded: Arc::clone(&waiting.encoded), is_owed }
        });
        queue.being_stored = picture.as_ref().map(|picture| picture.serial);
        picture
    }

    pub fn take_undecoded(&self) -> Option<(&'static str, Undecoded)> {
        self.queue().undecoded.take()
    }

    /// A picture is on the disk. Returns whether the broker has yet to take it.
    pub fn stored(&self, serial: u64, id: &PictureId) -> bool {
        let Some(waiting) = self.remove(&mut self.queue(), serial) else { return false };
        self.0.outbox.as_ref().is_some_and(|outbox| match waiting.ticket {
            Some(ticket) => outbox.stored(ticket, id),
            None => {
                outbox.owe(OwedPicture::Stored(id.clone()));
                true
            }
        })
    }

    /// The disk refuses or hangs, so all that wait go to the broker as they are. Returns whether any was new.
    pub fn hold(&self) -> bool {
        let mut queue = self.queue();
        let mut is_any_new = false;
        for waiting in queue.pictures.iter_mut().filter(|waiting| !waiting.is_held) {
            tracing::warn!("a picture could not be saved, and waits in memory");
            self.count(&waiting.encoded);
            let Encoded { png, sidecar, .. } = &*waiting.encoded;
            let owed = || OwedPicture::Unsaved(Arc::new((png.clone(), sidecar.clone())));
            (waiting.is_held, waiting.ticket) = (true, self.0.outbox.as_ref().map(|outbox| outbox.owe(owed())));
            is_any_new = true;
        }
        self.report_held(&queue);
        is_any_new
    }

    pub fn len(&self) -> usize {
        self.queue().pictures.len()
    }

    /// Whether a source that can wait should, because the disk is far behind but has refused nothing.
    pub fn is_backed_up(&self) -> bool {
        let queue = self.queue();
        queue.being_stored.is_some() && queue.bytes() > MOST_BYTES / 2
    }

    /// Frees memory down to `most_bytes`: first the kept samples, and then the oldest pictures. The newest, and the one
    /// being stored, stay.
    fn make_room(&self, queue: &mut Queue, most_bytes: usize) {
        for index in 0..queue.pictures.len() {
            if queue.bytes() > most_bytes && Some(queue.pictures[index].serial) != queue.being_stored {
                Arc::make_mut(&mut queue.pictures[index].encoded).drop_samples();
            }
        }
        while queue.bytes() > most_bytes {
            let mut serials = queue.pictures.iter().map(|waiting| waiting.serial);
            let oldest = serials.find(|&serial| Some(serial) != queue.being_stored && serial + 1 != queue.next_serial);
            let Some(waiting) = oldest.and_then(|serial| self.remove(queue, serial)) else { return };
            tracing::error!("the oldest unsaved picture is lost: only {} MiB are kept in memory", most_bytes >> 20);
            self.0.board.update(|status| status.counters.lost_pictures += 1);
            waiting.ticket.zip(self.0.outbox.as_ref()).map(|(ticket, outbox)| outbox.remove(ticket));
        }
    }

    fn remove(&self, queue: &mut Queue, serial: u64) -> Option<Waiting> {
        let waiting = queue.pictures.remove(queue.pictures.iter().position(|waiting| waiting.serial == serial)?)?;
        if !waiting.is_held {
            self.count(&waiting.encoded);
        }
        self.report_held(queue);
        Some(waiting)
    }

    /// A picture is counted only once it is stored, held or lost, so that whoever sees the count rise can find it.
    fn count(&self, encoded: &Encoded) {
        self.0.board.update(|status| {
            status.counters.pictures += 1;
            status.counters.incomplete_pictures += u64::from(!encoded.sidecar.complete);
        });
    }

    fn report_held(&self, queue: &Queue) {
        let held = queue.pictures.iter().filter(|waiting| waiting.is_held).count();
        self.0.board.update(|status| status.counters.unsaved_pictures = held as u64);
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        panics::lock(&self.0.queue)
    }
}

impl Queue {
    fn bytes(&self) -> usize {
        self.pictures.iter().map(|waiting| waiting.encoded.bytes()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{encoded, flat};
    use crate::status::Status;

    #[test]
    fn a_full_queue_gives_up_samples_first_and_counts_each_picture_that_it_loses() {
        let board = Board::new(Status::new("iss", jiff::Timestamp::UNIX_EPOCH));
        let (unsaved, mut picture) = (Unsaved::new(board.clone(), None), encoded(&flat(0), "2026-12-20T00:00:00Z"));
        let bytes = picture.bytes();
        picture.keep_audio(&vec![0.0; 10 * bytes], 12_000);
        (0..5).for_each(|_| unsaved.push(picture.clone()));
        unsaved.hold();
        let after = |room: usize| {
            unsaved.make_room(&mut unsaved.queue(), room * bytes);
            let counters = board.status().counters;
            (counters.pictures, counters.unsaved_pictures, counters.lost_pictures, unsaved.queue().pictures[0].serial)
        };
        assert_eq!([after(5), after(3)], [(5, 5, 0, 0), (5, 3, 2, 2)]);
    }
}
