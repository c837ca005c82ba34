//! The station's state, and the rules by which each event changes it. They do no I/O and read no clock.

mod listening;
mod saving;
mod stopping;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use jiff::Timestamp;

use super::event::{Effect, Event, HousekeepingJob, Worker};
use super::highlights::Notified;
use super::journal::Journal;
use super::memory::{self, Memory};
use super::schedule::Schedule;
use super::shutdown::Phase;
use super::storage::Storage;
use crate::outputs::{BROKER, Consumer, Entry, EntryKey, Notification, OutputEvent};
use crate::passes::{Observation, SkyLog};
use crate::status::{Health, Snapshot, Status};
use crate::util::panics;

/// The radio starts after this long even if the catalogue has not answered.
const OPEN_TIMEOUT: Duration = Duration::from_secs(2);
/// A call to a source that has not returned in this time is taken to have hung. Only a new process can open the source
/// again.
const HANG_TIMEOUT: Duration = Duration::from_secs(45);
/// Even a slow Pi finishes or combines a picture within this.
const WORK_STALL: Duration = Duration::from_secs(25);
/// Pictures grow old even while none comes, so retention also runs this often.
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
/// The housekeeper's cursor in the journal.
const BEST_OF: &str = "best-of";

pub(super) struct State {
    /// All that the other threads may see.
    pub shown: Snapshot,
    pub phase: Phase,
    /// Whether a signal or a failure has asked for a stop.
    pub wants_stop: bool,
    pub schedule: Schedule,
    pub failure: Option<anyhow::Error>,
    /// The workers that have not ended.
    pub workers: BTreeSet<Worker>,
    /// The sum of the ticks.
    running: Duration,
    /// When each worker that is in a job began it, and when the radio was last heard from.
    busy_since: BTreeMap<Worker, Duration>,
    journal: Journal,
    memory: Memory,
    notified: Notified,
    storage: Storage,
    /// `None` without a position.
    sky: Option<SkyLog>,
    observations: Vec<Observation>,
    housekeeping: Housekeeping,
    prune_at: Duration,
    effects: Vec<Effect>,
}

#[derive(Clone, Copy, PartialEq)]
enum Housekeeping {
    Idle,
    Busy,
    Ending,
}

impl State {
    pub fn new(mut status: Status, mut consumers: Vec<Consumer>, sky: Option<SkyLog>, first_key: EntryKey) -> Self {
        status.outputs.extend(consumers.iter().filter_map(|it| Some((it.name, Some(it.health.clone()?)))));
        consumers.push(Consumer { name: BEST_OF, health: None, takes: |it| matches!(it, Notification::Picture(_)) });
        Self {
            shown: Snapshot::new(status),
            phase: Phase::Running,
            wants_stop: false,
            schedule: Schedule::default(),
            failure: None,
            workers: [Worker::Radio, Worker::Finisher, Worker::Housekeeper, Worker::Outputs].into(),
            running: Duration::ZERO,
            busy_since: BTreeMap::new(),
            journal: Journal::new(consumers, first_key),
            memory: Memory::default(),
            notified: Notified::default(),
            storage: Storage::new(),
            sky,
            observations: Vec::new(),
            housekeeping: Housekeeping::Idle,
            prune_at: Duration::ZERO,
            effects: Vec::new(),
        }
    }

    /// `now` is the time of day, which only the passes go by.
    pub fn apply(&mut self, event: Event, now: Timestamp) -> Vec<Effect> {
        match event {
            Event::Tick(interval) => self.tick(interval, now),
            Event::Signal => self.wants_stop = true,
            Event::Stop => self.stop(now),
            Event::Radio(event) => self.radio_event(event),
            Event::Developed(picture) => {
                let attribution =
                    self.sky.as_mut().and_then(|sky| panics::contain("naming a sender", || sky.attribute(&picture)));
                self.effects.push(Effect::Attribute(attribution.unwrap_or_else(|| picture.without_sky())));
            }
            Event::Finished(encoded) => self.finished(encoded),
            Event::NotFinished => self.shown.status.counters.lost_pictures += 1,
            Event::Undecoded(reason, audio) => self.storage.undecoded = Some((reason, audio)),
            Event::Archived(result) => self.archived(result, now),
            Event::Compared(key, report) => {
                // These and the cursor are saved together, so a kill neither loses a notification nor doubles one.
                for notification in report.iter().flat_map(|report| self.notified.notify(report)) {
                    self.journal.append(notification);
                }
                self.memory.set(memory::NOTIFIED, &self.notified);
                self.journal.acknowledge(BEST_OF, key);
                self.prune_at = self.running;
                self.housekept();
            }
            Event::Pruned => self.housekept(),
            Event::Surveyed(survey) => self.surveyed(survey),
            Event::Amended(amendments) => {
                if let Some(sky) = &mut self.sky {
                    sky.amend(amendments);
                }
            }
            Event::Elements(index, supply) => {
                if let Some(sky) = &mut self.sky {
                    sky.take_elements(index, *supply);
                }
            }
            Event::Output(name, event) => self.output_event(name, event),
            Event::Busy(worker, true) => _ = self.busy_since.insert(worker, self.running),
            Event::Busy(worker, false) => _ = self.busy_since.remove(&worker),
            Event::Ended(worker, outcome) => self.ended(worker, outcome),
        }
        self.follow_schedule();
        self.give_out_work();
        self.advance_phase(now);
        self.show();
        std::mem::take(&mut self.effects)
    }

