//! The name of a reception from any station.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::layout::SHARED_DIRECTORY;
use super::name::{Part, PictureId};

/// Names a picture of our own, or another station's reception.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ReceptionId {
    pub picture: PictureId,
    /// `None` for our own.
    pub station: Option<String>,
}

impl ReceptionId {
    pub fn own(picture: PictureId) -> Self {
        Self { picture, station: None }
    }

    /// The picture, if it is one of our own.
    pub fn as_own(&self) -> Option<&PictureId> {
        self.station.is_none().then_some(&self.picture)
    }

    pub fn capture_path(&self) -> String {
        match &self.station {
            Some(station) => format!("{SHARED_DIRECTORY}/{station}/{}", self.picture.file_name(Part::Capture)),
            None => self.picture.path_of(Part::Capture),
        }
    }
}

impl fmt::Display for ReceptionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(station) = &self.station {
            write!(formatter, "{station}'s ")?;
        }
        self.picture.fmt(formatter)
    }
}
