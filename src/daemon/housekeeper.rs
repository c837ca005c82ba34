//! The worker for the archive's slow work, which no picture should wait for: best-of, retention, and following the files.

use std::collections::{HashSet, VecDeque};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::event::{Event, EventSender, HousekeepingJob, Survey, Worker};
use super::settings::Output;
use crate::archive::catalogue::CatalogueId;
use crate::archive::index::{self, Composite};
use crate::archive::{self, Fingerprint, PictureId, Pruner, ReceptionId, Spool, sync_latest, warn_of};
use crate::best_of::{self, Combiner, Series, SlideReport};
use crate::passes::Logbook;
use crate::status::{LastPicture, SharedStatus};
use crate::util::heap;

/// The archive is looked at for changes this often. It is polled, since a network disk reports none.
const LOOK_INTERVAL: Duration = Duration::from_secs(2);
/// A large archive is looked at less often, so that looking takes only one part in this many of the time.
const LOOK_COST_DIVISOR: u32 = 1000;
const LONGEST_LOOK_INTERVAL: Duration = Duration::from_secs(60);
/// A composite that goes missing or turns up damaged may be on its way somewhere, so none is made again for this long.
const REPAIR_DELAY: Duration = Duration::from_secs(20);

pub(super) struct Housekeeper {
    combiner: Combiner,
    best_of: bool,
    pruner: Pruner,
    status: SharedStatus,
    events: EventSender,
    /// How far the running time has been given to the pruner.
    counted_to: Instant,
    /// The archive as it was at the last survey.
    surveyed: Option<(Fingerprint, Option<CatalogueId>, Option<String>)>,
    composites: Option<Vec<Composite>>,
    /// The logbook that has been compared with the index since the last survey.
    compared: Option<Logbook>,
    look_at: Instant,
    /// What best-of has to catch up on. New pictures go before it.
    backlog: VecDeque<CatchUp>,
    backlog_at: Instant,
}

enum CatchUp {
    Repair,
    Combine(PictureId),
}

impl Housekeeper {
    pub fn new(combiner: Combiner, output: &Output, status: SharedStatus, events: EventSender) -> Self {
        Self {
            pruner: Pruner::new(combiner.archive.clone(), output.retention),
            combiner,
            best_of: output.best_of,
            status,
            events,
            counted_to: Instant::now(),
            surveyed: None,
            composites: None,
            compared: None,
            look_at: Instant::now(),
            backlog: VecDeque::new(),
            backlog_at: Instant::now(),
        }
    }

    /// Works until no more jobs will come and nothing waits. A stop leaves the backlog for the next start.
    pub fn run(mut self, jobs: Receiver<HousekeepingJob>) {
        loop {
            if Instant::now() >= self.look_at {
                self.look();
            }
            let now = Instant::now();
            let is_idle = self.backlog.is_empty() || now < self.backlog_at || self.status.read(|it| it.is_stopping);
            match jobs.recv_timeout(if is_idle { self.look_at.duration_since(now) } else { Duration::ZERO }) {
                Ok(HousekeepingJob::Compare(key, id)) => {
                    let report = self.busy("best-of", |this| this.compare(&id));
                    self.events.send(Event::Compared(key, report.map(Box::new)));
                }
                Ok(HousekeepingJob::Prune(keep)) => {
                    self.busy("retention", |this| this.prune(&keep));
                    self.events.send(Event::Pruned);
                }
                Err(RecvTimeoutError::Disconnected) if is_idle => break,
                Err(_) if is_idle => {}
                Err(_) => _ = self.busy("best-of", Self::catch_up),
            }
        }
        self.look();
        self.busy("counting the pictures' ages", |this| this.pruner.record_time());
    }

    fn look(&mut self) {
        self.busy("checking the archive", |this| this.survey_if_changed().and_then(|()| this.amend_logbook()));
    }

    fn busy<T>(&mut self, what: &str, job: impl FnOnce(&mut Self) -> archive::Result<T>) -> Option<T> {
        self.pruner.run_for(std::mem::replace(&mut self.counted_to, Instant::now()).elapsed());
        self.events.clone().while_busy(Worker::Housekeeper, what, || job(self)).and_then(warn_of)
    }

