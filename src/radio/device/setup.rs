//! Applying the settings to a device. Drivers accept much that they then ignore, so all is checked or read back.

use soapysdr::{Device, Direction::Rx, Range};
use sstvd_core::receiver::Input;

use super::drivers;
use super::open::{CHANNEL, driver, refused};
use crate::radio::channel::Port;
use crate::radio::interface::Fault;
use crate::radio::offset_tuning::{OffsetTuning, PREFERRED_RATE_HZ};
use crate::radio::settings::DeviceSettings;
use crate::radio::tuners::RTL_TUNERS;

/// The lowest rate that holds the channel clear of both the DC spike and the filter's edge.
const LOWEST_GOOD_RATE_HZ: f64 = 190e3;
/// A radio may round a frequency. If it lands further off than this share of the sample rate, it did not take it.
const MAX_TUNING_ERROR_SHARE: f64 = 0.125;

pub(super) fn name(device: &Device) -> String {
    format!("{} ({})", device.driver_key().unwrap_or_default(), device.hardware_key().unwrap_or_default())
}

/// Returns the rate that the device really has.
pub(super) fn set_rate(device: &Device, wanted_hz: Option<f64>) -> Result<f64, Fault> {
    let offered = device.get_sample_rate_range(Rx, CHANNEL).unwrap_or_default();
    let rate_hz = wanted_hz.unwrap_or_else(|| low_rate_hz(&driver(device), &offered));
    if !covers(&offered, rate_hz) {
        return Err(Fault::Transient(format!(
            "the radio has no sample rate of {rate_hz}; delete source.sample_rate_hz, or choose from {}",
            describe(&offered, 1.0)
        )));
    }
    device.set_sample_rate(Rx, CHANNEL, rate_hz).map_err(refused("set its sample rate"))?;
    Ok(device.sample_rate(Rx, CHANNEL).ok().filter(|real_hz| *real_hz > 0.0).unwrap_or(rate_hz))
}

pub(super) fn low_rate_hz(driver: &str, offered: &[Range]) -> f64 {
    let preferred_hz = drivers::lowest_good_rate_hz(driver).unwrap_or(PREFERRED_RATE_HZ);
    if covers(offered, preferred_hz) {
        return preferred_hz;
    }
    let nearest_hz = offered.iter().map(|range| PREFERRED_RATE_HZ.max(range.minimum).min(range.maximum));
    let lowest_good_hz = nearest_hz.clone().filter(|hz| *hz >= LOWEST_GOOD_RATE_HZ).reduce(f64::min);
    lowest_good_hz.or(nearest_hz.reduce(f64::max)).unwrap_or(PREFERRED_RATE_HZ)
}

pub(super) fn check_frequencies(device: &Device, frequencies_hz: &[f64]) -> Result<(), Fault> {
    let reach = device.frequency_range(Rx, CHANNEL).unwrap_or_default();
    // SoapyRTLSDR 0.3.3 does not know that a Blog V4 reaches HF.
    let hardware = device.hardware_key().unwrap_or_default();
    let tuner = RTL_TUNERS.iter().find(|tuner| tuner.name == hardware && driver(device) == "rtlsdr");
    match frequencies_hz.iter().find(|hz| !covers(&reach, **hz) && !tuner.is_some_and(|it| it.reach_hz.contains(hz))) {
        Some(hz) => Err(Fault::Transient(format!(
            "the radio cannot tune to {} MHz, only {} MHz; change source.frequency_hz",
            hz / 1e6,
            describe(&reach, 1e6)
        ))),
        None => Ok(()),
    }
}

pub(super) fn offset_tuning(device: &Device, settings: &DeviceSettings, rate_hz: f64) -> OffsetTuning {
    let usual = OffsetTuning::new(rate_hz, settings.ppm);
    // Swapping I and Q mirrors the band about its centre, and FM is its own mirror image.
    if drivers::may_swap_iq(&driver(device), settings) { OffsetTuning { offset_hz: 0.0, ..usual } } else { usual }
}

/// What a radio gives that has not been tuned.
pub(super) fn as_found(device: &Device, rate_hz: f64) -> Input {
    let center_hz = device.frequency(Rx, CHANNEL).unwrap_or_default();
    Input::Iq { rate_hz, frequency_hz: center_hz, center_hz }
}

pub(super) fn tune(device: &Device, tuning: OffsetTuning, frequency_hz: f64) -> Result<Input, Fault> {
    let request_hz = tuning.request_hz(frequency_hz);
    // Only the RF component is tuned where there is one. Plain tuning would spread the request over every
    // component, and so overwrite a correction.
    let tuned_hz = if device.list_frequencies(Rx, CHANNEL).is_ok_and(|names| names.iter().any(|name| name == "RF")) {
        (device.set_component_frequency(Rx, CHANNEL, "RF", request_hz, ()))
            .and_then(|()| device.component_frequency(Rx, CHANNEL, "RF"))
    } else {
        device.set_frequency(Rx, CHANNEL, request_hz, ()).and_then(|()| device.frequency(Rx, CHANNEL))
    };
    let tuned_hz = tuned_hz.map_err(refused("tune"))?;
    if (tuned_hz - request_hz).abs() > MAX_TUNING_ERROR_SHARE * tuning.rate_hz {
        return Err(Fault::Transient(format!(
            "the radio tuned to {tuned_hz} Hz, not {request_hz}; check source.frequency_hz"
        )));
    }
    Ok(tuning.input(frequency_hz, tuned_hz))
}

