//! The station's records as the catalogue holds them: the journal with its cursors, the logbook, and some small values.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, Result};
use serde_json::Value;

use crate::archive::PictureId;
use crate::archive::catalogue::{self, CatalogueId, select, state};
use crate::outputs::{Entry, EntryKey, Notification};
use crate::passes::{Logbook, LogbookChange};

pub(super) struct Restored {
    pub catalogue: CatalogueId,
    pub values: BTreeMap<String, Value>,
    /// In order, each with the consumers whose cursor is before it.
    pub journal: Vec<(Entry, Vec<String>)>,
    pub logbook: Logbook,
}

/// It is written in one transaction.
pub(super) struct Changes {
    /// The catalogue that these are changes to.
    pub catalogue: CatalogueId,
    pub values: BTreeMap<String, Value>,
    /// These go to the end of the journal, in order.
    pub entries: Vec<Arc<Entry>>,
    /// The first entry that each consumer has yet to take.
    pub cursors: Vec<(&'static str, Option<EntryKey>)>,
    pub logbook: Vec<LogbookChange>,
}

/// Reads the values of these keys, and all else.
pub(super) fn read(db: &Connection, keys: &[&str]) -> Result<Restored> {
    let mut values = BTreeMap::new();
    for key in keys {
        values.extend(state::get(db, key)?.map(|value| (key.to_string(), value)));
    }
    let journal = select(db, "SELECT key, notification, position FROM journal ORDER BY position", [], |row| {
        let behind =
            select(db, "SELECT consumer FROM cursors WHERE position < ?", [row.get::<_, i64>(2)?], |it| it.get(0))?;
        let (key, notification) = (row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?));
        Ok(notification.ok().map(|notification| (Entry { key, notification }, behind)))
    })?;
    let journal = journal.into_iter().flatten().collect();
    Ok(Restored { catalogue: catalogue::id(db)?, values, journal, logbook: Logbook::read(db)? })
}

/// Returns `false`, and writes nothing, if it is another catalogue than the one that was read.
pub(super) fn write(db: &Connection, changes: &Changes) -> Result<bool> {
    if catalogue::id(db)? != changes.catalogue {
        return Ok(false);
    }
    for (key, value) in &changes.values {
        state::set(db, key, value)?;
    }
    for entry in &changes.entries {
        append(db, entry.key, &entry.notification)?;
    }
    db.execute("DELETE FROM cursors", [])?;
    for cursor in &changes.cursors {
        db.execute(
            "INSERT INTO cursors VALUES (?1, coalesce(
                 (SELECT position - 1 FROM journal WHERE key = ?2), (SELECT max(position) FROM journal), 0
             ))",
            *cursor,
        )?;
    }
    db.execute("DELETE FROM journal WHERE position <= (SELECT min(position) FROM cursors)", [])?;
    changes.logbook.iter().try_for_each(|change| change.write(db)).map(|()| true)
}

/// Enters a picture that is about to be written. If it never is, the consumers find nothing, and pass it over.
pub(super) fn write_ahead(db: &Connection, key: EntryKey, picture: &PictureId) -> Result<()> {
    append(db, key, &Notification::Picture(picture.clone()))
}

fn append(db: &Connection, key: EntryKey, notification: &Notification) -> Result<()> {
    let sql = "INSERT OR REPLACE INTO journal (key, notification) VALUES (?, ?)";
    db.prepare_cached(sql)?.execute((key, state::to_json(notification))).map(drop)
}
