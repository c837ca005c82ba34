//! Finding and reading what is stored. The names alone give the listing, so there is no index to go stale.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use serde::de::DeserializeOwned;

use super::error::{IoContext, Result};
use super::layout::{BEST_DIRECTORY, LATEST, SHARED_DIRECTORY, STATE_DIRECTORY, UNDECODED_DIRECTORY};
use super::name::{Part, PictureId};
use super::root::Archive;
use super::sidecar::Sidecar;

/// Several times the largest picture, sidecar or state file that is ever read whole.
const MAX_FILE_BYTES: u64 = 16 << 20;
/// The type and the checksum of the chunk that ends every PNG.
const PNG_END: [u8; 8] = *b"IEND\xAE\x42\x60\x82";
/// What is dated further ahead than this was stored by a wrong clock.
const MOST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

impl Archive {
    /// Every picture, oldest first.
    #[cfg(test)]
    pub fn list(&self) -> Result<Vec<PictureId>> {
        let days = self.days()?.into_iter().map(|day| self.pictures_of(day));
        Ok(days.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Up to `limit` pictures, newest first, from the one `before` a given one. Reads only the days that it needs.
    pub(super) fn page(&self, before: Option<&PictureId>, limit: usize) -> Result<Vec<PictureId>> {
        let mut page = Vec::new();
        for day in self.days()?.into_iter().rev().filter(|day| before.is_none_or(|before| *day <= before.day())) {
            if page.len() >= limit {
                break;
            }
            page.extend(self.pictures_of(day)?.into_iter().rev().filter(|id| before.is_none_or(|before| id < before)));
        }
        page.truncate(limit);
        Ok(page)
    }

    /// Up to `limit` pictures, newest first. Those dated in the future come last, or they would stay first for ever.
    pub fn newest(&self, limit: usize) -> Result<Vec<PictureId>> {
        let (mut days, mut pictures) = (self.days()?, Vec::new());
        days.reverse();
        days.sort_by_cached_key(|day| is_future_day(*day));
        for day in days {
            if pictures.len() >= limit {
                break;
            }
            pictures.extend(self.pictures_of(day)?.into_iter().rev());
        }
        pictures.truncate(limit);
        Ok(pictures)
    }

    /// Each directory inside the archive that a later picture may be written in.
    pub fn directories_in_use(&self) -> Vec<PathBuf> {
        let state = names(&self.state_directory()).unwrap_or_default();
        let state = state.into_iter().map(|name| format!("{STATE_DIRECTORY}/{name}"));
        let yesterday = Offset::UTC.to_datetime(Timestamp::now()).date().yesterday().ok();
        let days = self.days().unwrap_or_default().into_iter().filter(|day| Some(*day) >= yesterday);
        let fixed = [STATE_DIRECTORY, BEST_DIRECTORY, UNDECODED_DIRECTORY, SHARED_DIRECTORY].map(str::to_owned);
        let names = fixed.into_iter().chain(state).chain(days.map(|day| day.to_string()));
        names.map(|name| self.root.join(name)).filter(|path| path.is_dir()).collect()
    }

    /// Up to `count` pictures from before the time of `id`, and as many from then on.
    pub(super) fn nearby(&self, id: &PictureId, count: usize) -> Result<Vec<PictureId>> {
        let mut later = Vec::new();
        for day in self.days()?.into_iter().filter(|day| *day >= id.day()) {
            if later.len() >= count {
                break;
            }
            later.extend(self.pictures_of(day)?.into_iter().filter(|other| other >= id));
        }
        later.truncate(count);
        Ok([self.page(Some(id), count)?, later].concat())
    }

    pub fn png(&self, id: &PictureId) -> Result<Vec<u8>> {
        self.read_png(&id.path_of(Part::Png))
    }

    /// Whether the picture's PNG is there, and is neither empty nor cut short.
    pub fn has_png(&self, id: &PictureId) -> bool {
        self.is_whole_png(&id.path_of(Part::Png))
    }

    pub fn sidecar(&self, id: &PictureId) -> Result<Sidecar> {
        self.read_json(&id.path_of(Part::Sidecar))
    }

    /// Opens a file by an untrusted path. Only the archive's own names are opened, and no symbolic link is followed.
    pub fn open(&self, relative: &str) -> Option<File> {
        if relative != LATEST {
            let (directory, name) = relative.split_once('/')?;
            let (id, part) = PictureId::from_file_name(name)?;
            let in_place = directory == BEST_DIRECTORY || relative == id.path_of(part);
            (in_place && self.root.join(directory).symlink_metadata().ok()?.is_dir()).then_some(())?;
        }
        let path = self.root.join(relative);
        path.symlink_metadata().ok()?.is_file().then(|| File::open(path).ok())?
    }

    pub(super) fn read(&self, relative: &str) -> Result<Vec<u8>> {
        let path = self.root.join(relative);
        let read = || {
            let metadata = fs::metadata(&path)?;
            if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a file of 16 MiB or less"));
            }
            let mut bytes = Vec::with_capacity(metadata.len() as usize);
            File::open(&path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map(|_| bytes)
        };
        read().doing("read", &path)
    }

    pub(super) fn read_png(&self, relative: &str) -> Result<Vec<u8>> {
        let png = self.read(relative)?;
        if !png.ends_with(&PNG_END) {
            let flaw = io::Error::new(io::ErrorKind::InvalidData, "it is empty, cut short or not a PNG");
            return Err(flaw).doing("read", &self.root.join(relative));
        }
        Ok(png)
    }

    pub(super) fn is_whole_png(&self, relative: &str) -> bool {
        let (path, mut end) = (self.root.join(relative), [0; PNG_END.len()]);
        let mut read_end = || {
            let mut file = File::open(&path)?;
            file.seek(SeekFrom::End(-(PNG_END.len() as i64)))?;
            file.read_exact(&mut end)
        };
        path.is_file() && read_end().is_ok() && end == PNG_END
    }

    pub(super) fn read_json<T: DeserializeOwned>(&self, relative: &str) -> Result<T> {
        serde_json::from_slice(&self.read(relative)?).doing("read", &self.root.join(relative))
    }

    pub(super) fn days(&self) -> Result<Vec<Date>> {
        let day = |name: &String| name.parse().ok().filter(|day: &Date| day.to_string() == *name);
        let mut days: Vec<Date> = names(&self.root)?.iter().filter_map(day).collect();
        days.sort();
        Ok(days)
    }

    pub(super) fn pictures_of(&self, day: Date) -> Result<Vec<PictureId>> {
        let mut pictures = pictures_in(&self.root.join(day.to_string()))?;
        pictures.retain(|id| id.day() == day);
        Ok(pictures)
    }
}

pub(super) fn is_future(time: Timestamp) -> bool {
    time.duration_since(Timestamp::now()) > MOST_AHEAD
}

pub(super) fn is_future_day(day: Date) -> bool {
    Offset::UTC.to_timestamp(day.into()).map_or(true, is_future)
}

/// The files in a directory that bear our names, oldest first.
pub(super) fn our_files(directory: &Path) -> Result<Vec<(PictureId, Part)>> {
    let mut files: Vec<_> = names(directory)?.iter().filter_map(|name| PictureId::from_file_name(name)).collect();
    files.sort_unstable();
    Ok(files)
}

/// The pictures in a directory, oldest first. One whose PNG a person has deleted is gone.
pub(super) fn pictures_in(directory: &Path) -> Result<Vec<PictureId>> {
    let files = our_files(directory)?;
    let whole = |files: &&[(PictureId, Part)]| matches!(files, [(_, Part::Png), .., (_, Part::Sidecar)]);
    Ok(files.chunk_by(|a, b| a.0 == b.0).filter(whole).map(|files| files[0].0.clone()).collect())
}

/// The names in a directory, or none if there is no such directory.
pub(super) fn names(directory: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(directory) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            return Ok(Vec::new());
        }
        entries => entries.doing("read", directory)?,
    };
    let names = entries.filter_map(|entry| entry.map(|entry| entry.file_name().into_string().ok()).transpose());
    names.collect::<io::Result<_>>().doing("read", directory)
}
