//! Finding and reading combined pictures.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::path::PathBuf;
use std::time::SystemTime;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::archive::error::Result;
use crate::archive::inventory::{self, modified};
use crate::archive::layout::BEST_DIRECTORY;
use crate::archive::listing::{is_future, pictures_in};
use crate::archive::name::{Part, PictureId};
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

const MOST_SEARCHED: usize = 256;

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
    /// Versions up to 0.2 did not write this.
    pub satellite: Option<String>,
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

/// A combined picture's name, and the receptions in it. One whose sidecar is damaged has none.
pub(in crate::archive) struct Sum {
    pub id: PictureId,
    pub sources: Vec<ReceptionId>,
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
        ids.sort_by_cached_key(|id| {
            let improved = self.best_improved(id);
            (improved.is_none_or(|time| Timestamp::try_from(time).map_or(true, is_future)), Reverse(improved))
        });
        Ok(ids)
    }

    /// The combined picture that a picture is in, if it is among those that changed last.
    pub fn sum_of(&self, picture: &PictureId) -> Option<(PictureId, BestSidecar)> {
        let sums = self.best_list().ok()?.into_iter().filter(|id| id.slug() == picture.slug()).take(MOST_SEARCHED);
        let mut sums = sums.filter_map(|id| Some((id.clone(), self.best_sidecar(&id).ok()?)));
        sums.find(|(_, sum)| sum.sources.iter().any(|source| source.id.as_own() == Some(picture)))
    }

    pub fn best_improved(&self, id: &PictureId) -> Option<SystemTime> {
        modified(&self.root.join(id.best_path_of(Part::Sidecar)))
    }

    /// Reads these sums, the largest first. It removes any that a larger one has absorbed, which a kill can leave
    /// behind. The caller holds the lock.
    pub(in crate::archive) fn sums(&self, ids: impl IntoIterator<Item = PictureId>) -> Result<Vec<Sum>> {
        let mut read = Vec::new();
        for id in ids {
            match self.best_sidecar(&id) {
                Ok(sidecar) => read.push(Sum { id, sources: sidecar.sources.into_iter().map(|it| it.id).collect() }),
                Err(error) if error.is_malformed() => read.push(Sum { id, sources: Vec::new() }),
                Err(error) => tracing::warn!("left out of best-of: {error}"),
            }
        }
        read.sort_by_key(|sum| Reverse(sum.sources.len()));
        let (mut sums, mut summed) = (Vec::new(), HashSet::new());
        for sum in read {
            if !sum.sources.is_empty() && sum.sources.iter().all(|source| summed.contains(source)) {
                self.remove_best(&sum.id)?;
            } else {
                summed.extend(sum.sources.iter().cloned());
                sums.push(sum);
            }
        }
        Ok(sums)
    }

    /// Where the combined picture's PNG is.
    pub fn best_path(&self, id: &PictureId) -> PathBuf {
        self.root.join(id.best_path_of(Part::Png))
    }

    pub fn best_png(&self, id: &PictureId) -> Result<Vec<u8>> {
        self.read_png(&id.best_path_of(Part::Png))
    }

    pub(in crate::archive) fn has_best_png(&self, id: &PictureId) -> bool {
        self.is_whole_png(&id.best_path_of(Part::Png))
    }

    pub fn best_sidecar(&self, id: &PictureId) -> Result<BestSidecar> {
        self.read_json(&id.best_path_of(Part::Sidecar))
    }

    /// Removes what is left of each sum whose PNG a person has deleted.
    pub(in crate::archive) fn remove_remains_of_sums(&self) -> Result<()> {
        let sums = inventory::entries(&self.root.join(BEST_DIRECTORY), false)?;
        sums.iter().filter(|sum| !sum.has_png).try_for_each(|sum| self.remove_best(&sum.id))
    }

    pub(in crate::archive) fn remove_best(&self, id: &PictureId) -> Result<()> {
        let parts = [Part::Png, Part::Stack, Part::Capture, Part::Sidecar];
        parts.into_iter().try_for_each(|part| remove_file(&self.root.join(id.best_path_of(part))))
    }
}
