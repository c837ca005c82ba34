//! Brings pictures out from under a mount point.
//!
//! An archive that was begun in an empty folder may only be standing in for a disk that is missing, and that disk would
//! hide it. So each picture that is saved there is also kept in a spool, in the user's state directory. When another
//! archive is at the path, the spool's pictures are stored in that one.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::encoded::Encoded;
use super::error::{IoContext, Result};
use super::name::{Part, PictureId};
use super::root::Archive;
use super::{listing, state_directory, store};
use crate::util::files;

/// A week of an event. Past it, the oldest copies go.
const MOST_PICTURES: usize = 200;

pub(crate) struct Spool {
    archive: Archive,
    copies: Archive,
}

impl Spool {
    /// `None` for a user who has no home.
    pub fn of(archive: &Archive) -> Option<Self> {
        Some(Self::within(&state_directory::of_user()?, archive))
    }

    fn within(directory: &Path, archive: &Archive) -> Self {
        let name = format!("spool-{:08x}", crc32fast::hash(files::absolute(&archive.root).as_os_str().as_bytes()));
        Self { archive: archive.clone(), copies: Archive::new(directory.join(name)) }
    }

    /// Keeps a copy of a picture that has just been stored, if the archive could be hidden.
    pub fn keep(&self, id: &PictureId) -> Result<()> {
        if !self.is_needed() {
            return Ok(());
        }
        let files =
            Part::ALL.into_iter().filter_map(|part| Some((id.path_of(part), read_part(&self.archive, id, part)?)));
        let files: Vec<_> = files.collect();
        self.copies.lock()?.write(&files.iter().map(|(path, bytes)| (path.clone(), &bytes[..])).collect::<Vec<_>>())
    }

    /// Stores the copies in an archive that has taken the place of theirs. Until then, they follow its deletions.
    pub fn settle(&self) -> Result<()> {
        let ids = listing::all_pictures(&self.copies.root)?;
        if ids.is_empty() || !self.archive.root.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Ok(());
        }
        for (index, id) in ids.iter().enumerate() {
            // The files are looked for first, because a disk can come between the two looks.
            let (is_there, is_needed) = (self.archive.has_files_of(id), self.is_needed());
            if !is_needed && self.archive.png(id).ok() != Some(self.copies.png(id)?) {
                let (stored, _) = store::store(&self.archive, &Encoded::load(&self.copies, id)?, |_| {})?;
                tracing::info!("{stored} was saved while the archive's disk was missing, and is now in the archive");
            } else if is_needed && is_there && index + MOST_PICTURES >= ids.len() {
                continue;
            }
            store::remove_files(&self.copies, id, None)?;
        }
        if self.is_needed() { Ok(()) } else { fs::remove_dir_all(&self.copies.root).doing("remove", &self.copies.root) }
    }

    fn is_needed(&self) -> bool {
        state_directory::is_bare(&self.archive.state_directory())
    }
}

fn read_part(archive: &Archive, id: &PictureId, part: Part) -> Option<Vec<u8>> {
    fs::read(archive.file(&id.path_of(part))).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{list, snapshot, store_flat};

    #[test]
    fn what_was_saved_in_an_empty_folder_reaches_the_archive_that_hides_it_unless_it_was_deleted() {
        let place = tempfile::tempdir().unwrap();
        let [disk, point, hidden] = ["disk", "point", "hidden"].map(|name| place.path().join(name));
        fs::create_dir(&point).unwrap();
        let old = store_flat(&Archive::new(disk.join("pictures")), "2026-01-01T00:00:00Z");
        let archive = Archive::new(point.join("pictures"));
        let spool = Spool::within(place.path(), &archive);
        let [kept, deleted] = ["2026-02-01T00:00:00Z", "2026-02-02T00:00:00Z"].map(|start| store_flat(&archive, start));
        spool.keep(&kept).and_then(|()| spool.keep(&deleted)).unwrap();
        store::remove_files(&archive, &deleted, None).unwrap();
        spool.settle().unwrap();

        fs::rename(&point, &hidden).and_then(|()| fs::rename(&disk, &point)).unwrap();
        spool.settle().unwrap();
        assert_eq!(list(&archive), [old, kept.clone()]);
        let files =
            |root: &Path| snapshot(&root.join("pictures/2026-02-01")).into_values().map(|it| it.0).collect::<Vec<_>>();
        assert!(files(&point) == files(&hidden));
        spool.keep(&kept).unwrap();
        assert!(!spool.copies.root.exists(), "an archive that was not begun in an empty folder needs no spool");
    }
}
