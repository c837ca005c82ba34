//! Opening a device, and putting its failures in words that say what to do.

use std::sync::Once;

use soapysdr::{Device, Direction::Rx};

use super::{drivers, usb};
use crate::source::live::interface::Fault;

/// The first of a device's channels: the only one that most have.
pub(super) const CHANNEL: usize = 0;

/// Sends SoapySDR's messages to our log, where its chatter is filtered out.
pub(super) fn capture_logging() {
    static ONCE: Once = Once::new();
    ONCE.call_once(soapysdr::configure_logging);
}

pub(super) fn open_device(arguments: &str) -> Result<Device, Fault> {
    capture_logging();
    let device = Device::new(arguments).map_err(|error| Fault::Transient(not_opened(arguments, &error.message)))?;
    if device.num_channels(Rx).unwrap_or(0) == 0 {
        return Err(Fault::Transient(format!("{arguments:?} cannot receive; `sstvd devices` lists the radios")));
    }
    Ok(device)
}

fn not_opened(arguments: &str, cause: &str) -> String {
    let driver = soapysdr::Args::from(arguments).get("driver").map(str::to_owned);
    let remedy = match driver.as_deref() {
        // SoapySDR's words for a driver that it does not have. One that it has gives a reason of its own.
        Some(driver) if cause.contains("no match") => format!(
            "SoapySDR has no driver {driver:?}, or it finds no radio; {}, and see `sstvd devices`",
            drivers::how_to_install(driver)
        ),
        Some("rtlsdr") | None => usb::why_not_opened(&usb::attached()),
        Some(_) => "check that it is plugged in and that no other program uses it; see `sstvd devices`".to_owned(),
    };
    format!("cannot open the radio {arguments:?} ({}): {remedy}", cause.trim())
}

pub(super) fn stream_fault(symptom: &str) -> Fault {
    Fault::Transient(format!("{symptom}; if it is still plugged in, check its power supply, its cable and its heat"))
}

pub(super) fn refused(action: &str) -> impl Fn(soapysdr::Error) -> Fault {
    move |error| stream_fault(&format!("the radio could not {action} ({})", error.message.trim()))
}
