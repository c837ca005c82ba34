//! The archive's slow work, which no picture should wait for: best-of, retention, and keeping all that is derived true.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use sstvd_core::receiver::Treatment;

use super::hook::HookQueue;
use super::outlets::Outlets;
use super::settings::Output;
use super::stall::JobCounter;
use super::writer::last_picture;
use crate::archive::{Fingerprint, Latest, PictureId, Pruner, warn_of};
use crate::status::{LastPicture, StationState};
use crate::util::heap;

const MOST_WAITING: usize = 1024;
/// Pictures grow old even while none comes, so retention also runs this often.
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
/// The archive is looked at for changes this often. It is polled, since a network disk reports none.
const LOOK_INTERVAL: Duration = Duration::from_secs(2);
/// A large archive is looked at less often, so that looking takes only one part in this many of the time.
const LOOK_COST_DIVISOR: u32 = 1000;
const LONGEST_LOOK_INTERVAL: Duration = Duration::from_secs(60);

/// A picture that was left waiting, as by a power cut, is still told of while it is younger than this.
const LONGEST_NEWS_AGE: SignedDuration = SignedDuration::from_hours(24);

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
    /// The archive as it was when it was last reconciled.
    reconciled: Option<Fingerprint>,
    look_interval: Duration,
    /// The stored pictures that best-of has yet to compare. New ones go before them.
    backlog: VecDeque<PictureId>,
    pub jobs: JobCounter,
    pub hook: Option<HookQueue>,
}

impl Housekeeper {
    pub fn new(output: &Output, treatment: Treatment, outlets: Outlets) -> (Self, SyncSender<HousekeepingJob>) {
        let (sender, requests) = mpsc::sync_channel(MOST_WAITING);
        let housekeeper = Self {
            pruner: Pruner::new(outlets.archive.clone(), output.retention),
            outlets,
            requests,
            best_of: output.best_of,
            treatment,
            reconciled: None,
            look_interval: LOOK_INTERVAL,
            backlog: VecDeque::new(),
            jobs: JobCounter::default(),
            hook: None,
        };
        (housekeeper, sender)
    }

    /// Works until the writer has ended and nothing waits. A stop leaves the backlog for the next start.
    pub fn run(mut self) {
        let (jobs, mut prune_at) = (self.jobs.clone(), Instant::now());
        loop {
            if Instant::now() >= prune_at {
                jobs.run("retention", || self.prune());
                prune_at = Instant::now() + PRUNE_INTERVAL;
            }
            jobs.run("checking the archive", || self.reconcile_if_changed());
            let is_idle = self.backlog.is_empty() || self.outlets.board.status().state == StationState::Stopped;
            let request = self.requests.recv_timeout(if is_idle { self.look_interval } else { Duration::ZERO });
            let is_new = request.is_ok();
            let picture = match request {
                Ok(job) => {
                    (prune_at, self.reconciled) = (Instant::now(), None);
                    if let HousekeepingJob::Combine(id) = job { Some(id) } else { None }
                }
                Err(RecvTimeoutError::Disconnected) if is_idle => return,
                Err(_) => self.backlog.pop_front(),
            };
            let Some(id) = picture else { continue };
            if self.best_of {
                jobs.run("best-of", || self.combine(&id));
                heap::return_free_pages();
            }
            if is_new || Timestamp::now().duration_since(id.timestamp()) < LONGEST_NEWS_AGE {
                jobs.run("telling of a picture", || self.tell_of(&id));
            }
        }
    }

    fn tell_of(&self, id: &PictureId) {
        let Outlets { archive, outbox, .. } = &self.outlets;
        if outbox.is_none() && self.hook.is_none() {
            return;
        }
        let Some(tidings) = warn_of(archive.tidings(id)).flatten() else { return };
        if let Some(outbox) = outbox {
            warn_of(archive.owe_highlights(&tidings));
            outbox.check_highlights();
        }
        self.hook.iter().for_each(|hook| hook.push(archive, &tidings));
    }

    fn combine(&self, id: &PictureId) {
        let Outlets { archive, outbox, .. } = &self.outlets;
        let sum = warn_of(archive.combine(id, self.treatment)).flatten();
        if let Some(outbox) = outbox.as_ref().filter(|_| sum.is_some() || self.backlog.is_empty()) {
            outbox.check_best();
        }
    }

    fn prune(&mut self) {
        let Outlets { archive, outbox, .. } = &self.outlets;
        // A picture that the broker is still owed must stay.
        let owed = if outbox.is_some() { archive.owed() } else { Ok(Vec::new()) };
        warn_of(owed.and_then(|owed| self.pruner.prune(&owed)));
    }

    /// Derives the files, the status and the retained messages afresh from the originals.
    fn reconcile_if_changed(&mut self) {
        let Outlets { archive, board, outbox, .. } = &self.outlets;
        let began = Instant::now();
        let fingerprint = Some(archive.fingerprint());
        self.look_interval = (LOOK_COST_DIVISOR * began.elapsed()).clamp(LOOK_INTERVAL, LONGEST_LOOK_INTERVAL);
        if std::mem::replace(&mut self.reconciled, fingerprint) == fingerprint {
            return;
        }
        let Some(inventory) = warn_of(self.pruner.inventory()) else { return };
        let waiting = warn_of(archive.reconcile(inventory)).filter(|_| self.best_of);
        self.backlog = waiting.unwrap_or_default().into();

        let (shown, pictures) = (board.status().last_picture, inventory.pictures() as u64);
        let with_its_sum = |Latest { id, sidecar, .. }| LastPicture {
            best_file: archive.sum_of(&id).map(|(sum, _)| sum.relative_best_path()),
            ..last_picture(&id, sidecar)
        };
        let latest = warn_of(archive.latest()).map(|latest| latest.map(with_its_sum));
        let slides = warn_of(archive.series(None, 0)).flatten().map_or(0, |series| series.slides.len() as u64);
        board.update(|status| {
            (status.counters.archived_pictures, status.counters.slides) = (pictures, slides);
            // The writer may have stored a newer one meanwhile.
            if let Some(latest) = latest.filter(|_| status.last_picture == shown) {
                status.last_picture = latest;
            }
        });
        if let Some(outbox) = outbox {
            outbox.check_picture();
            // A sum that is about to be made again is not first cleared from the broker.
            if self.backlog.is_empty() {
                outbox.check_best();
            }
        }
        heap::return_free_pages();
    }
}
