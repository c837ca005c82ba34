//! What the archive holds, by the catalogue's index.

mod scan;

use jiff::{SignedDuration, Timestamp};
use rusqlite::Connection;

pub(super) use self::scan::{PictureRow, next_position};
pub(crate) use self::scan::{fingerprint, refresh, refresh_composites};
use super::catalogue::select;
use super::error::Result;
use super::name::PictureId;
use super::reception_id::ReceptionId;
use super::root::Archive;

/// What is dated further ahead than this was stored by a wrong clock. It comes last, or it would stay first for ever.
const MOST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Composite {
    pub id: PictureId,
    /// Whether its PNG and its sidecar can be read.
    pub is_whole: bool,
    pub has_capture: bool,
    pub bytes: u64,
    /// It changes whenever the composite does.
    pub modified_ns: i64,
    pub channel: Option<String>,
    /// Oldest first.
    pub sources: Vec<ReceptionId>,
}

impl Composite {
    /// The pictures of our own in it.
    pub fn own(&self) -> impl Iterator<Item = &PictureId> {
        self.sources.iter().filter_map(ReceptionId::as_own)
    }
}

/// What a picture's sidecar said when it was last read.
pub(crate) struct PictureFacts {
    /// As [`Sender::key`](super::Sender::key) gives it.
    pub sender_key: String,
    /// Whether another station received it.
    pub is_foreign: bool,
    pub quality_db: f32,
}

pub(crate) fn facts(db: &Connection, id: &PictureId) -> rusqlite::Result<Option<PictureFacts>> {
    let sql = "SELECT sender, is_foreign, quality_db FROM pictures WHERE name = ? AND quality_db IS NOT NULL";
    let read = |row: &rusqlite::Row| {
        Ok(PictureFacts { sender_key: row.get(0)?, is_foreign: row.get(1)?, quality_db: row.get(2)? })
    };
    Ok(select(db, sql, [id], read)?.pop())
}

/// The latest time that a right clock can have given to anything stored.
pub(crate) fn horizon() -> Timestamp {
    Timestamp::now().checked_add(MOST_AHEAD).unwrap_or(Timestamp::MAX)
}

pub(crate) fn count(archive: &Archive) -> Result<u64> {
    // Neither part reads the table itself, which is ten times the size of an index.
    let sql = "SELECT (SELECT count(*) FROM pictures) - (SELECT count(*) FROM pictures WHERE NOT is_present)";
    archive.catalogue.query(|db| db.query_one(sql, [], |row| row.get(0)))
}

/// Up to `limit` pictures, newest first.
pub(crate) fn newest(archive: &Archive, limit: usize) -> Result<Vec<PictureId>> {
    newest_where(archive, "?3 IS NULL", None, limit)
}

/// The same of one channel, or of the pictures that are no channel's.
pub(crate) fn newest_on(archive: &Archive, channel: Option<&str>, limit: usize) -> Result<Vec<PictureId>> {
    newest_where(archive, "channel IS ?3", channel, limit)
}

/// The same of the pictures that the archive [shows](Archive::shows).
pub(crate) fn newest_shown(archive: &Archive, limit: usize) -> Result<Vec<PictureId>> {
    if archive.shows_channels { newest(archive, limit) } else { newest_on(archive, None, limit) }
}

/// The channels that have pictures, by name.
pub(crate) fn channels(archive: &Archive) -> Result<Vec<String>> {
    let sql = "SELECT DISTINCT channel FROM pictures WHERE channel IS NOT NULL ORDER BY channel";
    archive.catalogue.select(sql, [], |row| row.get(0))
}

fn newest_where(archive: &Archive, condition: &str, channel: Option<&str>, limit: usize) -> Result<Vec<PictureId>> {
    let horizon = PictureId::new(horizon(), "");
    archive.catalogue.query(|db| {
        let mut ids = Vec::new();
        for side in ["<", ">"] {
            let sql =
                format!("SELECT name FROM pictures WHERE name {side} ?1 AND is_present AND {condition} ORDER BY name DESC LIMIT ?2");
            ids.extend(select(db, &sql, (&horizon, limit - ids.len(), channel), |row| row.get::<_, PictureId>(0))?);
        }
        Ok(ids)
    })
}

/// Every composite, whole or not, the most recently improved first.
pub(crate) fn composites(archive: &Archive) -> Result<Vec<Composite>> {
    let horizon_ns = i64::try_from(horizon().as_nanosecond()).unwrap_or(i64::MAX);
    archive.catalogue.query(|db| {
        let sql = "SELECT * FROM composites ORDER BY modified_ns > ?, modified_ns DESC, name DESC";
        select(db, sql, [horizon_ns], |row| {
            let id: PictureId = row.get("name")?;
            let sources =
                select(db, "SELECT picture, nullif(station, '') FROM sources WHERE composite = ?", [&id], |row| {
                    Ok(ReceptionId { picture: row.get(0)?, station: row.get(1)? })
                })?;
            Ok(Composite {
                id,
                is_whole: row.get("is_whole")?,
                has_capture: row.get("has_capture")?,
                bytes: row.get("bytes")?,
                modified_ns: row.get("modified_ns")?,
                channel: row.get("channel")?,
                sources,
            })
        })
    })
}

/// The whole composite that a picture of our own is in.
pub(crate) fn composite_of(archive: &Archive, id: &PictureId) -> Result<Option<PictureId>> {
    let sql =
        "SELECT name FROM sources JOIN composites ON name = composite WHERE picture = ? AND station = '' AND is_whole
               ORDER BY modified_ns";
    Ok(archive.catalogue.select(sql, [id], |row| row.get(0))?.pop())
}
