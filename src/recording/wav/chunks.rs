//! What the reader and the writer of WAV files both know of its chunks.

use std::io::{self, Read};

use jiff::Timestamp;

pub(super) const PCM: u16 = 1;
/// In a 32-bit size: not known, or to be found in the `ds64` chunk.
pub(super) const SIZE_UNKNOWN: u32 = u32::MAX;
/// The `auxi` chunk opens with two Windows `SYSTEMTIME`s, the start and the stop, and then the centre frequency.
pub(super) const AUXI_CENTER_AT: usize = 32;

/// What an SDR program notes in its `auxi` chunk, which also marks the two channels as I and Q.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct AuxiChunk {
    pub center_hz: Option<u32>,
    pub start: Option<Timestamp>,
}

/// A chunk's name and size.
pub(super) fn chunk_header(stream: &mut impl Read) -> io::Result<([u8; 4], u64)> {
    let (mut name, mut size) = ([0; 4], [0; 4]);
    stream.read_exact(&mut name)?;
    stream.read_exact(&mut size)?;
    Ok((name, u32::from_le_bytes(size).into()))
}
