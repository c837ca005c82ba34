//! The `[decoder]` section.

use sstvd_core::{Demodulator, Levels, Mode, Options, UnknownMode};
use toml::de::DeValue;

use super::document::Mistake;
use super::schema::DecoderKeys;
use super::value::{choice, is_auto, switch, text};

pub(super) fn read(keys: &DecoderKeys) -> Result<Options, Mistake> {
    let levels = [("auto", None), ("studio", Some(Levels::Studio)), ("full", Some(Levels::Full))];
    let demodulators = [("estimator", Demodulator::Estimator), ("discriminator", Demodulator::Discriminator)];
    let mut options = Options::default();
    options.mode = keys.mode.get(mode)?.unwrap_or(options.mode);
    options.headers = keys.headers.get(switch)?.unwrap_or(options.headers);
    options.levels = keys.levels.get(choice(&levels))?.unwrap_or(options.levels);
    options.denoise = keys.denoise.get(switch)?.unwrap_or(options.denoise);
    options.demodulator = keys.demodulator.get(choice(&demodulators))?.unwrap_or(options.demodulator);
    Ok(options)
}

fn mode(value: &DeValue) -> Result<Option<&'static Mode>, String> {
    if is_auto(value) {
        return Ok(None);
    }
    text(value)?.parse().map(Some).map_err(|error: UnknownMode| format!("must be \"auto\" or a mode, but {error}"))
}
