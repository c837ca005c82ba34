//! The picture that was saved last, and `latest.png`, its copy.

use super::error::Result;
use super::layout::{LATEST, LATEST_NAME};
use super::name::PictureId;
use super::root::Archive;
use super::sidecar::Sidecar;
use super::transaction::remove_file;

/// How many of the newest pictures are tried, if the one that was saved last has gone or is not known.
const MOST_TRIED: usize = 64;

pub(crate) struct Latest {
    pub id: PictureId,
    pub sidecar: Sidecar,
    pub png: Vec<u8>,
}

impl Archive {
    /// The picture that was saved last, or the newest if that one has gone or is damaged.
    pub fn latest(&self) -> Result<Option<Latest>> {
        let whole = |id: PictureId| Some(Latest { sidecar: self.sidecar(&id).ok()?, png: self.png(&id).ok()?, id });
        let named = self.read(LATEST_NAME).ok().and_then(|name| str::from_utf8(&name).ok()?.parse().ok());
        if let Some(latest) = named.and_then(whole) {
            return Ok(Some(latest));
        }
        // Versions up to 0.2 kept no name, so there the copy itself shows which it is.
        let (copy, mut newest) = (self.read_png(LATEST).unwrap_or_default(), self.newest(MOST_TRIED)?);
        let is_copied = |id: &PictureId| {
            self.path(id).metadata().is_ok_and(|file| file.len() == copy.len() as u64)
                && self.png(id).is_ok_and(|png| png == copy)
        };
        newest.sort_by_cached_key(|id| !is_copied(id));
        Ok(newest.into_iter().find_map(whole))
    }

    /// Makes `latest.png` a copy of the latest picture, or removes it if there is none.
    pub(super) fn mend_latest(&self) -> Result<()> {
        if self.read(LATEST).ok() == self.latest()?.map(|latest| latest.png) {
            return Ok(());
        }
        // A picture may have been stored meanwhile.
        let lock = self.lock()?;
        match self.latest()? {
            Some(latest) => lock.write(&[(LATEST.to_owned(), &latest.png)]),
            None => remove_file(&self.root.join(LATEST)),
        }
    }
}
