//! The station's state, and the rules by which each event changes it. They do no I/O and read no clock.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use jiff::Timestamp;

use super::event::{ArchiveResult, Effect, Event, HousekeepingJob, Survey, Worker};
use super::highlights::Notified;
use super::journal::Journal;
use super::memory::{self, Memory};
use super::radio_status;
use super::records::Restored;
use super::schedule::{Facts, Kept, Schedule};
use super::shutdown::{Phase, Progress};
use super::storage::Storage;
use super::unsaved::MOST_BYTES;
use crate::archive::{Encoded, PictureId, quality_db};
use crate::outputs::{BROKER, Command, Consumer, Entry, EntryKey, Notification, OutputEvent};
use crate::passes::{Aim, Observation, PassEvent, SkyLog, StoredPicture};
use crate::radio::RadioEvent;
use crate::status::{Health, LastPicture, Snapshot, StationState, Status};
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
/// Observations come some fifteen times a second and are taken at each tick. Only a source that is far faster than real
/// time fills this, and the pass's entry then shows less time listened.
const MOST_OBSERVATIONS: usize = 1024;
/// The housekeeper's cursor in the journal.
const BEST_OF: &str = "best-of";

pub(super) struct State {
    /// All that the other threads may see.
    pub shown: Snapshot,
    pub phase: Phase,
    /// Whether a channel's picture can be the last one of the status.
    pub shows_channels: bool,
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
            shows_channels: false,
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

    /// Whether the recording has ended, and all that came of it has been dealt with.
    pub fn has_finished(&self) -> bool {
        !self.workers.contains(&Worker::Housekeeper) && self.is_drained()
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

    /// Whatever the catalogue has given by now is all that the radio, the outputs and the logbook start from.
    fn start_radio(&mut self, now: Timestamp) {
        if self.shown.remembered.is_none() {
            self.shown.remembered = Some(Arc::clone(&self.memory.values));
            self.busy_since.insert(Worker::Radio, self.running);
            self.effects.push(Effect::StartRadio(self.memory.get(memory::GAINS)));
            if let Some(sky) = &mut self.sky {
                sky.logbook.open(now);
            }
        }
    }

    fn radio_event(&mut self, event: RadioEvent) {
        self.shown.heartbeat += 1;
        self.busy_since.entry(Worker::Radio).and_modify(|since| *since = self.running);
        radio_status::apply(&mut self.shown.status, &event);
        match event {
            RadioEvent::Reading(reading) if self.observations.len() < MOST_OBSERVATIONS => {
                self.observations.extend(reading.observation);
            }
            RadioEvent::Working { reaches_hf, .. } => self.shown.reaches_hf = reaches_hf,
            RadioEvent::Closed => self.schedule.radio_closed(),
            RadioEvent::Gain(band, remembered) => self.memory.note_gain(band, remembered),
            _ => {}
        }
    }

    fn follow_passes(&mut self, now: Timestamp) {
        let (Some(sky), status) = (&mut self.sky, &mut self.shown.status) else { return };
        let radio = radio_status::for_logbook(status, self.running);
        let observed = std::mem::take(&mut self.observations);
        let Some(events) = panics::contain("following the passes", || sky.advance(now, &radio, &observed)) else {
            return;
        };
        status.outlook = sky.outlook();
        self.shown.aim = sky.aim(self.shown.aim.take(), status.mode.and(status.frequency_hz), now);
        (status.overhead, self.schedule.need) = (self.shown.aim.as_ref().and_then(Aim::overhead), sky.need(now));
        (self.shown.up, self.shown.wants_observations) = (sky.up(now), sky.wants_observations(now));
        self.shown.logbook = sky.logbook.clone();
        for event in events {
            self.journal.append(match event {
                PassEvent::Started(start) => Notification::PassStarted(start),
                PassEvent::Ended(report) => Notification::PassEnded(report),
            });
        }
    }

    /// The schedule waits for the catalogue, which may know of a pause.
    fn follow_schedule(&mut self) {
        let (shown, kept) = (&mut self.shown, self.memory.get(memory::SCHEDULE));
        if shown.remembered.is_none() {
            return;
        }
        let is_stopping = shown.is_stopping || !self.workers.contains(&Worker::Radio);
        let is_receiving = shown.status.mode.is_some() && shown.status.channel.is_none();
        let facts = Facts { running: self.running, kept, is_receiving, is_stopping };
        if let Some(handover) = self.schedule.advance(facts) {
            self.journal.append(Notification::Handover(handover));
        }
        if self.schedule.to_keep(kept) != kept {
            self.memory.set(memory::SCHEDULE, &self.schedule.to_keep(kept));
        }
        self.schedule.show(shown);
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Listen | Command::Pause => {
                let kept = Kept { is_paused: command == Command::Pause, ..self.memory.get(memory::SCHEDULE) };
                self.memory.set(memory::SCHEDULE, &kept);
            }
            Command::ResumeDownloads => self.effects.push(Effect::ResumeDownloads),
        }
    }

