//! Writing several files so that a kill or a power cut leaves all of them or none.
//!
//! The files are written and synced in a staging directory, each under a number. Then a manifest of where they
//! belong appears there, and that commits them. Whoever next holds the lock moves committed files into place and
//! deletes any others.

use std::fs::{self, File};
use std::io;
use std::path::{Component, Path, PathBuf};

use rustix::io::Errno;

use super::error::{IoContext, Result, warn_of};
use super::layout::{LATEST, STATE_DIRECTORY};
use super::state_directory;
use crate::util::files::{self, parent};

const LOCK: &str = "lock";
const STAGING: &str = "staging";
const MANIFEST: &str = "manifest";

/// An exclusive file lock, which every writer holds. The system releases it if its process dies.
pub(crate) struct WriteLock {
    root: PathBuf,
    staging: PathBuf,
    _file: File,
}

/// Waits for the lock of this name, which is held until the file is closed.
pub(super) fn lock_file(root: &Path, name: &str) -> Result<File> {
    let directory = root.join(STATE_DIRECTORY);
    state_directory::create(&directory).doing("create", &directory)?;
    let path = directory.join(name);
    // NFS can lock only a file that is open for writing. Elsewhere a read-only handle will do, as for a file that
    // is another user's.
    let existing = |error: io::Error| File::options().append(true).open(&path).or(File::open(&path)).or(Err(error));
    let file = files::create_new(&path).or_else(existing).doing("write", &path)?;
    match file.lock() {
        // Some network file systems have no locks. Refusing to write there would lose pictures for certain.
        Err(error)
            if error.kind() == io::ErrorKind::Unsupported || Errno::from_io_error(&error) == Some(Errno::NOLCK) => {}
        locked => locked.doing("lock", &path)?,
    }
    Ok(file)
}

/// Whether a writer has left files in the staging directory.
pub(super) fn is_unfinished(root: &Path) -> bool {
    fs::read_dir(root.join(STATE_DIRECTORY).join(STAGING)).is_ok_and(|mut entries| entries.next().is_some())
}

impl WriteLock {
    pub(super) fn take(root: &Path) -> Result<Self> {
        let (file, staging) = (lock_file(root, LOCK)?, root.join(STATE_DIRECTORY).join(STAGING));
        create_directory(&staging)?;
        let lock = Self { root: root.to_owned(), staging, _file: file };
        lock.empty_staging().map(|()| lock)
    }

    pub(super) fn probe(&self) -> Result<()> {
        write_synced(&self.staging.join("probe"), b"probe").and(self.empty_staging())
    }

    /// Writes files, given by their paths from the archive's root. They appear in the order given, each in place
    /// of any file of its name. After an error, none that was new is left.
    pub fn write(&self, files: &[(String, &[u8])]) -> Result<()> {
        let paths = files.iter().filter(|(path, _)| path != LATEST).map(|(path, _)| self.root.join(path));
        let new: Vec<PathBuf> = paths.filter(|path| path.symlink_metadata().is_err()).collect();
        let written = self.commit(files).and_then(|()| self.move_committed());
        if written.is_err() {
            // Undo the write, because the caller will try again and must not store the picture twice. Errors here are
            // ignored, so that the first one is reported.
            new.iter().rev().for_each(|path| _ = files::remove(path));
            let _ = remove_file(&self.staging.join(MANIFEST)).and_then(|()| self.empty_staging());
        }
        written
    }

    fn commit(&self, files: &[(String, &[u8])]) -> Result<()> {
        for (number, (path, bytes)) in files.iter().enumerate() {
            create_directory(parent(&self.root.join(path)))?;
            write_synced(&self.staging.join(number.to_string()), bytes)?;
        }
        let paths: String = files.iter().flat_map(|(path, _)| [path, "\n"]).collect();
        let manifest = self.staging.join(MANIFEST);
        files::write_atomically(&manifest, paths.as_bytes()).doing("write", &manifest)
    }

