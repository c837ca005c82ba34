//! Readers of single values. Each error continues a sentence that begins with the key's name.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use toml::de::DeValue;

use super::document::{Key, Mistake};
use crate::outputs::Program;
use crate::util::address::Address;

pub(super) fn switch(value: &DeValue) -> Result<bool, String> {
    value.as_bool().ok_or_else(|| "must be true or false, without quotes".to_owned())
}

/// Any text that can be passed to a C library. It may be empty.
pub(super) fn any_text(value: &DeValue) -> Result<String, String> {
    match value.as_str() {
        None => Err("must be text in double quotes".to_owned()),
        Some(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            Err("holds a letter in an unknown encoding; save the file as UTF-8".to_owned())
        }
        Some(text) if text.contains('\0') => Err("holds a NUL character; remove it".to_owned()),
        Some(text) => Ok(text.to_owned()),
    }
}

/// One line of text, trimmed.
pub(super) fn text(value: &DeValue) -> Result<String, String> {
    match any_text(value)?.trim() {
        "" => Err("is empty; give it a value, or delete the line".to_owned()),
        text if text.contains(char::is_control) => {
            Err("holds a control character; put text that has a backslash in single quotes".to_owned())
        }
        text => Ok(text.to_owned()),
    }
}

/// A path, in which a leading `~` is the home directory, as in a shell.
pub(super) fn path(value: &DeValue) -> Result<PathBuf, String> {
    let path = PathBuf::from(text(value)?);
    let Ok(in_home) = path.strip_prefix("~") else { return Ok(path) };
    let home = std::env::home_dir().ok_or("begins with ~, but there is no home directory; write the whole path")?;
    Ok(home.join(in_home))
}

pub(super) fn url(value: &DeValue) -> Result<String, String> {
    let url = text(value)?;
    let has_host =
        ["https://", "http://"].iter().any(|scheme| url.strip_prefix(scheme).is_some_and(|it| !it.is_empty()));
    if has_host { Ok(url) } else { Err("must begin with https:// or http://".to_owned()) }
}

/// A program and its arguments.
pub(super) fn command_line(value: &DeValue) -> Result<(String, Vec<String>), String> {
    const REMEDY: &str = "must list the program and each argument in quotes of its own, such as [\"arecord\", \"-r\", \
                        \"48000\"]; for a pipeline, [\"sh\", \"-c\", \"first | second\"]";
    let words = value.as_array().filter(|words| words.iter().all(|word| word.get_ref().is_str())).ok_or(REMEDY)?;
    let (program, arguments) = words.split_first().ok_or(REMEDY)?;
    let program = text(program.get_ref())?;
    if program.contains(" -") {
        return Err(REMEDY.to_owned());
    }
    Ok((program, arguments.iter().map(|word| any_text(word.get_ref())).collect::<Result<_, _>>()?))
}

/// One of the operator's programs, if the key is set.
pub(super) fn program(key: Key, time_limit: Duration) -> Result<Option<Program>, Mistake> {
    let program = |(program, arguments)| Program { key: key.to_string(), program, arguments, time_limit };
    Ok(key.get(command_line)?.map(program))
}

pub(super) fn address(default_port: u16) -> impl Fn(&DeValue) -> Result<Address, String> {
    move |value| Address::parse(&text(value)?, default_port)
}

pub(super) fn number(value: &DeValue) -> Result<f64, String> {
    let number = match value {
        DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|n| n as f64),
        DeValue::Float(float) => float.as_str().parse().ok(),
        _ => None,
    };
    number.filter(|number| number.is_finite()).ok_or_else(|| "must be a number, without quotes or a unit".to_owned())
}

pub(super) fn number_in(range: RangeInclusive<f64>) -> impl Fn(&DeValue) -> Result<f64, String> {
    move |value| match number(value)? {
        number if range.contains(&number) => Ok(number),
        number => Err(format!("is {number}, but must be from {} to {}", range.start(), range.end())),
    }
}

pub(super) fn whole_in<T: Copy + Into<u64> + TryFrom<u64>>(
    range: RangeInclusive<T>,
) -> impl Fn(&DeValue) -> Result<T, String> {
    let within = number_in((*range.start()).into() as f64..=(*range.end()).into() as f64);
    move |value| {
        let number = within(value)?;
        let whole = T::try_from(number as u64).ok().filter(|_| number.fract() == 0.0);
        whole.ok_or_else(|| format!("is {number}, but must be a whole number"))
    }
}

/// A frequency or a rate, in hertz. For a number that would be in range as MHz or kHz, the error says so.
pub(super) fn hertz_in(range: RangeInclusive<f64>) -> impl Fn(&DeValue) -> Result<f64, String> {
    move |value| {
        let hz = number(value).map_err(|_| "must be a number in Hz, without quotes or a unit, such as 145_800_000")?;
        if range.contains(&hz) {
            return Ok(hz);
        }
        let units = [("MHz", 1e6), ("kHz", 1e3)];
        Err(match units.into_iter().find(|(_, scale)| range.contains(&(hz * scale))) {
            Some((unit, scale)) => format!("is in Hz, but {hz} looks like {unit}; write {}", grouped(hz * scale)),
            None => format!("is {hz}, but must be from {} to {} Hz", grouped(*range.start()), grouped(*range.end())),
        })
    }
}

/// A whole number as TOML lets one write it: `145_800_000`.
pub(super) fn grouped(number: f64) -> String {
    match number.round() as u64 {
        small @ ..1000 => small.to_string(),
        large => format!("{}_{:03}", grouped((large / 1000) as f64), large % 1000),
    }
}

/// One of a few words, whatever its case.
pub(super) fn choice<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&DeValue) -> Result<T, String> {
    move |value| {
        let typed = value.as_str().unwrap_or_default().trim();
        choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(typed)).map(|(_, choice)| *choice).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| format!("{word:?}")).collect();
            format!("must be one of {}", words.join(", "))
        })
    }
}

pub(super) fn is_auto(value: &DeValue) -> bool {
    value.as_str().is_some_and(|word| word.trim().eq_ignore_ascii_case("auto"))
}

/// A table whose keys are a driver's business, such as `{ TUNER = 30 }`.
pub(super) fn pairs<T>(
    value: &DeValue,
    read: impl Fn(&DeValue) -> Result<T, String>,
) -> Result<Vec<(String, T)>, String> {
    let table = value.as_table().ok_or("must be a table, such as { name = value }")?;
    let pair = |name: &str, value| {
        let name = text(&DeValue::String(name.into())).map_err(|remedy| format!("has a name that {remedy}"))?;
        let value = read(value).map_err(|remedy| format!("sets {name}, which {remedy}"))?;
        Ok((name, value))
    };
    table.iter().map(|(name, value)| pair(name.get_ref(), value.get_ref())).collect()
}
