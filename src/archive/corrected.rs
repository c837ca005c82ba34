//! The record of the station's own receptions that a person has corrected, which the logbook follows.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use rusqlite::{Connection, Result};

use super::catalogue::state;
use super::name::PictureId;

const KEY: &str = "corrected";

/// Each name with the time at which its picture ends, or with none if that has since been given another name.
pub(crate) struct Corrected(BTreeMap<PictureId, Option<Timestamp>>);

impl Corrected {
    pub fn read(db: &Connection) -> Result<Self> {
        Ok(Self(state::get(db, KEY)?.unwrap_or_default()))
    }

    /// The two names are the same unless the time was corrected.
    pub(super) fn note(db: &Connection, old: &PictureId, new: &PictureId, end: Timestamp) -> Result<()> {
        let Self(mut names) = Self::read(db)?;
        names.extend([(old.clone(), None), (new.clone(), Some(end))]);
        state::set(db, KEY, &names)
    }

    pub fn is_former(&self, id: &PictureId) -> bool {
        self.0.get(id) == Some(&None)
    }

    /// Those that were on the air at any time in a span.
    pub fn during(&self, span: Range<Timestamp>) -> impl Iterator<Item = &PictureId> {
        let overlaps = move |id: &PictureId, end: Timestamp| end >= span.start && id.timestamp() <= span.end;
        self.0.iter().filter_map(move |(id, end)| overlaps(id, (*end)?).then_some(id))
    }
}
