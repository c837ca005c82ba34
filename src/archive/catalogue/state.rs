//! The catalogue's small values, each kept as JSON under a key.

use rusqlite::{Connection, OptionalExtension, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// `None` too for a value of another shape.
pub(crate) fn get<T: DeserializeOwned>(db: &Connection, key: &str) -> Result<Option<T>> {
    let text =
        db.query_one("SELECT value FROM state WHERE key = ?", [key], |row| row.get::<_, String>(0)).optional()?;
    Ok(text.and_then(|text| serde_json::from_str(&text).ok()))
}

pub(crate) fn set(db: &Connection, key: &str, value: &impl Serialize) -> Result<()> {
    db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (key, to_json(value))).map(drop)
}

/// For a column that holds JSON.
pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("plain data with text for keys is always valid JSON")
}
