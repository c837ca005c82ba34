//! The fixed names in an archive. `docs/archive.md` describes what each holds.

/// The version of everything stored. It rises only if an older reader would misread a file.
pub(super) const FORMAT: u32 = 1;
pub(super) const LATEST: &str = "latest.png";
/// Holds the name of the picture that `latest.png` is a copy of.
pub(super) const LATEST_NAME: &str = ".sstvd/latest";
pub(super) const BEST_DIRECTORY: &str = "best";
pub(super) const STATE_DIRECTORY: &str = ".sstvd";
pub(super) const OUTBOX_DIRECTORY: &str = ".sstvd/outbox";
/// Other stations' receptions.
pub(super) const SHARED_DIRECTORY: &str = "stations";
pub(super) const UNDECODED_DIRECTORY: &str = "undecoded";
