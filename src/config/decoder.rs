//! The `[decoder]` section.

use toml::de::DeValue;

use super::document::Mistake;
use super::schema::DecoderKeys;
use super::value::{choice, is_auto, switch, text};
use crate::fm::Demodulator;
use crate::receiver::Options;
use crate::sstv::{Levels, Mode, UnknownMode};

pub(super) fn read(keys: &DecoderKeys) -> Result<Options, Mistake> {
    let levels = [("auto", None), ("studio", Some(Levels::Studio)), ("full", Some(Levels::Full))];
    let demodulators = [("estimator", Demodulator::Estimator), ("discriminator", Demodulator::Discriminator)];
    let defaults = Options::default();
    Ok(Options {
        mode: keys.mode.get(mode)?.unwrap_or(defaults.mode),
        headers: keys.headers.get(switch)?.unwrap_or(defaults.headers),
        levels: keys.levels.get(choice(&levels))?.unwrap_or(defaults.levels),
        denoise: keys.denoise.get(switch)?.unwrap_or(defaults.denoise),
        demodulator: keys.demodulator.get(choice(&demodulators))?.unwrap_or(defaults.demodulator),
        ..defaults
    })
}

fn mode(value: &DeValue) -> Result<Option<&'static Mode>, String> {
    if is_auto(value) {
        return Ok(None);
    }
    text(value)?.parse().map(Some).map_err(|error: UnknownMode| format!("must be \"auto\" or a mode, but {error}"))
}
