//! Which source to open, and how.

use std::fmt;
use std::path::PathBuf;

use crate::recording::{Hints, RawFormat};
use crate::util::address::Address;

#[derive(Clone, Debug)]
pub(crate) enum Settings {
    Device(DeviceSettings),
    Command(CommandSettings),
    File { path: PathBuf, hints: Hints },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DeviceSettings {
    pub driver: Driver,
    /// The main satellite's. The device opens on the first. A station that hears only channels has none.
    pub frequencies_hz: Vec<f64>,
    /// `None` chooses a low one.
    pub rate_hz: Option<f64>,
    pub gain: Gain,
    /// How fast the crystal runs. It is zero where that is not known.
    pub ppm: f64,
    pub bias_tee: bool,
    pub antenna: Option<String>,
    pub driver_settings: Vec<(String, String)>,
}

/// How a radio is reached.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Driver {
    /// With SoapySDR's `name=value` pairs.
    Soapy(String),
    RtlTcp(Address),
}

/// In dB.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Gain {
    /// sstvd's own control.
    Automatic,
    /// The radio's.
    Tuner,
    Overall(f64),
    ByElement(Vec<(String, f64)>),
}

/// As it is written in the config.
impl fmt::Display for Gain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Automatic => formatter.write_str("\"auto\""),
            Self::Tuner => formatter.write_str("\"tuner\""),
            Self::Overall(db) => db.fmt(formatter),
            Self::ByElement(elements) => {
                let elements: Vec<String> = elements.iter().map(|(name, db)| format!("{name} = {db}")).collect();
                write!(formatter, "{{ {} }}", elements.join(", "))
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CommandSettings {
    pub program: String,
    pub arguments: Vec<String>,
    pub format: RawFormat,
    pub rate_hz: f64,
    pub frequency_hz: f64,
    /// Whether the config gives that. If not, it is the default.
    pub is_frequency_given: bool,
    pub center_hz: f64,
}

impl Settings {
    pub fn can_retune(&self) -> bool {
        matches!(self, Self::Device(_))
    }

    /// What the config says that a source of audio is tuned to.
    pub fn given_frequency_hz(&self) -> Option<f64> {
        match self {
            Self::Command(command) => command.is_frequency_given.then_some(command.frequency_hz),
            Self::File { hints, .. } => hints.frequency_hz,
            Self::Device(_) => None,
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