/// Sets the antenna, the bias tee and the driver's own settings. Returns what did not take.
pub(super) fn set_front_end(device: &Device, settings: &DeviceSettings) -> Result<Vec<String>, Fault> {
    if let Some(antenna) = &settings.antenna {
        let antenna = one_of(antenna, device.antennas(Rx, CHANNEL), "antenna", "source.antenna")?;
        device.set_antenna(Rx, CHANNEL, antenna).map_err(refused("select its antenna"))?;
    }
    let mut warnings = Vec::new();
    if settings.bias_tee && !set_bias_tee(device, true) {
        warnings.push("the driver has no bias tee that sstvd knows of; name its switch in source.settings".to_owned());
    }
    for (key, value) in &settings.driver_settings {
        if !write_setting(device, key, value) {
            warnings.push(format!("the driver did not take {key} = {value:?}; check it in source.settings"));
        }
    }
    Ok(warnings)
}

/// The present values of all that a port would change.
pub(super) fn port_like(device: &Device, port: &Port) -> Port {
    let present = |(key, _): &(String, String)| Some((key.clone(), device.read_setting(key.as_str()).ok()?));
    Port {
        antenna: port.antenna.as_ref().and_then(|_| device.antenna(Rx, CHANNEL).ok()),
        // A key that the driver does not know reads as empty.
        settings: port.settings.iter().filter_map(present).filter(|(_, value)| !value.is_empty()).collect(),
    }
}

pub(super) fn set_port(device: &Device, port: &Port) -> Result<(), Fault> {
    if let Some(antenna) = &port.antenna {
        let antenna = one_of(antenna, device.antennas(Rx, CHANNEL), "antenna", "channel.antenna")?;
        device.set_antenna(Rx, CHANNEL, antenna).map_err(refused("select its antenna"))?;
    }
    match port.settings.iter().find(|(key, value)| !write_setting(device, key, value)) {
        Some((key, value)) => {
            Err(Fault::Transient(format!("the driver did not take {key} = {value:?}; check it in channel.settings")))
        }
        None => Ok(()),
    }
}

/// Returns whether it took.
pub(super) fn set_bias_tee(device: &Device, on: bool) -> bool {
    let key = drivers::bias_tee_key(&driver(device));
    write_setting(device, key, &on.to_string())
}

/// Returns whether the setting reads back as written. A driver gives no error for a key that it does not know.
fn write_setting(device: &Device, key: &str, value: &str) -> bool {
    let same_number = |read: &str| read.parse::<f64>().is_ok_and(|number| value.parse() == Ok(number));
    let read_back = device.write_setting(key, value).and_then(|()| device.read_setting(key));
    read_back.is_ok_and(|read| read.eq_ignore_ascii_case(value) || same_number(&read))
}

/// The driver's spelling of a name.
pub(super) fn one_of(
    name: &str,
    offered: Result<Vec<String>, soapysdr::Error>,
    kind: &str,
    key: &str,
) -> Result<String, Fault> {
    let offered = offered.unwrap_or_default();
    offered.iter().find(|offered| offered.eq_ignore_ascii_case(name)).cloned().ok_or_else(|| {
        Fault::Transient(format!("the radio has no {kind} {name:?}; in {key}, choose from: {}", offered.join(", ")))
    })
}

/// Whether a value is in one of the ranges, to within a hertz. A driver that reports no ranges is taken to allow any
/// value.
fn covers(ranges: &[Range], value: f64) -> bool {
    ranges.is_empty() || ranges.iter().any(|range| (range.minimum - 1.0..=range.maximum + 1.0).contains(&value))
}

/// Such as `225001 to 300000, 900001 to 3200000`.
pub(super) fn describe(ranges: &[Range], unit: f64) -> String {
    let one = |range: &Range| match [range.minimum, range.maximum].map(|value| (value / unit * 1e3).round() / 1e3) {
        [only, same] if only == same => only.to_string(),
        [lowest, highest] => format!("{lowest} to {highest}"),
    };
    ranges.iter().map(one).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_rate_is_the_lowest_that_holds_the_channel() {
        let fixed = |rates: &[f64]| rates.iter().map(|&hz| (hz, hz)).collect();
        let radios: [(Vec<(f64, f64)>, f64); 6] = [
            (vec![(225_001.0, 300e3), (900_001.0, 3.2e6)], 240e3),
            (fixed(&[10e6, 2.5e6]), 2.5e6),
            (fixed(&[62.5e3, 96e3, 125e3, 192e3, 250e3, 2e6]), 192e3),
            (vec![(1e6, 20e6)], 1e6),
            (fixed(&[48e3, 96e3]), 96e3),
            (vec![], 240e3),
        ];
        for (ranges, rate_hz) in radios {
            let ranges: Vec<_> =
                ranges.into_iter().map(|(minimum, maximum)| Range { minimum, maximum, step: 0.0 }).collect();
            assert_eq!(low_rate_hz("", &ranges), rate_hz);
        }
        assert_eq!(low_rate_hz("hackrf", &[Range { minimum: 1e6, maximum: 20e6, step: 1e6 }]), 8e6);
    }
}
