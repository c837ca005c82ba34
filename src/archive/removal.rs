//! Deleting an original. Only retention and `sstvd archive remove` do it.

use std::fs;

use super::error::Result;
use super::name::{Part, PictureId};
use super::reception_id::ReceptionId;
use super::root::Archive;
use super::sidecar::Sidecar;
use super::transaction::remove_file;

impl Archive {
    /// Whether any of the picture's files is there.
    pub fn has_files_of(&self, id: &PictureId) -> bool {
        Part::ALL.into_iter().any(|part| self.root.join(id.path_of(part)).symlink_metadata().is_ok())
    }

    /// Deletes a picture, and the sum that holds its signal. Returns that sum's other receptions, which are to be
    /// combined again.
    pub fn remove(&self, id: &PictureId) -> Result<Vec<ReceptionId>> {
        let (_lock, own) = (self.lock_best()?, ReceptionId::own(id.clone()));
        let mut freed = Vec::new();
        for sum in self.sums(self.best_list()?)? {
            if sum.sources.contains(&own) && self.has_sum_capture(&sum.id) {
                self.remove_best(&sum.id)?;
                freed.extend(sum.sources.into_iter().filter(|source| *source != own));
            }
        }
        self.remove_files(id, self.sidecar(id).ok().as_ref())?;
        self.settle(id)?;
        Ok(freed)
    }

    /// Removes a picture with the files that its sidecar names, or with every file of its name if it has no sidecar to
    /// go by. Returns the bytes that were counted for it.
    pub(super) fn remove_files(&self, id: &PictureId, sidecar: Option<&Sidecar>) -> Result<u64> {
        let path = |part| self.root.join(id.path_of(part));
        let bytes = Part::ALL.into_iter().flat_map(|part| path(part).symlink_metadata()).map(|it| it.len()).sum();
        let is_ours = |part: &Part| match (part, sidecar) {
            (Part::Unfiltered, Some(sidecar)) => sidecar.unfiltered.is_some(),
            (Part::Audio, Some(sidecar)) => sidecar.audio.is_some(),
            (Part::Iq, Some(sidecar)) => sidecar.iq.is_some(),
            (Part::Capture, Some(sidecar)) => sidecar.capture.is_some(),
            (Part::Stack, _) => false,
            _ => true,
        };
        self.unmark(id)?;
        // The sidecar goes last, so that a removal cut short is taken up again.
        Part::ALL.into_iter().filter(is_ours).try_for_each(|part| remove_file(&path(part)))?;
        // This fails, as it should, while the day holds anything at all.
        let _ = fs::remove_dir(self.root.join(id.day().to_string()));
        Ok(bytes)
    }
}
