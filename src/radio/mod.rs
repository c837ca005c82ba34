//! The sources that a station listens to: a SoapySDR device, a child process, or a recording.

mod command;
#[cfg(feature = "soapysdr")]
pub(crate) mod device;
pub(crate) mod gain;
mod interface;
mod playback;
mod settings;

pub(crate) use interface::{Fault, SampleBlock, Source};
pub(crate) use settings::{CommandSettings, DeviceSettings, Gain, Settings};

/// What a build without SoapySDR says when it is asked for a device.
#[cfg(not(feature = "soapysdr"))]
pub(crate) const NO_SOAPYSDR: &str = "this sstvd was built without SoapySDR, so it can open no radio; install \
    libsoapysdr-dev and build it with its default features, or set command or file under [source]";

impl Settings {
    pub fn open(&self) -> Result<Box<dyn Source>, Fault> {
        match self {
            #[cfg(feature = "soapysdr")]
            Self::Device(settings) => Ok(Box::new(device::SoapySource::open(settings)?)),
            #[cfg(not(feature = "soapysdr"))]
            Self::Device(_) => Err(Fault::Permanent(NO_SOAPYSDR.to_owned())),
            Self::Command(settings) => Ok(Box::new(command::CommandSource::start(settings)?)),
            Self::File { path, hints } => Ok(Box::new(playback::Playback::open(path, hints)?)),
        }
    }
}
