//! Stores the finished pictures, and keeps trying for as long as the disk refuses.

use std::sync::mpsc::{Sender, SyncSender};
use std::time::Duration;

use super::housekeeper::HousekeepingJob;
use super::outlets::Outlets;
use super::stall::JobCounter;
use super::unsaved::{PictureToStore, Unsaved};
use crate::archive::{self, PictureId, Sidecar, quality_db, warn_of};
use crate::mqtt::OwedPicture;
use crate::orbit::StoredPicture;
use crate::status::{Health, LastPicture};

const RETRY_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Writer {
    outlets: Outlets,
    unsaved: Unsaved,
    housekeeper: SyncSender<HousekeepingJob>,
    pub jobs: JobCounter,
}

impl Writer {
    pub fn new(outlets: Outlets, unsaved: Unsaved, housekeeper: SyncSender<HousekeepingJob>) -> Self {
        Self { outlets, unsaved, housekeeper, jobs: JobCounter::default() }
    }

    /// Works until the finisher has ended, and fails if a picture is then unsaved. `opened` is dropped once the archive
    /// has been read.
    pub fn run(self, opened: Sender<()>) -> anyhow::Result<()> {
        self.attempt("opening the archive", || {
            self.open();
            Ok(())
        });
        drop(opened);
        // The disk is tried at the start, since the first picture may be months away.
        let probe = || self.attempt("trying the disk", || self.outlets.archive.check_writable());
        let mut problem = self.report(None, probe());
        loop {
            let is_open = self.unsaved.wait(if problem.is_some() { RETRY_INTERVAL } else { Duration::MAX });
            let new_problem = if self.unsaved.len() == 0 && is_open { probe() } else { self.store_all() };
            self.keep_undecoded();
            problem = self.report(problem, new_problem);
            match (is_open, self.unsaved.len()) {
                (true, _) => {}
                (false, 0) => return Ok(()),
                (false, count) => {
                    anyhow::bail!("{count} of the pictures were not saved: {}", problem.unwrap_or_default())
                }
            }
        }
    }

    /// Finishes an interrupted write, and queues the pictures that the last run did not publish.
    fn open(&self) {
        let Outlets { archive, board, outbox, .. } = &self.outlets;
        warn_of(archive.recover());
        if let Some(outbox) = outbox {
            for id in warn_of(archive.owed()).unwrap_or_default() {
                outbox.owe(OwedPicture::Stored(id));
            }
        }
        let last_picture = warn_of(archive.latest()).flatten().map(|it| last_picture(&it.id, it.sidecar));
        board.update(|status| status.last_picture = last_picture);
    }

    /// One picture that cannot be stored does not keep back the others. Returns the last problem.
    fn store_all(&self) -> Option<String> {
        let (mut serial, mut problem) = (0, None);
        while let Some(picture) = self.unsaved.next_to_store(serial) {
            serial = picture.serial + 1;
            if let Some(failure) = self.attempt("storing a picture", || self.store(&picture)) {
                problem = Some(failure);
                if self.unsaved.hold() {
                    // Retention may be able to make room.
                    let _ = self.housekeeper.try_send(HousekeepingJob::Prune);
                }
            }
        }
        problem
    }

    fn store(&self, picture: &PictureToStore) -> Result<(), archive::Error> {
        let archive = &self.outlets.archive;
        let (id, sidecar) = archive.store(&picture.encoded, picture.is_owed)?;
        let Sidecar { rows_received, height, snr_db, .. } = sidecar;
        let path = archive.path(&id);
        tracing::info!("saved {}: {rows_received} of {height} rows, SNR {snr_db:.0} dB", path.display());
        if let Some(tracker) = &self.outlets.tracker {
            let stored = StoredPicture { file: id.relative_path(), quality_db: quality_db(&sidecar.row_snr_db) };
            tracker.stored_picture(sidecar.satellite.as_deref(), sidecar.start..sidecar.end, stored);
        }
        let last_picture = last_picture(&id, sidecar);
        self.outlets.board.update(|status| status.last_picture = Some(last_picture));
        // The broker may have taken it from memory during the store.
        if !self.unsaved.stored(picture.serial, &id) && picture.is_owed {
            warn_of(archive.settle(&id));
        }
        // If its queue is full, the housekeeper finds the picture by itself.
        let _ = self.housekeeper.try_send(HousekeepingJob::Combine(id));
        Ok(())
    }

    fn keep_undecoded(&self) {
        let Some((reason, audio)) = self.unsaved.take_undecoded() else { return };
        let keep = || {
            let path = self.outlets.archive.store_undecoded(&audio)?;
            tracing::warn!("{reason}; the audio is kept for `sstvd decode` in {}", path.display());
            Ok(())
        };
        if let Some(problem) = self.attempt("keeping undecoded audio", keep) {
            tracing::warn!("{reason}, and the audio cannot be kept: {problem}");
        }
    }

    /// Returns the problem, if there is one.
    fn attempt(&self, what: &str, job: impl FnOnce() -> Result<(), archive::Error>) -> Option<String> {
        match self.jobs.run(what, job) {
            Some(outcome) => outcome.err().map(|error| error.to_string()),
            None => Some(format!("{what} failed, which is a bug in sstvd")),
        }
    }

    fn report(&self, old: Option<String>, new: Option<String>) -> Option<String> {
        match (&old, &new) {
            (None, Some(problem)) => tracing::warn!("{problem}"),
            (Some(_), None) => tracing::info!("the output directory can be written again"),
            _ => {}
        }
        self.outlets.board.update(|status| status.disk = new.as_ref().map_or(Health::OK, Health::failing));
        new
    }
}

pub(super) fn last_picture(id: &PictureId, sidecar: Sidecar) -> LastPicture {
    let Sidecar { start, mode, complete, callsign, satellite, .. } = sidecar;
    LastPicture { file: id.relative_path(), start, mode, complete, callsign, satellite, best_file: None }
}
