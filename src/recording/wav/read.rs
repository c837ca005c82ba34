//! Reading a WAV or RF64 header from a stream.

use std::io::{self, Read};

use jiff::civil::DateTime;
use jiff::tz::Offset;
use sstvd_core::encoding::Encoding;

use super::chunks::{AUXI_CENTER_AT, AuxiChunk, PCM, chunk_header};
use crate::recording::sizes::believed_bytes;

const MS_ADPCM: u16 = 2;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const IMA_ADPCM: u16 = 0x11;
/// The true format tag then opens the GUID at `SUBFORMAT_AT`.
const EXTENSIBLE: u16 = 0xFFFE;
const SUBFORMAT_AT: usize = 24;
const MAX_CHANNELS: u16 = 64;
/// Enough of a chunk for every field that is read.
const FIELD_BYTES: u64 = 16 << 10;
/// Room for cover art. Past it the file is taken to have no samples, so that a stream that is no WAV is not read for ever.
const MAX_HEADER_BYTES: u64 = 64 << 20;

/// All that comes before the samples.
#[derive(Debug, PartialEq)]
pub(crate) struct WavHeader {
    pub coding: Coding,
    pub channels: usize,
    pub rate_hz: u32,
    pub tuning: Option<AuxiChunk>,
    /// How many bytes of samples follow, or `None` for all that a stream still holds.
    pub data_bytes: Option<u64>,
    /// A KiwiSDR writes a `data` chunk for each block of IQ, with a time stamp before it. This is the size of the first.
    pub kiwi_block_bytes: Option<u64>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Coding {
    Pcm(Encoding),
    /// With the `fmt ` chunk's content, which its decoder needs.
    Adpcm(Vec<u8>),
}

/// Why a WAV file's samples cannot be reached.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("its header is cut short")]
    CutShort,
    #[error("its header does not say how the samples are stored")]
    NoFormat,
    #[error("no samples begin in its first 64 MiB")]
    NoData,
    #[error("it has {0} channels, and the limits are 1 and {MAX_CHANNELS}")]
    Channels(u16),
    #[error("its samples are of format {tag:#06x} with {bits} bits, which is not PCM, float, A-law, mu-law or ADPCM")]
    Encoding { tag: u16, bits: u16 },
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Io(error) }
    }
}

impl WavHeader {
    /// Reads up to the first sample of a stream that begins as a WAV file does.
    pub fn read(stream: &mut impl Read, file_bytes: Option<u64>) -> Result<Self, Error> {
        let (_, form_bytes) = chunk_header(stream)?;
        stream.read_exact(&mut [0; 4])?;
        let mut position = 12;
        let (mut format, mut tuning, mut is_kiwi) = (None, None, false);
        loop {
            let (name, size) = chunk_header(stream)?;
            position += 8;
            if &name == b"data" {
                let data_bytes = file_bytes.map(|file_bytes| match is_kiwi {
                    true => file_bytes.saturating_sub(position),
                    false => believed_bytes(form_bytes, position, size, file_bytes),
                });
                let kiwi_block_bytes = is_kiwi.then_some(size);
                return Ok(Self { tuning, data_bytes, kiwi_block_bytes, ..format.ok_or(Error::NoFormat)? });
            }
            let padded = size + size % 2;
            position += padded;
            if position > MAX_HEADER_BYTES {
                return Err(Error::NoData);
            }
            let (mut body, mut fields) = (stream.take(padded), Vec::new());
            (&mut body).take(FIELD_BYTES).read_to_end(&mut fields)?;
            io::copy(&mut body, &mut io::sink())?;
            match &name {
                _ if body.limit() > 0 => return Err(Error::CutShort),
                b"fmt " => format = Some(Self::from_format(&fields)?),
                b"auxi" => tuning = Some(auxi(&fields).unwrap_or_else(|| xml_auxi(&fields))),
                b"kiwi" => is_kiwi = true,
                _ => {}
            }
        }
    }

