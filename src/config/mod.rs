//! The config file: finds it, checks it, and turns it into each module's settings.

mod document;
mod file;
mod mqtt;
mod source;
#[cfg(test)]
mod tests;
mod value;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml::de::DeValue;

use self::document::{Document, Mistake, Schema, Section};
pub(crate) use self::source::DEFAULT_FREQUENCY_HZ;
use self::value::{choice, is_auto, number_in, path, switch, text, whole_in};
use crate::archive::{Archive, Retention};
use crate::fm::Demodulator;
use crate::orbit::{self, ElementSource, Observer};
use crate::receiver::Options;
use crate::source::live;
use crate::sstv::{Levels, Mode, UnknownMode};
use crate::station::{Output, Settings};
use crate::web::DEFAULT_LISTEN;

/// Where the config is looked for, in order, when none is named.
const DEFAULT_PATHS: [&str; 2] = ["config.toml", "/etc/sstvd/config.toml"];

#[rustfmt::skip]
const SCHEMA: &Schema = &[
    ("station", &["name", "latitude", "longitude", "altitude_m"]),
    ("source", &[
        "device", "command", "file", "frequency_hz", "sample_rate_hz", "gain_db", "ppm", "bias_tee", "antenna",
        "settings", "format", "center_hz", "iq", "channel",
    ]),
    ("decoder", &["mode", "headers", "levels", "denoise", "demodulator"]),
    ("output", &["directory", "keep_audio", "keep_iq", "keep_undecoded", "best_of", "max_size_mb", "max_age_days"]),
    ("mqtt", &[
        "host", "port", "username", "password", "password_file", "tls", "ca_file", "cert_file", "key_file",
        "client_id", "topic_prefix", "home_assistant", "discovery_prefix", "max_packet_bytes", "share_receptions",
        "combine_with",
    ]),
    ("orbit", &["catalog_number", "elements_file", "elements_url", "min_elevation_deg"]),
    ("web", &["listen"]),
];

/// A config that has passed every check that needs no device, disk or network.
pub(crate) struct Config {
    /// `None` where there was no file, and every key has its default.
    pub path: Option<PathBuf>,
    pub settings: Settings,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot read the config {}: {cause}{}", path.display(), mend(cause))]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}, {mistake}", path.display())]
    Mistaken { path: PathBuf, mistake: Mistake },
}

fn mend(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::NotFound => "; check the path, or copy config.example.toml there",
        io::ErrorKind::PermissionDenied => "; run as a user who may read it (the service's user is sstvd)",
        io::ErrorKind::IsADirectory => "; name the file itself",
        _ => "",
    }
}

impl Config {
    /// Reads the named file, or else the first of the default ones that exists.
    pub fn load(named: Option<&Path>) -> Result<Self, Error> {
        // The system's file is reported if it is out of reach. A working directory that is closed to this user, as
        // after `sudo -u`, is passed over.
        let is_there = |path: &&Path| path.try_exists().unwrap_or(path.is_absolute());
        let usual = || DEFAULT_PATHS.map(Path::new).into_iter().find(is_there);
        let path = named.or_else(usual).map(Path::to_owned);
        let bytes = match &path {
            Some(path) => file::read(path).map_err(|cause| Error::Unreadable { path: path.clone(), cause })?,
            None => Vec::new(),
        };
        match parse(&bytes) {
            Ok(settings) => Ok(Self { path, settings }),
            Err(mistake) => Err(Error::Mistaken { path: path.unwrap_or_default(), mistake }),
        }
    }
}

/// The settings of a station that has no config.
pub(crate) fn defaults() -> Settings {
    parse(b"").expect("every key has a default")
}

fn parse(bytes: &[u8]) -> Result<Settings, Mistake> {
    let text = crate::text::decode(bytes);
    let document = Document::parse(&text, SCHEMA)?;
    let name = document.section("station").get("name", station_name)?.unwrap_or_else(|| "iss".to_owned());
    let source = source::read(&document.section("source"))?;
    let output = output(&document.section("output"), &source)?;
    if !output.best_of {
        let section = document.section("mqtt");
        if section.get("combine_with", mqtt::stations)?.is_some_and(|stations| !stations.is_empty()) {
            return Err(
                section.mistake("combine_with", "needs best-of; set output.best_of = true, or delete this line")
            );
        }
    }
    Ok(Settings {
        decoder: decoder(&document.section("decoder"))?,
        mqtt: mqtt::read(&document.section("mqtt"), &name)?,
        orbit: orbit(&document, &source, &output)?,
        web: web(&document.section("web"))?,
        name,
        source,
        output,
    })
}

/// The name is one level of a topic and part of Home Assistant's ids, which allow only these characters.
fn station_name(value: &DeValue) -> Result<String, String> {
    let name = text(value)?;
    if name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
        Ok(name)
    } else {
        Err("goes into topics, so it must be at most 64 of a-z, A-Z, 0-9, - and _, such as \"roof-2\"".to_owned())
    }
}

