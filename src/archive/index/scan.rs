//! Brings the index up to date with the files, whoever changed them: the station, another process or a person.
//!
//! Only the folders whose modification time has changed are read. Nothing here touches a file.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::time::SystemTime;

use jiff::civil::Date;
use rusqlite::Connection;

use crate::archive::catalogue::{select, state};
use crate::archive::error::{Result, warn_of};
use crate::archive::fingerprint::{Fingerprint, is_settled, modified};
use crate::archive::layout::{BEST_DIRECTORY, LATEST};
use crate::archive::listing::{self, our_files};
use crate::archive::name::{Part, PictureId};
use crate::archive::quality::quality_db;
use crate::archive::root::Archive;
use crate::archive::sidecar::Sidecar;

/// The rows of one transaction, which keeps other writers out for a moment.
const BATCH_ROWS: usize = 5000;
/// To read this many folders again costs less than to write down that they have not changed.
const MOST_UNSTAMPED_FOLDERS: usize = 8;
/// Set once every folder has been read.
const COMPLETE_KEY: &str = "is_indexed";

/// It differs after any picture or composite has come or gone.
pub(crate) fn fingerprint(archive: &Archive) -> Fingerprint {
    let days = listing::days(&archive.root).unwrap_or_default().into_iter().map(|day| day.to_string());
    Fingerprint::of(days.chain([BEST_DIRECTORY, LATEST].map(str::to_owned)).map(|name| archive.file(&name)))
}

pub(crate) fn refresh(archive: &Archive) -> Result<()> {
    refresh_pictures(archive)?;
    refresh_composites(archive)
}

/// The files of one name in a folder.
struct FileSet {
    id: PictureId,
    parts: Vec<Part>,
    bytes: u64,
    /// Of the file that changed last.
    modified_ns: i64,
}

impl FileSet {
    fn of(folder: &Path, id: &PictureId, parts: impl Iterator<Item = Part>) -> Self {
        let mut set = Self { id: id.clone(), parts: Vec::new(), bytes: 0, modified_ns: 0 };
        for part in parts {
            if let Ok(metadata) = folder.join(id.file_name(part)).metadata() {
                set.parts.push(part);
                set.bytes += metadata.len();
                set.modified_ns = set.modified_ns.max(metadata.modified().map_or(0, nanoseconds));
            }
        }
        set
    }

    fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let files = our_files(folder)?;
        let sets = files.chunk_by(|a, b| a.0 == b.0);
        Ok(sets.map(|files| Self::of(folder, &files[0].0, files.iter().map(|(_, part)| *part))).collect())
    }
}

/// What the files say of a picture.
pub(in crate::archive) struct PictureRow {
    files: FileSet,
    /// `None` unless it can be read. It is held without its rows' figures, which are most of it.
    sidecar: Option<Sidecar>,
    quality_db: Option<f32>,
    /// Whether reading it again may give more.
    has_failed: bool,
}

impl PictureRow {
    pub fn of(archive: &Archive, id: &PictureId) -> Self {
        Self::read(archive, FileSet::of(&archive.file(&id.day().to_string()), id, Part::ALL.into_iter()))
    }

    fn read(archive: &Archive, files: FileSet) -> Self {
        let sidecar = archive.sidecar(&files.id);
        let has_failed = sidecar.as_ref().is_err_and(|error| !error.is_malformed());
        let mut sidecar = sidecar.ok();
        let quality_db = sidecar.as_mut().map(|it| quality_db(&std::mem::take(&mut it.row_snr_db)));
        Self { files, sidecar, quality_db, has_failed }
    }

