//! The `[source]` section.

use std::ops::RangeInclusive;

use clap::ValueEnum;
use toml::de::DeValue;

use super::document::{Mistake, forbid};
use super::schema::SourceKeys;
use super::value::{
    address, any_text, command_line, hertz_in, is_auto, number, number_in, pairs, path, switch, text, whole_in,
};
use crate::radio::{CommandSettings, DeviceSettings, Driver, Gain, Settings};
use crate::recording::{Hints, RawFormat};

const DEFAULT_DEVICE: &str = "driver=rtlsdr";
pub(crate) const RTL_TCP_PORT: u16 = 1234;
pub(crate) const DEFAULT_FREQUENCY_HZ: f64 = 145.8e6;
const DEFAULT_AUDIO_RATE_HZ: f64 = 48_000.0;
pub(super) const FREQUENCIES_HZ: RangeInclusive<f64> = 1e6..=11e9;
/// With more frequencies, one round of the scanner would miss too much of the start of a short picture.
const MAX_FREQUENCIES: usize = 8;
/// A radio's stream must hold the whole channel.
const DEVICE_RATES_HZ: RangeInclusive<f64> = 48e3..=20e6;
const RTL_RATES_HZ: [RangeInclusive<f64>; 2] = [225_001.0..=300e3, 900_001.0..=3.2e6];
const STREAM_RATES_HZ: RangeInclusive<f64> = 6e3..=20e6;
/// These two are wide, and only catch a mistyped value. A gain is checked against the radio's own range when it opens.
const CRYSTAL_ERRORS_PPM: RangeInclusive<f64> = -500.0..=500.0;
const GAINS_DB: RangeInclusive<f64> = -100.0..=150.0;

pub(super) fn read(keys: &SourceKeys) -> Result<Settings, Mistake> {
    let mut origins = [keys.device, keys.rtl_tcp, keys.command, keys.file].into_iter().filter(|key| key.is_set());
    if let (Some(first), Some(second)) = (origins.next(), origins.next()) {
        return Err(second.mistake(format!("and {first} are both set; keep one of device, rtl_tcp, command and file")));
    }
    let frequencies_hz = keys.frequency_hz.get(frequencies)?;
    if !keys.command.is_set() && !keys.file.is_set() {
        return device(keys, frequencies_hz.unwrap_or_else(|| vec![DEFAULT_FREQUENCY_HZ])).map(Settings::Device);
    }
    forbid(
        &[keys.gain_db, keys.ppm, keys.bias_tee, keys.antenna, keys.settings],
        "applies only to a device; delete it, or set that in the program that makes the samples",
    )?;
    let frequency_hz = match frequencies_hz.as_deref() {
        None => None,
        Some(&[only]) => Some(only),
        Some(_) => return Err(keys.frequency_hz.mistake("is a list, but only a device can be retuned; give one")),
    };
    let hints = Hints {
        format: keys.format.get(format)?,
        rate_hz: keys.sample_rate_hz.get(hertz_in(STREAM_RATES_HZ))?,
        frequency_hz,
        center_hz: keys.center_hz.get(hertz_in(FREQUENCIES_HZ))?,
        iq: keys.iq.get(switch)?.unwrap_or(false),
        channel: keys.channel.get(whole_in(1..=u16::MAX))?.map(|channel| usize::from(channel) - 1),
        ..Hints::default()
    };
    match keys.file.get(path)? {
        Some(path) => Ok(Settings::File { path, hints }),
        None => command(keys, &hints).map(Settings::Command),
    }
}

fn device(keys: &SourceKeys, frequencies_hz: Vec<f64>) -> Result<DeviceSettings, Mistake> {
    forbid(&[keys.format, keys.center_hz, keys.iq, keys.channel], "applies only to a command or a file; delete it")?;
    let driver = match keys.rtl_tcp.get(address(RTL_TCP_PORT))? {
        Some(address) => Driver::RtlTcp(address),
        None => Driver::Soapy(keys.device.get(arguments)?.unwrap_or_else(|| DEFAULT_DEVICE.to_owned())),
    };
    let settings = DeviceSettings {
        driver,
        frequencies_hz,
        rate_hz: keys.sample_rate_hz.get(hertz_in(DEVICE_RATES_HZ))?,
        gain: keys.gain_db.get(gain)?.unwrap_or(Gain::Automatic),
        ppm: keys.ppm.get(number_in(CRYSTAL_ERRORS_PPM))?.unwrap_or(0.0),
        bias_tee: keys.bias_tee.get(switch)?.unwrap_or(false),
        antenna: keys.antenna.get(text)?,
        driver_settings: keys.settings.get(|value| pairs(value, driver_setting))?.unwrap_or_default(),
    };
    if keys.rtl_tcp.is_set() {
        check_for_rtl_tcp(keys, &settings)?;
    }
    Ok(settings)
}

