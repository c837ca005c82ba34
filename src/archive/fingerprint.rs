//! Tells cheaply whether files or folders have changed.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A folder can change again within one tick of its file system's clock, which on FAT is two seconds.
const CLOCK_TICK: Duration = Duration::from_secs(3);

/// A value that differs after any of some paths has come, gone or changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// It takes one look at each path, and reads no file.
    pub(super) fn of(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        let mut hasher = DefaultHasher::new();
        for path in paths {
            // A second change can leave a recent time as it is, so the value changes once more when the time has settled.
            (modified(&path).map(|time| (time, is_settled(time))), path).hash(&mut hasher);
        }
        Self(hasher.finish())
    }
}

pub(super) fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// Whether any further change would give a file another modification time.
pub(super) fn is_settled(modified: SystemTime) -> bool {
    modified.elapsed().unwrap_or_else(|ahead| ahead.duration()) > CLOCK_TICK
}
