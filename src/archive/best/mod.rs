//! Best-of: one picture from all receptions of the same one. [`combine`](sstvd_core::combine) does the adding; this finds what
//! to add, and stores the result.

mod choices;
mod corrections;
mod event;
mod marks;
mod matcher;
mod order;
mod series;
mod sidecar;
mod slide;
#[cfg(test)]
mod tests;

use std::fs::File;

use sstvd_core::receiver::Treatment;

use super::error::{Result, warn_of};
use super::name::PictureId;
use super::reception_id::ReceptionId;
use super::root::Archive;
use choices::Choices;
pub(crate) use corrections::SlideName;
pub(crate) use event::{Event, EventSlide, HeardReception};
use matcher::{MatchResult, Matcher};
use slide::{Location, Slide};

const LOCK: &str = "best.lock";

impl Archive {
    /// Combines a stored picture with the other receptions of it, and returns the name of the result, if there is
    /// one. It can take a second or two. Only other combining waits for it.
    pub fn combine(&self, id: &PictureId, treatment: Treatment) -> Result<Option<PictureId>> {
        self.combine_reception(&ReceptionId::own(id.clone()), treatment)
    }

    pub fn combine_reception(&self, id: &ReceptionId, treatment: Treatment) -> Result<Option<PictureId>> {
        let _lock = self.lock_best()?;
        let choices = warn_of(Choices::read(self)).unwrap_or_default();
        self.add_joined(&choices, treatment)?;
        let mut id = id.clone();
        loop {
            let matcher = Matcher::new(self, &id, &choices)?;
            let Some(candidates) = matcher.candidates() else { return Ok(None) };
            if candidates.is_empty() {
                return self.mark_alone(&id).map(|()| None);
            }
            let result = match Slide::load(self, &Location::Lone(id.clone())) {
                Ok(new) => matcher.combine(new, &candidates)?,
                // It would fail again each time that best-of catches up.
                Err(error) if error.is_malformed() => return self.mark_alone(&id).and(Err(error)),
                Err(error) => return Err(error),
            };
            match result {
                _ if matcher.has_freed_receptions.get() => {}
                MatchResult::Alone => return self.mark_alone(&id).map(|()| None),
                MatchResult::SetAside => return Ok(None),
                MatchResult::Sum(sum) => return sum.store(self, treatment).map(Some),
                // The copy that is kept may never have been combined, if best-of was off when it came.
                MatchResult::SameRecording { kept } => id = kept,
            }
        }
    }

    /// Waits until nothing else changes the sums or the marks.
    pub(super) fn lock_best(&self) -> Result<File> {
        self.lock_file(LOCK)
    }

    pub(super) fn has_capture(&self, id: &PictureId) -> bool {
        Location::Lone(ReceptionId::own(id.clone())).thumbnail(self).is_some()
    }

    pub(super) fn has_sum_capture(&self, id: &PictureId) -> bool {
        Location::Sum(id.clone()).thumbnail(self).is_some()
    }
}
