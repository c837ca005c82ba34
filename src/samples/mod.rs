//! How samples are laid out as bytes, and their conversion to `f32` with full scale at ±1.

pub(crate) mod wav;

use std::fmt;
use std::io::{self, Read};

use multiversion::multiversion;
use serde::Deserialize;

/// Small enough that the bytes and their floats stay in the cache.
const BLOCK_BYTES: usize = 32 * 1024;

/// A format of samples that have no header. The names are those of the command line and the config.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RawFormat {
    /// IQ, unsigned 8-bit (rtl_sdr)
    Cu8,
    /// IQ, signed 8-bit (hackrf_transfer)
    Cs8,
    /// IQ, signed 16-bit
    Cs16,
    /// IQ, 32-bit float (Gqrx, GNU Radio)
    Cf32,
    /// Mono audio, signed 16-bit (arecord, rtl_fm)
    S16,
    /// Mono audio, 32-bit float
    F32,
}

impl RawFormat {
    /// The format that a file's extension names, by our names or by GNU Radio's and UHD's.
    pub fn of_extension(extension: &str) -> Option<Self> {
        match extension.to_ascii_lowercase().as_str() {
            "cfile" | "fc32" => Some(Self::Cf32),
            "sc16" => Some(Self::Cs16),
            "sc8" => Some(Self::Cs8),
            name => clap::ValueEnum::from_str(name, false).ok(),
        }
    }

    pub fn is_iq(self) -> bool {
        !matches!(self, Self::S16 | Self::F32)
    }

    pub fn channels(self) -> usize {
        if self.is_iq() { 2 } else { 1 }
    }

    pub fn encoding(self) -> Encoding {
        match self {
            Self::Cu8 => Encoding::U8,
            Self::Cs8 => Encoding::I8,
            Self::Cs16 | Self::S16 => Encoding::I16,
            Self::Cf32 | Self::F32 => Encoding::F32,
        }
    }

    /// Appends one value. An integer format clips it to full scale.
    pub fn encode(self, value: f32, bytes: &mut Vec<u8>) {
        match self {
            Self::Cu8 => bytes.push((value / I8_STEP + 127.5).round() as u8),
            Self::Cs8 => bytes.extend(((value / I8_STEP).round() as i8).to_le_bytes()),
            Self::Cs16 | Self::S16 => bytes.extend(((value / I16_STEP).round() as i16).to_le_bytes()),
            Self::Cf32 | Self::F32 => bytes.extend(value.to_le_bytes()),
        }
    }
}

impl fmt::Display for RawFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_ascii_lowercase())
    }
}

/// How one value is stored. Little-endian unless named otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    U8,
    I8,
    U16,
    I16,
    I16BigEndian,
    I24,
    /// Full scale is 2²³.
    I24InI32,
    I32,
    F32,
    F32BigEndian,
    F64,
    /// ITU-T G.711.
    ALaw,
    /// ITU-T G.711.
    MuLaw,
}

impl Encoding {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 | Self::ALaw | Self::MuLaw => 1,
            Self::U16 | Self::I16 | Self::I16BigEndian => 2,
            Self::I24 => 3,
            Self::I24InI32 | Self::I32 | Self::F32 | Self::F32BigEndian => 4,
            Self::F64 => 8,
        }
    }

    /// Replaces `values` with those that `bytes` hold. Bytes short of a whole value are left out.
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f32>) {
        values.resize(bytes.len() / self.bytes(), 0.0);
        decode(self, bytes, values);
    }
}

const I8_STEP: f32 = 1.0 / 128.0;
const I16_STEP: f32 = 1.0 / 32_768.0;
const I32_STEP: f32 = 1.0 / 2_147_483_648.0;

