//! The archive's slow work, which no picture should wait for: best-of, retention and counting.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use sstvd_core::receiver::Treatment;

use super::outlets::Outlets;
use super::settings::Output;
use super::stall::JobCounter;
use crate::archive::{PictureId, Pruner, warn_of};
use crate::util::heap;

const MOST_WAITING: usize = 1024;
/// Pictures grow old even while none comes, so retention also runs this often.
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

pub(super) enum HousekeepingJob {
    /// This picture is new. Pruning follows.
    Combine(PictureId),
    Prune,
}

pub(super) struct Housekeeper {
    outlets: Outlets,
    requests: Receiver<HousekeepingJob>,
    best_of: bool,
    treatment: Treatment,
    pruner: Pruner,
    pub jobs: JobCounter,
}

impl Housekeeper {
    pub fn new(output: &Output, treatment: Treatment, outlets: Outlets) -> (Self, SyncSender<HousekeepingJob>) {
        let (sender, requests) = mpsc::sync_channel(MOST_WAITING);
        let pruner = Pruner::new(outlets.archive.clone(), output.retention);
        (Self { outlets, requests, best_of: output.best_of, treatment, pruner, jobs: JobCounter::default() }, sender)
    }

    /// Works until the writer has ended and nothing waits.
    pub fn run(mut self) {
        let jobs = self.jobs.clone();
        loop {
            jobs.run("retention", || self.prune());
            heap::return_free_pages();
            match self.requests.recv_timeout(PRUNE_INTERVAL) {
                Ok(HousekeepingJob::Combine(id)) if self.best_of => _ = jobs.run("best-of", || self.combine(&id)),
                Ok(_) | Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn combine(&self, id: &PictureId) {
        let Outlets { archive, outbox, .. } = &self.outlets;
        if let (Some(Some(_)), Some(outbox)) = (warn_of(archive.combine(id, self.treatment)), outbox) {
            outbox.owe_best();
        }
    }

    fn prune(&mut self) {
        let Outlets { archive, board, outbox, .. } = &self.outlets;
        // A picture that the broker is still owed must stay.
        let owed = if outbox.is_some() { archive.owed() } else { Ok(Vec::new()) };
        warn_of(owed.and_then(|owed| self.pruner.prune(&owed)));
        if let Some(pictures) = warn_of(self.pruner.count()) {
            board.update(|status| status.counters.archived_pictures = pictures as u64);
        }
    }
}