    fn from_format(fields: &[u8]) -> Result<Self, Error> {
        // The offsets are those of `WAVEFORMATEX`.
        let word = |at| field(fields, at).map(u16::from_le_bytes).ok_or(Error::NoFormat);
        let (channels, frame_bytes, bits) = (word(2)?, word(12)?, word(14)?);
        let tag = if word(0)? == EXTENSIBLE { word(SUBFORMAT_AT)? } else { word(0)? };
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(Error::Channels(channels));
        }
        // 24 bits may sit in four bytes. Otherwise the bits decide, since some writers get the frame's size wrong.
        let bytes = if bits == 24 && frame_bytes == 4 * channels { 4 } else { bits.div_ceil(8) };
        let coding = match (tag, bytes) {
            (PCM, 1) => Coding::Pcm(Encoding::U8),
            (PCM, 2) => Coding::Pcm(Encoding::I16),
            (PCM, 3) => Coding::Pcm(Encoding::I24),
            (PCM, 4) => Coding::Pcm(Encoding::I32),
            (FLOAT, 4) => Coding::Pcm(Encoding::F32),
            (FLOAT, 8) => Coding::Pcm(Encoding::F64),
            (A_LAW, 1) => Coding::Pcm(Encoding::ALaw),
            (MU_LAW, 1) => Coding::Pcm(Encoding::MuLaw),
            (MS_ADPCM | IMA_ADPCM, _) => Coding::Adpcm(fields.to_vec()),
            _ => return Err(Error::Encoding { tag, bits }),
        };
        let rate_hz = field(fields, 4).map(u32::from_le_bytes).ok_or(Error::NoFormat)?;
        Ok(Self { coding, channels: channels.into(), rate_hz, tuning: None, data_bytes: None, kiwi_block_bytes: None })
    }
}

fn field<const BYTES: usize>(fields: &[u8], at: usize) -> Option<[u8; BYTES]> {
    fields.get(at..)?.first_chunk().copied()
}

fn auxi(fields: &[u8]) -> Option<AuxiChunk> {
    // A `SYSTEMTIME` is eight words: year, month, weekday, day, hour, minute, second and millisecond.
    let word = |index: usize| field(fields, 2 * index).map(i16::from_le_bytes);
    let small = |index| i8::try_from(word(index)?).ok();
    let start = || {
        let nanoseconds = i32::from(word(7)?).checked_mul(1_000_000)?;
        let time = DateTime::new(word(0)?, small(1)?, small(3)?, small(4)?, small(5)?, small(6)?, nanoseconds);
        Offset::UTC.to_timestamp(time.ok()?).ok()
    };
    let start = start();
    // SDR Console puts XML here, whose letters would pass for a frequency.
    let is_binary = start.is_some() || word(0)? == 0;
    let center_hz = u32::from_le_bytes(field(fields, AUXI_CENTER_AT)?);
    is_binary.then_some(AuxiChunk { center_hz: (center_hz > 0).then_some(center_hz), start })
}

/// SDR Console's form of the chunk: one XML element, of which two attributes matter.
fn xml_auxi(fields: &[u8]) -> AuxiChunk {
    // Those are in ASCII, whose letters UTF-16 only pads with zeros.
    let xml = String::from_utf8_lossy(fields).replace('\0', "");
    let number =
        |name: &str| xml.split_once(&format!(" {name}="))?.1.split(['"', '\'']).nth(1)?.trim().parse::<u32>().ok();
    let start = number("UTCSeconds").and_then(|seconds| jiff::Timestamp::from_second(seconds.into()).ok());
    AuxiChunk { center_hz: number("RadioCenterFreq").filter(|hz| *hz > 0), start }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recording::wav::Layout;

    const MONO: Layout = Layout { rate_hz: 8000, iq: None };

    fn read(file: &[u8]) -> Result<WavHeader, Error> {
        WavHeader::read(&mut &file[..], Some(file.len() as u64))
    }

    #[test]
    fn the_tuning_that_is_written_is_read_back() {
        let tuning = AuxiChunk { center_hz: Some(437_550_000), start: "2026-10-02T11:22:33.444Z".parse().ok() };
        let header = read(&Layout { rate_hz: 24_000, iq: Some(tuning) }.header(Some(0))).unwrap();
        assert_eq!((header.channels, header.rate_hz, header.tuning), (2, 24_000, Some(tuning)));
    }

    #[test]
    fn a_size_is_believed_only_where_the_length_bears_it_out() {
        let file = |samples| [MONO.header(samples), vec![0; 100]].concat();
        for claimed in [None, Some(0), Some(10), Some(50), Some(5000)] {
            assert_eq!(read(&file(claimed)).unwrap().data_bytes, Some(100), "{claimed:?}");
        }
        let mut with_tags_after = file(Some(50));
        with_tags_after[40] = 60;
        assert_eq!(read(&with_tags_after).unwrap().data_bytes, Some(60));
    }

    #[test]
    fn chunks_of_odd_length_are_stepped_over() {
        let header = MONO.header(None);
        let file = [&header[..12], b"LIST\x03\0\0\0abc\0", &header[12..]].concat();
        assert_eq!(read(&file).unwrap().rate_hz, 8000);
    }

    #[test]
    fn a_header_cut_anywhere_is_said_to_be_cut_short() {
        let header = MONO.header(None);
        for length in 0..header.len() {
            assert!(matches!(read(&header[..length]), Err(Error::CutShort)), "{length}");
        }
    }

    #[test]
    fn xml_in_the_tuning_chunk_is_no_frequency() {
        let xml: Vec<u8> = "<?xml version=\"1.0\"?><SDR-XML-Root".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(auxi(&xml), None);
    }
}
