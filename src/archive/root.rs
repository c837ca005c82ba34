//! The handle on an archive. Each of the other files adds the methods for its own job.

use std::path::PathBuf;

use super::layout::STATE_DIRECTORY;
use super::name::PictureId;
use super::senders::KnownSenders;
use crate::orbit::{ISS_NAME, Locator};

/// Whose archive it is, as far as that is known.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Operator {
    pub station: Option<String>,
    pub callsign: Option<String>,
    pub locator: Option<Locator>,
}

/// An output directory. It need not exist until something is stored.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    pub(super) root: PathBuf,
    main_satellite: String,
    pub operator: Operator,
    pub(super) known_senders: KnownSenders,
}

impl Archive {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self {
            root: root.into(),
            main_satellite: ISS_NAME.to_owned(),
            operator: Operator::default(),
            known_senders: KnownSenders::default(),
        }
    }

    pub fn with_operator(self, operator: Operator) -> Self {
        Self { operator, ..self }
    }

    /// Names the satellite whose series also holds the pictures that name none.
    pub fn with_main_satellite(self, name: Option<&str>) -> Self {
        Self { main_satellite: name.map_or(self.main_satellite, str::to_owned), ..self }
    }

    /// The satellite whose series a picture belongs to.
    pub fn series_of<'a>(&'a self, satellite: Option<&'a str>) -> &'a str {
        satellite.unwrap_or(&self.main_satellite)
    }

    /// Where the picture's PNG is.
    pub fn path(&self, id: &PictureId) -> PathBuf {
        self.root.join(id.relative_path())
    }

    /// Where a file is, given its path from the archive's root.
    pub fn file(&self, relative: &str) -> PathBuf {
        self.root.join(relative)
    }

    /// Where the program keeps what is not for people.
    pub fn state_directory(&self) -> PathBuf {
        self.root.join(STATE_DIRECTORY)
    }
}