fn decoder(section: &Section) -> Result<Options, Mistake> {
    let levels = [("auto", None), ("studio", Some(Levels::Studio)), ("full", Some(Levels::Full))];
    let demodulators = [("estimator", Demodulator::Estimator), ("discriminator", Demodulator::Discriminator)];
    let defaults = Options::default();
    Ok(Options {
        mode: section.get("mode", mode)?.unwrap_or(defaults.mode),
        headers: section.get("headers", switch)?.unwrap_or(defaults.headers),
        levels: section.get("levels", choice(&levels))?.unwrap_or(defaults.levels),
        denoise: section.get("denoise", switch)?.unwrap_or(defaults.denoise),
        demodulator: section.get("demodulator", choice(&demodulators))?.unwrap_or(defaults.demodulator),
        ..defaults
    })
}

fn mode(value: &DeValue) -> Result<Option<&'static Mode>, String> {
    if is_auto(value) {
        return Ok(None);
    }
    text(value)?.parse().map(Some).map_err(|error: UnknownMode| format!("must be \"auto\" or a mode, but {error}"))
}

fn output(section: &Section, source: &live::Settings) -> Result<Output, Mistake> {
    let keep_iq = section.get("keep_iq", switch)?.unwrap_or(false);
    if keep_iq && matches!(source, live::Settings::Command(command) if !command.format.is_iq()) {
        return Err(section.mistake("keep_iq", "needs a source of IQ, but the command writes audio; use keep_audio"));
    }
    // Zero often means "no limit" elsewhere. Here it would delete everything, so it is refused.
    let limit = |range| {
        move |value: &DeValue| number_in(range)(value).map_err(|mend| format!("{mend}; for no limit, delete the line"))
    };
    Ok(Output {
        directory: section.get("directory", path)?.unwrap_or_else(|| "pictures".into()),
        keep_audio: section.get("keep_audio", switch)?.unwrap_or(false),
        keep_iq,
        keep_undecoded: section.get("keep_undecoded", switch)?.unwrap_or(true),
        best_of: section.get("best_of", switch)?.unwrap_or(true),
        retention: Retention {
            max_bytes: section.get("max_size_mb", limit(1.0..=1e9))?.map(|megabytes| (megabytes * 1e6) as u64),
            max_age: section
                .get("max_age_days", limit(1.0..=36_500.0))?
                .map(|days| Duration::from_secs_f64(days * 86_400.0)),
        },
    })
}

fn orbit(document: &Document, source: &live::Settings, output: &Output) -> Result<Option<orbit::Settings>, Mistake> {
    let section = document.section("orbit");
    let catalog_number = section.get("catalog_number", whole_in(1..=999_999_999))?.unwrap_or(orbit::ISS_CATALOG_NUMBER);
    let min_elevation_deg = section.get("min_elevation_deg", number_in(0.0..=90.0))?.unwrap_or(0.0);
    let elements = match (section.get("elements_file", path)?, section.get("elements_url", url)?) {
        (Some(_), Some(_)) => {
            return Err(section.mistake("elements_url", "and orbit.elements_file are both set; keep one"));
        }
        (Some(file), None) => ElementSource::File(file),
        (None, url) => ElementSource::Download {
            url: url.unwrap_or_else(|| orbit::CELESTRAK_URL.to_owned()),
            cache_directory: Archive::new(&output.directory).state_directory(),
        },
    };
    let frequency_hz = source.frequencies_hz().first().copied().unwrap_or(DEFAULT_FREQUENCY_HZ);
    Ok(observer(&document.section("station"))?.map(|observer| orbit::Settings {
        observer,
        catalog_number,
        min_elevation_deg,
        frequency_hz,
        elements,
    }))
}

fn observer(section: &Section) -> Result<Option<Observer>, Mistake> {
    let degrees = |limit: f64, negative: &'static str| {
        move |value: &DeValue| {
            number_in(-limit..=limit)(value)
                .map_err(|mend| format!("{mend} (decimal degrees, negative to the {negative})"))
        }
    };
    let altitude_m = section.get("altitude_m", value::number)?.unwrap_or(0.0);
    match (section.get("latitude", degrees(90.0, "south"))?, section.get("longitude", degrees(180.0, "west"))?) {
        (None, None) => Ok(None),
        (Some(_), None) => Err(section.mistake("latitude", "needs a longitude beside it; add longitude = ...")),
        (None, Some(_)) => Err(section.mistake("longitude", "needs a latitude beside it; add latitude = ...")),
        (Some(latitude), Some(longitude)) => Observer::new(latitude, longitude, altitude_m)
            .map(Some)
            .map_err(|error| section.mistake("altitude_m", format!("is out of range: {error}"))),
    }
}

fn url(value: &DeValue) -> Result<String, String> {
    let url = text(value)?;
    if url.starts_with("https://") || url.starts_with("http://") {
        Ok(url)
    } else {
        Err("must begin with https:// or http://; for a file on this machine, use elements_file".to_owned())
    }
}

fn web(section: &Section) -> Result<Option<SocketAddr>, Mistake> {
    let listen = section.get("listen", |value| listen_address(value.as_str().unwrap_or_default()))?;
    Ok(section.is_present().then(|| listen.unwrap_or(DEFAULT_LISTEN)))
}

/// An address and a port. Where one is left out, it is the usual one.
pub(crate) fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    (text.parse().ok())
        .or_else(|| Some(SocketAddr::new(text.parse().ok()?, DEFAULT_LISTEN.port())))
        .or_else(|| Some(SocketAddr::new(DEFAULT_LISTEN.ip(), text.parse().ok()?)))
        .ok_or_else(|| {
            "must be like \"127.0.0.1:8580\" for this machine alone, or \"0.0.0.0:8580\" for the whole network".into()
        })
}
