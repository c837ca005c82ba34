//! Whether pictures can be saved.
//!
//! The doctor creates nothing in a directory that is not its user's: a file of root's would lock the service out.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access, statvfs};
use rustix::io::Errno;

use super::checklist::{Diagnosis, Grade};
use crate::archive::Archive;

/// Some forty pictures, with their unfiltered copies.
const LOW_SPACE_MB: u64 = 50;
/// The permission bits that let anyone but the owner write.
const GROUP_OR_OTHERS_WRITE: u32 = 0o022;

pub(super) fn check(directory: &Path) -> Diagnosis {
    let directory = crate::util::files::absolute(directory);
    let existing = directory.ancestors().find_map(|path| Some((path, path.metadata().ok()?)));
    let Some((nearest, metadata)) = existing.filter(|(_, metadata)| metadata.is_dir()) else {
        return (
            Grade::Bad,
            format!("a file is in the way of {}; move it, or change output.directory", directory.display()),
        );
    };
    if let Err(cause) = access(nearest, Access::WRITE_OK | Access::EXEC_OK) {
        let remedy = match cause {
            Errno::ROFS => "remount it writable, or change output.directory",
            _ => "run as its owner (for the service: sudo -u sstvd sstvd doctor), or change output.directory",
        };
        return (
            Grade::Bad,
            format!("cannot write in {}: {}; {remedy}", nearest.display(), std::io::Error::from(cause)),
        );
    }
    // Root may write anywhere, so for root the owners are compared.
    let is_blocked = |inner: &PathBuf| match rustix::process::geteuid().is_root() && metadata.uid() != 0 {
        true => inner
            .metadata()
            .is_ok_and(|inner| inner.uid() != metadata.uid() && inner.mode() & GROUP_OR_OTHERS_WRITE == 0),
        false => access(inner, Access::WRITE_OK | Access::EXEC_OK).is_err(),
    };
    if let Some(inner) = Archive::new(&directory).directories_in_use().into_iter().find(is_blocked) {
        let remedy = format!("sudo chown -R --reference={0} {0}; sudo chmod -R u+w {0}", directory.display());
        return (Grade::Bad, format!("the station cannot write in {}; run: {remedy}", inner.display()));
    }
    if metadata.uid() != rustix::process::geteuid().as_raw() && rustix::process::geteuid().is_root() {
        let remedy = "to check what the service may do, run: sudo -u sstvd sstvd doctor";
        return (Grade::Doubtful, format!("{} is another user's, and was not tried; {remedy}", nearest.display()));
    }
    let is_own = nearest == directory && metadata.uid() == rustix::process::geteuid().as_raw();
    if let Some(Err(error)) = is_own.then(|| Archive::new(&directory).check_writable()) {
        return (Grade::Bad, error.to_string());
    }
    let state = if nearest == directory { "can be written" } else { "can be created" };
    match statvfs(nearest).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) / 1_000_000) {
        Ok(free_mb @ ..LOW_SPACE_MB) => (
            if free_mb == 0 { Grade::Bad } else { Grade::Doubtful },
            format!("only {free_mb} MB are free for {}; make room, or set output.max_size_mb", directory.display()),
        ),
        Ok(free_mb) => (Grade::Good, format!("{} {state}, with {free_mb} MB free", directory.display())),
        Err(_) => (Grade::Good, format!("{} {state}", directory.display())),
    }
}
