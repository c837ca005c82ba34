//! Opening a device, and putting its failures in words that say what to do.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use soapysdr::{Device, Direction::Rx};

use super::{drivers, usb};
use crate::radio::interface::Fault;

/// The first of a device's channels: the only one that most have.
pub(super) const CHANNEL: usize = 0;

/// Whether this process has opened a radio whose driver will look for it only where it was.
static HAS_FIXED_ADDRESS: AtomicBool = AtomicBool::new(false);

/// Sends SoapySDR's messages to our log, where its chatter is filtered out.
pub(super) fn capture_logging() {
    static ONCE: Once = Once::new();
    ONCE.call_once(soapysdr::configure_logging);
}

pub(super) fn open_device(arguments: &str) -> Result<Device, Fault> {
    capture_logging();
    let device = Device::new(arguments).map_err(|error| match HAS_FIXED_ADDRESS.load(Ordering::Relaxed) {
        true => Fault::Permanent(format!(
            "cannot open the radio {arguments:?} again ({}); its driver keeps the first USB address for the life of \
             the process, so sstvd ends, and finds the radio when systemd or you start it again",
            error.message.trim()
        )),
        false => Fault::Transient(not_opened(arguments, &error.message)),
    })?;
    HAS_FIXED_ADDRESS.store(drivers::keeps_first_address(&driver(&device)), Ordering::Relaxed);
    if device.num_channels(Rx).unwrap_or(0) == 0 {
        return Err(Fault::Transient(format!("{arguments:?} cannot receive; `sstvd devices` lists the radios")));
    }
    Ok(device)
}

pub(super) fn driver(device: &Device) -> String {
    device.driver_key().unwrap_or_default().to_ascii_lowercase()
}

fn not_opened(arguments: &str, cause: &str) -> String {
    let driver = soapysdr::Args::from(arguments).get("driver").map(str::to_owned);
    let remedy = match driver.as_deref() {
        // SoapySDR's words for a driver that it does not have. One that it has gives a reason of its own.
        Some(driver) if cause.contains("no match") => format!(
            "SoapySDR has no driver {driver:?}, or it finds no radio; {}, and see `sstvd devices`",
            drivers::how_to_install(driver)
        ),
        // SoapyRTLSDR's words for a dongle that it has found.
        Some("rtlsdr") | None => usb::why_not_opened(&usb::attached(), cause.contains("Unable to open")),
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
