//! The catalogue: one SQLite file with an index of the sidecars, and with the records that only the station knows.
//!
//! It is opened for each transaction, so it is always the file that is at its path now, and no disk is kept busy. It has
//! a rollback journal, which a network share and a user who can only read both need.
//!
//! While the file cannot be used, the index lives in a copy in memory. The records are never written there: whoever
//! holds them tries the file again.

mod import;
pub(crate) mod state;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, io};

use rusqlite::backup::Backup;
use rusqlite::{Connection, ErrorCode, OpenFlags, Params, Row, TransactionBehavior};

use super::error::{IoContext, Result};
use super::fingerprint::Fingerprint;
use super::state_directory;
use crate::util::files;
use crate::util::panics::lock;

const FILE: &str = "catalogue.sqlite";
const DAMAGED_FILE: &str = "catalogue.damaged";
/// Each step takes a catalogue from one version to the next. Add steps, and never change one that was released.
const MIGRATIONS: [&str; 1] = [include_str!("schema-1.sql")];
/// Another writer holds the file for far less than this, even on a slow SD card.
const BUSY_TIMEOUT: Duration = Duration::from_secs(4);
/// The tables that cannot be made again from the files, each with what it holds.
const RECORDS: [(&str, &str); 5] = [
    ("logbook", "the logbook"),
    ("state", "the corrections, gains, elements and announced slides"),
    ("removals", "the record of removed pictures"),
    ("journal", "the notifications that were still to be sent"),
    ("cursors", "how far those had been sent"),
];
const ID_KEY: &str = "id";
const LOST_KEY: &str = "lost";

/// Tells one catalogue from another that takes its place.
pub(crate) type CatalogueId = u32;

/// A handle on a catalogue. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Catalogue {
    directory: PathBuf,
    is_read_only: bool,
    copy: Arc<Mutex<Option<Connection>>>,
    /// The file's id, for as long as the file stays as it was.
    known_id: Arc<Mutex<Option<(Fingerprint, CatalogueId)>>>,
}

