//! Best-of: one picture from all receptions of the same one. [`combine`](sstvd_core::combine) does the adding; this finds what
//! to add, and stores the result.

mod matcher;
mod series;
mod set_aside;
mod sidecar;
mod slide;
#[cfg(test)]
mod tests;

use sstvd_core::receiver::Treatment;

use super::error::Result;
use super::name::PictureId;
use super::reception_id::ReceptionId;
use super::root::Archive;
use matcher::{MatchResult, Matcher};
pub(crate) use series::Series;
pub(super) use set_aside::set_aside_path;
use slide::{Location, Slide};

const LOCK: &str = "best.lock";

impl Archive {
    /// Combines a stored picture with the other receptions of it, and returns the name of the result, if there is
    /// one. It can take a second or two. Only other combining waits for it.
    pub fn combine(&self, id: &PictureId, treatment: Treatment) -> Result<Option<PictureId>> {
        self.combine_reception(&ReceptionId { picture: id.clone(), station: None }, treatment)
    }

    pub(super) fn combine_reception(&self, id: &ReceptionId, treatment: Treatment) -> Result<Option<PictureId>> {
        let _lock = self.lock_file(LOCK)?;
        let mut matcher = Matcher::new(self, id)?;
        if !matcher.has_work() {
            return Ok(None);
        }
        let mut new = Slide::load(self, &Location::Lone(id.clone()))?;
        loop {
            match matcher.combine(new)? {
                MatchResult::Alone if matcher.has_freed_receptions.get() => {
                    (matcher, new) = (Matcher::new(self, id)?, Slide::load(self, &Location::Lone(id.clone()))?);
                }
                MatchResult::Alone => return Ok(None),
                MatchResult::Sum(sum) => return sum.store(self, treatment).map(Some),
                // The copy that is kept may never have been combined, if best-of was off when it came.
                MatchResult::SameRecording(kept) => new = *kept,
            }
        }
    }
}
