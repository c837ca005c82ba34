//! Coverage-guided fuzzing of every parser. `fuzz/run` builds and runs it.

#![no_main]

use std::sync::LazyLock;

use tempfile::TempDir;

static DIRECTORY: LazyLock<TempDir> = LazyLock::new(|| tempfile::tempdir().expect("a scratch directory"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    sstvd::fuzz::parse(DIRECTORY.path(), input);
});
