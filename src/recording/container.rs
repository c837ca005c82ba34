//! What a file is, by its first bytes.

use super::error::Error;

/// Enough to reach the magic number of a tar file.
pub(super) const HEAD_BYTES: u64 = 264;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Container {
    Wav,
    Aiff,
    /// FLAC, Ogg, WebM, or MP3 or AAC behind a tag.
    Compressed,
    /// Its index may be at its end, out of a pipe's reach.
    Mp4,
}

/// The container whose magic number opens `head`. Only those that raw samples would not match by chance are tried.
pub(super) fn identify(head: &[u8]) -> Option<Container> {
    let has = |at, mark| has_mark(head, at, mark);
    if (has(0, b"RIFF") || has(0, b"RF64") || has(0, b"BW64")) && has(8, b"WAVE") {
        Some(Container::Wav)
    } else if has(0, b"FORM") && has(8, b"AIF") {
        Some(Container::Aiff)
    } else if has(0, b"fLaC")
        || has(0, b"OggS\0")
        || has(0, b"\x1A\x45\xDF\xA3")
        || matches!(head, [b'I', b'D', b'3', 2..=4, 0, ..])
    {
        Some(Container::Compressed)
    } else {
        has(4, b"ftyp").then_some(Container::Mp4)
    }
}

/// Whether `head` opens like a bare frame of MP3 or AAC. Raw samples can too.
pub(super) fn may_be_mpeg(head: &[u8]) -> bool {
    let [0xFF, flags, rates, ..] = *head else { return false };
    // MP3 has eleven sync bits and layer III, and then indices of the bit rate and the sample rate that are not
    // reserved.
    let is_mp3 = flags & 0xE6 == 0xE2 && rates >> 4 != 15 && rates >> 2 & 3 != 3;
    // AAC in ADTS has twelve sync bits and layer 0, and then the index of a usual sample rate.
    let is_aac = flags & 0xF6 == 0xF0 && rates >> 2 & 15 < 12;
    is_mp3 || is_aac
}

/// The error for a file that cannot be read, which names its format if that is a known one.
pub(super) fn refusal(head: &[u8]) -> Error {
    const KNOWN: [(usize, &[u8], Error); 12] = [
        (0, b"caff", Error::Unsupported("Core Audio")),
        (0, b".snd", Error::Unsupported("Sun audio")),
        (0, b"#!AMR", Error::Unsupported("AMR")),
        (0, b"RIFX", Error::Unsupported("big-endian WAV")),
        (0, b"riff", Error::Unsupported("Wave64")),
        (0, b"wvpk", Error::Unsupported("WavPack")),
        (0, b"\x30\x26\xB2\x75", Error::Unsupported("Windows Media")),
        (257, b"ustar", Error::Packed("a tar file, as a SigMF archive is")),
        (0, b"PK\x03\x04", Error::Packed("a zip file")),
        (0, b"\x1F\x8B\x08", Error::Packed("a gzip file")),
        (0, b"\x89PNG", Error::Picture),
        (0, b"\xFF\xD8\xFF", Error::Picture),
    ];
    KNOWN.into_iter().find(|(at, mark, _)| has_mark(head, *at, mark)).map_or(Error::UnknownFormat, |(.., error)| error)
}

fn has_mark(head: &[u8], at: usize, mark: &[u8]) -> bool {
    head.get(at..).is_some_and(|rest| rest.starts_with(mark))
}
