//! The sources that a station listens to: a SoapySDR device, `rtl_tcp`, a child process, or a recording. Also the thread that reads
//! one, with its gain and the choice of its frequency.

mod channel;
mod command;
#[cfg(feature = "soapysdr")]
pub(crate) mod device;
mod event;
pub(crate) mod gain;
mod gain_keeper;
mod input_check;
mod interface;
mod loss;
mod offset_tuning;
mod playback;
mod receive_loop;
mod receivers;
mod rtl_tcp;
mod scan_list;
mod scanner;
mod settings;
pub(crate) mod simulated;
mod tuners;
mod tuning;
#[cfg(test)]
mod week_tests;

pub(crate) use channel::{Channel, Port, TWENTY_METRES_HZ};
pub(crate) use event::{Heard, RadioContext, RadioEvent, Reading, TimedReception};
pub(crate) use input_check::{RateMeter, rate_problem};
pub(crate) use interface::{Fault, Source};
pub(crate) use receive_loop::{OpenSource, Radio};
pub(crate) use receivers::{ReceiverBank, new_receiver};
pub(crate) use settings::{CommandSettings, DeviceSettings, Driver, Gain, Settings};
pub(crate) use tuning::Tuning;

/// What a build without SoapySDR says when it is asked for a device.
#[cfg(not(feature = "soapysdr"))]
pub(crate) const NO_SOAPYSDR: &str = "this sstvd was built without SoapySDR, so it can open no radio; install \
    libsoapysdr-dev and build it with its default features, or set rtl_tcp, command or file under [source]";

impl Settings {
    pub fn open(&self) -> Result<Box<dyn Source>, Fault> {
        match self {
            Self::Device(settings) => match &settings.driver {
                #[cfg(feature = "soapysdr")]
                Driver::Soapy(arguments) => Ok(Box::new(device::SoapySource::open(arguments, settings)?)),
                #[cfg(not(feature = "soapysdr"))]
                Driver::Soapy(_) => Err(Fault::Permanent(NO_SOAPYSDR.to_owned())),
                Driver::RtlTcp(address) => Ok(Box::new(rtl_tcp::RtlTcpSource::open(address, settings)?)),
            },
            Self::Command(settings) => Ok(Box::new(command::CommandSource::start(settings)?)),
            Self::File { path, hints } => Ok(Box::new(playback::Playback::open(path, hints)?)),
        }
    }
}
