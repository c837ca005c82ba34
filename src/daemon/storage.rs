//! The rules for what goes to the disk when: the pictures first, and then the records.

use std::sync::Arc;
use std::time::Duration;

use super::event::{ArchiveJob, Effect};
use super::journal::Journal;
use super::memory::Memory;
use super::records::Changes;
use super::unsaved::Unsaved;
use crate::archive::Undecoded;
use crate::passes::Logbook;
use crate::status::Health;

const RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// Even a slow SD card stores a picture with its IQ well within this.
const STALL: Duration = Duration::from_secs(10);

pub(super) struct Storage {
    pub unsaved: Unsaved,
    /// Only the latest, with the reason for keeping it.
    pub undecoded: Option<(&'static str, Undecoded)>,
    /// When the archiver began its job, in running time.
    busy_since: Option<Duration>,
    /// What that job is writing to the catalogue.
    pub being_saved: Option<Arc<Changes>>,
    /// The disk is tried at the start, since the first picture may be months away.
    needs_probe: bool,
    problem: Option<String>,
    retry_at: Option<Duration>,
}

impl Storage {
    pub fn new() -> Self {
        let unsaved = Unsaved::default();
        Self {
            unsaved,
            undecoded: None,
            busy_since: None,
            being_saved: None,
            needs_probe: true,
            problem: None,
            retry_at: None,
        }
    }

    /// The archiver's next job, if it has none. `logbook` is `None` for a station that keeps none on the disk.
    pub fn next_job(
        &mut self,
        running: Duration,
        memory: &mut Memory,
        journal: &mut Journal,
        logbook: Option<&mut Logbook>,
    ) -> Option<Effect> {
        if self.busy_since.is_some() {
            return None;
        }
        if self.retry_at.is_some_and(|at| running >= at) {
            self.retry();
        }
        let is_changed = memory.is_changed || journal.is_changed || logbook.as_ref().is_some_and(|it| it.is_changed());
        let job = if memory.catalogue.is_none() && memory.may_try(running) {
            ArchiveJob::Open
        } else if let Some(picture) = self.unsaved.begin_storing() {
            ArchiveJob::Store(Arc::clone(&picture.encoded), memory.is_sound().then_some(picture.key))
        } else if let Some((reason, audio)) = self.undecoded.take() {
            ArchiveJob::KeepUndecoded(reason, audio)
        } else if let Some(catalogue) = memory.catalogue.filter(|_| is_changed && memory.may_try(running)) {
            let (values, entries, cursors) = (memory.take_unsaved(), journal.take_unsaved(), journal.cursors());
            let logbook = logbook.map(Logbook::take_unsaved).unwrap_or_default();
            ArchiveJob::Save(Arc::clone(self.being_saved.insert(Arc::new(Changes {
                catalogue,
                values,
                entries,
                cursors,
                logbook,
            }))))
        } else if std::mem::take(&mut self.needs_probe) {
            ArchiveJob::Probe
        } else {
            return None;
        };
        self.busy_since = Some(running);
        Some(Effect::Archive(job))
    }

    pub fn job_ended(&mut self) {
        self.busy_since = None;
    }

    /// Takes the outcome of writing a picture, or of a probe.
    pub fn note_outcome(&mut self, problem: Option<String>, running: Duration) {
        if problem.is_some() {
            (self.problem, self.retry_at) = (problem, self.retry_at.or(Some(running + RETRY_INTERVAL)));
        } else if self.unsaved.refusals() == 0 && self.problem.take().is_some() {
            tracing::info!("the output directory can be written again");
        }
    }

    pub fn retry(&mut self) {
        self.unsaved.retry();
        self.needs_probe |= self.retry_at.take().is_some() && self.unsaved.len() == 0;
    }

    pub fn is_busy(&self) -> bool {
        self.busy_since.is_some()
    }

    pub fn is_stalled(&self, running: Duration) -> bool {
        self.busy_since.is_some_and(|since| running >= since + STALL)
    }

    /// Whether all that waited has been written or refused.
    pub fn has_tried_all(&self) -> bool {
        self.unsaved.len() == self.unsaved.refusals()
    }

    pub fn health(&self, running: Duration) -> Health {
        if self.is_stalled(running) {
            return Health::failing(
                "the output directory does not answer; its disk hangs, or another process holds .sstvd/lock",
            );
        }
        self.problem.as_ref().map_or(Health::OK, Health::failing)
    }
}
