//! Recordings as people bring them, read as a stream of mono audio or of IQ, and the formats that samples are stored in.

mod codec;
mod compressed;
mod container;
mod detect;
mod error;
mod frames;
mod hints;
mod lookahead;
mod metadata;
mod name;
mod raw_format;
mod reader;
mod sdriq;
mod sigmf;
mod sizes;
mod start;
mod track;
pub(crate) mod wav;

use std::fs::File;
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::path::Path;

use jiff::Timestamp;
use sstvd_core::receiver::{ChannelPicker, Input};
use sstvd_dating::{Known, Start};

pub(crate) use error::{Error, OptionNames};
use frames::{Contents, Frames};
pub(crate) use hints::Hints;
use lookahead::Lookahead;
pub(crate) use metadata::likely_frequencies_hz;
use metadata::{MAX_SOUND_CARD_RATE_HZ, Metadata};
pub(crate) use name::scaled_number;
pub(crate) use raw_format::RawFormat;
pub(crate) use reader::SampleReader;

/// Two channels whose circularity coefficient is above the first are audio, and below the second may be IQ.
const AUDIO_CIRCULARITY: f64 = 0.95;
const IQ_CIRCULARITY: f64 = 0.5;

/// An open recording.
pub(crate) struct Recording {
    lookahead: Lookahead,
    frames: Frames,
    /// Holds each block of IQ, if that is to be swapped.
    swapped: Option<Vec<f32>>,
    may_be_iq: bool,
    /// For audio of several channels.
    picker: Option<ChannelPicker>,
    input: Input,
    frequency_hz: Option<f64>,
    start: Option<Start>,
    seconds: Option<f64>,
    /// Shares its position with the handle being read.
    file: File,
}

impl Recording {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, hints: &Hints) -> Result<Self, Error> {
        Self::open_relayed(path, hints, Ok)
    }

    /// The same, but a pipe is read through whatever `relay` puts in its place.
    pub fn open_relayed(
        path: &Path,
        hints: &Hints,
        relay: impl FnOnce(File) -> io::Result<File>,
    ) -> Result<Self, Error> {
        let relay = |file: File| match file.metadata()?.file_type() {
            kind if kind.is_file() || kind.is_dir() => Ok(file),
            _ => relay(file),
        };
        if path == Path::new("-") {
            let file = relay(io::stdin().as_fd().try_clone_to_owned()?.into())?;
            return Self::new(detect::contents(file.try_clone()?, hints, Metadata::default())?, file, hints);
        }
        let from_name = name::metadata(&path.file_name().unwrap_or_default().to_string_lossy());
        match sigmf::Dataset::find(path, hints)? {
            Some(dataset) => {
                let file = dataset.open()?;
                Self::new(dataset.contents(file.try_clone()?, hints, &from_name)?, file, hints)
            }
            None => {
                let file = relay(File::open(path)?)?;
                Self::new(detect::contents(file.try_clone()?, hints, from_name)?, file, hints)
            }
        }
    }

    fn new(contents: Contents, file: File, hints: &Hints) -> Result<Self, Error> {
        let Contents { mut frames, channels, rate_hz: stated_hz, seconds, mut metadata, is_ambiguous } = contents;
        let rate_hz = hints.true_rate_hz.unwrap_or(stated_hz);
        let seconds = seconds.map(|seconds| seconds * stated_hz / rate_hz);
        let is_undecided = is_ambiguous && channels == 2 && !hints.iq && hints.channel.is_none();
        let lookahead = if is_undecided { Lookahead::read(&mut frames) } else { Lookahead::default() };
        let is_circular = lookahead.circularity().is_some_and(|circularity| circularity < IQ_CIRCULARITY);
        if lookahead.circularity().is_some_and(|circularity| circularity > AUDIO_CIRCULARITY) {
            metadata.iq = Some(false);
        } else if is_circular && rate_hz > MAX_SOUND_CARD_RATE_HZ {
            metadata.iq = Some(true);
        }
        let input = metadata.input(hints, channels, rate_hz)?;
        let (picker, frequency_hz) = match input {
            Input::Iq { frequency_hz, .. } => (None, Some(frequency_hz)),
            Input::Audio { .. } => {
                if let Some(wanted) = hints.channel.filter(|wanted| *wanted >= channels) {
                    return Err(Error::NoSuchChannel { wanted: wanted + 1, channels });
                }
                (ChannelPicker::new(channels, hints.channel, rate_hz), hints.frequency_hz.or(metadata.center_hz))
            }
        };
        let is_iq = matches!(input, Input::Iq { .. });
        let (swapped, may_be_iq) = ((hints.swap_iq && is_iq).then(Vec::new), is_circular && !is_iq);
        Ok(Self {
            lookahead,
            frames,
            swapped,
            may_be_iq,
            picker,
            input,
            frequency_hz,
            start: start::stated(&file, &metadata, seconds),
            seconds,
            file,
        })
    }

    pub fn input(&self) -> Input {
        self.input
    }

    /// The frequency listened to. For audio it is known only if the user or the name gives it.
    pub fn frequency_hz(&self) -> Option<f64> {
        self.frequency_hz
    }

    /// When the recording began, if its name or metadata say.
    pub fn start(&self) -> Option<Timestamp> {
        self.start.map(|start| start.time)
    }

    /// Whether the name gives only the day, so that the time of day in [`Self::start`] is a guess.
    pub fn is_dated_only_by_day(&self) -> bool {
        self.start.is_some_and(|start| start.known == Known::Day)
    }

    /// When it began if it ended as the file was last written. A pipe has no such time.
    pub fn start_by_modification(&self) -> Option<Timestamp> {
        start::by_modification(&self.file, self.seconds)
    }

    /// How long it lasts, if its header or its size say.
    pub fn seconds(&self) -> Option<f64> {
        self.seconds
    }

    /// Whether it is read as audio, though its two channels are as unrelated as I and Q.
    pub fn may_be_iq(&self) -> bool {
        self.may_be_iq
    }

    /// The file's size. A pipe has none.
    pub fn bytes(&self) -> Option<u64> {
        frames::length(&self.file)
    }

    pub fn bytes_read(&self) -> Option<u64> {
        (&self.file).stream_position().ok()
    }

    /// Whether one channel of several is being listened to.
    pub fn has_other_channels(&self) -> bool {
        self.picker.is_some()
    }

    /// How much of the audio so far was damaged, and replaced with silence.
    pub fn damaged_seconds(&self) -> f64 {
        self.frames.damaged_seconds()
    }

    /// The next samples, as [`Receiver::feed`](sstvd_core::receiver::Receiver::feed) takes them, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<&[f32]>, Error> {
        let mut frames = if self.lookahead.is_empty() { self.frames.read()? } else { Some(self.lookahead.next()?) };
        if let (Some(swapped), Some(pairs)) = (&mut self.swapped, frames) {
            swapped.clear();
            swapped.extend(pairs.as_chunks().0.iter().flat_map(|&[q, i]| [i, q]));
            frames = Some(swapped);
        }
        Ok(match (&mut self.picker, frames) {
            (Some(picker), Some(frames)) => Some(picker.push(frames)),
            (Some(picker), None) => picker.finish(),
            (None, frames) => frames,
        })
    }
}
