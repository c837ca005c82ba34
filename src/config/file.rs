//! Reading a config's bytes.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Far more than any config, and little enough that a recording named by mistake is refused at once.
const MAX_BYTES: u64 = 256 * 1024;

pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::other(format!("it is over {} KiB, so it cannot be a config", MAX_BYTES / 1024)));
    }
    Ok(bytes)
}
