//! The rules for a stop, which goes through the phases of [`shutdown`](crate::daemon::shutdown).

use std::collections::BTreeSet;

use anyhow::anyhow;
use jiff::Timestamp;

use super::{BEST_OF, Housekeeping, State};
use crate::daemon::event::{Effect, Worker};
use crate::daemon::shutdown::{Phase, Progress};
use crate::outputs::{BROKER, Notification};
use crate::status::{Health, StationState};

impl State {
    /// Whether the recording has ended, and all that came of it has been dealt with.
    pub fn has_finished(&self) -> bool {
        !self.workers.contains(&Worker::Housekeeper) && self.is_drained()
    }

    pub(super) fn ended(&mut self, worker: Worker, outcome: anyhow::Result<()>) {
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

    pub(super) fn stop(&mut self, now: Timestamp) {
        self.start_radio(now);
        (self.phase, self.shown.is_stopping) = (Phase::Saving { began: self.running }, true);
        self.effects.push(Effect::StopRadio);
    }

    pub(super) fn advance_phase(&mut self, now: Timestamp) {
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
    pub(super) fn is_saved(&self) -> bool {
        !self.workers.contains(&Worker::Finisher) && self.storage.has_tried_all()
    }

    /// Whether every consumer has taken all that is due. A broker that is away is not waited for.
    fn is_drained(&self) -> bool {
        let outputs = &self.shown.status.outputs;
        let is_away = |name: &str| name == BROKER && outputs[BROKER] != Some(Health::OK);
        outputs.keys().copied().chain([BEST_OF]).all(|name| is_away(name) || self.due(name).is_none())
            && self.schedule.has_given_back()
    }
}
