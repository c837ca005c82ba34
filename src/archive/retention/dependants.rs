//! What retention removes beside the pictures: combined pictures, and other stations' receptions.

use std::collections::{BTreeMap, HashSet};

use crate::archive::error::{Error, Result};
use crate::archive::inventory::{self, PictureSet};
use crate::archive::layout::BEST_DIRECTORY;
use crate::archive::name::PictureId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

pub(super) struct Dependants<'a> {
    archive: &'a Archive,
    /// The bytes in each combined picture, and in them all.
    best: BTreeMap<PictureId, u64>,
    best_bytes: u64,
    /// For each combined picture, which of our own pictures in it still exist. It is read when first needed.
    sources_left: Option<BTreeMap<PictureId, HashSet<PictureId>>>,
    /// What came wholly from other stations, the newest first.
    remote: Vec<RemoteItem>,
    /// The last file that could not be removed.
    pub failure: Option<Error>,
}

/// Another station's reception, or a combined picture that holds nothing else.
struct RemoteItem {
    heard: PictureId,
    /// The path of a reception and its size, or `None` for the combined picture of that name.
    capture: Option<(String, u64)>,
}

impl<'a> Dependants<'a> {
    pub fn read(archive: &'a Archive, with_sizes: bool) -> Result<Self> {
        let best = inventory::entries(&archive.root.join(BEST_DIRECTORY), with_sizes)?;
        let best: BTreeMap<_, _> = best.into_iter().map(|entry| (entry.id, entry.bytes)).collect();
        let shared = archive.shared()?;
        let mut remote = Vec::new();
        if !shared.is_empty() {
            remote.extend(archive.remote_sums()?.into_iter().map(|heard| RemoteItem { heard, capture: None }));
        }
        // Each station's newest stays and is not counted, since our own reception of that pass may be about to come.
        for id in shared.chunk_by(|a, b| a.station == b.station).flat_map(|ids| &ids[..ids.len() - 1]) {
            let bytes = archive.root.join(id.capture_path()).metadata().map_or(0, |metadata| metadata.len());
            remote.push(RemoteItem { heard: id.picture.clone(), capture: Some((id.capture_path(), bytes)) });
        }
        remote.sort_by(|a, b| b.heard.cmp(&a.heard));
        Ok(Self { archive, best_bytes: best.values().sum(), best, sources_left: None, remote, failure: None })
    }

    pub fn bytes(&self) -> u64 {
        self.best_bytes + self.remote.iter().flat_map(|it| &it.capture).map(|(_, bytes)| bytes).sum::<u64>()
    }

    /// Removes the oldest remote item, for as long as `must_go` is true of its name and of [`Self::bytes`].
    pub fn remove_remote(&mut self, must_go: impl Fn(&PictureId, u64) -> bool) {
        while self.remote.last().is_some_and(|oldest| must_go(&oldest.heard, self.bytes())) {
            match self.remote.pop() {
                Some(RemoteItem { capture: Some((path, _)), .. }) => {
                    self.failure = remove_file(&self.archive.root.join(path)).err().or(self.failure.take());
                }
                oldest => oldest.iter().for_each(|sum| self.remove_best(&sum.heard)),
            }
        }
    }

    /// A combined picture goes with the last of our pictures in it.
    pub fn remove_orphans(&mut self, removed: &PictureId, pictures: &PictureSet) {
        let sources = |id: &PictureId| {
            let sources = self.archive.best_sidecar(id).ok().filter(|it| !it.is_remote())?.sources;
            let own = sources.into_iter().filter(|it| it.id.station.is_none()).map(|it| it.id.picture);
            Some((id.clone(), own.filter(|source| pictures.contains(source)).collect()))
        };
        let mut orphans = Vec::new();
        self.sources_left.get_or_insert_with(|| self.best.keys().filter_map(sources).collect()).retain(
            |id, sources| {
                sources.remove(removed);
                orphans.extend(sources.is_empty().then(|| id.clone()));
                !sources.is_empty()
            },
        );
        orphans.iter().for_each(|id| self.remove_best(id));
    }

    fn remove_best(&mut self, id: &PictureId) {
        match self.archive.remove_best(id) {
            Ok(()) => self.best_bytes -= self.best.remove(id).unwrap_or(0),
            Err(error) => self.failure = Some(error),
        }
    }
}
