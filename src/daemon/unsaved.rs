//! The pictures that are finished and not yet on the disk.
//!
//! Most wait here for a moment. While the disk refuses or hangs they are *held*, and are published from memory.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::archive::Encoded;
use crate::outputs::EntryKey;

/// Some forty pictures in PD120, or two days of an event.
pub(super) const MOST_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Unsaved {
    /// Oldest first.
    pictures: VecDeque<PendingPicture>,
    being_stored: Option<EntryKey>,
}

pub(super) struct PendingPicture {
    /// Its key in the journal.
    pub key: EntryKey,
    pub encoded: Arc<Encoded>,
    pub is_held: bool,
    /// Whether the disk has refused it since the last [`Unsaved::retry`]. It then keeps back no other.
    is_refused: bool,
}

impl Unsaved {
    /// Returns the pictures that are lost to make room.
    pub fn push(&mut self, key: EntryKey, encoded: Arc<Encoded>) -> Vec<PendingPicture> {
        self.pictures.push_back(PendingPicture { key, encoded, is_held: false, is_refused: false });
        self.make_room(MOST_BYTES)
    }

    /// The picture to try now. It stays in the queue.
    pub fn begin_storing(&mut self) -> Option<&PendingPicture> {
        let picture = self.pictures.iter().find(|picture| !picture.is_refused)?;
        self.being_stored = Some(picture.key);
        Some(picture)
    }

    pub fn stored(&mut self) -> Option<PendingPicture> {
        let key = self.being_stored.take()?;
        self.pictures.remove(self.pictures.iter().position(|picture| picture.key == key)?)
    }

    pub fn refused(&mut self) {
        let key = self.being_stored.take();
        for picture in self.pictures.iter_mut().filter(|picture| Some(picture.key) == key) {
            picture.is_refused = true;
        }
    }

    pub fn retry(&mut self) {
        for picture in &mut self.pictures {
            picture.is_refused = false;
        }
    }

    /// Holds them all, and returns those that were not held before.
    pub fn hold(&mut self) -> Vec<(EntryKey, Arc<Encoded>)> {
        let new = self.pictures.iter_mut().filter(|picture| !picture.is_held).map(|picture| {
            picture.is_held = true;
            (picture.key, Arc::clone(&picture.encoded))
        });
        new.collect()
    }

    pub fn len(&self) -> usize {
        self.pictures.len()
    }

    pub fn held(&self) -> usize {
        self.pictures.iter().filter(|picture| picture.is_held).count()
    }

    pub fn refusals(&self) -> usize {
        self.pictures.iter().filter(|picture| picture.is_refused).count()
    }

    /// Whether a source that can wait should, because the disk is far behind.
    pub fn is_backed_up(&self) -> bool {
        self.being_stored.is_some() && self.bytes() > MOST_BYTES / 2
    }

    fn bytes(&self) -> usize {
        self.pictures.iter().map(|picture| picture.encoded.bytes()).sum()
    }

    /// Frees memory down to `most_bytes`: first the kept samples, and then the oldest pictures. The newest, and the one
    /// being stored, stay.
    fn make_room(&mut self, most_bytes: usize) -> Vec<PendingPicture> {
        for index in 0..self.pictures.len() {
            if self.bytes() > most_bytes && Some(self.pictures[index].key) != self.being_stored {
                self.pictures[index].encoded = Arc::new(self.pictures[index].encoded.without_samples());
            }
        }
        let mut lost = Vec::new();
        while self.bytes() > most_bytes
            && let Some(oldest) = (0..self.len() - 1).find(|&index| Some(self.pictures[index].key) != self.being_stored)
        {
            lost.extend(self.pictures.remove(oldest));
        }
        lost
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{encoded, flat};

    #[test]
    fn a_full_queue_gives_up_samples_first_and_then_its_oldest_pictures() {
        let (mut unsaved, mut picture) = (Unsaved::default(), encoded(&flat(0), "2026-12-20T00:00:00Z"));
        let bytes = picture.bytes();
        picture.keep_audio(&vec![0.0; 10 * bytes], 12_000);
        assert!((0..5).all(|key| unsaved.push(key, Arc::new(picture.clone())).is_empty()));
        let mut lost_for = |room: usize| unsaved.make_room(room * bytes).iter().map(|it| it.key).collect::<Vec<_>>();
        assert_eq!([lost_for(5), lost_for(3), lost_for(0)], [vec![], vec![0, 1], vec![2, 3]]);
    }
}
