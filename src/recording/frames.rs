//! A file's interleaved channels, whether they are stored as PCM or compressed.

use std::fs::File;
use std::io::Read;

use sstvd_core::encoding::Encoding;

use super::compressed::Compressed;
use super::error::Error;
use super::metadata::Metadata;
use super::reader::SampleReader;

/// A file's frames, and all that is known of them.
pub(super) struct Contents {
    pub frames: Frames,
    pub channels: usize,
    pub rate_hz: f64,
    pub seconds: Option<f64>,
    pub metadata: Metadata,
    /// Whether the format holds audio and IQ alike, so that only a label or the samples tell which this is.
    pub is_ambiguous: bool,
}

pub(super) enum Frames {
    Pcm(SampleReader<Box<dyn Read + Send>>),
    Compressed(Box<Compressed>),
}

/// How samples that need no decoder are stored.
pub(super) struct PcmLayout {
    pub encoding: Encoding,
    pub channels: usize,
    pub rate_hz: f64,
    /// `None` for all that a pipe will bring.
    pub bytes: Option<u64>,
}

impl PcmLayout {
    pub fn contents(self, samples: impl Read + Send + 'static, metadata: Metadata) -> Contents {
        let Self { encoding, channels, rate_hz, bytes } = self;
        let seconds = bytes.map(|bytes| bytes as f64 / (encoding.bytes() * channels) as f64 / rate_hz);
        let samples: Box<dyn Read + Send> = Box::new(samples.take(bytes.unwrap_or(u64::MAX)));
        Contents {
            frames: Frames::Pcm(SampleReader::new(samples, encoding, channels)),
            channels,
            rate_hz,
            seconds,
            metadata,
            is_ambiguous: false,
        }
    }
}

impl Frames {
    pub fn read(&mut self) -> Result<Option<&[f32]>, Error> {
        match self {
            Self::Pcm(samples) => Ok(samples.read()?),
            Self::Compressed(audio) => audio.read(),
        }
    }

    pub fn damaged_seconds(&self) -> f64 {
        match self {
            Self::Pcm(_) => 0.0,
            Self::Compressed(audio) => audio.damaged_seconds(),
        }
    }
}

/// The size of an ordinary file. A pipe has none.
pub(super) fn length(file: &File) -> Option<u64> {
    file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len())
}
