//! Removing old pictures, when the user has asked for it.
//!
//! A Pi has no clock of its own: it starts in the past, then leaps to the present, or to whatever a bad time server
//! says. So order is the order of saving, and an age counts only as far as the station has run since it first saw the
//! picture.

mod dependants;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::time::Duration;

use jiff::Timestamp;
use rusqlite::Connection;

use self::dependants::Dependants;
use super::catalogue::state;
use super::error::Result;
use super::name::PictureId;
use super::root::Archive;
use super::{index, store};

/// The seconds for which stations have run on this archive.
const RUNNING_KEY: &str = "running_s";

/// How much to keep. The default keeps everything.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Retention {
    pub max_bytes: Option<u64>,
    pub max_age: Option<Duration>,
}

/// Counts the pictures' ages, and holds an archive to its retention. Ages are counted even with none, since it may be
/// turned on later.
pub(crate) struct Pruner {
    archive: Archive,
    retention: Retention,
    /// The running time that the catalogue does not have yet.
    unrecorded: Duration,
}

/// A picture that retention may take.
struct Candidate {
    id: PictureId,
    bytes: u64,
    is_too_old: bool,
}

impl Pruner {
    pub fn new(archive: Archive, retention: Retention) -> Self {
        Self { archive, retention, unrecorded: Duration::ZERO }
    }

    pub fn has_limits(&self) -> bool {
        self.retention != Retention::default()
    }

    pub fn run_for(&mut self, time: Duration) {
        self.unrecorded += time;
    }

    /// Starts the ages of the pictures that are new. Writes nothing if there are none.
    pub fn note_new_pictures(&mut self) -> Result<()> {
        let unseen =
            self.archive.catalogue.select("SELECT 1 FROM pictures WHERE seen_s IS NULL LIMIT 1", [], |_| Ok(()))?;
        if unseen.is_empty() { Ok(()) } else { self.record_time() }
    }

    /// The time since the last call would otherwise not count towards any age after a restart.
    pub fn record_time(&mut self) -> Result<()> {
        self.archive.catalogue.update(|db| {
            let running_s = self.running_s(db)?;
            db.execute("UPDATE pictures SET seen_s = ? WHERE seen_s IS NULL", [running_s.ceil() as i64])?;
            state::set(db, RUNNING_KEY, &running_s)
        })?;
        self.unrecorded = Duration::ZERO;
        Ok(())
    }

    /// Removes the pictures that are too old or too many, the first saved first, and returns their number. The
    /// channels' pictures only have the room that the others leave. Those in `keep` stay, and so does the last saved of each
    /// kind. The index must be up to date.
    pub fn prune(&self, keep: &HashSet<PictureId>, now: Timestamp) -> Result<usize> {
        let [others, channels] = [false, true].map(|of_channels| self.prune_kind(of_channels, keep, now));
        Ok(others? + channels?)
    }

    fn prune_kind(&self, of_channels: bool, keep: &HashSet<PictureId>, now: Timestamp) -> Result<usize> {
        let (archive, sql) = (&self.archive, "SELECT ifnull(sum(bytes), 0) FROM pictures WHERE ? OR channel IS NULL");
        let sum = |db: &Connection| db.query_one(sql, [of_channels], |row| row.get(0));
        let mut picture_bytes: u64 = archive.catalogue.query(sum)?;
        let excess = |bytes: u64| bytes.saturating_sub(self.retention.max_bytes.unwrap_or(u64::MAX));
        let mut dependants = Dependants::read(archive, of_channels)?;
        dependants.remove_remote(|_, bytes| excess(picture_bytes + bytes) > 0);

        let excess_bytes = excess(picture_bytes + dependants.bytes());
        let (mut gone, mut removed, mut failure) = (Vec::new(), 0, None);
        for Candidate { id, bytes, is_too_old } in
            archive.catalogue.query(|db| self.candidates(db, of_channels, excess_bytes, keep, now))?
        {
            if !is_too_old && excess(picture_bytes + dependants.bytes()) == 0 {
                continue;
            }
            match archive.sidecar(&id) {
                Ok(sidecar) => match store::remove_files(archive, &id, Some(&sidecar)) {
                    Ok(()) => removed += 1,
                    // One file that cannot go must not let the others fill the disk.
                    Err(error) => {
                        failure = Some(error);
                        continue;
                    }
                },
                // It would have been taken now if it were there.
                Err(error) if error.is_not_found() => {}
                // One whose sidecar cannot be read may not be ours.
                Err(_) => continue,
            }
            picture_bytes -= bytes;
            dependants.follow(&id);
            gone.push(id);
        }
        if !gone.is_empty() {
            let forget = |db: &Connection, id| db.prepare_cached("DELETE FROM pictures WHERE name = ?")?.execute([id]);
            archive.catalogue.update(|db| gone.iter().try_for_each(|id| forget(db, id).map(drop)))?;
        }
        if removed > 0 {
            tracing::info!("retention removed {removed} old pictures");
        }
        index::refresh_composites(archive)?;
        failure.or(dependants.failure).map_or(Ok(removed), Err)
    }

    /// In the order of saving: those that are too old, and as many others as hold `excess_bytes`.
    fn candidates(
        &self,
        db: &Connection,
        of_channels: bool,
        mut excess_bytes: u64,
        keep: &HashSet<PictureId>,
        now: Timestamp,
    ) -> rusqlite::Result<Vec<Candidate>> {
        let max_age_s = self.retention.max_age.map_or(f64::INFINITY, |age| age.as_secs_f64());
        let seen_before_s = self.running_s(db)? - max_age_s;
        let mut statement = db.prepare(
            "SELECT name, bytes, seen_s < ?1 FROM pictures
             WHERE (?2 OR seen_s < ?1) AND (height IS NOT NULL OR bytes = 0) AND (channel IS NOT NULL) = ?3
                 AND name != (
                     SELECT name FROM pictures WHERE is_present AND (channel IS NOT NULL) = ?3
                     ORDER BY position DESC, name DESC LIMIT 1
                 )
             ORDER BY position, name",
        )?;
        let (mut rows, mut candidates) = (statement.query((seen_before_s, excess_bytes > 0, of_channels))?, Vec::new());
        while let Some(row) = rows.next()? {
            let (id, bytes): (PictureId, u64) = (row.get(0)?, row.get(1)?);
            let is_too_old = row.get::<_, Option<bool>>(2)? == Some(true)
                && now.duration_since(id.timestamp()).as_secs_f64() > max_age_s;
            if (is_too_old || excess_bytes > 0) && !keep.contains(&id) {
                excess_bytes = excess_bytes.saturating_sub(bytes);
                candidates.push(Candidate { id, bytes, is_too_old });
            }
        }
        Ok(candidates)
    }

    fn running_s(&self, db: &Connection) -> rusqlite::Result<f64> {
        Ok(state::get(db, RUNNING_KEY)?.unwrap_or(0.0) + self.unrecorded.as_secs_f64())
    }
}