    fn finished(&mut self, encoded: Arc<Encoded>) {
        for lost in self.storage.unsaved.push(self.journal.new_key(), encoded) {
            tracing::error!("the oldest unsaved picture is lost: only {} MiB are kept in memory", MOST_BYTES >> 20);
            self.shown.status.counters.lost_pictures += 1;
            self.journal.remove(lost.key);
            if !lost.is_held {
                self.count(&lost.encoded);
            }
        }
    }

    /// The disk refuses or hangs, so all the pictures that wait go to the broker as they are.
    fn hold_pictures(&mut self) {
        for (key, encoded) in self.storage.unsaved.hold() {
            tracing::warn!("a picture could not be saved, and waits in memory");
            self.count(&encoded);
            self.journal.append_unsaved(key, Notification::Unsaved(Arc::new(encoded.without_samples())));
            // Retention may be able to make room.
            self.prune_at = self.running;
        }
    }

    /// A picture is counted only once it is stored, held or lost, so that whoever sees the count rise can find it.
    fn count(&mut self, encoded: &Encoded) {
        self.shown.status.counters.pictures += 1;
        self.shown.status.counters.incomplete_pictures += u64::from(!encoded.sidecar.complete);
    }

    fn archived(&mut self, result: ArchiveResult, now: Timestamp) {
        self.storage.job_ended();
        match result {
            ArchiveResult::Opened(opened) => {
                match opened {
                    Ok(restored) => self.restore(*restored),
                    Err(problem) => self.memory.failed(problem, self.running),
                }
                self.journal.drop_stale(now);
                self.start_radio(now);
            }
            ArchiveResult::Saved(outcome) => self.saved(outcome),
            ArchiveResult::Probed(outcome) => self.storage.note_outcome(outcome.err(), self.running),
            ArchiveResult::Stored(Ok(id)) => self.stored(id),
            ArchiveResult::Stored(Err(problem)) => {
                self.storage.unsaved.refused();
                self.storage.note_outcome(Some(problem), self.running);
                self.hold_pictures();
            }
            ArchiveResult::KeptUndecoded => {}
        }
    }

    fn restore(&mut self, Restored { catalogue, mut values, journal, logbook }: Restored) {
        let notified = values.remove(memory::NOTIFIED).and_then(|value| serde_json::from_value(value).ok());
        self.notified.add(notified.unwrap_or_default());
        self.memory.restore(catalogue, values);
        self.memory.set(memory::NOTIFIED, &self.notified);
        self.journal.restore(journal);
        if let Some(sky) = self.sky.as_mut().filter(|sky| sky.is_lasting) {
            sky.logbook.restore(logbook);
        }
    }

    fn saved(&mut self, outcome: Result<bool, String>) {
        let Some(changes) = self.storage.being_saved.take() else { return };
        match outcome {
            Ok(true) => return self.memory.saved(&changes.values),
            Ok(false) => self.memory.catalogue = None,
            Err(problem) => self.memory.failed(problem, self.running),
        }
        self.journal.mark_unsaved();
        if let Some(sky) = &mut self.sky {
            sky.logbook.mark_unsaved(&changes.logbook);
        }
    }

