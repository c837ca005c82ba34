//! What retention removes beside the pictures: composites, and other stations' receptions.

use std::collections::HashSet;

use crate::archive::error::{Error, Result};
use crate::archive::index::{self, Composite};
use crate::archive::name::PictureId;
use crate::archive::root::Archive;
use crate::archive::store::remove_composite;
use crate::archive::transaction::remove_file;

pub(super) struct Dependants<'a> {
    archive: &'a Archive,
    /// The composites that hold a picture of our own.
    composites: Vec<Composite>,
    /// Those of their pictures that neither retention nor a command has taken. They may be missing.
    sources_left: HashSet<PictureId>,
    /// What came wholly from other stations, the newest first.
    remote: Vec<RemoteItem>,
    bytes: u64,
    /// The last file that could not be removed.
    pub failure: Option<Error>,
}

/// Another station's reception, or a composite that holds nothing else.
struct RemoteItem {
    heard: PictureId,
    /// The path of a reception, or `None` for the composite of that name.
    capture: Option<String>,
    bytes: u64,
}

impl<'a> Dependants<'a> {
    /// With `of_channels`, all else is counted but stays. Without, what is the channels' is not even counted.
    pub fn read(archive: &'a Archive, of_channels: bool) -> Result<Self> {
        // A composite whose sources are not known may not be ours.
        let known = index::composites(archive)?
            .into_iter()
            .filter(|it| !it.sources.is_empty() && (of_channels || it.channel.is_none()));
        let (mut composites, remote): (Vec<_>, Vec<_>) = known.partition(|it| it.own().next().is_some());
        let mut remote: Vec<_> =
            remote.into_iter().map(|it| RemoteItem { heard: it.id, capture: None, bytes: it.bytes }).collect();
        // Each station's newest stays and is not counted, since our own reception of that pass may be about to come.
        for id in archive.shared()?.chunk_by(|a, b| a.station == b.station).flat_map(|ids| &ids[..ids.len() - 1]) {
            let bytes = archive.file(&id.capture_path()).metadata().map_or(0, |metadata| metadata.len());
            remote.push(RemoteItem { heard: id.picture.clone(), capture: Some(id.capture_path()), bytes });
        }
        remote.sort_by(|a, b| b.heard.cmp(&a.heard));
        let sql = "SELECT name FROM sources JOIN pictures ON name = picture WHERE station = ''";
        let sources_left = archive.catalogue.select(sql, [], |row| row.get(0))?.into_iter().collect();
        let bytes = composites.iter().map(|it| it.bytes).chain(remote.iter().map(|it| it.bytes)).sum();
        if of_channels {
            composites.retain(|it| it.channel.is_some());
            remote.clear();
        }
        Ok(Self { archive, composites, sources_left, remote, bytes, failure: None })
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Removes the oldest remote item, for as long as `must_go` is true of its name and of [`Self::bytes`].
    pub fn remove_remote(&mut self, must_go: impl Fn(&PictureId, u64) -> bool) {
        while let Some(oldest) = self.remote.pop_if(|oldest| must_go(&oldest.heard, self.bytes)) {
            let removed = match &oldest.capture {
                Some(path) => remove_file(&self.archive.file(path)),
                None => remove_composite(self.archive, &oldest.heard),
            };
            self.count(removed, oldest.bytes);
        }
    }

    /// Removes what goes with a picture that retention has taken: each composite whose last picture of ours that was, or
    /// which has none left and none newer, and whatever other stations heard before it.
    pub fn follow(&mut self, taken: &PictureId) {
        self.sources_left.remove(taken);
        let is_orphan = |it: &mut Composite| {
            (it.own().any(|id| id == taken) || it.own().all(|id| id < taken))
                && !it.own().any(|id| self.sources_left.contains(id))
        };
        for orphan in self.composites.extract_if(.., is_orphan).collect::<Vec<_>>() {
            self.count(remove_composite(self.archive, &orphan.id), orphan.bytes);
        }
        self.remove_remote(|heard, _| heard <= taken);
    }

    fn count(&mut self, removed: Result<()>, bytes: u64) {
        match removed {
            Ok(()) => self.bytes -= bytes,
            Err(error) => self.failure = Some(error),
        }
    }
}
