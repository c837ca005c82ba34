//! The `[source]` section.

use std::ops::RangeInclusive;

use clap::ValueEnum;
use toml::de::DeValue;

use super::document::{Mistake, Section};
use super::value::{any_text, hertz_in, is_auto, number, number_in, pairs, path, switch, text, whole_in};
use crate::source::RawFormat;
use crate::source::file::Hints;
use crate::source::live::{CommandSettings, DeviceSettings, Gain, Settings};

const DEFAULT_DEVICE: &str = "driver=rtlsdr";
pub(crate) const DEFAULT_FREQUENCY_HZ: f64 = 145.8e6;
const DEFAULT_AUDIO_RATE_HZ: f64 = 48_000.0;
const FREQUENCIES_HZ: RangeInclusive<f64> = 1e6..=11e9;
/// With more, a round of the list would outlast most of a short picture's start.
const MAX_FREQUENCIES: usize = 8;
/// A radio's stream must hold the whole channel.
const DEVICE_RATES_HZ: RangeInclusive<f64> = 48e3..=20e6;
const STREAM_RATES_HZ: RangeInclusive<f64> = 6e3..=20e6;

const DEVICE_KEYS: &[&str] = &["gain_db", "ppm", "bias_tee", "antenna", "settings"];

pub(super) fn read(section: &Section) -> Result<Settings, Mistake> {
    if let [first, second, ..] =
        *["device", "command", "file"].into_iter().filter(|key| section.has(key)).collect::<Vec<_>>()
    {
        return Err(
            section.mistake(second, format!("and source.{first} are both set; keep one of device, command and file"))
        );
    }
    let frequencies_hz = section.get("frequency_hz", frequencies)?;
    if !section.has("command") && !section.has("file") {
        return device(section, frequencies_hz.unwrap_or_else(|| vec![DEFAULT_FREQUENCY_HZ])).map(Settings::Device);
    }
    section.forbid(
        DEVICE_KEYS,
        "applies only to a device; delete it, or set that in the program that makes the samples",
    )?;
    let frequency_hz = match frequencies_hz.as_deref() {
        None => None,
        Some(&[only]) => Some(only),
        Some(_) => return Err(section.mistake("frequency_hz", "is a list, but only a device can be retuned; give one")),
    };
    let hints = Hints {
        format: section.get("format", format)?,
        rate_hz: section.get("sample_rate_hz", hertz_in(STREAM_RATES_HZ))?,
        frequency_hz,
        center_hz: section.get("center_hz", hertz_in(FREQUENCIES_HZ))?,
        iq: section.get("iq", switch)?.unwrap_or(false),
        channel: section.get("channel", whole_in(1..=u16::MAX))?.map(|channel| usize::from(channel) - 1),
        ..Hints::default()
    };
    match section.get("file", path)? {
        Some(path) => Ok(Settings::File { path, hints }),
        None => command(section, &hints).map(Settings::Command),
    }
}

fn device(section: &Section, frequencies_hz: Vec<f64>) -> Result<DeviceSettings, Mistake> {
    section.forbid(&["format", "center_hz", "iq", "channel"], "applies only to a command or a file; delete it")?;
    Ok(DeviceSettings {
        arguments: section.get("device", arguments)?.unwrap_or_else(|| DEFAULT_DEVICE.to_owned()),
        frequencies_hz,
        rate_hz: section.get("sample_rate_hz", hertz_in(DEVICE_RATES_HZ))?,
        gain: section.get("gain_db", gain)?.unwrap_or(Gain::Automatic),
        ppm: section.get("ppm", number_in(-500.0..=500.0))?.unwrap_or(0.0),
        bias_tee: section.get("bias_tee", switch)?.unwrap_or(false),
        antenna: section.get("antenna", text)?,
        driver_settings: section.get("settings", |value| pairs(value, driver_setting))?.unwrap_or_default(),
    })
}

fn command(section: &Section, hints: &Hints) -> Result<CommandSettings, Mistake> {
    section.forbid(&["iq", "channel"], "applies only to a file; a command writes IQ or mono audio, as format says")?;
    let (program, arguments) = section.get("command", command_line)?.unwrap_or_default();
    let format = hints.format.unwrap_or(RawFormat::S16);
    if !format.is_iq() {
        section.forbid(&["center_hz"], "applies only to IQ; set format too, such as format = \"cu8\" for rtl_sdr")?;
    }
    let rate_hz = match hints.rate_hz {
        Some(rate_hz) => rate_hz,
        None if format.is_iq() => {
            return Err(section.mistake("format", "is IQ, so set sample_rate_hz to the rate that the command writes"));
        }
        None => DEFAULT_AUDIO_RATE_HZ,
    };
    let frequency_hz = hints.frequency_hz.unwrap_or(DEFAULT_FREQUENCY_HZ);
    let center_hz = hints.center_hz.unwrap_or(frequency_hz);
    Ok(CommandSettings { program, arguments, format, rate_hz, frequency_hz, center_hz })
}

fn frequencies(value: &DeValue) -> Result<Vec<f64>, String> {
    let frequency = hertz_in(FREQUENCIES_HZ);
    let Some(list) = value.as_array() else { return Ok(vec![frequency(value)?]) };
    if !(1..=MAX_FREQUENCIES).contains(&list.len()) {
        return Err(format!("lists {} frequencies, but must list from 1 to {MAX_FREQUENCIES}", list.len()));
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
    match arguments.split(',').map(str::trim).find(|part| !part.is_empty() && !part.contains('=')) {
        Some(part) => Err(format!(
            "must be name=value pairs, such as \"driver=rtlsdr,serial=00000001\", but {part:?} has no =; \
             `sstvd devices` prints the line to use"
        )),
        None => Ok(arguments),
    }
}

fn gain(value: &DeValue) -> Result<Gain, String> {
    let decibels = number_in(-100.0..=150.0);
    match value {
        _ if is_auto(value) => Ok(Gain::Automatic),
        DeValue::Integer(_) | DeValue::Float(_) => decibels(value).map(Gain::Overall),
        DeValue::Table(table) if !table.is_empty() => pairs(value, decibels).map(Gain::ByElement),
        _ => Err("must be \"auto\", a number without quotes, or a table such as { TUNER = 30 }".to_owned()),
    }
}

/// Drivers take every setting as text, and a switch as exactly `true`.
fn driver_setting(value: &DeValue) -> Result<String, String> {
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

fn command_line(value: &DeValue) -> Result<(String, Vec<String>), String> {
    const MEND: &str = "must list the program and each argument in quotes of its own, such as [\"arecord\", \"-r\", \
                        \"48000\"]; for a pipeline, [\"sh\", \"-c\", \"first | second\"]";
    let words = value.as_array().filter(|words| words.iter().all(|word| word.get_ref().is_str())).ok_or(MEND)?;
    let (program, arguments) = words.split_first().ok_or(MEND)?;
    let program = text(program.get_ref())?;
    if program.contains(" -") {
        return Err(MEND.to_owned());
    }
    Ok((program, arguments.iter().map(|word| any_text(word.get_ref())).collect::<Result<_, _>>()?))
}
