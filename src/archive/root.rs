//! The handle on an archive. Each of the other files adds the methods for its own job.

use std::path::PathBuf;

use super::layout::STATE_DIRECTORY;
use super::name::PictureId;
use crate::orbit::ISS_NAME;

/// An output directory. It need not exist until something is stored.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    pub(super) root: PathBuf,
    main_satellite: String,
}

impl Archive {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), main_satellite: ISS_NAME.to_owned() }
    }

    /// Names the satellite whose series also holds the pictures that name none.
    pub fn with_main_satellite(self, name: Option<&str>) -> Self {
        Self { main_satellite: name.map_or(self.main_satellite, str::to_owned), ..self }
    }

    /// The satellite whose series a picture belongs to.
    pub(super) fn series_of<'a>(&'a self, satellite: Option<&'a str>) -> &'a str {
        satellite.unwrap_or(&self.main_satellite)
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
