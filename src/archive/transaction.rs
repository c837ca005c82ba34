//! Writing several files so that a kill or a power cut leaves all of them or none.
//!
//! The files are written and synced in a staging directory, each under a number. Then a manifest of where they
//! belong appears there, and that commits them. Whoever next holds the lock moves committed files into place and
//! deletes any others.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use super::{Archive, Doing, Result};

const LOCK: &str = "lock";
const STAGING: &str = "staging";
const MANIFEST: &str = "manifest";

/// The right to change the archive. The system takes it back when its process dies.
pub(super) struct Lock<'a> {
    archive: &'a Archive,
    staging: PathBuf,
    _file: File,
}

impl Archive {
    /// Waits until no other thread or process is writing, and finishes what a killed one left.
    pub(super) fn lock(&self) -> Result<Lock<'_>> {
        let staging = self.state_directory().join(STAGING);
        create_directory(&staging)?;
        let path = self.state_directory().join(LOCK);
        let file = File::options().append(true).create(true).open(&path).doing("write", &path)?;
        match file.lock() {
            // Some network file systems have no locks. Refusing to write there would lose pictures for certain.
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {}
            locked => locked.doing("lock", &path)?,
        }
        let lock = Lock { archive: self, staging, _file: file };
        lock.empty_staging()?;
        Ok(lock)
    }

    /// Finishes storing a picture that a kill interrupted. Writes nothing if there is none.
    pub fn recover(&self) -> Result<()> {
        match fs::read_dir(self.state_directory().join(STAGING)).map(Iterator::count) {
            Ok(1..) => self.lock().map(drop),
            _ => Ok(()),
        }
    }

    /// Creates the directory if need be, and proves that a file can be written and synced in it.
    pub fn check_writable(&self) -> Result<()> {
        let lock = self.lock()?;
        let written = write_synced(&lock.staging.join("probe"), b"probe");
        written.and(lock.empty_staging())
    }
}

impl Lock<'_> {
    /// Writes files, given by their paths from the archive's root. They appear in the order given, each in place
    /// of any file of its name.
    pub fn write(&self, files: &[(String, &[u8])]) -> Result<()> {
        let written = self.commit(files).and_then(|()| self.move_committed());
        if written.is_err() {
            // The caller will try again, and must not find the files there twice. The first error is the one to tell.
            let _ = remove_file(&self.staging.join(MANIFEST)).and_then(|()| self.empty_staging());
        }
        written
    }

    fn commit(&self, files: &[(String, &[u8])]) -> Result<()> {
        for (number, (path, bytes)) in files.iter().enumerate() {
            create_directory(parent(&self.archive.root.join(path)))?;
            write_synced(&self.staging.join(number.to_string()), bytes)?;
        }
        let paths: String = files.iter().flat_map(|(path, _)| [path, "\n"]).collect();
        let (draft, manifest) = (self.staging.join("draft"), self.staging.join(MANIFEST));
        write_synced(&draft, paths.as_bytes())?;
        fs::rename(draft, &manifest).doing("write", &manifest)?;
        sync_directory(&self.staging)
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
                let path = self.archive.root.join(path);
                create_directory(parent(&path))?;
                fs::rename(staged, &path).doing("write", &path)?;
                directories.push(parent(&path).to_owned());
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

/// Removes a file, unless it is gone already.
pub(super) fn remove_file(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.doing("remove", path),
    }
}

fn write_synced(path: &Path, bytes: &[u8]) -> Result<()> {
    File::create(path).and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all())).doing("write", path)
}

/// Creates a directory and those above it so that they, too, outlast a power cut.
fn create_directory(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_directory(parent(path))?;
    fs::create_dir_all(path).doing("create", path)?;
    sync_directory(parent(path))
}

fn sync_directory(path: &Path) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(path).and_then(|directory| directory.sync_all()) {
        // Not every file system can sync a directory, and one that we may write in may not be ours to read.
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported | PermissionDenied) => Ok(()),
        synced => synced.doing("sync", path),
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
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
        fs::rename(lock.staging.join(MANIFEST), lock.staging.join("draft")).unwrap();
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
    fn with_nothing_to_recover_nothing_is_written() {
        let (directory, archive) = archive();
        archive.recover().unwrap();
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
    }
}
