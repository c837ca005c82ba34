//! Listing folders and reading files, within limits.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use jiff::civil::Date;
use serde::de::DeserializeOwned;
use sstvd_core::combine::{Thumbnail, format};

use super::error::{IoContext, Result};
use super::name::{Part, PictureId};

/// Several times the largest picture, sidecar or capture that is ever read whole.
const MAX_FILE_BYTES: u64 = 16 << 20;
/// The type and the checksum of the chunk that ends every PNG.
const PNG_END: [u8; 8] = *b"IEND\xAE\x42\x60\x82";

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a file of 16 MiB or less"));
        }
        let mut bytes = Vec::with_capacity(metadata.len() as usize);
        File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map(|_| bytes)
    };
    read().doing("read", path)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    serde_json::from_slice(&read(path)?).doing("read", path)
}

pub(super) fn read_png(path: &Path) -> Result<Vec<u8>> {
    let png = read(path)?;
    if !png.ends_with(&PNG_END) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "it is empty, cut short or not a PNG"))
            .doing("read", path);
    }
    Ok(png)
}

/// Whether a PNG is there, and is neither empty nor cut short.
pub(super) fn is_whole_png(path: &Path) -> bool {
    let mut end = [0; PNG_END.len()];
    let mut read_end = || {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::End(-(PNG_END.len() as i64)))?;
        file.read_exact(&mut end)
    };
    path.is_file() && read_end().is_ok() && end == PNG_END
}

/// The thumbnail at the head of a capture. `None` if that is missing or damaged.
pub(crate) fn read_thumbnail(path: &Path) -> Option<Thumbnail> {
    let mut head = [0; format::HEAD_BYTES];
    path.is_file().then(|| File::open(path))?.and_then(|mut file| file.read_exact(&mut head)).ok()?;
    format::head(&head).ok().map(|(_, thumbnail)| thumbnail)
}

/// The days that have a folder, oldest first.
pub(super) fn days(root: &Path) -> Result<Vec<Date>> {
    let day = |name: &String| name.parse().ok().filter(|day: &Date| day.to_string() == *name);
    let mut days: Vec<Date> = names(root)?.iter().filter_map(day).collect();
    days.sort();
    Ok(days)
}

/// Every picture that has a sidecar, by the files alone, and oldest first.
pub(super) fn all_pictures(root: &Path) -> Result<Vec<PictureId>> {
    let mut ids = Vec::new();
    for day in days(root)? {
        let files = our_files(&root.join(day.to_string()))?.into_iter();
        ids.extend(files.filter(|(id, part)| *part == Part::Sidecar && id.day() == day).map(|(id, _)| id));
    }
    Ok(ids)
}

/// The files in a folder that bear our names, oldest first.
pub(super) fn our_files(folder: &Path) -> Result<Vec<(PictureId, Part)>> {
    let mut files: Vec<_> = names(folder)?.iter().filter_map(|name| PictureId::from_file_name(name)).collect();
    files.sort_unstable();
    Ok(files)
}

/// The names in a folder, or none if there is no such folder.
pub(super) fn names(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            return Ok(Vec::new());
        }
        entries => entries.doing("read", folder)?,
    };
    let names = entries.filter_map(|entry| entry.map(|entry| entry.file_name().into_string().ok()).transpose());
    names.collect::<io::Result<_>>().doing("read", folder)
}