/// The server never says that it has refused something.
fn check_for_rtl_tcp(keys: &SourceKeys, settings: &DeviceSettings) -> Result<(), Mistake> {
    forbid(&[keys.antenna], "does not apply to rtl_tcp, whose dongle has one input; delete it")?;
    if settings.rate_hz.is_some_and(|hz| hz.fract() != 0.0 || !RTL_RATES_HZ.iter().any(|range| range.contains(&hz))) {
        let remedy = "must be a whole number from 225_001 to 300_000, or from 900_001 to 3_200_000, for an RTL-SDR";
        return Err(keys.sample_rate_hz.mistake(remedy));
    }
    match &settings.gain {
        Gain::ByElement(elements) if elements.iter().any(|(name, _)| name != "TUNER") => Err(keys
            .gain_db
            .mistake("names an element that rtl_tcp does not have; give a number, \"auto\" or \"tuner\"")),
        _ => Ok(()),
    }
}

fn command(keys: &SourceKeys, hints: &Hints) -> Result<CommandSettings, Mistake> {
    forbid(&[keys.iq, keys.channel], "applies only to a file; a command writes IQ or mono audio, as format says")?;
    let (program, arguments) = keys.command.get(command_line)?.unwrap_or_default();
    let format = hints.format.unwrap_or(RawFormat::S16);
    if !format.is_iq() {
        forbid(&[keys.center_hz], "applies only to IQ; set format too, such as format = \"cu8\" for rtl_sdr")?;
    }
    let rate_hz = match hints.rate_hz {
        Some(rate_hz) => rate_hz,
        None if format.is_iq() => {
            return Err(keys.format.mistake("is IQ, so set sample_rate_hz to the rate that the command writes"));
        }
        None => DEFAULT_AUDIO_RATE_HZ,
    };
    let frequency_hz = hints.frequency_hz.unwrap_or(DEFAULT_FREQUENCY_HZ);
    let center_hz = hints.center_hz.unwrap_or(frequency_hz);
    Ok(CommandSettings {
        program,
        arguments,
        format,
        rate_hz,
        frequency_hz,
        is_frequency_given: hints.frequency_hz.is_some(),
        center_hz,
    })
}

fn frequencies(value: &DeValue) -> Result<Vec<f64>, String> {
    let frequency = hertz_in(FREQUENCIES_HZ);
    let Some(list) = value.as_array() else { return Ok(vec![frequency(value)?]) };
    if list.len() > MAX_FREQUENCIES {
        return Err(format!("lists {} frequencies, but must list at most {MAX_FREQUENCIES}", list.len()));
    }
    let list = list.iter().map(|item| frequency(item.get_ref())).collect::<Result<Vec<_>, _>>()?;
    match (1..list.len()).find(|&index| list[..index].contains(&list[index])) {
        Some(index) => Err(format!("lists {} twice; delete one", list[index])),
        None => Ok(list),
    }
}

/// SoapySDR silently drops a part that has no `=`, and would then open whichever device it found first.
fn arguments(value: &DeValue) -> Result<String, String> {
    let arguments = text(value)?;
    // This is how Gqrx and GNU Radio name the server. With a driver, it is that driver's business.
    if arguments.contains("rtl_tcp") && !arguments.contains("driver=") || arguments.contains("driver=rtl_tcp") {
        return Err(format!(
            "names rtl_tcp, which has a key of its own; in its place, write rtl_tcp = \"HOST:{RTL_TCP_PORT}\""
        ));
    }
    match arguments.split(',').map(str::trim).find(|part| !part.is_empty() && !part.contains('=')) {
        Some(part) => Err(format!(
            "must be name=value pairs, such as \"driver=rtlsdr,serial=00000001\", but {part:?} has no =; \
             `sstvd devices` prints the line to use"
        )),
        None => Ok(arguments),
    }
}

fn gain(value: &DeValue) -> Result<Gain, String> {
    let decibels = number_in(GAINS_DB);
    match value {
        _ if is_auto(value) => Ok(Gain::Automatic),
        _ if value.as_str().is_some_and(|word| word.trim().eq_ignore_ascii_case("tuner")) => Ok(Gain::Tuner),
        DeValue::Integer(_) | DeValue::Float(_) => decibels(value).map(Gain::Overall),
        DeValue::Table(table) if !table.is_empty() => pairs(value, decibels).map(Gain::ByElement),
        _ => Err("must be \"auto\", \"tuner\", a number without quotes, or a table such as { TUNER = 30 }".to_owned()),
    }
}

/// Drivers take every setting as text, and a switch as exactly `true`.
pub(super) fn driver_setting(value: &DeValue) -> Result<String, String> {
    match value {
        DeValue::Boolean(on) => Ok(on.to_string()),
        DeValue::Integer(_) | DeValue::Float(_) => number(value).map(|number| number.to_string()),
        _ => any_text(value),
    }
}

fn format(value: &DeValue) -> Result<RawFormat, String> {
    RawFormat::from_str(value.as_str().unwrap_or_default().trim(), true).map_err(|_| {
        "must be \"cu8\", \"cs8\", \"cs16\" or \"cf32\" for IQ, or \"s16\" or \"f32\" for audio".to_owned()
    })
}
