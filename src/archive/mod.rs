//! Pictures on disk: the single source of truth.
//!
//! A picture exists once its sidecar does. Several processes may share a directory: those that write take a lock,
//! and those that read need none, because files only ever appear by being renamed into place.

mod best;
#[cfg(test)]
mod compatibility;
mod encoded;
mod listing;
mod name;
mod outbox;
mod retention;
mod shared;
mod sidecar;
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod undecoded;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use best::Series;
pub(crate) use encoded::{Circumstances, Encoded, encode_png};
pub(crate) use name::PictureId;
pub(crate) use retention::{Pruner, Retention};
pub(crate) use shared::SharedReception;
pub(crate) use sidecar::Sidecar;
pub(crate) use undecoded::Undecoded;

use crate::sandbox::Refusal;

/// The version of everything stored. It rises only if an older reader would misread a file.
const FORMAT: u32 = 1;
const LATEST: &str = "latest.png";
const BEST_DIRECTORY: &str = "best";
const STATE_DIRECTORY: &str = ".sstvd";

/// An output directory. It need not exist until something is stored.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    root: PathBuf,
}

impl Archive {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// Where the picture's PNG is.
    pub fn path(&self, id: &PictureId) -> PathBuf {
        self.root.join(id.relative_path())
    }

    /// Each directory inside the archive that a later picture may be written in.
    pub fn directories_in_use(&self) -> Vec<PathBuf> {
        let state = listing::names(&self.state_directory()).unwrap_or_default();
        let state = state.into_iter().map(|name| format!("{STATE_DIRECTORY}/{name}"));
        let yesterday = jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::now()).date().yesterday().ok();
        let days = self.days().unwrap_or_default().into_iter().filter(|day| Some(*day) >= yesterday);
        let fixed = [STATE_DIRECTORY, BEST_DIRECTORY, undecoded::DIRECTORY, shared::DIRECTORY].map(str::to_owned);
        let names = fixed.into_iter().chain(state).chain(days.map(|day| day.to_string()));
        names.map(|name| self.root.join(name)).filter(|path| path.is_dir()).collect()
    }

    /// Where the program keeps what is not for people.
    pub fn state_directory(&self) -> PathBuf {
        self.root.join(STATE_DIRECTORY)
    }
}

/// A file that could not be read, written or removed.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {cause}{}", path.display(), mend(cause, path))]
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
    fn is_malformed(&self) -> bool {
        self.cause.kind() == io::ErrorKind::InvalidData
    }
}

fn mend(cause: &io::Error, path: &Path) -> String {
    use io::ErrorKind::*;
    if let Some(refusal) = Refusal::of(path).filter(|_| matches!(cause.kind(), ReadOnlyFilesystem | PermissionDenied)) {
        return format!("; {}", refusal.mend());
    }
    let mend = match cause.kind() {
        StorageFull | QuotaExceeded => "; free some space, or choose another output directory",
        ReadOnlyFilesystem => "; remount it writable, or choose another output directory",
        PermissionDenied => "; give this user its directory (sudo chown -R), or choose another output directory",
        NotADirectory | AlreadyExists => "; a file is in the way of a directory, so move it or choose another",
        _ => "",
    };
    mend.to_owned()
}

/// Logs an error, for a caller that must go on with whatever else it can do.
pub(crate) fn warn_of<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| tracing::warn!("{error}")).ok()
}

type Result<T> = std::result::Result<T, Error>;

/// Adds to an I/O error what was being done, and to which file.
trait Doing<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> Doing<T> for std::result::Result<T, E> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error { action, path: path.to_owned(), cause: cause.into() })
    }
}
