//! Checks all that is derived against the originals, whoever changed either: the station, another process or a person.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::error::{Result, warn_of};
use super::inventory::{Inventory, is_settled, modified};
use super::layout::{BEST_DIRECTORY, LATEST};
use super::name::PictureId;
use super::reception_id::ReceptionId;
use super::root::Archive;

/// Best-of catches up on this many of the newest pictures, which is two long events. `rebuild` reaches the rest.
const MOST_CAUGHT_UP: usize = 1024;

/// A value that differs after any picture or combined picture has come or gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

impl Archive {
    /// It takes one look at each day's directory, and reads no file.
    pub fn fingerprint(&self) -> Fingerprint {
        let days = self.days().unwrap_or_default().into_iter().map(|day| day.to_string());
        let mut hasher = DefaultHasher::new();
        for name in days.chain([BEST_DIRECTORY, LATEST].map(str::to_owned)) {
            // A second change can leave a recent time as it is, so the value changes once more when the time has settled.
            (modified(&self.root.join(&name)).map(|time| (time, is_settled(time))), name).hash(&mut hasher);
        }
        Fingerprint(hasher.finish())
    }

    /// Mends `latest.png`, and removes the sums and marks that no longer follow from the originals. It writes nothing if
    /// all is well. Returns the pictures that best-of has yet to compare, oldest first.
    pub fn reconcile(&self, inventory: &Inventory) -> Result<Vec<PictureId>> {
        warn_of(self.mend_latest());
        if !self.state_directory().exists() && self.days()?.is_empty() {
            return Ok(Vec::new());
        }
        let _lock = self.lock_best()?;
        self.remove_remains_of_sums()?;
        let originals = Originals::new(self, inventory);
        let mut summed = HashSet::new();
        for sum in self.sums(self.best_list()?)? {
            match originals.flaw_of(&sum.id, &sum.sources) {
                Some(flaw) => {
                    tracing::info!("{} is removed, because {flaw}", self.best_path(&sum.id).display());
                    self.remove_best(&sum.id)?;
                }
                None => summed.extend(sum.sources.into_iter().filter(|it| it.station.is_none()).map(|it| it.picture)),
            }
        }
        let marked = self.check_marks(|id| originals.has(id), |id| originals.was_deleted(id))?;
        let mut waiting = self.newest(MOST_CAUGHT_UP)?;
        waiting.retain(|id| !summed.contains(id) && !marked.contains(id) && self.has_capture(id));
        waiting.reverse();
        Ok(waiting)
    }
}

/// Which originals exist, and why the others do not.
struct Originals<'a> {
    archive: &'a Archive,
    inventory: &'a Inventory,
    /// Retention removes the oldest first. So where it has been on, it took those that are missing before this one.
    oldest_retained: Option<&'a PictureId>,
}

impl<'a> Originals<'a> {
    fn new(archive: &'a Archive, inventory: &'a Inventory) -> Self {
        let oldest_retained = inventory.entries().next().map(|entry| &entry.id).filter(|_| archive.has_retention());
        Self { archive, inventory, oldest_retained }
    }

    fn has(&self, id: &PictureId) -> bool {
        // Another process may have stored it since the inventory was taken.
        self.inventory.has(id) || self.archive.has_png(id) && self.archive.sidecar(id).is_ok()
    }

    /// Whether a person deleted it. What retention took stays in its sum.
    fn was_deleted(&self, id: &PictureId) -> bool {
        !self.has(id) && self.oldest_retained.is_none_or(|oldest| id > oldest)
    }

    /// Why a sum must go, if it must.
    fn flaw_of(&self, sum: &PictureId, sources: &[ReceptionId]) -> Option<&'static str> {
        let own = || sources.iter().filter_map(ReceptionId::as_own);
        if sources.is_empty() || !self.archive.has_best_png(sum) {
            Some("it is damaged")
        } else if own().next().is_some() && !own().any(|id| self.has(id)) {
            Some("its pictures have all been deleted")
        } else if self.archive.has_sum_capture(sum) {
            own().any(|id| self.was_deleted(id)).then_some("one of its pictures has been deleted")
        } else {
            // One from version 0.1 has no capture, but nor have its sources, so it could not be made again.
            own().any(|id| self.archive.has_capture(id)).then_some("its capture is missing or damaged")
        }
    }
}

#[cfg(test)]
mod tests;
