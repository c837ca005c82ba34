//! The samples of a KiwiSDR's WAV, which has a `data` chunk for each block and a `kiwi` chunk before each of those.

use std::io::{self, Read, Take};

use super::chunks::chunk_header;

/// The two chunks' headers, and the time stamp.
const BYTES_BETWEEN_BLOCKS: u64 = 26;

/// Reads the content of every `data` chunk as one stream.
pub(crate) struct KiwiBlocks<R>(Take<R>);

impl<R: Read> KiwiBlocks<R> {
    /// `stream` is at the start of the first block, which has this size.
    pub fn new(stream: R, block_bytes: u64) -> Self {
        Self(stream.take(block_bytes))
    }

    /// The share of the file that is samples, if all blocks are as long as the first.
    pub fn share_of_samples(&self) -> f64 {
        self.0.limit() as f64 / (self.0.limit() + BYTES_BETWEEN_BLOCKS) as f64
    }
}

impl<R: Read> Read for KiwiBlocks<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.0.limit() == 0 {
            let (name, size) = match chunk_header(self.0.get_mut()) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(0),
                header => header?,
            };
            self.0.set_limit(size);
            if &name != b"data" {
                io::copy(&mut self.0, &mut io::sink())?;
                self.0.set_limit(0);
            }
        }
        self.0.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_samples_come_out_wherever_the_file_is_cut() {
        let file = b"abcdkiwi\x0A\0\0\0..........data\0\0\0\0data\x04\0\0\0efghLIST\x02\0\0\0..";
        for length in 0..=file.len() {
            let mut samples = Vec::new();
            KiwiBlocks::new(&file[..length], 4).read_to_end(&mut samples).unwrap();
            assert_eq!(samples, b"abcdefgh"[..length.min(4) + length.saturating_sub(38).min(4)], "{length}");
        }
    }
}
