//! Why a recording cannot be read, and what settles it. The caller adds the file's name.

use std::io;
use std::path::PathBuf;

use crate::samples::RawFormat;
use crate::samples::wav;

const CONVERT: &str = "convert it first: ffmpeg -i FILE converted.wav";
const RAW: &str = "give --format (cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for audio) and --rate";

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is a directory; name the recordings in it")]
    Directory,
    #[error("it is empty")]
    Empty,
    #[error("it is not WAV, MP3, FLAC, Ogg, M4A, WebM, AIFF or SDRangel IQ; if it holds raw samples, {RAW}")]
    UnknownFormat,
    #[error("it is {0}, which cannot be read; {CONVERT}")]
    Unsupported(&'static str),
    #[error("it is {0}; unpack it, and name the recording inside")]
    Packed(&'static str),
    #[error("it is a picture, not a recording; `sstvd simulate` turns a picture into one")]
    Picture,
    #[error("it is a WAV file, but {0}; try to {CONVERT}")]
    Wav(wav::Error),
    #[error("its audio cannot be decoded ({0}); try to {CONVERT}; or, if it holds raw samples, {RAW}")]
    Undecodable(String),
    #[error("this M4A or MP4 cannot be read from a pipe ({0}); name the file instead")]
    NeedsSeeking(String),
    #[error("its sample rate or its channels change part of the way through; {CONVERT}")]
    Changes,
    #[error("nothing says how many samples it has a second; give --rate, such as --rate 48000")]
    NoRate,
    #[error("--iq needs two channels, and it has {0}; leave --iq out")]
    IqChannels(usize),
    #[error("{0} is audio, so --iq does not apply; for IQ give --format cu8, cs8, cs16 or cf32")]
    IqFormat(RawFormat),
    #[error("two channels at {0} samples a second may be IQ or stereo; give --iq for IQ, or --channel 1 for audio")]
    IqOrStereo(f64),
    #[error("it has no channel {wanted}; give --channel from 1 to {channels}")]
    NoSuchChannel { wanted: usize, channels: usize },
    #[error(
        "it covers {:.3} to {:.3} MHz, and {:.3} MHz is not in it; give --frequency for the signal, or --center if \
         the recording was tuned elsewhere",
        low_hz / 1e6, high_hz / 1e6, frequency_hz / 1e6
    )]
    OutOfBand { low_hz: f64, high_hz: f64, frequency_hz: f64 },
    #[error("its other half, {}, cannot be read: {cause}; keep the two SigMF files together", path.display())]
    SigmfHalf { path: PathBuf, cause: io::Error },
    #[error("its SigMF metadata cannot be used: {0}; mend that, or name the .sigmf-data file and {RAW}")]
    Sigmf(String),
    #[error("it was retuned while recording; give --center to say which tuning to decode")]
    Retuned,
}
