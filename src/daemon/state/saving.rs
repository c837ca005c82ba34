//! The rules for pictures and records on their way to the disk.

use std::sync::Arc;

use jiff::Timestamp;

use super::State;
use crate::archive::{Encoded, quality_db};
use crate::daemon::event::{ArchiveResult, Stored, Survey};
use crate::daemon::memory;
use crate::daemon::records::Restored;
use crate::daemon::unsaved::MOST_BYTES;
use crate::outputs::{Entry, Notification};
use crate::passes::StoredPicture;
use crate::status::LastPicture;

impl State {
    pub(super) fn finished(&mut self, encoded: Arc<Encoded>) {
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
    pub(super) fn hold_pictures(&mut self) {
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

    pub(super) fn archived(&mut self, result: ArchiveResult, now: Timestamp) {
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
            ArchiveResult::Stored(Ok(stored)) => self.stored(stored),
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

    fn stored(&mut self, Stored { id, is_latest }: Stored) {
        let Some(picture) = self.storage.unsaved.stored() else { return };
        let sidecar = &picture.encoded.sidecar;
        self.storage.note_outcome(None, self.running);
        self.memory.retry();
        if let Some(sky) = &mut self.sky {
            let stored = StoredPicture { file: id.relative_path(), quality_db: quality_db(&sidecar.row_snr_db) };
            sky.note_file(&sidecar.sender(), sidecar.start..sidecar.end, stored);
        }
        if is_latest {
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

    pub(super) fn surveyed(&mut self, survey: Survey) {
        self.memory.surveyed(&survey);
        let shown = &mut self.shown;
        (shown.status.counters.archived_pictures, shown.status.counters.slides) = (survey.pictures, survey.slides);
        (shown.is_surveyed, shown.composite) = (true, survey.composite);
        // A newer picture may have been stored meanwhile.
        if survey.stored == shown.stored {
            shown.status.last_picture = survey.latest;
        }
    }
}