    fn compare(&mut self, id: &PictureId) -> archive::Result<SlideReport> {
        if self.best_of && self.combiner.archive.sidecar(id)?.capture.is_some() {
            warn_of(self.combiner.combine(&ReceptionId::own(id.clone())));
        }
        self.surveyed = None;
        self.survey_if_changed()?;
        SlideReport::of(&self.combiner.archive, id)
    }

    fn prune(&mut self, keep: &HashSet<PictureId>) -> archive::Result<()> {
        if self.pruner.has_limits() {
            self.survey_if_changed()?;
            self.look_at = Instant::now();
            self.pruner.prune(keep, Timestamp::now())?;
        }
        Ok(())
    }

    fn catch_up(&mut self) -> archive::Result<()> {
        let outcome = match self.backlog.pop_front() {
            Some(CatchUp::Repair) => self.combiner.repair(),
            Some(CatchUp::Combine(id)) => self.combiner.combine(&ReceptionId::own(id)).map(drop),
            None => Ok(()),
        };
        heap::return_free_pages();
        outcome
    }

    fn amend_logbook(&mut self) -> archive::Result<()> {
        let logbook = self.status.read(|it| it.logbook.clone());
        if self.compared.as_ref().is_none_or(|compared| !compared.is_clone_of(&logbook)) {
            let logbook = self.compared.insert(logbook);
            self.events.send(Event::Amended(self.combiner.archive.catalogue.query(|db| logbook.amendments(db))?));
        }
        Ok(())
    }

    /// Brings the index, `latest.png` and the status up to date with the files.
    fn survey_if_changed(&mut self) -> archive::Result<()> {
        let (archive, began) = (&self.combiner.archive, Instant::now());
        let fingerprint = index::fingerprint(archive);
        self.look_at =
            Instant::now() + (LOOK_COST_DIVISOR * began.elapsed()).clamp(LOOK_INTERVAL, LONGEST_LOOK_INTERVAL);
        let seen = Some((fingerprint, archive.catalogue.id(), archive.catalogue.damage()));
        if self.surveyed == seen {
            return Ok(());
        }
        self.surveyed = seen;
        let stored = self.status.read(|it| it.stored);
        if let Some(spool) = Spool::of(archive) {
            warn_of(spool.settle());
        }
        index::refresh(archive)?;
        self.pruner.note_new_pictures()?;
        let composites = index::composites(archive)?;
        if self.composites.as_ref().is_some_and(|before| has_new_damage(before, &composites)) {
            self.backlog_at = Instant::now() + REPAIR_DELAY;
        }
        if self.best_of {
            let waiting = best_of::uncompared(archive)?.into_iter().map(CatchUp::Combine);
            self.backlog = [CatchUp::Repair].into_iter().chain(waiting).collect();
        }
        let latest = match sync_latest(archive)? {
            Some(latest) => {
                let best_file = index::composite_of(archive, &latest.id)?.map(|id| id.relative_composite_path());
                Some(LastPicture { best_file, ..LastPicture::new(&latest.id, &latest.sidecar) })
            }
            None => None,
        };
        self.events.send(Event::Surveyed(Survey {
            stored,
            pictures: index::count(archive)?,
            slides: Series::of(archive, None, 0)?.map_or(0, |series| series.slides.len() as u64),
            latest,
            composite: composites
                .iter()
                .find(|it| it.is_whole && archive.shows(it.channel.as_deref()))
                .map(|it| (it.id.clone(), it.modified_ns)),
            catalogue: archive.catalogue.id(),
            damage: archive.catalogue.damage(),
            exists: archive.exists(),
        }));
        (self.composites, self.compared) = (Some(composites), None);
        heap::return_free_pages();
        Ok(())
    }
}

fn has_new_damage(before: &[Composite], now: &[Composite]) -> bool {
    let is_missing = |old: &Composite| now.iter().all(|it| it.id != old.id);
    before.iter().any(is_missing) || now.iter().any(|it| !(it.is_whole && it.has_capture || before.contains(it)))
}
