//! The pictures of each day and their sizes, read again only for the days whose directories have changed.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::Path;
use std::time::{Duration, SystemTime};

use jiff::civil::Date;

use crate::archive::name::Part;
use crate::archive::{Archive, Doing, PictureId, Result};

/// A directory can change again within one tick of its file system's clock, which on FAT is two seconds.
const CLOCK_TICK: Duration = Duration::from_secs(3);

/// A picture that has a sidecar.
pub(super) struct Entry {
    pub id: PictureId,
    /// In all its files, or zero if that was not asked for.
    pub bytes: u64,
    has_png: bool,
}

#[derive(Default)]
pub(super) struct Census {
    /// Each with its directory's time of change, if that can be relied on.
    days: BTreeMap<Date, (Option<SystemTime>, Vec<Entry>)>,
}

impl Census {
    pub fn update(&mut self, archive: &Archive, with_sizes: bool) -> Result<()> {
        let mut known = std::mem::take(&mut self.days);
        for day in archive.days()? {
            let directory = archive.root.join(day.to_string());
            let changed = directory.metadata().and_then(|metadata| metadata.modified()).ok();
            let entries = match known.remove(&day) {
                Some((Some(seen), entries)) if Some(seen) == changed => entries,
                _ => entries(&directory, with_sizes)?.into_iter().filter(|entry| entry.id.day() == day).collect(),
            };
            let is_settled =
                |changed: &SystemTime| changed.elapsed().unwrap_or_else(|ahead| ahead.duration()) > CLOCK_TICK;
            self.days.insert(day, (changed.filter(is_settled), entries));
        }
        Ok(())
    }

    /// Oldest first.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.days.values().flat_map(|(_, entries)| entries)
    }

    /// A picture whose PNG a person has deleted is gone.
    pub fn pictures(&self) -> usize {
        self.entries().filter(|entry| entry.has_png).count()
    }
}

/// The pictures in a directory, oldest first.
pub(super) fn entries(directory: &Path, with_sizes: bool) -> Result<Vec<Entry>> {
    let listing = match fs::read_dir(directory) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => return Ok(Vec::new()),
        listing => listing.doing("read", directory)?,
    };
    let mut files = Vec::new();
    for file in listing {
        let file = file.doing("read", directory)?;
        if let Some((id, part)) = file.file_name().to_str().and_then(PictureId::from_file_name) {
            files.push((id, part, with_sizes.then(|| file.metadata().ok()).flatten().map_or(0, |it| it.len())));
        }
    }
    files.sort_unstable();
    let pictures = files.chunk_by(|a, b| a.0 == b.0).filter(|files| matches!(files, [.., (_, Part::Sidecar, _)]));
    let entry = |files: &[(PictureId, Part, u64)]| Entry {
        id: files[0].0.clone(),
        bytes: files.iter().map(|file| file.2).sum(),
        has_png: files[0].1 == Part::Png,
    };
    Ok(pictures.map(entry).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, store_flat};

    #[test]
    fn a_day_is_read_again_only_if_it_has_changed() {
        let ((_directory, archive), mut census) = (archive(), Census::default());
        let day = archive.path(&store_flat(&archive, "2026-01-01T00:00:00Z")).with_file_name("");
        let mut count_after = |change: &dyn Fn(), changed_seconds: u64| {
            change();
            let changed = SystemTime::UNIX_EPOCH + Duration::from_secs(changed_seconds);
            fs::File::open(&day).unwrap().set_modified(changed).unwrap();
            census.update(&archive, true).unwrap();
            census.pictures()
        };
        let store = || _ = store_flat(&archive, "2026-01-01T00:00:00Z");
        assert_eq!([count_after(&|| (), 1), count_after(&store, 1), count_after(&|| (), 2)], [1, 1, 2]);
    }
}
