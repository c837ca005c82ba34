//! The name of a reception from any station, and the listing of those that other stations have sent.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::error::Result;
use super::layout::SHARED_DIRECTORY;
use super::listing::{names, our_files};
use super::name::{Part, PictureId};
use super::root::Archive;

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
    pub(super) fn as_own(&self) -> Option<&PictureId> {
        self.station.is_none().then_some(&self.picture)
    }
    pub(super) fn capture_path(&self) -> String {
        match &self.station {
            Some(station) => format!("{SHARED_DIRECTORY}/{station}/{}", self.picture.file_name(Part::Capture)),
            None => self.picture.path_of(Part::Capture),
        }
    }
}

impl fmt::Display for ReceptionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.station.iter().try_for_each(|station| write!(formatter, "{station}'s "))?;
        self.picture.fmt(formatter)
    }
}

impl Archive {
    /// Station by station, and the oldest first.
    pub(super) fn shared(&self) -> Result<Vec<ReceptionId>> {
        let stations = names(&self.root.join(SHARED_DIRECTORY))?;
        Ok(stations.iter().map(|station| self.shared_by(station)).collect::<Result<Vec<_>>>()?.concat())
    }

    pub(super) fn shared_by(&self, station: &str) -> Result<Vec<ReceptionId>> {
        let captures =
            our_files(&self.root.join(SHARED_DIRECTORY).join(station))?.into_iter().filter(|it| it.1 == Part::Capture);
        Ok(captures.map(|(picture, _)| ReceptionId { picture, station: Some(station.to_owned()) }).collect())
    }
}
