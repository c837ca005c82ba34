//! The `[output]` section.

use std::time::Duration;

use toml::de::DeValue;

use super::document::Mistake;
use super::schema::OutputKeys;
use super::value::{number_in, path, program, switch};
use crate::archive::Retention;
use crate::daemon::Output;
use crate::radio;

/// A petabyte and a century, which keep the conversions to bytes and to a duration in range.
const MOST_MEGABYTES: f64 = 1e9;
const MOST_DAYS: f64 = 36_500.0;
const DEFAULT_HOOK_SECONDS: f64 = 60.0;

pub(super) fn read(keys: &OutputKeys, source: &radio::Settings) -> Result<Output, Mistake> {
    let keep_iq = keys.keep_iq.get(switch)?.unwrap_or(false);
    if keep_iq && matches!(source, radio::Settings::Command(command) if !command.format.is_iq()) {
        return Err(keys.keep_iq.mistake("needs a source of IQ, but the command writes audio; use keep_audio"));
    }
    // Zero often means "no limit" elsewhere. Here it would delete everything, so it is refused.
    let limit = |range| {
        move |value: &DeValue| {
            number_in(range)(value).map_err(|remedy| format!("{remedy}; for no limit, delete the line"))
        }
    };
    Ok(Output {
        on_picture: program(keys.on_picture, time_limit(keys)?)?,
        directory: keys.directory.get(path)?.unwrap_or_else(|| "pictures".into()),
        keep_audio: keys.keep_audio.get(switch)?.unwrap_or(false),
        keep_iq,
        keep_undecoded: keys.keep_undecoded.get(switch)?.unwrap_or(true),
        best_of: keys.best_of.get(switch)?.unwrap_or(true),
        retention: Retention {
            max_bytes: keys.max_size_mb.get(limit(1.0..=MOST_MEGABYTES))?.map(|megabytes| (megabytes * 1e6) as u64),
            max_age: keys
                .max_age_days
                .get(limit(1.0..=MOST_DAYS))?
                .map(|days| Duration::from_secs_f64(days * 86_400.0)),
        },
    })
}

/// How long any of the operator's programs may run.
pub(super) fn time_limit(keys: &OutputKeys) -> Result<Duration, Mistake> {
    Ok(Duration::from_secs_f64(keys.on_picture_seconds.get(number_in(1.0..=3600.0))?.unwrap_or(DEFAULT_HOOK_SECONDS)))
}
