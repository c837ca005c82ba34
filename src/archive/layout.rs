//! The fixed names in an archive. `docs/reference/archive.md` describes what each holds.

/// The version of everything stored. It rises only if an older reader would misread a file.
pub(crate) const FORMAT: u32 = 1;
pub(super) const LATEST: &str = "latest.png";
pub(crate) const BEST_DIRECTORY: &str = "best";
pub(super) const STATE_DIRECTORY: &str = ".sstvd";
/// Other stations' receptions.
pub(super) const SHARED_DIRECTORY: &str = "stations";
pub(super) const UNDECODED_DIRECTORY: &str = "undecoded";
