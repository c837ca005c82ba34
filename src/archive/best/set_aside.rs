//! Receptions that best-of leaves out. One of our own is marked by an empty file, and another station's is removed.

use tracing::debug;

use crate::archive::error::Result;
use crate::archive::layout::STATE_DIRECTORY;
use crate::archive::name::PictureId;
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

impl Archive {
    /// Leaves a reception out for good, so that it is neither compared again nor shown as a slide of its own.
    pub(super) fn set_aside(&self, id: &ReceptionId, reason: &str) -> Result<()> {
        debug!("{id} is left out of best-of, because {reason}");
        match id.station {
            Some(_) => remove_file(&self.root.join(id.capture_path())),
            None => self.lock()?.write(&[(set_aside_path(&id.picture), &[])]),
        }
    }

    pub(super) fn is_set_aside(&self, id: &PictureId) -> bool {
        self.root.join(set_aside_path(id)).exists()
    }
}

pub(in crate::archive) fn set_aside_path(id: &PictureId) -> String {
    format!("{STATE_DIRECTORY}/set-aside/{id}")
}
