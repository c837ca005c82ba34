//! SDRangel's `.sdriq`: a header of 32 bytes, and then IQ.

use jiff::Timestamp;

use super::frames::PcmLayout;
use super::metadata::Metadata;
use crate::samples::Encoding;

pub(super) const HEADER_BYTES: usize = 32;
/// Older versions count the start in seconds, and newer ones in milliseconds. This is the year 5138 or 1973.
const LEAST_MILLISECONDS: i64 = 100_000_000_000;

/// The samples' layout and the tuning, if `head` opens with such a header. It has no mark but its checksum.
pub(super) fn read(head: &[u8], file_bytes: Option<u64>, from_name: Metadata) -> Option<(PcmLayout, Metadata)> {
    let word = |at: usize| Some(u32::from_le_bytes(*head.get(at..)?.first_chunk()?));
    let long = |at: usize| Some(i64::from_le_bytes(*head.get(at..)?.first_chunk()?));
    (word(28)? == crc32fast::hash(&head[..28])).then_some(())?;
    let encoding = match word(20)? {
        16 => Encoding::I16,
        24 => Encoding::I24InI32,
        _ => return None,
    };
    let start = match long(12)? {
        ..=0 => None,
        seconds @ ..LEAST_MILLISECONDS => Timestamp::from_second(seconds).ok(),
        milliseconds => Timestamp::from_millisecond(milliseconds).ok(),
    };
    let center_hz = Some(long(4)? as f64).filter(|hz| *hz > 0.0).or(from_name.center_hz);
    let bytes = file_bytes.map(|bytes| bytes.saturating_sub(HEADER_BYTES as u64));
    let layout = PcmLayout { encoding, channels: 2, rate_hz: word(0)?.into(), bytes };
    Some((layout, Metadata { iq: Some(true), center_hz, start: start.or(from_name.start), ..from_name }))
}
