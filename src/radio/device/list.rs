//! Which radios are there, and what each can do.

use soapysdr::{Args, Device, Direction::Rx};

use super::open::{CHANNEL, capture_logging, driver, open_device};
use super::setup::{describe, low_rate_hz};
use super::usb;
use crate::radio::interface::Fault;

pub(crate) struct ListedRadio {
    pub label: String,
    /// What to put in `source.device`.
    pub arguments: String,
    /// Pairs of a heading and its text, or why the radio could not be asked.
    pub abilities: Result<Vec<(&'static str, String)>, Fault>,
}

/// The radios that match `filter`. To find none is a fault, which says what to try.
pub(crate) fn list(filter: &str) -> Result<Vec<ListedRadio>, Fault> {
    capture_logging();
    let listed = soapysdr::enumerate(filter)
        .map_err(|error| Fault::Transient(format!("cannot list radios: {}", error.message)))?;
    if listed.is_empty() {
        return Err(Fault::Transient(format!(
            "No radio was found.\n\
             Each kind needs its SoapySDR driver, such as: sudo apt install soapysdr-module-rtlsdr\n\
             As for an RTL-SDR: {}",
            usb::why_not_opened(&usb::attached(), false)
        )));
    }
    Ok(listed.iter().map(inspect).collect())
}

fn inspect(listed: &Args) -> ListedRadio {
    // SoapyRemote's keys say where the server is, and which driver it uses.
    let naming = listed.iter().filter(|(key, _)| matches!(*key, "driver" | "serial") || key.starts_with("remote"));
    let arguments = match listed.get("serial") {
        Some(_) => naming.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(","),
        None => listed.to_string(),
    };
    ListedRadio {
        label: listed.get("label").unwrap_or(&arguments).to_owned(),
        abilities: open_device(&arguments).map(|device| abilities(&device)),
        arguments,
    }
}

fn abilities(device: &Device) -> Vec<(&'static str, String)> {
    let rates = device.get_sample_rate_range(Rx, CHANNEL).unwrap_or_default();
    let gain = |element: String| {
        let range = device.gain_element_range(Rx, CHANNEL, element.as_str());
        format!("{element} {}", describe(range.as_ref().map_or(&[], std::slice::from_ref), 1.0))
    };
    let automatic = device.has_gain_mode(Rx, CHANNEL).unwrap_or(false).then(|| "auto".to_owned());
    let elements = device.list_gains(Rx, CHANNEL).unwrap_or_default().into_iter().map(gain);
    vec![
        ("tunes (MHz)", describe(&device.frequency_range(Rx, CHANNEL).unwrap_or_default(), 1e6)),
        ("sample rates", format!("{} (default {})", describe(&rates, 1.0), low_rate_hz(&driver(device), &rates))),
        ("gain (dB)", automatic.into_iter().chain(elements).collect::<Vec<_>>().join(", ")),
        ("antennas", device.antennas(Rx, CHANNEL).unwrap_or_default().join(", ")),
    ]
}
