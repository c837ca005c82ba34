//! A failed file operation, with its path and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

/// A file that could not be read, written or removed.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {cause}{}", path.display(), remedy(cause))]
pub(crate) struct Error {
    action: &'static str,
    path: PathBuf,
    cause: io::Error,
}

impl Error {
    /// Whether the file is gone, as opposed to unreadable.
    pub fn is_not_found(&self) -> bool {
        self.cause.kind() == io::ErrorKind::NotFound
    }

    /// Whether the file was read, and its content is wrong.
    pub fn is_malformed(&self) -> bool {
        matches!(self.cause.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof)
    }
}

fn remedy(cause: &io::Error) -> &'static str {
    use io::ErrorKind::*;
    match cause.kind() {
        StorageFull | QuotaExceeded => "; free some space, or choose another output directory",
        ReadOnlyFilesystem => {
            "; see that the disk is mounted and writable, and for the service's sandbox, run `sudo systemctl edit sstvd` and \
             add ReadWritePaths=-DIRECTORY under [Service]"
        }
        PermissionDenied => {
            "; give this user its directory (sudo chown -R), or choose another; the service's sandbox hides /home, /root and /tmp"
        }
        NotADirectory | AlreadyExists => "; a file is in the way of a directory, so move it or choose another",
        _ => "",
    }
}

/// Logs an error, for a caller that must go on with whatever else it can do.
pub(crate) fn warn_of<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| tracing::warn!("{error}")).ok()
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Adds to an I/O error what was being done, and to which file.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for std::result::Result<T, E> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error { action, path: path.to_owned(), cause: cause.into() })
    }
}
