//! The time of creation that an MP4, a Matroska file or a Broadcast WAV states. Symphonia hands out none of them.

use std::iter;
use std::ops::Range;

use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp};

use crate::{ClockTime, YEARS};

/// The time is near the front of its list, so a damaged file need not be walked to its end.
const MAX_SIBLINGS: usize = 64;
const MP4_EPOCH: Timestamp = Timestamp::constant(-2_082_844_800, 0);
const MATROSKA_EPOCH: Timestamp = Timestamp::constant(978_307_200, 0);
const MATROSKA_SEGMENT: u32 = 0x1853_8067;
const MATROSKA_INFO: u32 = 0x1549_A966;
const MATROSKA_DATE: u32 = 0x4461;
/// In a `bext` chunk, the date and the time follow a description, an originator and a reference.
const BEXT_DATE_AT: u64 = 320;

/// A file that can be read at any place.
pub trait ReadAt {
    /// Fills `bytes` from the offset `at`, or returns `None`.
    fn read_at(&self, at: u64, bytes: &mut [u8]) -> Option<()>;
}

/// When the recording in a file began, if its container says.
pub fn created(file: &impl ReadAt) -> Option<ClockTime> {
    let time = match &field(file, 0)? {
        [_, _, _, _, b'f', b't', b'y', b'p'] => mp4(file)?.into(),
        [0x1A, 0x45, 0xDF, 0xA3, ..] => matroska(file)?.into(),
        [b'R', b'I', b'F', b'F', ..] | [b'R', b'F', b'6', b'4', ..] => broadcast_wav(file)?,
        _ => return None,
    };
    YEARS.contains(&time.civil.year()).then_some(time)
}

fn field<const BYTES: usize>(file: &impl ReadAt, at: u64) -> Option<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    file.read_at(at, &mut bytes).map(|()| bytes)
}

/// One of the boxes, elements or chunks that these formats are made of: its kind, and where its content lies.
type Part = (u32, Range<u64>);

/// The content of the first part of a kind, among those that fill `parent`.
fn find(parent: Range<u64>, kind: u32, part_at: impl Fn(u64) -> Option<Part>) -> Option<Range<u64>> {
    let inside = |at| parent.contains(&at).then(|| part_at(at))?;
    let parts = iter::successors(inside(parent.start), |(_, content)| inside(content.end));
    parts.take(MAX_SIBLINGS).find_map(|(found, content)| (found == kind).then_some(content))
}

fn mp4(file: &impl ReadAt) -> Option<Timestamp> {
    let word = |at| field(file, at).map(u32::from_be_bytes);
    let long = |at| field(file, at).map(u64::from_be_bytes);
    let box_at = |at| match word(at)? {
        1 => Some((word(at + 4)?, at + 16..at.checked_add(long(at + 8)?)?)),
        size => Some((word(at + 4)?, at + 8..at + u64::from(size))),
    };
    let child = |parent, kind: &[u8; 4]| find(parent, u32::from_be_bytes(*kind), box_at);
    let movie = child(0..u64::MAX, b"moov")?;
    let at = child(movie.clone(), b"mvhd")?.start;
    let (seconds, ticks_a_second, ticks) = match field(file, at)? {
        [0] => (word(at + 4)?.into(), word(at + 12)?, word(at + 16)?.into()),
        _ => (long(at + 4)?, word(at + 20)?, long(at + 24)?),
    };
    let time = MP4_EPOCH.checked_add(SignedDuration::from_secs(seconds.try_into().ok()?)).ok()?;
    // Android stamps a file as it closes it. The first of its keys follows a version, a count, a size and a namespace.
    let first_key =
        child(movie, b"meta").and_then(|meta| child(meta, b"keys")).and_then(|keys| field(file, keys.start + 16));
    if first_key == Some(*b"com.android.") {
        return time
            .checked_sub(SignedDuration::try_from_secs_f64(ticks as f64 / f64::from(ticks_a_second)).ok()?)
            .ok();
    }
    Some(time)
}

fn matroska(file: &impl ReadAt) -> Option<Timestamp> {
    // A number takes one byte, and one more for each zero that it opens with. This gives its bits and its length.
    let number = |at| {
        let bits = u64::from_be_bytes(field(file, at)?);
        let bytes = bits.leading_zeros() + 1;
        (bytes <= 8).then(|| (bits >> (64 - 8 * bytes), u64::from(bytes)))
    };
    let element_at = |at| {
        let (kind, kind_bytes) = number(at)?;
        let (size, size_bytes) = number(at + kind_bytes)?;
        let start = at + kind_bytes + size_bytes;
        Some((kind.try_into().ok()?, start..start + (size ^ (1 << (7 * size_bytes)))))
    };
    let path = [MATROSKA_SEGMENT, MATROSKA_INFO, MATROSKA_DATE];
    let date = path.into_iter().try_fold(0..u64::MAX, |parent, kind| find(parent, kind, element_at))?;
    let nanoseconds = field(file, date.start).map(i64::from_be_bytes).filter(|nanoseconds| *nanoseconds != 0)?;
    MATROSKA_EPOCH.checked_add(SignedDuration::from_nanos(nanoseconds)).ok()
}

