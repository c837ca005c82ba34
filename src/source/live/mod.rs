//! The sources that a station listens to: a SoapySDR device, a child process, or a recording.

mod command;
#[cfg(feature = "soapysdr")]
pub(crate) mod device;

use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;

use super::RawFormat;
use super::file::{Hints, Recording};
use crate::receiver::Input;

/// How long a read waits for samples before it gives its caller a turn.
const READ_TIMEOUT: Duration = Duration::from_millis(250);

/// What a build without SoapySDR says when it is asked for a device.
#[cfg(not(feature = "soapysdr"))]
pub(crate) const NO_SOAPYSDR: &str = "this sstvd was built without SoapySDR, so it can open no radio; install \
    libsoapysdr-dev and build it with its default features, or set command or file under [source]";

/// A stream of samples. After a [`Fault`] it is of no more use: drop it, and open another.
pub(crate) trait Source {
    /// What to call it in a log.
    fn name(&self) -> String;

    /// What the samples are, at the present tuning.
    fn input(&self) -> Input;

    /// The next samples, or `None` once there will be no more.
    fn read(&mut self) -> Result<Option<Block<'_>>, Fault>;

    /// Moves to another frequency. No sample from the old one is read afterwards.
    fn tune(&mut self, _frequency_hz: f64) -> Result<(), Fault> {
        Err(Fault::Lasting(format!("{} cannot be retuned", self.name())))
    }

    /// When the first sample was taken, for a recording. `None` for a live one.
    fn recorded_at(&self) -> Option<Timestamp> {
        None
    }

    /// Whether samples that are not read at once wait, as in a file or a pipe.
    fn can_wait(&self) -> bool {
        true
    }

    /// Whether a higher number in `source.gain_db` gives less gain.
    fn gain_is_reduction(&self) -> bool {
        false
    }

    /// Settings that it did not take, but can work without.
    fn warnings(&self) -> &[String] {
        &[]
    }
}

/// The result of one read.
#[derive(Default)]
pub(crate) struct Block<'a> {
    /// Time that went by unsampled just before these samples.
    pub lost_seconds: f64,
    /// Mono audio, or I and Q in turn. Empty if nothing has come yet.
    pub samples: &'a [f32],
}

impl<'a> Block<'a> {
    pub fn unbroken(samples: &'a [f32]) -> Self {
        Self { lost_seconds: 0.0, samples }
    }

    /// How long the samples last.
    pub fn seconds(&self, input: Input) -> f64 {
        match input {
            Input::Audio { rate_hz } => self.samples.len() as f64 / rate_hz,
            Input::Iq { rate_hz, .. } => (self.samples.len() / 2) as f64 / rate_hz,
        }
    }
}

/// Why there are no samples, and the mend.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// It may go away while the station runs, as when a dongle is plugged in again.
    #[error("{0}")]
    Passing(String),
    /// Trying again cannot help.
    #[error("{0}")]
    Lasting(String),
}

#[derive(Clone, Debug)]
pub(crate) enum Settings {
    Device(DeviceSettings),
    Command(CommandSettings),
    File { path: PathBuf, hints: Hints },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DeviceSettings {
    /// SoapySDR's `name=value` pairs.
    pub arguments: String,
    /// At least one. The device opens on the first.
    pub frequencies_hz: Vec<f64>,
    /// `None` chooses a low one.
    pub rate_hz: Option<f64>,
    pub gain: Gain,
    /// How fast the crystal runs.
    pub ppm: f64,
    pub bias_tee: bool,
    pub antenna: Option<String>,
    pub driver_settings: Vec<(String, String)>,
}

/// In dB.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Gain {
    Automatic,
    Overall(f64),
    ByElement(Vec<(String, f64)>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CommandSettings {
    pub program: String,
    pub arguments: Vec<String>,
    pub format: RawFormat,
    pub rate_hz: f64,
    pub frequency_hz: f64,
    pub center_hz: f64,
}

impl Settings {
    pub fn open(&self) -> Result<Box<dyn Source>, Fault> {
        match self {
            #[cfg(feature = "soapysdr")]
            Self::Device(settings) => Ok(Box::new(device::Radio::open(settings)?)),
            #[cfg(not(feature = "soapysdr"))]
            Self::Device(_) => Err(Fault::Lasting(NO_SOAPYSDR.to_owned())),
            Self::Command(settings) => Ok(Box::new(command::Program::start(settings)?)),
            Self::File { path, hints } => {
                let name =
                    crate::text::printable(&std::path::absolute(path).as_ref().unwrap_or(path).to_string_lossy());
                let recording = Recording::open(path, hints).map_err(|error| unreadable(&name, error))?;
                Ok(Box::new(Playback { name, start: recording.start().unwrap_or_else(Timestamp::now), recording }))
            }
        }
    }

    /// The frequencies to listen on, as far as the settings tell.
    pub fn frequencies_hz(&self) -> &[f64] {
        match self {
            Self::Device(device) => &device.frequencies_hz,
            Self::Command(command) => std::slice::from_ref(&command.frequency_hz),
            Self::File { hints, .. } => hints.frequency_hz.as_slice(),
        }
    }
}

struct Playback {
    name: String,
    start: Timestamp,
    recording: Recording,
}

impl Source for Playback {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn input(&self) -> Input {
        self.recording.input()
    }

    fn read(&mut self) -> Result<Option<Block<'_>>, Fault> {
        Ok(self.recording.read().map_err(|error| unreadable(&self.name, error))?.map(Block::unbroken))
    }

    fn recorded_at(&self) -> Option<Timestamp> {
        Some(self.start)
    }
}

/// The reader's advice names the options of `decode`.
fn unreadable(name: &str, error: super::file::Error) -> Fault {
    let keys = [
        ("--format", "source.format"),
        ("--rate", "source.sample_rate_hz"),
        ("--frequency", "source.frequency_hz"),
        ("--center", "source.center_hz"),
        ("--iq", "source.iq"),
        ("--channel", "source.channel"),
    ];
    let advice = keys.iter().fold(error.to_string(), |advice, (option, key)| advice.replace(option, key));
    let mend = if matches!(error, super::file::Error::Io(_)) { "; check source.file" } else { "" };
    Fault::Lasting(format!("{name}: {advice}{mend}"))
}
