//! The paths that name recordings, among which `-` is standard input.

use std::path::Path;

use crate::util::text::printable;

/// A pipe cannot be read twice.
pub(super) fn can_be_reread(path: &Path) -> bool {
    path != Path::new("-") && path.is_file()
}

pub(super) fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { printable(&path.to_string_lossy()) }
}
