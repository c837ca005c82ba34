//! What the workers tell the loop, and what its rules then ask of them.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use super::records::{Changes, Restored};
use crate::archive::catalogue::CatalogueId;
use crate::archive::{Encoded, PictureId, Undecoded};
use crate::best_of::SlideReport;
use crate::orbit::ElementSupply;
use crate::outputs::{EntryKey, OutputEvent};
use crate::passes::{Amendment, Attribution, HeardPicture};
use crate::radio::RadioEvent;
use crate::radio::gain::Remembered;
use crate::status::LastPicture;

pub(super) enum Event {
    /// So much time has gone by. A pause of the whole process does not count, so it is never taken for a hang.
    Tick(Duration),
    Signal,
    /// The station's owner stops it.
    Stop,
    Radio(RadioEvent),
    /// The finisher waits to hear who sent this.
    Developed(HeardPicture),
    Finished(Arc<Encoded>),
    /// Finishing a picture failed.
    NotFinished,
    /// Audio to keep, with the reason.
    Undecoded(&'static str, Undecoded),
    /// The answer to an [`ArchiveJob`].
    Archived(ArchiveResult),
    /// The answers to the [`HousekeepingJob`]s.
    Compared(EntryKey, Option<Box<SlideReport>>),
    Pruned,
    Surveyed(Survey),
    /// The archive knows better than some entries of the logbook.
    Amended(Vec<Amendment>),
    /// For the satellite of this index.
    Elements(usize, Box<ElementSupply>),
    Output(&'static str, OutputEvent),
    /// A worker has begun a job, or is done with it.
    Busy(Worker, bool),
    Ended(Worker, anyhow::Result<()>),
}

pub(super) enum Effect {
    /// With the gains that are remembered, by band.
    StartRadio(BTreeMap<u32, Remembered>),
    /// It ends the picture in progress, and then the finisher.
    StopRadio,
    /// Downloads of elements may go on after a refusal.
    ResumeDownloads,
    Attribute(Attribution),
    Archive(ArchiveJob),
    Housekeep(HousekeepingJob),
    /// No more jobs will come.
    EndHousekeeping,
    CloseFeeds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Worker {
    Radio,
    Finisher,
    Archiver,
    Housekeeper,
    Outputs,
}

/// The archiver is given one at a time.
pub(super) enum ArchiveJob {
    /// Finishes an interrupted write, and reads the records.
    Open,
    Save(Arc<Changes>),
    /// Tries whether the disk can be written.
    Probe,
    /// With a key, the picture is entered in the catalogue's journal before it is written.
    Store(Arc<Encoded>, Option<EntryKey>),
    KeepUndecoded(&'static str, Undecoded),
}

/// An error is the problem to show.
pub(super) enum ArchiveResult {
    Opened(Result<Box<Restored>, String>),
    /// `false` if another catalogue has taken the place of the one that was opened. Nothing was then written.
    Saved(Result<bool, String>),
    Probed(Result<(), String>),
    Stored(Result<Stored, String>),
    KeptUndecoded,
}

/// The housekeeper is given one at a time.
pub(super) enum HousekeepingJob {
    Compare(EntryKey, PictureId),
    /// These pictures must stay.
    Prune(HashSet<PictureId>),
}

/// What the archive holds.
pub(super) struct Survey {
    /// How many pictures this run had stored when the survey began.
    pub stored: u64,
    pub pictures: u64,
    pub slides: u64,
    pub latest: Option<LastPicture>,
    /// The composite that changed last, and when.
    pub composite: Option<(PictureId, i64)>,
    /// `None` while the index is kept in memory.
    pub catalogue: Option<CatalogueId>,
    pub damage: Option<String>,
    pub exists: bool,
}

/// The way to the loop. Clones share it.
#[derive(Clone)]
pub(super) struct EventSender(pub SyncSender<Event>);

impl EventSender {
    /// A reading is dropped if the loop is far behind, since the next says the same. If nobody listens, the process is
    /// ending.
    pub fn send(&self, event: Event) {
        match event {
            Event::Radio(RadioEvent::Reading(_) | RadioEvent::Alive | RadioEvent::Closed) => _ = self.0.try_send(event),
            event => _ = self.0.send(event),
        }
    }

    /// Runs one of a worker's jobs, so that the loop sees if it is stuck. A panic costs that job alone, and gives `None`.
    pub fn while_busy<T>(&self, worker: Worker, what: &str, job: impl FnOnce() -> T) -> Option<T> {
        self.send(Event::Busy(worker, true));
        let outcome = crate::util::panics::contain(what, job);
        self.send(Event::Busy(worker, false));
        outcome
    }
}

pub(super) struct Stored {
    pub id: PictureId,
    /// Whether it has become the station's latest picture.
    pub is_latest: bool,
}