    fn stored(&mut self, id: PictureId) {
        let Some(picture) = self.storage.unsaved.stored() else { return };
        let sidecar = &picture.encoded.sidecar;
        self.storage.note_outcome(None, self.running);
        self.memory.retry();
        if let Some(sky) = &mut self.sky {
            let stored = StoredPicture { file: id.relative_path(), quality_db: quality_db(&sidecar.row_snr_db) };
            sky.note_file(&sidecar.sender(), sidecar.start..sidecar.end, stored);
        }
        if sidecar.channel.is_none() || self.shows_channels {
            self.shown.status.last_picture = Some(LastPicture::new(&id, sidecar));
        }
        self.shown.stored += 1;
        if !picture.is_held {
            self.count(&picture.encoded);
        }
        let was_held = picture.is_held.then_some(Notification::Unsaved(picture.encoded));
        self.journal
            .append_stored(Entry { key: picture.key, notification: Notification::Picture(id) }, was_held.as_ref());
    }

    fn surveyed(&mut self, survey: Survey) {
        self.memory.surveyed(&survey);
        let shown = &mut self.shown;
        (shown.status.counters.archived_pictures, shown.status.counters.slides) = (survey.pictures, survey.slides);
        (shown.is_surveyed, shown.composite) = (true, survey.composite);
        // A newer picture may have been stored meanwhile.
        if survey.stored == shown.stored {
            shown.status.last_picture = survey.latest;
        }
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

    fn ended(&mut self, worker: Worker, outcome: anyhow::Result<()>) {
        self.workers.remove(&worker);
        self.busy_since.remove(&worker);
        if let Err(failure) = outcome {
            self.fail(failure);
        }
        if worker == Worker::Radio {
            self.schedule.radio_ended();
        }
        // No more pictures will come, so those that the disk has refused have their last chance.
        if worker == Worker::Finisher {
            self.storage.retry();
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

    fn stop(&mut self, now: Timestamp) {
        self.start_radio(now);
        (self.phase, self.shown.is_stopping) = (Phase::Saving { began: self.running }, true);
        self.effects.push(Effect::StopRadio);
    }

    fn advance_phase(&mut self, now: Timestamp) {
        while let Some(phase) = self.phase.next(self.running, &self.progress()) {
            self.phase = phase;
            match phase {
                Phase::Draining { .. } => {
                    if !self.is_saved() {
                        self.hold_pictures();
                        self.fail(anyhow!("the disk does not answer, so the last pictures are not saved"));
                    }
                    self.follow_passes(now);
                    if let Some(sky) = &mut self.sky {
                        sky.enter_so_far(now);
                    }
                    self.shown.status.state = StationState::Stopped;
                    self.memory.retry();
                    self.give_out_work();
                }
                Phase::Leaving { .. } => {
                    self.housekeeping = Housekeeping::Ending;
                    self.effects.extend([Effect::EndHousekeeping, Effect::CloseFeeds]);
                }
                Phase::Over => {
                    for picture in
                        self.journal.waiting_for(None).filter_map(Notification::picture).collect::<BTreeSet<_>>()
                    {
                        tracing::info!(
                            "{picture} waits for the next start, when the broker or on_picture will have it"
                        );
                    }
                }
                Phase::Running | Phase::Saving { .. } => {}
            }
        }
    }

    fn progress(&self) -> Progress {
        let has_ended = self.workers.is_empty() && !self.storage.is_busy();
        Progress { is_saved: self.is_saved(), is_drained: self.is_drained(), has_ended }
    }

    /// Whether no more pictures will come, and each has been stored or refused.
    fn is_saved(&self) -> bool {
        !self.workers.contains(&Worker::Finisher) && self.storage.has_tried_all()
    }

    /// Whether every consumer has taken all that is due. A broker that is away is not waited for.
    fn is_drained(&self) -> bool {
        let outputs = &self.shown.status.outputs;
        let is_away = |name: &str| name == BROKER && outputs[BROKER] != Some(Health::OK);
        outputs.keys().copied().chain([BEST_OF]).all(|name| is_away(name) || self.due(name).is_none())
            && self.schedule.has_given_back()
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

#[cfg(test)]
mod tests;
