//! The pictures of each day and their sizes, read again only for the days whose directories have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{Duration, SystemTime};

use jiff::civil::Date;

use super::error::Result;
use super::listing::our_files;
use super::name::{Part, PictureId};
use super::root::Archive;

/// A directory can change again within one tick of its file system's clock, which on FAT is two seconds.
const CLOCK_TICK: Duration = Duration::from_secs(3);

/// The bytes in each day's pictures, and when its directory had last changed. Sizes take most of an update's time, so these are
/// kept from one run to the next.
pub(super) type DayBytes = BTreeMap<Date, (SystemTime, u64)>;

/// Each picture that has a sidecar.
pub(super) type PictureSet<'a> = BTreeSet<&'a PictureId>;

/// A picture that has a sidecar.
pub(super) struct StoredPicture {
    pub id: PictureId,
    /// The size of all its files, or zero if sizes were not asked for.
    pub bytes: u64,
    pub has_png: bool,
}

#[derive(Default)]
pub(crate) struct Inventory {
    /// Each day's pictures, with its directory's modification time if that is old enough to be relied on.
    days: BTreeMap<Date, (Option<SystemTime>, Vec<StoredPicture>)>,
}

impl Inventory {
    pub fn of(archive: &Archive) -> Result<Self> {
        let mut inventory = Self::default();
        inventory.update(archive, None).map(|_| inventory)
    }
    /// Reads the days that have changed. With `day_bytes`, it updates those too, and returns the size of all the
    /// pictures.
    pub(super) fn update(&mut self, archive: &Archive, mut day_bytes: Option<&mut DayBytes>) -> Result<u64> {
        let (mut known, mut total_bytes) = (std::mem::take(&mut self.days), 0);
        let known_bytes = day_bytes.as_deref_mut().map(std::mem::take);
        for day in archive.days()? {
            let directory = archive.root.join(day.to_string());
            let changed = modified(&directory).filter(|&changed| is_settled(changed));
            let bytes = known_bytes.as_ref().and_then(|known| known.get(&day)).filter(|it| Some(it.0) == changed);
            let with_sizes = known_bytes.is_some() && bytes.is_none();
            let entries = match known.remove(&day) {
                Some((Some(seen), entries)) if Some(seen) == changed && !with_sizes => entries,
                _ => entries(&directory, with_sizes)?.into_iter().filter(|entry| entry.id.day() == day).collect(),
            };
            let bytes = bytes.map_or_else(|| entries.iter().map(|entry| entry.bytes).sum(), |it| it.1);
            total_bytes = bytes.saturating_add(total_bytes);
            if let (Some(day_bytes), Some(changed)) =
                (&mut day_bytes, changed.filter(|it| *it >= SystemTime::UNIX_EPOCH))
            {
                day_bytes.insert(day, (changed, bytes));
            }
            self.days.insert(day, (changed, entries));
        }
        Ok(total_bytes)
    }

    /// Oldest first.
    pub(super) fn entries(&self) -> impl Iterator<Item = &StoredPicture> {
        self.days.values().flat_map(|(_, entries)| entries)
    }

    /// How many pictures there are. One whose PNG a person has deleted does not count.
    pub fn pictures(&self) -> usize {
        self.entries().filter(|entry| entry.has_png).count()
    }

    pub(super) fn has(&self, id: &PictureId) -> bool {
        let Some((_, entries)) = self.days.get(&id.day()) else { return false };
        entries.binary_search_by(|entry| entry.id.cmp(id)).is_ok_and(|index| entries[index].has_png)
    }
}

pub(super) fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// Whether any further change would give a file another modification time.
pub(super) fn is_settled(modified: SystemTime) -> bool {
    modified.elapsed().unwrap_or_else(|ahead| ahead.duration()) > CLOCK_TICK
}

/// The pictures in a directory, oldest first.
pub(super) fn entries(directory: &Path, with_sizes: bool) -> Result<Vec<StoredPicture>> {
    let bytes = |(id, part): &(PictureId, Part)| {
        directory.join(id.file_name(*part)).symlink_metadata().map_or(0, |metadata| metadata.len())
    };
    let entry = |files: &[(PictureId, Part)]| StoredPicture {
        id: files[0].0.clone(),
        bytes: if with_sizes { files.iter().map(bytes).sum() } else { 0 },
        has_png: files[0].1 == Part::Png,
    };
    let files = our_files(directory)?;
    Ok(files.chunk_by(|a, b| a.0 == b.0).filter(|files| matches!(files, [.., (_, Part::Sidecar)])).map(entry).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, store_flat};

    #[test]
    fn a_day_is_read_again_only_if_it_has_changed() {
        let ((_directory, archive), mut inventory) = (archive(), Inventory::default());
        let day = archive.path(&store_flat(&archive, "2026-01-01T00:00:00Z")).with_file_name("");
        let mut day_bytes = DayBytes::new();
        let mut count_after = |change: &dyn Fn(), changed_seconds: u64| {
            change();
            let changed = SystemTime::UNIX_EPOCH + Duration::from_secs(changed_seconds);
            std::fs::File::open(&day).unwrap().set_modified(changed).unwrap();
            let bytes = inventory.update(&archive, Some(&mut day_bytes)).unwrap();
            assert_eq!(
                Inventory::default().update(&archive, Some(&mut day_bytes)).unwrap(),
                bytes,
                "as after a restart"
            );
            assert_eq!(bytes, inventory.pictures() as u64 * entries(&day, true).unwrap()[0].bytes);
            inventory.pictures()
        };
        let store = || _ = store_flat(&archive, "2026-01-01T00:00:00Z");
        assert_eq!([count_after(&|| (), 1), count_after(&store, 1), count_after(&|| (), 2)], [1, 1, 2]);
    }
}