    /// `position` is for a picture that is new to the index.
    pub fn enter(&self, db: &Connection, position: i64) -> rusqlite::Result<()> {
        let Self { files: FileSet { id, parts, bytes, modified_ns }, sidecar, quality_db, has_failed } = self;
        let sidecar = sidecar.as_ref();
        let (sender, channel) = (sidecar.map(|it| it.sender().key()), sidecar.map(|it| &it.channel));
        let (is_foreign, is_guess) = sidecar.map(|it| (it.received_by.is_some(), it.start_is_guess)).unzip();
        let (rows, height) = sidecar.map(|it| (it.rows_received, it.height)).unzip();
        let [is_present, has_capture] = [Part::Png, Part::Capture].map(|part| parts.contains(&part));
        let modified_ns = (!has_failed).then_some(modified_ns);
        let columns = "is_present, has_capture, bytes, modified_ns, sender, channel, is_foreign, start_is_guess, rows_received, height, quality_db";
        let values = "?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13";
        db.prepare_cached(&format!(
            "INSERT INTO pictures (name, position, {columns}) VALUES (?1, ?2, {values})
             ON CONFLICT DO UPDATE SET ({columns}) = ({values})"
        ))?
        .execute((
            id,
            position,
            is_present,
            has_capture,
            bytes,
            modified_ns,
            sender,
            channel,
            is_foreign,
            is_guess,
            rows,
            height,
            quality_db,
        ))?;
        // A picture that has been brought back is not a removed one.
        db.prepare_cached("DELETE FROM removals WHERE picture = ?")?.execute([id]).map(drop)
    }
}

/// The position after that of every picture so far.
pub(in crate::archive) fn next_position(db: &Connection) -> rusqlite::Result<i64> {
    db.query_one("SELECT max(ifnull(max(position), 0), 0) + 1 FROM pictures", [], |row| row.get(0))
}

/// What is to be written for some folders.
#[derive(Default)]
struct Batch {
    changed: Vec<PictureRow>,
    missing: Vec<PictureId>,
    /// Each day with its folder's modification time, if that can be relied on.
    stamps: Vec<(String, Option<i64>)>,
}

