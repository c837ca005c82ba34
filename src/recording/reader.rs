//! Reads samples from a file or a pipe.

use std::io::{self, Read};

use sstvd_core::encoding::Encoding;

/// Small enough that the bytes and their floats stay in the cache.
const BLOCK_BYTES: usize = 32 * 1024;

/// Reads interleaved samples in whole frames, however a pipe cuts its bytes.
pub(crate) struct SampleReader<R> {
    bytes: R,
    encoding: Encoding,
    frame_bytes: usize,
    buffer: Vec<u8>,
    /// How much of a frame the last read left at the front of `buffer`.
    held: usize,
    values: Vec<f32>,
}

impl<R: Read> SampleReader<R> {
    pub fn new(bytes: R, encoding: Encoding, channels: usize) -> Self {
        let frame_bytes = encoding.bytes() * channels;
        Self {
            bytes,
            encoding,
            frame_bytes,
            buffer: vec![0; BLOCK_BYTES.max(frame_bytes)],
            held: 0,
            values: Vec::new(),
        }
    }

    /// Waits for at least one frame and returns all that have come, or `None` at the end.
    pub fn read(&mut self) -> io::Result<Option<&[f32]>> {
        while self.held < self.frame_bytes {
            match self.bytes.read(&mut self.buffer[self.held..]) {
                Ok(0) => return Ok(None),
                Ok(count) => self.held += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let whole = self.held - self.held % self.frame_bytes;
        self.encoding.decode(&self.buffer[..whole], &mut self.values);
        self.buffer.copy_within(whole..self.held, 0);
        self.held -= whole;
        Ok(Some(&self.values))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_cut_by_a_pipe_come_out_whole() {
        let bytes: Vec<u8> = (0..=250).collect();
        let pipe = bytes[..1].chain(&bytes[1..8]).chain(&bytes[8..101]).chain(&bytes[101..]);
        let mut reader = SampleReader::new(pipe, Encoding::I16, 2);
        let mut values = Vec::new();
        while let Some(block) = reader.read().unwrap() {
            assert!(!block.is_empty() && block.len() % 2 == 0);
            values.extend_from_slice(block);
        }
        let mut at_once = Vec::new();
        Encoding::I16.decode(&bytes[..248], &mut at_once);
        assert_eq!(values, at_once);
    }
}
