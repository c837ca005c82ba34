//! Each kind of answer: how it is typed, what the config says of it today, and how it goes into the config.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use clap::ValueEnum;
use serde::Deserialize;

use crate::config::{self, Draft, hertz_list};
use crate::daemon::Settings;
use crate::orbit::{ISS_FREQUENCIES_HZ, Locator, Spacecraft};
use crate::outputs::web::DEFAULT_LISTEN;

/// The word that takes an answer back.
pub(super) const NONE: &str = "none";

/// The answers that set a section aside, as its lines then name them.
const NO_LOCATOR: &str = "--locator none";
const NO_PAGE: &str = "--page off";
pub(super) const NO_CUBESATS: &str = "--cubesats no";
pub(super) const NO_BROKER: &str = "--broker none";

pub(super) fn is_none(text: &str) -> bool {
    text.trim().eq_ignore_ascii_case(NONE)
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum YesOrNo {
    #[value(alias = "y", alias = "true")]
    Yes,
    #[value(alias = "n", alias = "false")]
    No,
}

#[derive(Clone, PartialEq)]
pub(super) struct Callsign(pub Option<String>);

pub(super) fn callsign(text: &str) -> Result<Callsign, String> {
    Ok(Callsign(if is_none(text) { None } else { Some(config::callsign(text.trim())?) }))
}

impl fmt::Display for Callsign {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.as_deref().unwrap_or(NONE))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Place {
    Unknown,
    Locator(Locator),
    Degrees { latitude: f64, longitude: f64 },
}

impl Place {
    pub fn of(draft: &Draft, settings: &Settings) -> Self {
        let degrees = |key| draft.get("station", key)?.try_into().ok();
        match (degrees("latitude").zip(degrees("longitude")), &settings.operator.locator) {
            (Some((latitude, longitude)), _) => Self::Degrees { latitude, longitude },
            (None, Some(locator)) => locator.parse().map_or(Self::Unknown, Self::Locator),
            (None, None) => Self::Unknown,
        }
    }

    pub fn write(&self, draft: &mut Draft) -> anyhow::Result<()> {
        ["locator", "latitude", "longitude"].into_iter().for_each(|key| draft.remove("station", key));
        match self {
            // The cubesats cannot be followed without a position.
            Self::Unknown => {
                draft.set_aside("satellite", NO_LOCATOR);
                return Ok(());
            }
            Self::Locator(locator) => draft.set("station", "locator", locator.to_string())?,
            Self::Degrees { latitude, longitude } => {
                draft.set("station", "latitude", *latitude)?;
                draft.set("station", "longitude", *longitude)?;
            }
        }
        draft.restore("satellite", NO_LOCATOR)
    }
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse::<f64>().ok());
        match numbers.collect::<Vec<_>>()[..] {
            _ if is_none(text) => Ok(Self::Unknown),
            [Some(latitude @ -90.0..=90.0), Some(longitude @ -180.0..=180.0)] => Ok(Self::Degrees { latitude, longitude }),
            _ => text.parse().map(Self::Locator).map_err(|_| {
                "must be a locator of 4, 6 or 8 characters, such as JN88ee, or a latitude and a longitude in degrees, negative \
                 to the south and west, such as 48.2, 16.4"
            }),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown => formatter.write_str(NONE),
            Self::Locator(locator) => locator.fmt(formatter),
            Self::Degrees { latitude, longitude } => write!(formatter, "{latitude}, {longitude}"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::cli) enum Bands {
    #[default]
    Both,
    #[value(name = "2m")]
    #[serde(rename = "2m")]
    Vhf,
    #[value(name = "70cm")]
    #[serde(rename = "70cm")]
    Uhf,
    /// The frequencies that the config has
    Keep,
}

impl Bands {
    pub(super) fn of(frequencies_hz: &[f64]) -> Self {
        Self::value_variants().iter().copied().find(|it| it.frequencies_hz() == frequencies_hz).unwrap_or(Self::Keep)
    }

    pub fn write(self, draft: &mut Draft) -> anyhow::Result<()> {
        if self == Self::Keep { Ok(()) } else { draft.set("source", "frequency_hz", hertz_list(self.frequencies_hz())) }
    }

    fn frequencies_hz(self) -> &'static [f64] {
        match self {
            Self::Both => &ISS_FREQUENCIES_HZ,
            Self::Vhf => &ISS_FREQUENCIES_HZ[..1],
            Self::Uhf => &ISS_FREQUENCIES_HZ[1..],
            Self::Keep => &[],
        }
    }
}

/// Adds the built-in list to a config that has a position, and no satellites yet.
pub(in crate::cli) fn follow_cubesats(draft: &mut Draft) -> anyhow::Result<()> {
    let Some(orbit) = draft.settings()?.orbit.filter(|orbit| orbit.others.is_empty()) else { return Ok(()) };
    let others = Spacecraft::built_in().into_iter().filter(|it| it.catalog_number != orbit.main.catalog_number);
    draft.add_satellites(others.map(|sender| sender.name))
}

/// A host, and a port if one was typed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Broker(pub Option<(String, Option<u16>)>);

impl FromStr for Broker {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let host = |host: &str| host.trim_matches(['[', ']']).to_owned();
        Ok(Self(match text.rsplit_once(':').filter(|_| host(text).parse::<Ipv6Addr>().is_err()) {
            _ if is_none(text) => None,
            None => Some((host(text), None)),
            Some((name, port)) => {
                let port = port
                    .parse()
                    .map_err(|_| "must be a name or an address, with any port after it, such as 192.168.1.10:1883")?;
                Some((host(name), Some(port)))
            }
        }))
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            None => formatter.write_str(NONE),
            Some((host, None)) => formatter.write_str(host),
            Some((host, Some(port))) if host.contains(':') => write!(formatter, "[{host}]:{port}"),
            Some((host, Some(port))) => write!(formatter, "{host}:{port}"),
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Page {
    /// Anyone on the home network
    Network,
    /// This machine alone
    Local,
    /// Nobody
    Off,
}

impl Page {
    pub fn of(settings: &Settings) -> Self {
        match &settings.web {
            None => Self::Off,
            Some(page) if page.listen.ip().is_loopback() => Self::Local,
            Some(_) => Self::Network,
        }
    }

    /// The port stays as it is.
    pub fn write(self, draft: &mut Draft) -> anyhow::Result<()> {
        let ip = match self {
            Self::Network => Ipv4Addr::UNSPECIFIED,
            Self::Local => Ipv4Addr::LOCALHOST,
            Self::Off => {
                draft.set_aside("web", NO_PAGE);
                return Ok(());
            }
        };
        draft.restore("web", NO_PAGE)?;
        let settings = draft.settings()?;
        if Self::of(&settings) == self {
            return Ok(());
        }
        let port = settings.web.map_or(DEFAULT_LISTEN, |page| page.listen).port();
        draft.set("web", "listen", SocketAddr::from((ip, port)).to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_and_a_broker_are_read_as_people_type_them_and_shown_so_that_they_read_back() {
        for (typed, shown) in
            [("jn88EE", "JN88ee"), ("-33.9 151", "-33.9, 151"), ("48.2,16.4", "48.2, 16.4"), ("None", NONE)]
        {
            assert_eq!([typed, shown].map(|it| it.parse::<Place>().unwrap().to_string()), [shown; 2]);
        }
        assert!(["48,2 16,4", "91, 0", "48.2", "nan, 0", "JN8"].iter().all(|it| it.parse::<Place>().is_err()));
        for (typed, shown) in
            [(" pi ", "pi"), ("pi:8883", "pi:8883"), ("[::1]", "::1"), ("[::1]:1", "[::1]:1"), (NONE, NONE)]
        {
            assert_eq!([typed, shown].map(|it| it.parse::<Broker>().unwrap().to_string()), [shown; 2]);
        }
        assert!(["mqtt://pi", "pi:70000"].iter().all(|it| it.parse::<Broker>().is_err()));
    }
}