impl Catalogue {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, is_read_only: false, copy: Arc::default(), known_id: Arc::default() }
    }

    /// A handle that works on a copy from the start, and so changes nothing on the disk.
    pub fn read_only(directory: PathBuf) -> Self {
        Self { is_read_only: true, ..Self::new(directory) }
    }

    /// Reads the file, or else the copy.
    pub fn query<T>(&self, job: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        self.on_file_or_copy(TransactionBehavior::Deferred, job)
    }

    /// All the rows of one query.
    pub fn select<T>(
        &self,
        sql: &str,
        parameters: impl Params + Copy,
        read: impl Fn(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        self.query(|db| select(db, sql, parameters, &read))
    }

    /// Changes the index, in the file or else in the copy.
    pub fn update<T>(&self, job: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        self.on_file_or_copy(TransactionBehavior::Immediate, job)
    }

    /// Changes the records. It fails unless they are on the disk, and once they are, the file is in use again.
    pub fn write<T>(&self, job: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        state_directory::create(&self.directory).doing("create", &self.directory)?;
        let result = self.on_file(TransactionBehavior::Immediate, job)?;
        *lock(&self.copy) = None;
        Ok(result)
    }

    /// Which file is in use. `None` while the copy is.
    pub fn id(&self) -> Option<CatalogueId> {
        let (now, mut known) =
            (Fingerprint::of([self.directory.clone(), self.directory.join(FILE)]), lock(&self.known_id));
        let id = known.filter(|(then, _)| *then == now).map(|(_, id)| id).or_else(|| self.query(id).ok());
        let id = id.filter(|_| lock(&self.copy).is_none());
        *known = id.map(|id| (now, id));
        id
    }

    /// What a damaged catalogue has cost, for as long as that is kept.
    pub fn damage(&self) -> Option<String> {
        let damaged = Some(self.directory.join(DAMAGED_FILE)).filter(|path| path.exists())?;
        let lost: Vec<String> = self.query(|db| state::get(db, LOST_KEY)).ok()??;
        let lost = ["the ages that retention had counted".to_owned()].into_iter().chain(lost).collect::<Vec<_>>();
        Some(format!(
            "the catalogue was damaged, and its index has been made again. These could not be recovered: {}. Delete {} to \
             end this message",
            lost.join("; "),
            damaged.display()
        ))
    }

    fn on_file_or_copy<T>(
        &self,
        behavior: TransactionBehavior,
        job: impl Fn(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T> {
        // An archive that is away is not created here, where it could be in the way of its own return.
        if !self.is_read_only && lock(&self.copy).is_none() && files::parent(&self.directory).is_dir() {
            let created = state_directory::create(&self.directory).doing("create", &self.directory);
            match created.and_then(|()| self.on_file(behavior, &job)) {
                Ok(result) => return Ok(result),
                Err(error) => tracing::debug!("the index is kept in memory: {error}"),
            }
        }
        let mut copy = lock(&self.copy);
        let mut on_copy = || {
            let db = match &mut *copy {
                Some(db) => db,
                None => copy.insert(self.copy_to_memory()?),
            };
            transact(db, behavior, &job)
        };
        on_copy().map_err(io::Error::other).doing("use", &self.directory.join(FILE))
    }

    fn on_file<T>(&self, behavior: TransactionBehavior, job: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let path = self.directory.join(FILE);
        let attempt = || {
            // SQLite would create it too, but not for the directory's owner.
            if !path.exists() {
                let _ = files::create_new(&path);
            }
            let mut db = self.open(FILE, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            if migrate(&mut db, &self.directory)? {
                import::remove_files(&self.directory);
            }
            transact(&mut db, behavior, &job)
        };
        let result = match attempt() {
            Err(error) if is_damage(&error) && self.set_aside().is_ok() => {
                tracing::warn!("{} is damaged, and is set aside: {error}", path.display());
                self.salvage().and_then(|()| attempt())
            }
            result => result,
        };
        result.map_err(io::Error::other).doing("write", &path)
    }

    /// The file itself may not be a link, which could lead root to write elsewhere.
    fn open(&self, name: &str, access: OpenFlags) -> rusqlite::Result<Connection> {
        let path = self.directory.canonicalize().unwrap_or_else(|_| self.directory.clone()).join(name);
        let db = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NOFOLLOW)?;
        db.busy_timeout(BUSY_TIMEOUT)?;
        Ok(db)
    }

    /// As much as can be read of the file, which may be nothing.
    fn copy_to_memory(&self) -> rusqlite::Result<Connection> {
        let copied = || {
            let (file, mut db) = (self.open(FILE, OpenFlags::SQLITE_OPEN_READ_ONLY)?, Connection::open_in_memory()?);
            Backup::new(&file, &mut db)?.step(-1)?;
            migrate(&mut db, &self.directory)?;
            db.query_one("SELECT count(*) FROM pictures", [], |_| Ok(()))?;
            Ok(db)
        };
        copied().or_else(|error: rusqlite::Error| {
            if self.is_read_only && self.directory.join(FILE).exists() {
                tracing::warn!(
                    "cannot read {}, so only the files are used: {error}",
                    self.directory.join(FILE).display()
                );
            }
            let mut db = Connection::open_in_memory()?;
            migrate(&mut db, &self.directory).map(|_| db)
        })
    }

    /// Another thread or process may have done so first, and the file at the path is then a sound one.
    fn set_aside(&self) -> io::Result<()> {
        let directory = fs::File::open(&self.directory)?;
        let _ = directory.lock();
        let check = |db: Connection| db.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0));
        match self.open(FILE, OpenFlags::SQLITE_OPEN_READ_WRITE).and_then(check) {
            Ok(verdict) if verdict == "ok" => Err(io::ErrorKind::AlreadyExists.into()),
            Err(error) if !is_damage(&error) => Err(io::Error::other(error)),
            _ => fs::rename(self.directory.join(FILE), self.directory.join(DAMAGED_FILE)),
        }
    }

    /// Starts a new file with each table of records that can still be read.
    fn salvage(&self) -> rusqlite::Result<()> {
        let _ = files::create_new(&self.directory.join(FILE));
        let mut db = self.open(FILE, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        migrate(&mut db, &self.directory)?;
        let damaged = self.open(DAMAGED_FILE, OpenFlags::SQLITE_OPEN_READ_ONLY);
        transact(&mut db, TransactionBehavior::Immediate, |db| {
            let is_lost = |table: &str| !damaged.as_ref().is_ok_and(|damaged| copy_table(damaged, db, table).is_ok());
            let lost: Vec<&str> = RECORDS.iter().filter(|(table, _)| is_lost(table)).map(|(_, what)| *what).collect();
            state::set(db, ID_KEY, &fastrand::u32(..))?;
            state::set(db, LOST_KEY, &lost)
        })
    }
}

pub(crate) fn id(db: &Connection) -> rusqlite::Result<CatalogueId> {
    Ok(state::get(db, ID_KEY)?.unwrap_or_default())
}

/// All the rows of a query.
pub(crate) fn select<T>(
    db: &Connection,
    sql: &str,
    parameters: impl Params,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    db.prepare_cached(sql)?.query_map(parameters, read)?.collect()
}

fn transact<T>(
    db: &mut Connection,
    behavior: TransactionBehavior,
    job: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let transaction = db.transaction_with_behavior(behavior)?;
    let result = job(&transaction)?;
    transaction.commit().map(|()| result)
}

/// Returns whether the catalogue is new, and so has taken over the state files of earlier releases.
fn migrate(db: &mut Connection, directory: &Path) -> rusqlite::Result<bool> {
    let version = |db: &Connection| db.pragma_query_value(None, "user_version", |row| row.get::<_, usize>(0));
    db.pragma_update(None, "foreign_keys", true)?;
    if version(db)? == MIGRATIONS.len() {
        return Ok(false);
    }
    // The version is read again, since another writer may have come first.
    transact(db, TransactionBehavior::Immediate, |db| {
        let version = version(db)?;
        let too_new = || rusqlite::Error::ToSqlConversionFailure("a later version of sstvd wrote it".into());
        db.execute_batch(&MIGRATIONS.get(version..).ok_or_else(too_new)?.concat())?;
        if version == 0 {
            state::set(db, ID_KEY, &fastrand::u32(..))?;
            import::take_over(db, directory)?;
        }
        db.pragma_update(None, "user_version", MIGRATIONS.len()).map(|()| version == 0)
    })
}

fn copy_table(from: &Connection, to: &Connection, table: &str) -> rusqlite::Result<()> {
    let mut read = from.prepare(&format!("SELECT * FROM {table}"))?;
    let columns = read.column_count();
    let mut write = to.prepare(&format!("INSERT OR REPLACE INTO {table} VALUES ({})", vec!["?"; columns].join(",")))?;
    let mut rows = read.query([])?;
    while let Some(row) = rows.next()? {
        let values =
            (0..columns).map(|column| row.get(column)).collect::<rusqlite::Result<Vec<rusqlite::types::Value>>>();
        write.execute(rusqlite::params_from_iter(values?))?;
    }
    Ok(())
}

fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}
