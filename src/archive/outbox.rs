//! Which pictures are still to be published. Each has an empty file, named by its place in the queue and by the
//! picture, so that the order does not depend on the clock.

use super::error::Result;
use super::layout::OUTBOX_DIRECTORY;
use super::listing::names;
use super::name::PictureId;
use super::root::Archive;
use super::transaction::remove_file;

impl Archive {
    /// The pictures that were stored as owed and are not yet settled, in the order of their storing.
    pub fn owed(&self) -> Result<Vec<PictureId>> {
        Ok(self.outbox()?.into_iter().map(|(_, id)| id).collect())
    }

    /// Takes a picture out of the outbox.
    pub fn settle(&self, id: &PictureId) -> Result<()> {
        let mut entries = self.outbox()?.into_iter().filter(|(_, owed)| owed == id);
        entries.try_for_each(|(place, _)| remove_file(&self.root.join(entry(place, id))))
    }

    /// The file that puts a picture at the end of the queue.
    pub(super) fn next_in_outbox(&self, id: &PictureId) -> Result<String> {
        Ok(entry(self.outbox()?.last().map_or(0, |(place, _)| place.saturating_add(1)), id))
    }

    fn outbox(&self) -> Result<Vec<(u64, PictureId)>> {
        let parse = |name: &str| {
            let (place, id) = name.split_once('-')?;
            let (place, id) = (place.parse().ok()?, id.parse().ok()?);
            (entry(place, &id) == format!("{OUTBOX_DIRECTORY}/{name}")).then_some((place, id))
        };
        let mut queue: Vec<_> =
            names(&self.root.join(OUTBOX_DIRECTORY))?.iter().filter_map(|name| parse(name)).collect();
        queue.sort();
        Ok(queue)
    }
}

fn entry(place: u64, id: &PictureId) -> String {
    format!("{OUTBOX_DIRECTORY}/{place}-{id}")
}