    fn move_committed(&self) -> Result<()> {
        let manifest = self.staging.join(MANIFEST);
        let paths = match fs::read(&manifest) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            paths => paths.doing("read", &manifest)?,
        };
        let mut directories = Vec::new();
        for (number, path) in String::from_utf8_lossy(&paths).lines().enumerate() {
            let staged = self.staging.join(number.to_string());
            if staged.exists() && Path::new(path).components().all(|part| matches!(part, Component::Normal(_))) {
                let target = self.root.join(path);
                let moved = create_directory(parent(&target))
                    .and_then(|()| fs::rename(&staged, &target).doing("write", &target));
                match moved {
                    Ok(()) => directories.push(parent(&target).to_owned()),
                    // The pictures are complete without it, so this neither loses one nor has one stored twice.
                    Err(_) if path == LATEST => _ = warn_of(moved).or_else(|| warn_of(remove_file(&staged))),
                    Err(error) => return Err(error),
                }
            }
        }
        directories.sort();
        directories.dedup();
        directories.iter().try_for_each(|directory| sync_directory(directory))?;
        remove_file(&manifest)?;
        // A manifest that came back after a power cut would send the next files to these places.
        sync_directory(&self.staging)
    }

    fn empty_staging(&self) -> Result<()> {
        self.move_committed()?;
        let mut leftovers = fs::read_dir(&self.staging).doing("read", &self.staging)?;
        leftovers.try_for_each(|entry| remove_file(&entry.doing("read", &self.staging)?.path()))
    }
}

pub(crate) fn remove_file(path: &Path) -> Result<()> {
    files::remove(path).doing("remove", path)
}

fn write_synced(path: &Path, bytes: &[u8]) -> Result<()> {
    files::write_synced(path, bytes).doing("write", path)
}

fn create_directory(path: &Path) -> Result<()> {
    files::create_directory(path).doing("create", path)
}

fn sync_directory(path: &Path) -> Result<()> {
    files::sync_directory(path).doing("sync", path)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, snapshot};

    fn files() -> [(String, &'static [u8]); 2] {
        [("day/first".to_owned(), b"1"), ("day/second".to_owned(), b"2")]
    }

    fn contents(directory: &Path) -> Vec<u8> {
        snapshot(directory).into_values().flat_map(|(bytes, _)| bytes).collect()
    }

    #[test]
    fn a_kill_before_the_commit_leaves_nothing() {
        let (directory, archive) = archive();
        let lock = archive.lock().unwrap();
        lock.commit(&files()).unwrap();
        fs::rename(lock.staging.join(MANIFEST), lock.staging.join("manifest.draft")).unwrap();
        drop(lock);
        archive.recover().unwrap();
        assert_eq!(contents(directory.path()), b"");
    }

    #[test]
    fn a_kill_at_any_step_after_the_commit_loses_nothing() {
        for moved in 0..=2 {
            let (directory, archive) = archive();
            let lock = archive.lock().unwrap();
            lock.commit(&files()).unwrap();
            for (number, (path, _)) in files().iter().enumerate().take(moved) {
                fs::rename(lock.staging.join(number.to_string()), directory.path().join(path)).unwrap();
            }
            drop(lock);
            archive.recover().unwrap();
            assert_eq!(contents(&directory.path().join("day")), b"12");
            assert_eq!(contents(&archive.state_directory()), b"");
        }
    }

    #[test]
    fn a_write_that_fails_half_way_leaves_nothing() {
        let (directory, archive) = archive();
        fs::create_dir_all(directory.path().join("day/second/in the way")).unwrap();
        assert!(archive.lock().unwrap().write(&files()).is_err());
        assert_eq!(contents(directory.path()), b"");
    }

    #[test]
    fn with_nothing_to_recover_nothing_is_written() {
        let (directory, archive) = archive();
        archive.recover().unwrap();
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
    }
}
