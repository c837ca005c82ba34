//! The sizes in a WAV or an AIFF, which are often wrong.
//!
//! Recorders leave them at zero when they are interrupted, fill them with a guess when they write to a pipe, count a few
//! bytes too few, and let them overflow past 4 GiB. Symphonia takes them at their word, so it is given a new header.

use std::io::{self, Read};

/// What a header says when it does not know. It is as much as fits, with room for the header itself.
const ALL_BYTES: u32 = u32::MAX - (1 << 20);
/// Room for cover art. Past it the file is left to Symphonia.
const MAX_AIFF_HEADER_BYTES: u64 = 64 << 20;
/// The fields of AIFF-C, and the longest name of a compression.
const MAX_COMM_BYTES: u64 = 22 + 256;

/// How many bytes the chunk of samples has, whose content is at `position`. Its `size` is believed only where the file's
/// length bears out that of the whole form.
pub(super) fn believed_bytes(form_bytes: u64, position: u64, size: u64, file_bytes: u64) -> u64 {
    let rest = file_bytes.saturating_sub(position);
    if size > 0 && form_bytes + 8 == file_bytes { size.min(rest) } else { rest }
}

/// A header that ends with that of the chunk of samples.
pub(super) struct NewHeader(pub Vec<u8>);

impl NewHeader {
    /// `format` is the content of the `fmt ` chunk.
    pub fn wav(format: &[u8], data_bytes: Option<u64>) -> Self {
        Self::new([b"RIFF", b"WAVE", b"fmt ", b"data"], u32::to_le_bytes, format, data_bytes)
    }

    /// Reads up to the content of the `SSND` chunk. `None` if no `COMM` chunk comes before that.
    pub fn aiff(stream: &mut impl Read, file_bytes: Option<u64>) -> Option<Self> {
        let mut word = [0; 4];
        let mut next_word = |stream: &mut dyn Read| stream.read_exact(&mut word).ok().map(|()| word);
        let (_, form_bytes, kind) = (next_word(stream)?, u32::from_be_bytes(next_word(stream)?), next_word(stream)?);
        let (mut position, mut format) = (12, None);
        while position < MAX_AIFF_HEADER_BYTES {
            let (name, size) = (next_word(stream)?, u64::from(u32::from_be_bytes(next_word(stream)?)));
            position += 8;
            if &name == b"SSND" {
                let bytes = file_bytes.map(|file_bytes| believed_bytes(form_bytes.into(), position, size, file_bytes));
                return format
                    .map(|it: Vec<u8>| Self::new([b"FORM", &kind, b"COMM", &name], u32::to_be_bytes, &it, bytes));
            }
            let mut body = stream.take(size.next_multiple_of(2));
            if &name == b"COMM" {
                (&mut body).take(size.min(MAX_COMM_BYTES)).read_to_end(format.insert(Vec::new())).ok()?;
            }
            io::copy(&mut body, &mut io::sink()).ok()?;
            position += size.next_multiple_of(2);
        }
        None
    }

    fn new(names: [&[u8; 4]; 4], size: fn(u32) -> [u8; 4], format: &[u8], sample_bytes: Option<u64>) -> Self {
        let [form, kind, format_name, samples_name] = names;
        let sample_bytes = sample_bytes.map_or(ALL_BYTES, |bytes| bytes.min(ALL_BYTES.into()) as u32);
        let before = [*form, size(u32::MAX), *kind, *format_name, size(format.len() as u32)];
        let (padding, after) = (&[0][..format.len() % 2], [*samples_name, size(sample_bytes)]);
        Self([before.as_flattened(), format, padding, after.as_flattened()].concat())
    }
}