fn refresh_pictures(archive: &Archive) -> Result<()> {
    let (mut stamps, is_complete, next) = archive.catalogue.query(|db| {
        let stamps = select(db, "SELECT * FROM folders", [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let stamps: BTreeMap<String, Option<i64>> = stamps.into_iter().collect();
        Ok((stamps, state::get::<bool>(db, COMPLETE_KEY)?.is_some(), next_position(db)?))
    })?;
    for day in listing::days(&archive.root)? {
        stamps.entry(day.to_string()).or_default();
    }
    // What the first reading finds was saved before all else, however many runs that reading takes.
    let position = if is_complete { next } else { 0 };
    let mut batch = Batch::default();
    for (day, stamp) in stamps.into_iter().rev() {
        // A folder that is missing has a stamp too, so that it is not looked at each time.
        let now = modified(&archive.file(&day)).map_or(Some(0), |time| is_settled(time).then(|| nanoseconds(time)));
        if let (Ok(date), true) = (day.parse(), now.is_none() || now != stamp) {
            let is_read = warn_of(batch.read_day(archive, date)) == Some(true);
            batch.stamps.push((day, now.filter(|_| is_read)));
        }
        if batch.changed.len() + batch.missing.len() >= BATCH_ROWS {
            archive.catalogue.update(|db| batch.write(db, position))?;
            batch = Batch::default();
        }
    }
    let has_news = !batch.changed.is_empty() || !batch.missing.is_empty();
    if has_news || !is_complete || batch.stamps.len() > MOST_UNSTAMPED_FOLDERS {
        archive.catalogue.update(|db| batch.write(db, position).and_then(|()| state::set(db, COMPLETE_KEY, &true)))?;
    }
    Ok(())
}

impl Batch {
    /// Returns whether every sidecar could be read.
    fn read_day(&mut self, archive: &Archive, day: Date) -> Result<bool> {
        let known = archive.catalogue.select(
            "SELECT name, bytes, modified_ns FROM pictures WHERE name > ?1 AND name < ?1 || 'U' AND (is_present OR bytes > 0)",
            [&PictureId::prefix_of(day)],
            |row| Ok((row.get(0)?, (row.get(1)?, row.get(2)?))),
        )?;
        let mut known: HashMap<PictureId, (u64, Option<i64>)> = known.into_iter().collect();
        let mut is_read = true;
        for files in FileSet::all_in(&archive.file(&day.to_string()))? {
            let is_picture = files.id.day() == day && files.parts.contains(&Part::Sidecar);
            if is_picture && known.remove(&files.id) != Some((files.bytes, Some(files.modified_ns))) {
                let row = PictureRow::read(archive, files);
                is_read &= !row.has_failed;
                self.changed.push(row);
            }
        }
        self.missing.extend(known.into_keys());
        Ok(is_read)
    }

    fn write(&self, db: &Connection, position: i64) -> rusqlite::Result<()> {
        for row in &self.changed {
            row.enter(db, position)?;
        }
        for id in &self.missing {
            db.prepare_cached("UPDATE pictures SET is_present = 0, bytes = 0 WHERE name = ?")?.execute([id])?;
        }
        for (day, stamp) in &self.stamps {
            db.prepare_cached("INSERT OR REPLACE INTO folders VALUES (?, ?)")?.execute((day, stamp))?;
        }
        Ok(())
    }
}

/// A composite's files change in place, so each is looked at every time. One whose sidecar is damaged keeps the sources
/// that it was known to have.
pub(crate) fn refresh_composites(archive: &Archive) -> Result<()> {
    let known = archive.catalogue.select(
        "SELECT name, bytes, modified_ns, is_whole, has_capture FROM composites",
        [],
        |row| Ok((row.get(0)?, ((row.get(1)?, row.get(2)?), (row.get(3)?, row.get(4)?)))),
    )?;
    let mut known: HashMap<PictureId, _> = known.into_iter().collect();
    let mut changed = Vec::new();
    for FileSet { id, bytes, modified_ns, .. } in FileSet::all_in(&archive.file(BEST_DIRECTORY))? {
        let before = known.remove(&id);
        // A file that could not be read may be readable now.
        if before != Some(((bytes, modified_ns), (true, true))) {
            let sidecar = archive.composite_sidecar(&id).ok();
            let is_whole = sidecar.is_some() && listing::is_whole_png(&archive.composite_path(&id));
            let has_capture = listing::read_thumbnail(&archive.file(&id.composite_path_of(Part::Capture))).is_some();
            if before != Some(((bytes, modified_ns), (is_whole, has_capture))) {
                changed.push((id, is_whole, has_capture, bytes, modified_ns, sidecar));
            }
        }
    }
    if changed.is_empty() && known.is_empty() {
        return Ok(());
    }
    archive.catalogue.update(|db| {
        for id in known.keys() {
            db.execute("DELETE FROM composites WHERE name = ?", [id])?;
        }
        for (id, is_whole, has_capture, bytes, modified_ns, sidecar) in &changed {
            let (sender, channel) = sidecar.as_ref().map(|it| (it.sender().key(), &it.channel)).unzip();
            db.execute(
                "INSERT INTO composites VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
                 ON CONFLICT DO UPDATE SET (is_whole, has_capture, bytes, modified_ns, sender, channel) = (?2, ?3, ?4, ?5, ?6, ?7)",
                (id, is_whole, has_capture, bytes, modified_ns, sender, channel),
            )?;
            let Some(sidecar) = sidecar else { continue };
            db.execute("DELETE FROM sources WHERE composite = ?", [id])?;
            for source in &sidecar.sources {
                let row = (id, &source.id.picture, source.id.station.as_deref().unwrap_or_default());
                db.prepare_cached("INSERT OR IGNORE INTO sources VALUES (?, ?, ?)")?.execute(row)?;
            }
        }
        Ok(())
    })
}

fn nanoseconds(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(1, |since| since.as_nanos() as i64)
}
