//! The handle on an archive. Each of the other files adds the methods for its own job.

use std::path::PathBuf;

use super::layout::STATE_DIRECTORY;
use super::name::PictureId;

/// An output directory. It need not exist until something is stored.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    pub(super) root: PathBuf,
}

impl Archive {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// Where the picture's PNG is.
    pub fn path(&self, id: &PictureId) -> PathBuf {
        self.root.join(id.relative_path())
    }

    /// Where the program keeps what is not for people.
    pub fn state_directory(&self) -> PathBuf {
        self.root.join(STATE_DIRECTORY)
    }
}
