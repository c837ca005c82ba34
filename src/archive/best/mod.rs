//! Best-of: one picture from all receptions of the same one. [`combine`](crate::combine) does the adding; this finds what
//! to add, and stores the result.

mod search;
mod series;
mod sidecar;
mod slide;
#[cfg(test)]
mod tests;

use tracing::debug;

use super::{Archive, PictureId, Result, STATE_DIRECTORY};
use crate::sstv::Treatment;
use search::{Outcome, Search};
pub(crate) use series::Series;
pub(super) use sidecar::ReceptionId;
use slide::{Place, Slide};

const LOCK: &str = "best.lock";

impl Archive {
    /// Combines a stored picture with the other receptions of it, and returns the name of the result, if there is
    /// one. It can take a second or two. Only other combining waits for it.
    pub fn combine(&self, id: &PictureId, treatment: Treatment) -> Result<Option<PictureId>> {
        self.combine_reception(&ReceptionId { picture: id.clone(), station: None }, treatment)
    }

    pub(super) fn combine_reception(&self, id: &ReceptionId, treatment: Treatment) -> Result<Option<PictureId>> {
        let _turn = self.lock_file(LOCK)?;
        let mut search = Search::new(self, id)?;
        if !search.has_work() {
            return Ok(None);
        }
        let mut new = Slide::load(self, &Place::Lone(id.clone()))?;
        loop {
            match search.combine(new)? {
                Outcome::Alone if search.has_freed.get() => {
                    (search, new) = (Search::new(self, id)?, Slide::load(self, &Place::Lone(id.clone()))?);
                }
                Outcome::Alone => return Ok(None),
                Outcome::Sum(sum) => return sum.store(self, treatment).map(Some),
                // The first may never have been combined, if best-of was off.
                Outcome::SameRecording(kept) => new = *kept,
            }
        }
    }

    /// Notes that a reception is no slide of its own and can join none, so that it is neither tried nor shown again.
    fn set_aside(&self, id: &ReceptionId, reason: &str) -> Result<()> {
        debug!("{id} is left out of best-of, because {reason}");
        match id.station {
            Some(_) => super::transaction::remove_file(&self.root.join(id.capture_path())),
            None => self.lock()?.write(&[(set_aside_path(&id.picture), &[])]),
        }
    }

    fn is_set_aside(&self, id: &PictureId) -> bool {
        self.root.join(set_aside_path(id)).exists()
    }
}

pub(super) fn set_aside_path(id: &PictureId) -> String {
    format!("{STATE_DIRECTORY}/set-aside/{id}")
}
