//! Finding and reading combined pictures.

use std::cmp::Reverse;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::archive::error::Result;
use crate::archive::layout::BEST_DIRECTORY;
use crate::archive::listing::pictures_in;
use crate::archive::name::{Part, PictureId};
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

/// The JSON beside a combined picture. `docs/archive.md` describes every field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct BestSidecar {
    pub format: u32,
    pub mode: String,
    pub width: usize,
    pub height: usize,
    pub complete: bool,
    pub rows_received: usize,
    pub missing_rows: Vec<[usize; 2]>,
    pub snr_db: f32,
    pub first_heard: Timestamp,
    pub last_heard: Timestamp,
    /// Whether the rows are known to lie at their true height.
    pub anchored: bool,
    pub sources: Vec<Contribution>,
    pub row_snr_db: Vec<Option<f32>>,
}

/// One reception in a combined picture.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contribution {
    #[serde(flatten)]
    pub id: ReceptionId,
    pub rows_received: usize,
    pub snr_db: f32,
}

impl BestSidecar {
    /// Whether every reception in it is another station's.
    pub(in crate::archive) fn is_remote(&self) -> bool {
        self.sources.iter().all(|source| source.id.station.is_some())
    }
}

impl Archive {
    /// The combined pictures, the most recently improved first.
    pub fn best_list(&self) -> Result<Vec<PictureId>> {
        let mut ids = pictures_in(&self.root.join(BEST_DIRECTORY))?;
        ids.reverse();
        let improved = |id: &PictureId| self.root.join(id.best_path_of(Part::Sidecar)).metadata()?.modified();
        ids.sort_by_cached_key(|id| Reverse(improved(id).ok()));
        Ok(ids)
    }

    /// Where the combined picture's PNG is.
    pub fn best_path(&self, id: &PictureId) -> PathBuf {
        self.root.join(id.best_path_of(Part::Png))
    }

    pub fn best_png(&self, id: &PictureId) -> Result<Vec<u8>> {
        self.read(&id.best_path_of(Part::Png))
    }

    pub fn best_sidecar(&self, id: &PictureId) -> Result<BestSidecar> {
        self.read_json(&id.best_path_of(Part::Sidecar))
    }

    pub(in crate::archive) fn remove_best(&self, id: &PictureId) -> Result<()> {
        let parts = [Part::Png, Part::Stack, Part::Capture, Part::Sidecar];
        parts.into_iter().try_for_each(|part| remove_file(&self.root.join(id.best_path_of(part))))
    }
}