// NEON is part of every arm64, so only x86-64 has a choice to make at run time.
#[multiversion(targets("x86_64+avx2"))]
fn decode(encoding: Encoding, bytes: &[u8], values: &mut [f32]) {
    match encoding {
        Encoding::U8 => each(bytes, values, |[byte]| (f32::from(byte) - 127.5) * I8_STEP),
        Encoding::I8 => each(bytes, values, |raw| f32::from(i8::from_le_bytes(raw)) * I8_STEP),
        Encoding::U16 => each(bytes, values, |raw| (f32::from(u16::from_le_bytes(raw)) - 32_767.5) * I16_STEP),
        Encoding::I16 => each(bytes, values, |raw| f32::from(i16::from_le_bytes(raw)) * I16_STEP),
        Encoding::I16BigEndian => each(bytes, values, |raw| f32::from(i16::from_be_bytes(raw)) * I16_STEP),
        Encoding::I24 => each(bytes, values, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 * I32_STEP),
        Encoding::I24InI32 => each(bytes, values, |raw| i32::from_le_bytes(raw) as f32 * (256.0 * I32_STEP)),
        Encoding::I32 => each(bytes, values, |raw| i32::from_le_bytes(raw) as f32 * I32_STEP),
        Encoding::F32 => each(bytes, values, f32::from_le_bytes),
        Encoding::F32BigEndian => each(bytes, values, f32::from_be_bytes),
        Encoding::F64 => each(bytes, values, |raw| f64::from_le_bytes(raw) as f32),
        Encoding::ALaw => each(bytes, values, |[byte]| a_law(byte)),
        Encoding::MuLaw => each(bytes, values, |[byte]| mu_law(byte)),
    }
}

/// Always inlined, so that the loop is compiled with its caller's vector instructions.
#[inline(always)]
fn each<const BYTES: usize>(bytes: &[u8], values: &mut [f32], convert: impl Fn([u8; BYTES]) -> f32) {
    for (value, raw) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = convert(*raw);
    }
}

fn a_law(byte: u8) -> f32 {
    let code = byte ^ 0x55;
    let (exponent, mantissa) = (code >> 4 & 7, i32::from(code & 15) << 4);
    let magnitude = if exponent == 0 { mantissa + 8 } else { (mantissa + 0x108) << (exponent - 1) };
    magnitude as f32 * if code & 0x80 == 0 { -I16_STEP } else { I16_STEP }
}

fn mu_law(byte: u8) -> f32 {
    const BIAS: i32 = 0x84;
    let code = !byte;
    let magnitude = (((i32::from(code & 15) << 3) + BIAS) << (code >> 4 & 7)) - BIAS;
    magnitude as f32 * if code & 0x80 == 0 { I16_STEP } else { -I16_STEP }
}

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

    fn decoded(encoding: Encoding, bytes: &[u8]) -> Vec<f32> {
        let mut values = Vec::new();
        encoding.decode(bytes, &mut values);
        values
    }

    #[test]
    fn every_encoding_reads_minus_a_half() {
        let cases: [(Encoding, &[u8]); 12] = [
            (Encoding::U8, &[64]),
            (Encoding::I8, &[0xC0]),
            (Encoding::U16, &[0, 0x40]),
            (Encoding::I16, &[0, 0xC0]),
            (Encoding::I16BigEndian, &[0xC0, 0]),
            (Encoding::I24, &[0, 0, 0xC0]),
            (Encoding::I32, &[0, 0, 0, 0xC0]),
            (Encoding::F32, &[0, 0, 0, 0xBF]),
            (Encoding::F32BigEndian, &[0xBF, 0, 0, 0]),
            (Encoding::F64, &[0, 0, 0, 0, 0, 0, 0xE0, 0xBF]),
            (Encoding::ALaw, &[0x25]),
            (Encoding::MuLaw, &[0x0F]),
        ];
        for (encoding, bytes) in cases {
            let values = decoded(encoding, &bytes.repeat(37));
            assert_eq!(values.len(), 37, "{encoding:?}");
            assert!(values.iter().all(|value| (value + 0.5).abs() < 0.02), "{encoding:?}: {}", values[0]);
        }
    }

    #[test]
    fn every_raw_format_reads_what_it_writes() {
        for format in <RawFormat as clap::ValueEnum>::value_variants() {
            let (sent, mut bytes) = ([-1.0, -0.3, 0.0, 0.7, 1.0], Vec::new());
            sent.iter().for_each(|&value| format.encode(value, &mut bytes));
            let read = decoded(format.encoding(), &bytes);
            assert!(read.len() == 5 && read.iter().zip(sent).all(|(a, b)| (a - b).abs() < 0.01), "{format}: {read:?}");
        }
    }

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
        assert_eq!(values, decoded(Encoding::I16, &bytes[..248]));
    }
}
