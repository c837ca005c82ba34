//! From the bytes of a file, as some editor saved them, to text.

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

/// Takes UTF-8 or UTF-16, with or without a byte-order mark, and any line ending.
///
/// Bytes of a legacy code page become U+FFFD: harmless in a comment, and refused in a value.
pub(super) fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    // A config begins with ASCII, so a zero among the first two bytes gives UTF-16 away.
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\0', '\u{1A}']);
    text.replace("\r\n", "\n").replace('\r', "\n")
}
