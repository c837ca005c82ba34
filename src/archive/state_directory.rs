//! Creating `.sstvd/`, and noting whether the archive may be a mount point whose disk is missing.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::util::files::{self, parent};
use crate::util::panics;

/// An empty file in the state directory of an archive that was begun in an empty folder.
const BARE: &str = "bare";

pub(super) fn create(directory: &Path) -> io::Result<()> {
    // A second thread would take the folder that the first has just made for one that was there, and empty.
    static CREATING: Mutex<()> = Mutex::new(());
    let _creating = panics::lock(&CREATING);
    if directory.is_dir() {
        return Ok(());
    }
    let is_bare = files::absolute(directory).ancestors().find(|path| path.exists()).is_some_and(may_await_a_disk);
    files::create_directory(directory)?;
    if is_bare { files::write_atomically(&directory.join(BARE), b"") } else { Ok(()) }
}

/// Whether a disk that is mounted later could hide the archive that has this state directory.
pub(super) fn is_bare(directory: &Path) -> bool {
    directory.join(BARE).exists()
}

/// Where this user's stations keep what must not be in an archive.
pub(super) fn of_user() -> Option<PathBuf> {
    Some(dirs::state_dir()?.join("sstvd"))
}

/// Whether it is an empty folder with no disk mounted on it. The service's home begins like that too.
fn may_await_a_disk(folder: &Path) -> bool {
    let device = |path: &Path| path.metadata().map(|metadata| metadata.dev()).ok();
    folder.read_dir().is_ok_and(|mut entries| entries.next().is_none())
        && device(folder) == device(parent(folder))
        && !of_user().is_some_and(|own| own.starts_with(folder))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_archive_that_several_threads_begin_at_once_is_not_taken_for_a_mount_point() {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join("config.toml"), "").unwrap();
        for turn in 0..20 {
            let directory = home.path().join(format!("{turn}/.sstvd"));
            std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| create(&directory).unwrap())));
            assert!(!is_bare(&directory));
        }
    }
}
