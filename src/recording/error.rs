//! Why a recording cannot be read, and what to do about it. The caller adds the file's name.

use std::path::PathBuf;
use std::{fmt, io};

use super::raw_format::RawFormat;
use super::wav;

const CONVERT: &str = "convert it first: ffmpeg -i FILE converted.wav";

/// What the user calls each of the hints that an error may ask for.
pub(crate) struct OptionNames {
    pub format: &'static str,
    pub rate: &'static str,
    pub frequency: &'static str,
    pub center: &'static str,
    pub iq: &'static str,
    pub channel: &'static str,
}

/// The flags of `sstvd decode`.
const FLAGS: OptionNames = OptionNames {
    format: "--format",
    rate: "--rate",
    frequency: "--frequency",
    center: "--center",
    iq: "--iq",
    channel: "--channel",
};

/// It is displayed with the flags of `sstvd decode`. [`Error::message`] takes other names.
#[derive(Debug)]
pub(crate) enum Error {
    Io(io::Error),
    Directory,
    Empty,
    UnknownFormat,
    Unsupported(&'static str),
    Packed(&'static str),
    Picture,
    Wav(wav::Error),
    Undecodable(String),
    NeedsSeeking(String),
    Changes,
    NoRate,
    IqChannels(usize),
    IqFormat(RawFormat),
    IqOrStereo(f64),
    NoSuchChannel { wanted: usize, channels: usize },
    OutOfBand { low_hz: f64, high_hz: f64, frequency_hz: f64 },
    SigmfHalf { path: PathBuf, cause: io::Error },
    Sigmf(String),
    Retuned,
}

impl Error {
    /// The cause and its remedy, which calls the options by these names.
    pub fn message(&self, names: &OptionNames) -> String {
        let OptionNames { format, rate, frequency, center, iq, channel } = names;
        let describe_raw = format!("give {format} (cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for audio) and {rate}");
        match self {
            Self::Io(error) => error.to_string(),
            Self::Directory => "it is a directory; name the recordings in it".to_owned(),
            Self::Empty => "it is empty".to_owned(),
            Self::UnknownFormat => format!(
                "it is not WAV, MP3, FLAC, Ogg, M4A, WebM, AIFF or SDRangel IQ; if it holds raw samples, {describe_raw}"
            ),
            Self::Unsupported(kind) => format!("it is {kind}, which cannot be read; {CONVERT}"),
            Self::Packed(kind) => format!("it is {kind}; unpack it, and name the recording inside"),
            Self::Picture => "it is a picture, not a recording; `sstvd simulate` turns a picture into one".to_owned(),
            Self::Wav(cause) => format!("it is a WAV file, but {cause}; try to {CONVERT}"),
            Self::Undecodable(cause) => format!(
                "its audio cannot be decoded ({cause}); try to {CONVERT}; or, if it holds raw samples, {describe_raw}"
            ),
            Self::NeedsSeeking(cause) => {
                format!("this M4A or MP4 cannot be read from a pipe ({cause}); name the file instead")
            }
            Self::Changes => format!("its sample rate or its channels change part of the way through; {CONVERT}"),
            Self::NoRate => format!("nothing says how many samples it has a second; give {rate}, such as {rate} 48000"),
            Self::IqChannels(channels) => format!("{iq} needs two channels, and it has {channels}; leave {iq} out"),
            Self::IqFormat(given) => {
                format!("{given} is audio, so {iq} does not apply; for IQ give {format} cu8, cs8, cs16 or cf32")
            }
            Self::IqOrStereo(rate_hz) => format!(
                "two channels at {rate_hz} samples a second may be IQ or stereo; give {iq} for IQ, or {channel} 1 for audio"
            ),
            Self::NoSuchChannel { wanted, channels } => {
                format!("it has no channel {wanted}; give {channel} from 1 to {channels}")
            }
            Self::OutOfBand { low_hz, high_hz, frequency_hz } => format!(
                "it covers {:.3} to {:.3} MHz, and {:.3} MHz is not in it; give {frequency} for the signal, or {center} if \
                 the recording was tuned elsewhere",
                low_hz / 1e6,
                high_hz / 1e6,
                frequency_hz / 1e6
            ),
            Self::SigmfHalf { path, cause } => format!(
                "its other half, {}, cannot be read: {cause}; keep the two SigMF files together",
                path.display()
            ),
            Self::Sigmf(cause) => format!(
                "its SigMF metadata cannot be used: {cause}; mend that, or name the .sigmf-data file and {describe_raw}"
            ),
            Self::Retuned => format!("it was retuned while recording; give {center} to say which tuning to decode"),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message(&FLAGS))
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_advice_takes_the_callers_names() {
        let error = Error::Sigmf("a--rate.sigmf-meta is missing".to_owned());
        let message = error.message(&OptionNames { rate: "the rate key", ..FLAGS });
        assert!(message.contains("a--rate.sigmf-meta") && message.ends_with("and the rate key"), "{message}");
        assert!(error.to_string().ends_with("and --rate"));
    }
}
