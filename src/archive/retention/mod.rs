//! Removing old pictures, when the user has asked for it.

mod dependants;
mod ledger;

use std::collections::HashSet;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::error::Result;
use super::inventory::{Inventory, PictureSet};
use super::name::PictureId;
use super::root::Archive;
use dependants::Dependants;
use ledger::Ledger;

/// How much to keep. The default keeps everything.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Retention {
    pub max_bytes: Option<u64>,
    pub max_age: Option<Duration>,
}

/// Holds an archive to its retention, for as long as the station runs.
pub(crate) struct Pruner {
    archive: Archive,
    retention: Retention,
    /// Read at the first pruning, since the disk may not be there at the start.
    ledger: Option<Ledger>,
    /// How far the ledger's running time has been counted.
    counted_to: Instant,
    inventory: Inventory,
}

impl Pruner {
    pub fn new(archive: Archive, retention: Retention) -> Self {
        Self { archive, retention, ledger: None, counted_to: Instant::now(), inventory: Inventory::default() }
    }

    /// Removes the pictures that are too old or too many, the first stored first, and returns their number. Those
    /// in `keep` stay, and so does the last stored. Writes nothing unless a picture has come or gone.
    pub fn prune(&mut self, keep: &[PictureId]) -> Result<usize> {
        self.prune_at(keep, Timestamp::now(), Instant::now())
    }

    /// The pictures as they are now. Retention shares it, so that a large archive is read and held only once.
    pub fn inventory(&mut self) -> Result<&Inventory> {
        self.inventory.update(&self.archive, None)?;
        Ok(&self.inventory)
    }

    fn prune_at(&mut self, keep: &[PictureId], now: Timestamp, steady_now: Instant) -> Result<usize> {
        if self.retention == Retention::default() {
            return Ok(0);
        }
        let (archive, Retention { max_bytes, max_age }) = (&self.archive, self.retention);
        let ledger = self.ledger.get_or_insert_with(|| Ledger::read(archive));
        let mut picture_bytes = self.inventory.update(archive, max_bytes.map(|_| &mut ledger.day_bytes))?;
        let mut pictures: PictureSet = self.inventory.entries().map(|entry| &entry.id).collect();
        ledger.run_for(steady_now.saturating_duration_since(self.counted_to));
        self.counted_to = steady_now;
        ledger.update(&pictures, now);

        let mut dependants = Dependants::read(archive, max_bytes.is_some())?;
        let is_over = |bytes: u64| max_bytes.is_some_and(|max_bytes| bytes > max_bytes);
        dependants.remove_remote(|_, bytes| is_over(picture_bytes.saturating_add(bytes)));
        let keep: HashSet<_> = keep.iter().collect();
        let (mut removed, mut failure) = (0, None);
        for (id, age) in ledger.ages_but_last(now) {
            let too_old = max_age.is_some_and(|max_age| age > max_age);
            if (too_old || is_over(picture_bytes.saturating_add(dependants.bytes()))) && !keep.contains(id) {
                // One whose sidecar cannot be read may not be ours.
                let Ok(sidecar) = archive.sidecar(id) else { continue };
                match archive.remove_files(id, Some(&sidecar)) {
                    Ok(bytes) => {
                        picture_bytes = picture_bytes.saturating_sub(bytes);
                        pictures.remove(id);
                        dependants.remove_orphans(id, &pictures);
                        dependants.remove_remote(|other, _| other <= id);
                        removed += 1;
                    }
                    // One file that cannot go must not let the others fill the disk.
                    Err(error) => failure = Some(error),
                }
            }
        }
        if removed > 0 {
            tracing::info!("retention removed {removed} old pictures");
            ledger.update(&pictures, now);
        }
        ledger.write_if_changed(archive)?;
        failure.or(dependants.failure).map_or(Ok(removed), Err)
    }
}

/// Saves the running time since the ledger was last written, which would otherwise not count towards any age.
impl Drop for Pruner {
    fn drop(&mut self) {
        if let Some(ledger) = self.ledger.as_mut().filter(|_| self.retention.max_age.is_some()) {
            ledger.run_for(self.counted_to.elapsed());
            if let Err(error) = ledger.write(&self.archive) {
                tracing::warn!("pictures will be kept a little longer than asked: {error}");
            }
        }
    }
}

impl Archive {
    /// Whether retention has ever been on.
    pub(super) fn has_retention(&self) -> bool {
        self.root.join(ledger::path()).exists()
    }
}

#[cfg(test)]
mod tests;