    /// The entry that an output should deal with next.
    pub fn due(&self, output: &str) -> Option<&Arc<Entry>> {
        self.journal.due(output, self.running)
    }

    fn tick(&mut self, interval: Duration, now: Timestamp) {
        self.running += interval;
        if self.running >= OPEN_TIMEOUT {
            self.start_radio(now);
        }
        if self.storage.is_stalled(self.running) {
            self.hold_pictures();
        }
        if self.is_stuck(Worker::Radio, HANG_TIMEOUT) {
            let problem = format!("the source has hung for {} s; if it is a dongle, replug it", HANG_TIMEOUT.as_secs());
            self.shown.status.radio = Health::failing(&problem);
            self.fail(anyhow!(problem));
        }
        self.follow_passes(now);
        self.journal.drop_stale(now);
    }

    fn output_event(&mut self, name: &'static str, event: OutputEvent) {
        let status = &mut self.shown.status;
        match event {
            OutputEvent::Health(health) => {
                status.outputs.entry(name).or_default().get_or_insert(Health::OK).change_to(health)
            }
            OutputEvent::Acknowledged(key) => _ = self.journal.acknowledge(name, key),
            OutputEvent::Deferred(key) => self.journal.defer(name, key, self.running),
            OutputEvent::Remember(value) => self.memory.set(name, &value),
            OutputEvent::Serving(url) => self.shown.page_url = Some(url),
            OutputEvent::HookFailed => status.counters.failed_hooks += 1,
            OutputEvent::HandedOver(number) => self.schedule.handed_over(number),
            OutputEvent::Command(command) => self.obey(command),
        }
    }

    fn housekept(&mut self) {
        if self.housekeeping == Housekeeping::Busy {
            self.housekeeping = Housekeeping::Idle;
        }
    }

    fn give_out_work(&mut self) {
        self.memory.advance(self.running, self.phase != Phase::Running);
        let logbook = self.sky.as_mut().filter(|sky| sky.is_lasting).map(|sky| &mut sky.logbook);
        self.effects.extend(self.storage.next_job(self.running, &mut self.memory, &mut self.journal, logbook));
        let is_saved = self.is_saved();
        if is_saved && self.storage.unsaved.len() > 0 {
            let (count, health) = (self.storage.unsaved.len(), self.storage.health(self.running));
            self.fail(anyhow!("{count} of the pictures were not saved: {}", health.problem().unwrap_or_default()));
        }
        if self.housekeeping != Housekeeping::Idle || self.shown.remembered.is_none() {
            return;
        }
        let due =
            self.journal.due(BEST_OF, self.running).and_then(|it| Some((it.key, it.notification.picture()?.clone())));
        let (effect, housekeeping) = if let Some((key, id)) = due {
            (Effect::Housekeep(HousekeepingJob::Compare(key, id)), Housekeeping::Busy)
        } else if self.running >= self.prune_at && self.memory.catalogue.is_some() {
            self.prune_at = self.running + PRUNE_INTERVAL;
            let keep = self.journal.waiting_for(None).filter_map(Notification::picture).cloned().collect();
            (Effect::Housekeep(HousekeepingJob::Prune(keep)), Housekeeping::Busy)
        } else if is_saved {
            (Effect::EndHousekeeping, Housekeeping::Ending)
        } else {
            return;
        };
        self.effects.push(effect);
        self.housekeeping = housekeeping;
    }

    fn is_stuck(&self, worker: Worker, limit: Duration) -> bool {
        self.busy_since.get(&worker).is_some_and(|since| self.running >= *since + limit)
    }

    fn fail(&mut self, failure: anyhow::Error) {
        self.failure.get_or_insert(failure);
        self.wants_stop = true;
    }

    /// Works out the parts of the status that follow from the rest of the state.
    fn show(&mut self) {
        let work = [(Worker::Finisher, "finishing a picture"), (Worker::Housekeeper, "best-of or retention")];
        let stuck = work.into_iter().find(|(worker, _)| self.is_stuck(*worker, WORK_STALL));
        let status = &mut self.shown.status;
        let problem = stuck.map(|(_, work)| format!("{work} is stuck; see whether the disk hangs or the CPU is taken"));
        status.workers.change_to(Health::of(problem));
        status.disk.change_to(self.storage.health(self.running));
        status.catalogue.change_to(self.memory.health());
        status.counters.unsaved_pictures = self.storage.unsaved.held() as u64;
        self.shown.is_backed_up = self.storage.unsaved.is_backed_up();

        let pictures = self
            .journal
            .waiting_for(Some(BROKER))
            .filter(|it| matches!(it, Notification::Picture(_) | Notification::Unsaved(_)));
        let (unpublished, shown) = (pictures.count() as u64, &mut status.counters.unpublished_pictures);
        // The count falls only once the catalogue has that too, so that no picture is sent again after it has shown none.
        let is_being_saved = self.journal.is_changed || self.storage.being_saved.is_some();
        let will_be_saved = self.memory.is_sound() && status.disk == Health::OK;
        *shown = if is_being_saved && will_be_saved { unpublished.max(*shown) } else { unpublished };
    }
}
