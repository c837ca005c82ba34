//! Finds the recordings in a folder.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use walkdir::{DirEntry, WalkDir};

use super::paths::name_of;
use crate::recording::{Error, Hints, Recording};

/// A file stands for itself. A folder stands for the recordings at any depth in it, in the order of their names. Hidden
/// files are passed over, and so is `archive`, whose kept audio is not a new recording.
pub(super) fn recordings_at(path: &Path, hints: &Hints, archive: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let archive = archive.canonicalize().ok();
    let is_wanted = |entry: &DirEntry| {
        let is_archive = entry.file_type().is_dir() && entry.path().canonicalize().ok() == archive;
        entry.depth() == 0 || !(is_archive || entry.file_name().as_encoded_bytes().starts_with(b"."))
    };
    let mut found = Vec::new();
    for entry in WalkDir::new(path).sort_by_file_name().into_iter().filter_entry(is_wanted) {
        match entry {
            Ok(entry) => {
                found.extend(Some(entry.into_path()).filter(|file| file.is_file() && is_recording(file, hints)))
            }
            Err(error) => tracing::warn!("passed over: {error}"),
        }
    }
    ensure!(!found.is_empty(), "{}: it is a directory with no recording in it", name_of(path));
    Ok(found)
}

/// A recording that cannot be read counts, so that its error is shown.
fn is_recording(file: &Path, hints: &Hints) -> bool {
    let is_second_half =
        file.extension().is_some_and(|it| it == "sigmf-data") && file.with_extension("sigmf-meta").exists();
    !is_second_half
        && !matches!(
            Recording::open(file, hints),
            Err(Error::UnknownFormat | Error::Picture | Error::Packed(_) | Error::Empty)
        )
}