/// A field recorder writes the time on its own clock, as `2024-11-1413:11:10` with any separators.
fn broadcast_wav(file: &impl ReadAt) -> Option<ClockTime> {
    let chunk_at = |at| {
        let size = u64::from(u32::from_le_bytes(field(file, at + 4)?));
        Some((u32::from_be_bytes(field(file, at)?), at + 8..at + 8 + size.next_multiple_of(2)))
    };
    let chunk = find(12..u64::MAX, u32::from_be_bytes(*b"bext"), chunk_at)?;
    let mut digits = field::<18>(file, chunk.start + BEXT_DATE_AT)?.to_vec();
    digits.retain(u8::is_ascii_digit);
    Some(ClockTime { civil: DateTime::strptime("%Y%m%d%H%M%S", digits).ok()?, offset: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2024-11-14T13:11:10Z.
    const TIME: Timestamp = Timestamp::constant(1_731_589_870, 0);

    impl ReadAt for Vec<u8> {
        fn read_at(&self, at: u64, bytes: &mut [u8]) -> Option<()> {
            bytes.copy_from_slice(self.get(usize::try_from(at).ok()?..)?.get(..bytes.len())?);
            Some(())
        }
    }

    fn mp4_box(kind: &[u8], content: &[u8]) -> Vec<u8> {
        [&(content.len() as u32 + 8).to_be_bytes(), kind, content].concat()
    }

    /// It lasts a minute, and its index is at its end.
    fn mp4(created: Timestamp, key: &[u8]) -> Vec<u8> {
        let header = [0, created.duration_since(MP4_EPOCH).as_secs() as u32, 0, 1000, 60_000].map(u32::to_be_bytes);
        let keys = mp4_box(b"keys", &[&[0, 0, 0, 0, 0, 0, 0, 1][..], &mp4_box(b"mdta", key)].concat());
        let movie =
            [mp4_box(b"mvhd", header.as_flattened()), mp4_box(b"meta", &[mp4_box(b"hdlr", &[]), keys].concat())];
        [mp4_box(b"ftyp", b"M4A "), mp4_box(b"mdat", &[0; 99]), mp4_box(b"moov", &movie.concat())].concat()
    }

    fn matroska() -> Vec<u8> {
        let nanoseconds = (TIME.duration_since(MATROSKA_EPOCH).as_nanos() as i64).to_be_bytes();
        // A browser's recorder leaves the segment's size unknown.
        let head = b"\x1A\x45\xDF\xA3\x80\x18\x53\x80\x67\x01\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xEC\x82..\x15\x49\xA9\x66\x8B\x44\x61\x88";
        [&head[..], &nanoseconds].concat()
    }

    fn broadcast_wav() -> Vec<u8> {
        [&b"RIFF\0\0\0\0WAVEJUNK\x01\0\0\0..bext\x52\x01\0\0"[..], &[0; 320], b"2024:11:1413-11-10"].concat()
    }

    #[test]
    fn each_container_gives_its_time() {
        assert_eq!(created(&mp4(TIME, b"com.apple.quicktime.make")), Some(TIME.into()));
        assert_eq!(created(&matroska()), Some(TIME.into()));
        assert_eq!(created(&broadcast_wav()), Some(ClockTime { offset: None, ..TIME.into() }));
    }

    #[test]
    fn androids_time_is_that_of_the_end() {
        assert_eq!(created(&mp4(TIME + SignedDuration::from_mins(1), b"com.android.version")), Some(TIME.into()));
    }

    #[test]
    fn a_clock_that_was_never_set_gives_no_time() {
        assert_eq!([MP4_EPOCH, Timestamp::UNIX_EPOCH].map(|time| created(&mp4(time, b""))), [None; 2]);
    }

    #[test]
    fn no_damaged_byte_panics_or_hangs() {
        for good in [mp4(TIME, b"com.android.version"), matroska(), broadcast_wav()] {
            for (at, byte) in (0..good.len()).flat_map(|at| [0, 1, 0x7F, 0xFF].map(|byte| (at, byte))) {
                let mut file = good.clone();
                file[at] = byte;
                assert!(created(&file).is_none_or(|time| YEARS.contains(&time.civil.year())));
            }
        }
    }
}
