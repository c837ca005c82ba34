//! The worker that writes to the disk: the pictures, and the station's records.

use std::sync::mpsc::Receiver;

use super::event::{ArchiveJob, ArchiveResult, Event, EventSender, Stored};
use super::records;
use crate::archive::{self, Archive, Encoded, PictureId, Sidecar, Spool, warn_of};
use crate::outputs::EntryKey;
use crate::util::panics;

pub(super) struct Archiver {
    pub archive: Archive,
    /// The keys of the values that the station remembers.
    pub keys: Vec<&'static str>,
}

impl Archiver {
    pub fn run(&self, jobs: Receiver<ArchiveJob>, events: &EventSender) {
        for job in jobs {
            events.send(Event::Archived(self.perform(job)));
        }
    }

    pub fn perform(&self, job: ArchiveJob) -> ArchiveResult {
        let (archive, catalogue) = (&self.archive, &self.archive.catalogue);
        match job {
            ArchiveJob::Open => ArchiveResult::Opened(attempt("opening the archive", || {
                warn_of(archive.recover());
                // This creates the catalogue. If it fails, whatever can be read is still used.
                let read = |db: &_| records::read(db, &self.keys).map(Box::new);
                catalogue.write(read).or_else(|_| catalogue.query(read))
            })),
            ArchiveJob::Save(changes) => ArchiveResult::Saved(attempt("saving the records", || {
                catalogue.write(|db| records::write(db, &changes))
            })),
            ArchiveJob::Probe => ArchiveResult::Probed(attempt("trying the disk", || archive.check_writable())),
            ArchiveJob::Store(encoded, key) => {
                ArchiveResult::Stored(attempt("storing a picture", || self.store(&encoded, key)))
            }
            ArchiveJob::KeepUndecoded(reason, audio) => {
                match attempt("keeping undecoded audio", || audio.store(archive)) {
                    Ok(path) => tracing::warn!("{reason}; the audio is kept for `sstvd decode` in {}", path.display()),
                    Err(problem) => tracing::warn!("{reason}, and the audio cannot be kept: {problem}"),
                }
                ArchiveResult::KeptUndecoded
            }
        }
    }

    fn store(&self, encoded: &Encoded, key: Option<EntryKey>) -> archive::Result<Stored> {
        let archive = &self.archive;
        let write_ahead = |id: &PictureId| {
            // The next saving of the records reports a catalogue that fails.
            if let Some(key) = key {
                let _ = archive.catalogue.write(|db| records::write_ahead(db, key, id));
            }
        };
        let (id, Sidecar { rows_received, height, snr_db, .. }) = archive::store(archive, encoded, write_ahead)?;
        tracing::info!("saved {}: {rows_received} of {height} rows, SNR {snr_db:.0} dB", archive.path(&id).display());
        if let Some(spool) = Spool::of(archive) {
            warn_of(spool.keep(&id));
        }
        Ok(Stored { id, is_latest: archive.shows(encoded.sidecar.channel.as_deref()) })
    }
}

/// The error is the problem to show.
fn attempt<T>(what: &str, job: impl FnOnce() -> archive::Result<T>) -> Result<T, String> {
    let outcome = panics::contain(what, job).ok_or_else(|| format!("{what} failed, which is a bug in sstvd"))?;
    outcome.map_err(|error| error.to_string())
}
