//! The fuzzer's way into the station's records.

use std::time::Duration;

use jiff::Timestamp;

use super::archiver::Archiver;
use super::event::{ArchiveJob, ArchiveResult, Event};
use super::memory;
use super::state::State;
use crate::archive::Archive;
use crate::status::Status;

/// Starts the rules from whatever an archive's state holds. Returns whether any record could be read.
pub(crate) fn start_from(archive: &Archive) -> bool {
    let (keys, now) = (memory::KEYS.to_vec(), Timestamp::constant(1_800_000_000, 0));
    let opened = Archiver { archive: archive.clone(), keys }.perform(ArchiveJob::Open);
    let ArchiveResult::Opened(Ok(records)) = &opened else { return false };
    let _ = archive.catalogue.query(|db| records.logbook.amendments(db));
    let has_any = !(records.logbook.past(now).is_empty() && records.values.is_empty() && records.journal.is_empty());
    let mut state = State::new(Status::new("iss", now), Vec::new(), None, 0);
    for event in [Event::Archived(opened), Event::Tick(Duration::from_secs(1))] {
        state.apply(event, now);
    }
    has_any
}
