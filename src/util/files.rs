//! File operations that several modules need. What they create outlasts a power cut.
//!
//! What root creates is given to the owner of the directory that it is in. Otherwise `sudo sstvd decode` would leave a
//! directory that the service cannot write in.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown, lchown};
use std::path::{Path, PathBuf};

/// It leaves the choice to the umask.
const USUAL_MODE: u32 = 0o666;

/// What to do about a file that the config names, and that cannot be read.
pub(crate) const READING_REMEDY: &str =
    "check the path, and that this user may read it; the service's sandbox hides /home, /root and /tmp";

/// Creates a directory and those above it.
pub(crate) fn create_directory(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_directory(parent(path))?;
    match fs::create_dir(path) {
        Err(_) if path.is_dir() => return Ok(()),
        created => created?,
    }
    hand_over(path, |user, group| lchown(path, user, group));
    sync_directory(parent(path))
}

/// Fails if the name is taken, even by a link, so that root never hands over a file that was there already.
pub(crate) fn create_new(path: &Path) -> io::Result<File> {
    create_as(path, USUAL_MODE)
}

fn create_as(path: &Path, mode: u32) -> io::Result<File> {
    let file = File::options().read(true).write(true).create_new(true).mode(mode).open(path)?;
    hand_over(path, |user, group| fchown(&file, user, group));
    Ok(file)
}

/// Writes a file in place of any of its name, and waits until it is on the disk.
pub(crate) fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    remove(path)?;
    let mut file = create_new(path)?;
    file.write_all(bytes).and_then(|()| file.sync_all())
}

/// Writes one file so that a reader sees the old one or all of the new, and waits until it is on the disk.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    write_atomically_as(path, bytes, USUAL_MODE, |_| Ok(()))
}

/// The same, for a file that is created with `mode`, and that `prepare` may give an owner and a mode while it is empty.
pub(crate) fn write_atomically_as(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    prepare: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<()> {
    let directory = parent(path);
    create_directory(directory)?;
    let draft = tempfile::Builder::new().prefix(".sstvd-draft-").make_in(directory, |draft| create_as(draft, mode))?;
    prepare(draft.as_file())?;
    draft.as_file().write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    sync_directory(directory)
}

/// Reads to the end, or gives `None` if there are more than `max_bytes`. A device or a pipe may have no end.
pub(crate) fn read_at_most(file: File, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    let count = file.take(max_bytes + 1).read_to_end(&mut bytes)?;
    Ok((count as u64 <= max_bytes).then_some(bytes))
}

/// Removes a file, unless it is gone already.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

pub(crate) fn sync_directory(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(path).and_then(|directory| directory.sync_all()) {
        // Not every file system can sync a directory, and one that we may write in may not be ours to read.
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported | PermissionDenied) => Ok(()),
        synced => synced,
    }
}

/// The path from the root, or as it is if the working directory cannot be read.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// An absolute path with the links followed in as much of it as exists.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let path = absolute(path);
    let real = |head: &Path| Some(head.canonicalize().ok()?.join(path.strip_prefix(head).ok()?));
    path.ancestors().find_map(real).unwrap_or(path.clone()).components().collect()
}

/// The directory that holds `path`, which for a bare name is the working directory.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// When running as root, gives `path` to the owner of its directory.
fn hand_over(path: &Path, change_owner: impl FnOnce(Option<u32>, Option<u32>) -> io::Result<()>) {
    if rustix::process::geteuid().is_root()
        && let Some(place) = parent(path).metadata().ok().filter(|place| place.uid() != 0)
    {
        // A file system with no owners refuses, and there it does not matter.
        let _ = change_owner(Some(place.uid()), Some(place.gid()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_of_one_file_spoil_neither_it_nor_any_other_and_leave_nothing_behind() {
        let directory = tempfile::tempdir().unwrap();
        let [path, notes] = ["state.json", "state.draft"].map(|name| directory.path().join(name));
        fs::write(&notes, "mine").unwrap();
        let write = |byte| {
            for _ in 0..10 {
                write_atomically(&path, &[byte; 1000]).unwrap();
                assert!([vec![1; 1000], vec![2; 1000]].contains(&fs::read(&path).unwrap()));
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| write(1));
            write(2);
        });
        assert!(write_atomically_as(&path, b"new", 0o600, |_| Err(io::ErrorKind::Other.into())).is_err());
        assert_eq!((fs::read(&path).unwrap().len(), fs::read_dir(&directory).unwrap().count()), (1000, 2));
        assert_eq!(path.metadata().unwrap().mode(), notes.metadata().unwrap().mode());
    }
}
