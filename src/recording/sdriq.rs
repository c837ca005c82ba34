//! SDRangel's `.sdriq`: a header of 32 bytes, and then IQ.

use jiff::Timestamp;
use sstvd_core::encoding::Encoding;

use super::frames::PcmLayout;
use super::metadata::Metadata;

pub(super) const HEADER_BYTES: usize = 32;
/// Older versions count the start in seconds, and newer ones in milliseconds. This value divides them: it is the year
/// 5138 in seconds, and 1973 in milliseconds.
const LEAST_MILLISECONDS: i64 = 100_000_000_000;
/// Where each of the header's little-endian fields begins. The last is a CRC-32 of the bytes before it.
const RATE_AT: usize = 0;
const CENTER_AT: usize = 4;
const START_AT: usize = 12;
const SAMPLE_BITS_AT: usize = 20;
const CRC_AT: usize = 28;

/// The samples' layout and metadata, if `head` opens with such a header. It has no magic number, so it is known by its
/// checksum.
pub(super) fn read(head: &[u8], file_bytes: Option<u64>, from_name: Metadata) -> Option<(PcmLayout, Metadata)> {
    let u32_at = |at: usize| Some(u32::from_le_bytes(*head.get(at..)?.first_chunk()?));
    let i64_at = |at: usize| Some(i64::from_le_bytes(*head.get(at..)?.first_chunk()?));
    (u32_at(CRC_AT)? == crc32fast::hash(&head[..CRC_AT])).then_some(())?;
    let encoding = match u32_at(SAMPLE_BITS_AT)? {
        16 => Encoding::I16,
        24 => Encoding::I24InI32,
        _ => return None,
    };
    let start = match i64_at(START_AT)? {
        ..=0 => None,
        seconds @ ..LEAST_MILLISECONDS => Timestamp::from_second(seconds).ok(),
        milliseconds => Timestamp::from_millisecond(milliseconds).ok(),
    };
    let center_hz = Some(i64_at(CENTER_AT)? as f64).filter(|hz| *hz > 0.0).or(from_name.center_hz);
    let bytes = file_bytes.map(|bytes| bytes.saturating_sub(HEADER_BYTES as u64));
    let layout = PcmLayout { encoding, channels: 2, rate_hz: u32_at(RATE_AT)?.into(), bytes };
    Some((layout, Metadata { iq: Some(true), center_hz, start, ..from_name }))
}
