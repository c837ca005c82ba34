//! What best-of has found of the pictures that are in no sum. One with no mark is still to be compared.

use std::collections::HashSet;

use tracing::debug;

use crate::archive::error::Result;
use crate::archive::layout::STATE_DIRECTORY;
use crate::archive::listing::names;
use crate::archive::name::PictureId;
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

/// Each is a file that bears the picture's name.
#[derive(Clone, Copy)]
enum Mark {
    /// It matched nothing so far.
    Alone,
    /// It is neither compared again nor shown as a slide. If it repeats a recording, the file names the picture that is
    /// kept in its place.
    SetAside,
}

impl Mark {
    const ALL: [Self; 2] = [Self::Alone, Self::SetAside];

    fn directory(self) -> String {
        match self {
            Self::Alone => format!("{STATE_DIRECTORY}/alone"),
            Self::SetAside => format!("{STATE_DIRECTORY}/set-aside"),
        }
    }

    fn path(self, id: &PictureId) -> String {
        format!("{}/{id}", self.directory())
    }
}

/// Why a reception is left out of best-of.
pub(super) enum LeftOut<'a> {
    /// It is the same recording as this one.
    Repeats(&'a ReceptionId),
    FitsTwoSlides,
}

impl Archive {
    pub(super) fn mark_alone(&self, id: &ReceptionId) -> Result<()> {
        match id.as_own().map(|id| Mark::Alone.path(id)) {
            Some(path) if !self.root.join(&path).exists() => self.lock()?.write(&[(path, &[])]),
            _ => Ok(()),
        }
    }

    /// Marks one of our own receptions, and removes another station's.
    pub(super) fn set_aside(&self, id: &ReceptionId, reason: LeftOut) -> Result<()> {
        let kept = match reason {
            LeftOut::Repeats(kept) => {
                debug!("{id} is left out of best-of, because it is the same recording as {kept}");
                kept.as_own().map(PictureId::to_string).unwrap_or_default()
            }
            LeftOut::FitsTwoSlides => {
                debug!("{id} is left out of best-of, because it fits two slides");
                String::new()
            }
        };
        let Some(own) = id.as_own() else { return remove_file(&self.root.join(id.capture_path())) };
        self.lock()?.write(&[(Mark::SetAside.path(own), kept.as_bytes())])?;
        remove_file(&self.root.join(Mark::Alone.path(own)))
    }

    pub(super) fn is_set_aside(&self, id: &PictureId) -> bool {
        self.root.join(Mark::SetAside.path(id)).exists()
    }

    pub(in crate::archive) fn unmark(&self, id: &PictureId) -> Result<()> {
        Mark::ALL.into_iter().try_for_each(|mark| remove_file(&self.root.join(mark.path(id))))
    }

    /// Removes the marks of pictures that are not to `keep` theirs, and of those that repeat a deleted one. Returns the
    /// pictures that are still marked.
    pub(in crate::archive) fn check_marks(
        &self,
        keep: impl Fn(&PictureId) -> bool,
        was_deleted: impl Fn(&PictureId) -> bool,
    ) -> Result<HashSet<PictureId>> {
        let repeated = |id: &PictureId| String::from_utf8(self.read(&Mark::SetAside.path(id)).ok()?).ok()?.parse().ok();
        let mut marked = HashSet::new();
        for mark in Mark::ALL {
            for id in names(&self.root.join(mark.directory()))?.iter().filter_map(|name| name.parse().ok()) {
                let is_void = matches!(mark, Mark::SetAside) && repeated(&id).is_some_and(|kept| was_deleted(&kept));
                if keep(&id) && !is_void {
                    marked.insert(id);
                } else {
                    remove_file(&self.root.join(mark.path(&id)))?;
                }
            }
        }
        Ok(marked)
    }
}
