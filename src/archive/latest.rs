//! The picture that was saved last, and `latest.png`, its copy.

use super::catalogue::{select, state};
use super::error::Result;
use super::layout::LATEST;
use super::name::PictureId;
use super::root::Archive;
use super::sidecar::Sidecar;
use super::transaction::remove_file;
use super::{index, listing};

/// How many pictures are tried, if the one that was saved last has gone or is not known.
const MOST_TRIED: usize = 64;
/// The name of the picture that was saved last. It stays while that is missing, so that it is the latest again if it returns.
pub(super) const KEY: &str = "latest";

pub(crate) struct Latest {
    pub id: PictureId,
    pub sidecar: Sidecar,
    png: Vec<u8>,
}

/// Makes `latest.png` a copy of the latest picture, or removes it if there is none. Returns that picture.
pub(crate) fn sync_latest(archive: &Archive) -> Result<Option<Latest>> {
    let latest = find(archive)?;
    if listing::read(&archive.file(LATEST)).ok().as_ref() == latest.as_ref().map(|latest| &latest.png) {
        return Ok(latest);
    }
    let mend = || {
        // A picture may have been stored meanwhile.
        let lock = archive.lock()?;
        match find(archive)? {
            Some(latest) => lock.write(&[(LATEST.to_owned(), &latest.png)]),
            None => remove_file(&archive.file(LATEST)),
        }
    };
    super::error::warn_of(mend());
    find(archive)
}

/// The picture that was saved last, or the newest if that one is missing or damaged.
fn find(archive: &Archive) -> Result<Option<Latest>> {
    let whole = |id: PictureId| Some(Latest { sidecar: archive.sidecar(&id).ok()?, png: archive.png(&id).ok()?, id });
    let (named, found_since) = archive.catalogue.query(|db| {
        let named: Option<PictureId> = state::get(db, KEY)?;
        let sql = "SELECT name FROM pictures WHERE position > ifnull((SELECT position FROM pictures WHERE name = ?), -1 << 62)
                   ORDER BY position DESC, name DESC LIMIT ?";
        let found_since: Vec<PictureId> = select(db, sql, (&named, MOST_TRIED), |row| row.get(0))?;
        Ok((named, found_since))
    })?;
    let (named, copy) = (named.and_then(whole), listing::read_png(&archive.file(LATEST)).unwrap_or_default());
    if named.as_ref().is_some_and(|named| named.png == copy) {
        return Ok(named);
    }
    // A picture that was saved without this catalogue shows itself by its copy.
    let is_as_long = |id: &PictureId| archive.path(id).metadata().is_ok_and(|file| file.len() == copy.len() as u64);
    if let Some(copied) = found_since.into_iter().filter(is_as_long).filter_map(whole).find(|it| it.png == copy) {
        archive.catalogue.update(|db| state::set(db, KEY, &copied.id))?;
        return Ok(Some(copied));
    }
    if named.is_some() { Ok(named) } else { Ok(index::newest_shown(archive, MOST_TRIED)?.into_iter().find_map(whole)) }
}
