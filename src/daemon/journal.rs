//! The notifications that some consumer has yet to take. This is the one place that knows what is not yet published.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::outputs::{Consumer, Entry, EntryKey, Notification};

/// Some months of an event with no broker. Past it, the oldest go.
const MOST_ENTRIES: usize = 20_000;
const DEFERRAL: Duration = Duration::from_secs(60);

pub(super) struct Journal {
    consumers: Vec<Consumer>,
    /// Oldest first.
    items: VecDeque<Item>,
    next_key: EntryKey,
    /// Whether the catalogue is behind.
    pub is_changed: bool,
}

struct Item {
    entry: Arc<Entry>,
    waiting: Vec<&'static str>,
    /// In running time.
    not_before: Duration,
    is_saved: bool,
}

impl Journal {
    /// `first_key` should be drawn at random, so that no earlier run has used the keys after it.
    pub fn new(consumers: Vec<Consumer>, first_key: EntryKey) -> Self {
        Self { consumers, items: VecDeque::new(), next_key: first_key, is_changed: false }
    }

    pub fn new_key(&mut self) -> EntryKey {
        self.next_key = self.next_key.wrapping_add(1);
        self.next_key
    }

    pub fn append(&mut self, notification: Notification) {
        let key = self.new_key();
        self.insert(Entry { key, notification }, |_| true);
    }

    /// Enters a picture that waits in memory.
    pub fn append_unsaved(&mut self, key: EntryKey, notification: Notification) {
        self.insert(Entry { key, notification }, |_| true);
    }

    /// Enters a picture that has been stored. One that `was_held` keeps its place, and is not given again to a consumer
    /// that has taken it from memory.
    pub fn append_stored(&mut self, entry: Entry, was_held: Option<&Notification>) {
        let place = self.items.iter().position(|item| item.entry.key == entry.key);
        let still_waiting =
            place.and_then(|place| self.items.remove(place)).map(|item| item.waiting).unwrap_or_default();
        let has_had =
            |consumer: &Consumer| was_held.is_some_and(consumer.takes) && !still_waiting.contains(&consumer.name);
        if let Some(item) = self.item(entry, |consumer| !has_had(consumer)) {
            self.items.insert(place.unwrap_or(self.items.len()), item);
        }
        self.is_changed = true;
    }

    /// Puts what a catalogue holds before what this run has added.
    pub fn restore(&mut self, stored: Vec<(Entry, Vec<String>)>) {
        let own = std::mem::take(&mut self.items);
        for (entry, behind) in stored.into_iter().filter(|(entry, _)| own.iter().all(|it| it.entry.key != entry.key)) {
            self.insert(entry, |consumer| behind.iter().any(|name| name == consumer.name));
        }
        self.items.extend(own);
        self.mark_unsaved();
    }

    /// The first entry that a consumer has yet to take.
    pub fn due(&self, consumer: &str, running: Duration) -> Option<&Arc<Entry>> {
        self.items.iter().find(|it| it.waiting.contains(&consumer) && it.not_before <= running).map(|it| &it.entry)
    }

    /// All that a consumer has yet to take, or with `None`, that any has.
    pub fn waiting_for(&self, consumer: Option<&str>) -> impl Iterator<Item = &Notification> {
        let items = self.items.iter().filter(move |item| consumer.is_none_or(|name| item.waiting.contains(&name)));
        items.map(|item| &item.entry.notification)
    }

    pub fn acknowledge(&mut self, consumer: &str, key: EntryKey) -> Option<Arc<Entry>> {
        let index = self.items.iter().position(|item| item.entry.key == key)?;
        let item = &mut self.items[index];
        item.waiting.retain(|name| *name != consumer);
        let entry = Arc::clone(&item.entry);
        if item.waiting.is_empty() {
            self.items.remove(index);
        }
        self.is_changed = true;
        Some(entry)
    }

    /// Gives an entry to a consumer again later, behind the others.
    pub fn defer(&mut self, consumer: &str, key: EntryKey, running: Duration) {
        let Some(entry) = self.acknowledge(consumer, key) else { return };
        let entry = Entry { key: self.new_key(), notification: entry.notification.clone() };
        let item = self.item(entry, |it| it.name == consumer);
        self.items.extend(item.map(|item| Item { not_before: running + DEFERRAL, ..item }));
    }

    pub fn remove(&mut self, key: EntryKey) {
        self.retain(|entry| entry.key != key);
    }

    /// The start of a pass is no news once that pass is over.
    pub fn drop_stale(&mut self, now: Timestamp) {
        self.retain(|entry| !matches!(&entry.notification, Notification::PassStarted(start) if start.pass.set < now));
    }

    /// The entries that the catalogue lacks, or has out of order. They then count as saved.
    pub fn take_unsaved(&mut self) -> Vec<Arc<Entry>> {
        self.is_changed = false;
        let lasting = self.items.iter_mut().filter(|item| item.is_lasting()).skip_while(|item| item.is_saved);
        let entries = lasting.map(|item| {
            item.is_saved = true;
            Arc::clone(&item.entry)
        });
        entries.collect()
    }

    /// The first entry that each consumer has yet to take, of those that the catalogue can hold.
    pub fn cursors(&self) -> Vec<(&'static str, Option<EntryKey>)> {
        let first =
            |name| self.items.iter().find(|it| it.is_lasting() && it.waiting.contains(&name)).map(|it| it.entry.key);
        self.consumers.iter().map(|consumer| (consumer.name, first(consumer.name))).collect()
    }

    pub fn mark_unsaved(&mut self) {
        self.is_changed = true;
        for item in &mut self.items {
            item.is_saved = false;
        }
    }

    fn insert(&mut self, entry: Entry, is_behind: impl Fn(&Consumer) -> bool) {
        let Some(item) = self.item(entry, is_behind) else { return };
        // Of the passes that gave no picture, only the last is worth sending late.
        if let Notification::PassEnded(_) = item.entry.notification {
            self.retain(|old| !matches!(&old.notification, Notification::PassEnded(report) if report.pictures == 0));
        }
        // An old handover could make the radio's other user let go for nothing.
        if let Notification::Handover(_) = item.entry.notification {
            self.retain(|old| !matches!(old.notification, Notification::Handover(_)));
        }
        self.items.push_back(item);
        if self.items.len() > MOST_ENTRIES {
            tracing::warn!(
                "the oldest notification is dropped, because {MOST_ENTRIES} wait for the broker or the hook"
            );
            self.items.pop_front();
        }
        self.is_changed = true;
    }

    /// `None` if nobody waits for it.
    fn item(&self, entry: Entry, is_behind: impl Fn(&Consumer) -> bool) -> Option<Item> {
        let consumers = self.consumers.iter().filter(|it| (it.takes)(&entry.notification) && is_behind(it));
        let waiting: Vec<_> = consumers.map(|consumer| consumer.name).collect();
        (!waiting.is_empty()).then(|| Item {
            entry: Arc::new(entry),
            waiting,
            not_before: Duration::ZERO,
            is_saved: false,
        })
    }

    fn retain(&mut self, keep: impl Fn(&Entry) -> bool) {
        let before = self.items.len();
        self.items.retain(|item| keep(&item.entry));
        self.is_changed |= self.items.len() != before;
    }
}

impl Item {
    fn is_lasting(&self) -> bool {
        !matches!(self.entry.notification, Notification::Unsaved(_))
    }
}
