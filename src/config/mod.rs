//! The config file: finds it, checks it, and turns it into each module's settings.

mod channel;
mod decoder;
mod document;
mod draft;
mod mqtt;
mod orbit;
mod output;
mod satellite;
mod schema;
mod shack;
mod source;
mod station;
#[cfg(test)]
mod tests;
mod value;
mod web;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use self::document::{Document, Mistake};
pub(crate) use self::draft::{Draft, hertz_list};
use self::schema::{Keys, SCHEMA};
pub(crate) use self::source::{DEFAULT_FREQUENCY_HZ, RTL_TCP_PORT};
pub(crate) use self::station::callsign;
pub(crate) use self::web::listen_address;
use crate::daemon::Settings;
use crate::util::files;

/// Every key, with its explanation.
pub(crate) const EXAMPLE: &str = include_str!("../../config.example.toml");
/// Far more than any config, and little enough that a recording named by mistake is refused at once.
const MAX_BYTES: u64 = 256 * 1024;
/// Where the config is looked for, in order, when none is named.
pub(crate) const DEFAULT_PATHS: [&str; 2] = ["config.toml", "/etc/sstvd/config.toml"];

/// A config that has passed every check that needs no device, disk or network.
pub(crate) struct Config {
    /// `None` where there was no file, and every key has its default.
    pub path: Option<PathBuf>,
    pub settings: Settings,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot read the config {}: {cause}{}", path.display(), remedy(cause))]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}, {mistake}", path.display())]
    Mistaken { path: PathBuf, mistake: Mistake },
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::NotFound => "; check the path, or make the file with `sstvd setup` or from config.example.toml",
        io::ErrorKind::PermissionDenied => "; run as a user who may read it (the service's user is sstvd)",
        io::ErrorKind::IsADirectory => "; name the file itself",
        _ => "",
    }
}

impl Config {
    /// Reads the named file, or else the first of the default ones that exists.
    pub fn load(named: Option<&Path>) -> Result<Self, Error> {
        let path = find(named);
        let bytes = match &path {
            Some(path) => read(path).map_err(|cause| Error::Unreadable { path: path.clone(), cause })?,
            None => Vec::new(),
        };
        match parse(&bytes) {
            Ok(settings) => Ok(Self { path, settings }),
            Err(mistake) => Err(Error::Mistaken { path: path.unwrap_or_default(), mistake }),
        }
    }
}

/// The named file, or else the first of the default ones that exists.
pub(crate) fn find(named: Option<&Path>) -> Option<PathBuf> {
    // The system's file is reported if it is out of reach. A working directory that is closed to this user, as after
    // `sudo -u`, is passed over.
    let is_there = |path: &&Path| path.try_exists().unwrap_or(path.is_absolute());
    named.or_else(|| DEFAULT_PATHS.map(Path::new).into_iter().find(is_there)).map(Path::to_owned)
}

/// The settings of a station that has no config.
pub(crate) fn defaults() -> Settings {
    parse(b"").expect("every key has a default")
}

pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is over {} KiB, so it cannot be a config", MAX_BYTES / 1024));
    files::read_at_most(File::open(path)?, MAX_BYTES)?.ok_or_else(too_large)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Settings, Mistake> {
    let text = crate::util::text::decode(bytes);
    let document = Document::parse(&text, SCHEMA)?;
    let keys = Keys::of(&document);
    let name = keys.station.name.get(station::name)?.unwrap_or_else(|| "iss".to_owned());
    let source = source::read(&keys.source)?;
    let output = output::read(&keys.output, &source)?;
    if !output.best_of {
        mqtt::forbid_combining(&keys.mqtt)?;
    }
    let orbit = orbit::read(&keys, &source, &output)?;
    let channels = channel::read(&keys, &source, orbit.as_ref())?;
    Ok(Settings {
        shack: shack::read(&keys, &source, orbit.as_ref(), output::time_limit(&keys.output)?)?,
        decoder: decoder::read(&keys.decoder)?,
        mqtt: mqtt::read(&keys.mqtt, &name, &channels, web::link(&keys.web)?)?,
        web: web::read(&keys.web)?,
        operator: station::operator(&keys.station, &name)?,
        simulated_clock: None,
        name,
        source,
        output,
        orbit,
        channels,
    })
}
