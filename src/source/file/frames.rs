//! From a file's bytes to its interleaved channels.

use std::fs::File;
use std::io::{Cursor, Read, Seek};

use symphonia::core::io::{MediaSource, ReadOnlySource};

use super::clues::Clues;
use super::compressed::Compressed;
use super::container::{self, Container};
use super::{Error, Hints, sdriq};
use crate::samples::wav;
use crate::samples::{Encoding, SampleReader};

/// A file's frames, and all that is known of them.
pub(super) struct Stream {
    pub frames: Frames,
    pub channels: usize,
    pub rate_hz: f64,
    pub seconds: Option<f64>,
    pub clues: Clues,
    /// Whether the format holds audio and IQ alike, so that only a label or the samples tell which this is.
    pub is_ambiguous: bool,
}

pub(super) enum Frames {
    Plain(SampleReader<Box<dyn Read + Send>>),
    Compressed(Box<Compressed>),
}

/// How samples that need no decoder are stored.
pub(super) struct Plain {
    pub encoding: Encoding,
    pub channels: usize,
    pub rate_hz: f64,
    /// `None` for all that a pipe will bring.
    pub bytes: Option<u64>,
}

impl Stream {
    pub fn open(file: File, hints: &Hints, named: Clues) -> Result<Self, Error> {
        if file.metadata()?.is_dir() {
            return Err(Error::Directory);
        }
        let (file_bytes, mut head) = (length(&file), Vec::new());
        (&file).take(container::HEAD_BYTES).read_to_end(&mut head)?;
        if head.is_empty() {
            return Err(Error::Empty);
        }
        if let Some((plain, clues)) = sdriq::read(&head, file_bytes, named) {
            return Ok(plain.stream(Cursor::new(head.split_off(sdriq::HEADER_BYTES)).chain(file), clues));
        }
        match (container::identify(&head), hints.format.or(named.format)) {
            (Some(Container::Wav), _) => Self::wav(Cursor::new(head).chain(file), file_bytes, named),
            (Some(Container::Mp4), _) if file_bytes.is_none() => {
                Self::compressed(head, file, named).map_err(|error| match error {
                    Error::Undecodable(cause) => Error::NeedsSeeking(cause),
                    error => error,
                })
            }
            // One that is cut short is refused if its length is known, yet can be read as a stream.
            (Some(Container::Mp4), _) => Self::compressed(head, file.try_clone()?, named).or_else(|error| {
                (&file).rewind()?;
                Self::decoded(Box::new(ReadOnlySource::new(file)), named).map_err(|_| error)
            }),
            (Some(Container::Compressed), _) => Self::compressed(head, file, named),
            (None, Some(format)) if hints.iq && !format.is_iq() => Err(Error::IqFormat(format)),
            (None, Some(format)) => {
                let rate_hz = hints.rate_hz.or(named.rate_hz).ok_or(Error::NoRate)?;
                let plain =
                    Plain { encoding: format.encoding(), channels: format.channels(), rate_hz, bytes: file_bytes };
                Ok(plain.stream(Cursor::new(head).chain(file), Clues { iq: Some(format.is_iq()), ..named }))
            }
            (None, None) if named.mpeg || container::may_be_mpeg(&head) => Self::compressed(head, file, named),
            (None, None) => Err(container::refusal(&head)),
        }
    }

    fn wav(mut bytes: impl Read + Send + 'static, file_bytes: Option<u64>, named: Clues) -> Result<Self, Error> {
        let wav::Header { encoding, channels, rate_hz, tuning, data_bytes } =
            wav::Header::read(&mut bytes, file_bytes).map_err(Error::Wav)?;
        // The name comes first for the time, because some programs put local time in the header.
        let clues = tuning.map_or(named, |tuning| Clues {
            iq: named.iq.or(Some(true)),
            center_hz: tuning.center_hz.map(f64::from).or(named.center_hz),
            start: named.start.or(tuning.start),
            ..named
        });
        let plain = Plain { encoding, channels, rate_hz: rate_hz.into(), bytes: data_bytes };
        Ok(Self { is_ambiguous: true, ..plain.stream(bytes, clues) })
    }

    fn compressed(head: Vec<u8>, mut file: File, clues: Clues) -> Result<Self, Error> {
        if length(&file).is_none() {
            return Self::decoded(Box::new(ReadOnlySource::new(Cursor::new(head).chain(file))), clues);
        }
        file.rewind()?;
        Self::decoded(Box::new(file), clues)
    }

    fn decoded(source: Box<dyn MediaSource>, clues: Clues) -> Result<Self, Error> {
        let audio = Box::new(Compressed::open(source)?);
        let (channels, rate_hz, seconds) = (audio.channels(), audio.rate_hz(), audio.seconds());
        Ok(Self { frames: Frames::Compressed(audio), channels, rate_hz, seconds, clues, is_ambiguous: true })
    }
}

impl Plain {
    pub fn stream(self, samples: impl Read + Send + 'static, clues: Clues) -> Stream {
        let Self { encoding, channels, rate_hz, bytes } = self;
        let seconds = bytes.map(|bytes| bytes as f64 / (encoding.bytes() * channels) as f64 / rate_hz);
        let samples: Box<dyn Read + Send> = Box::new(samples.take(bytes.unwrap_or(u64::MAX)));
        Stream {
            frames: Frames::Plain(SampleReader::new(samples, encoding, channels)),
            channels,
            rate_hz,
            seconds,
            clues,
            is_ambiguous: false,
        }
    }
}

impl Frames {
    pub fn read(&mut self) -> Result<Option<&[f32]>, Error> {
        match self {
            Self::Plain(samples) => Ok(samples.read()?),
            Self::Compressed(audio) => audio.read(),
        }
    }

    pub fn damaged_seconds(&self) -> f64 {
        match self {
            Self::Plain(_) => 0.0,
            Self::Compressed(audio) => audio.damaged_seconds(),
        }
    }
}

/// The size of an ordinary file. A pipe has none.
pub(super) fn length(file: &File) -> Option<u64> {
    file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len())
}
