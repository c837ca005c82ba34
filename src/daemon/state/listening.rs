//! The rules for the radio, the passes and the schedule.

use std::sync::Arc;

use jiff::Timestamp;

use super::State;
use crate::daemon::event::{Effect, Worker};
use crate::daemon::schedule::{Facts, Kept};
use crate::daemon::{memory, radio_status};
use crate::outputs::{Command, Notification};
use crate::passes::{Aim, PassEvent};
use crate::radio::RadioEvent;
use crate::util::panics;

/// Observations come some fifteen times a second and are taken at each tick. Only a source that is far faster than real
/// time fills this, and the pass's entry then shows less time listened.
const MOST_OBSERVATIONS: usize = 1024;

impl State {
    /// Whatever the catalogue has given by now is all that the radio, the outputs and the logbook start from.
    pub(super) fn start_radio(&mut self, now: Timestamp) {
        if self.shown.remembered.is_none() {
            self.shown.remembered = Some(Arc::clone(&self.memory.values));
            self.busy_since.insert(Worker::Radio, self.running);
            self.effects.push(Effect::StartRadio(self.memory.get(memory::GAINS)));
            if let Some(sky) = &mut self.sky {
                sky.logbook.open(now);
            }
        }
    }

    pub(super) fn radio_event(&mut self, event: RadioEvent) {
        self.shown.heartbeat += 1;
        self.busy_since.entry(Worker::Radio).and_modify(|since| *since = self.running);
        radio_status::apply(&mut self.shown.status, &event);
        match event {
            RadioEvent::Reading(reading) if self.observations.len() < MOST_OBSERVATIONS => {
                self.observations.extend(reading.observations);
            }
            RadioEvent::Working { reaches_hf, .. } => self.shown.reaches_hf = reaches_hf,
            RadioEvent::Closed => self.schedule.radio_closed(),
            RadioEvent::Gain(band, remembered) => self.memory.note_gain(band, remembered),
            _ => {}
        }
    }

    pub(super) fn follow_passes(&mut self, now: Timestamp) {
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
    pub(super) fn follow_schedule(&mut self) {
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

    pub(super) fn obey(&mut self, command: Command) {
        match command {
            Command::Listen | Command::Pause => {
                let kept = Kept { is_paused: command == Command::Pause, ..self.memory.get(memory::SCHEDULE) };
                self.memory.set(memory::SCHEDULE, &kept);
            }
            Command::ResumeDownloads => self.effects.push(Effect::ResumeDownloads),
        }
    }
}
