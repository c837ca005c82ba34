//! Each kind of answer: how it is typed, what the config says of it today, and how it goes into the config.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use clap::ValueEnum;
use serde::Deserialize;

use crate::config::{self, Draft, hertz_list};
use crate::daemon::Settings;
use crate::orbit::{ISS_FREQUENCIES_HZ, Locator, Spacecraft};
use crate::outputs::web::DEFAULT_LISTEN;
use crate::util::address::{Address, host_and_port};

/// The word that takes an answer back.
pub(super) const NONE: &str = "none";

/// The answers that set a section aside, as its lines then name them.
const NO_LOCATOR: &str = "--locator none";
const NO_LOCATOR_FOR_CHANNELS: &str = "channels need a locator";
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
            // The cubesats need a position, and so do channels that share the radio with the ISS.
            Self::Unknown => {
                draft.set_aside("satellite", NO_LOCATOR);
                if draft.settings().is_err() {
                    draft.set_aside("channel", NO_LOCATOR_FOR_CHANNELS);
                }
                return Ok(());
            }
            Self::Locator(locator) => draft.set("station", "locator", locator.to_string())?,
            Self::Degrees { latitude, longitude } => {
                draft.set("station", "latitude", *latitude)?;
                draft.set("station", "longitude", *longitude)?;
            }
        }
        draft.restore("satellite", NO_LOCATOR)?;
        draft.restore("channel", NO_LOCATOR_FOR_CHANNELS)
    }
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // Some locators would read as two numbers with their points of the compass.
        if let Ok(locator) = text.parse() {
            return Ok(Self::Locator(locator));
        }
        match degrees(text) {
            _ if is_none(text) => Ok(Self::Unknown),
            Some([latitude @ -90.0..=90.0, longitude @ -180.0..=180.0]) => Ok(Self::Degrees { latitude, longitude }),
            _ => Err(
                "must be a locator of 4, 6 or 8 characters, such as JN88ee, or a latitude and a longitude in degrees, such as \
                 33.9S 151.2E or -33.9, 151.2",
            ),
        }
    }
}

/// The latitude and the longitude: two signed numbers in that order, or two that each have a point of the compass.
fn degrees(text: &str) -> Option<[f64; 2]> {
    let text = text.to_ascii_uppercase();
    let is_point = |c: char| "NSEW".contains(c);
    let words = text.split(|c: char| is_point(c) || " ,°".contains(c)).filter(|word| !word.is_empty());
    let [first, second] = words.map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>()?[..] else { return None };
    let signed = |degrees: f64, point: char| if "SW".contains(point) { -degrees } else { degrees };
    match text.chars().filter(|&c| is_point(c)).collect::<Vec<_>>()[..] {
        [] => Some([first, second]),
        _ if text.contains('-') => None,
        [north @ ('N' | 'S'), east @ ('E' | 'W')] => Some([signed(first, north), signed(second, east)]),
        [east @ ('E' | 'W'), north @ ('N' | 'S')] => Some([signed(second, north), signed(first, east)]),
        _ => None,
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
    #[value(name = "2m", alias = "2 m")]
    #[serde(rename = "2m")]
    Vhf,
    #[value(name = "70cm", alias = "70 cm")]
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

impl fmt::Display for Bands {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.to_possible_value().as_ref().map_or("", |value| value.get_name()))
    }
}

/// Adds the built-in list to a config that has a position, and no satellites yet.
pub(in crate::cli) fn follow_cubesats(draft: &mut Draft) -> anyhow::Result<()> {
    let Some(orbit) = draft.settings()?.orbit.filter(|orbit| orbit.others.is_empty()) else { return Ok(()) };
    let others = Spacecraft::built_in().into_iter().filter(|it| it.catalog_number != orbit.main.catalog_number);
    draft.add_satellites(others.map(|sender| sender.name))
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Broker {
    /// A host, and a port if one was typed.
    pub place: Option<(String, Option<u16>)>,
    /// Whether it was typed as `mqtts://`. Nothing that is typed turns TLS off.
    pub wants_tls: bool,
}

impl FromStr for Broker {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const REMEDY: &str = "must be a name or an address, with any port after it and no login, such as 192.168.1.10:1883 \
                              or mqtt://pi.local";
        let (scheme, rest) = text.trim().split_once("://").unwrap_or(("mqtt", text.trim()));
        let wants_tls = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" | "tcp" => false,
            "mqtts" | "ssl" => true,
            _ => return Err(REMEDY),
        };
        let place = if is_none(text) { None } else { Some(host_and_port(rest.trim_end_matches('/')).ok_or(REMEDY)?) };
        Ok(Self { place, wants_tls })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place.clone() {
            None => formatter.write_str(NONE),
            Some((host, None)) => formatter.write_str(&host),
            Some((host, Some(port))) => Address { host, port }.fmt(formatter),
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
        for (typed, shown) in [
            ("jn88EE", "JN88ee"),
            ("-33.9 151", "-33.9, 151"),
            ("48.2,16.4", "48.2, 16.4"),
            ("None", NONE),
            ("48.2N 16.4E", "48.2, 16.4"),
            ("33.9° s, 70.6° w", "-33.9, -70.6"),
            ("E16.4 N48.2", "48.2, 16.4"),
            ("EN52", "EN52"),
            ("NN12ee", "NN12ee"),
        ] {
            assert_eq!([typed, shown].map(|it| it.parse::<Place>().unwrap().to_string()), [shown; 2]);
        }
        assert!(
            ["48,2 16,4", "91, 0", "48.2", "nan, 0", "JN8", "48N 16N", "48N 16", "-48S 16E"]
                .iter()
                .all(|it| it.parse::<Place>().is_err())
        );
        for (typed, shown) in [
            (" pi ", "pi"),
            ("pi:8883", "pi:8883"),
            ("[::1]", "::1"),
            ("[::1]:1", "[::1]:1"),
            (NONE, NONE),
            ("mqtt://pi:1884/", "pi:1884"),
        ] {
            assert_eq!([typed, shown].map(|it| it.parse::<Broker>().unwrap().to_string()), [shown; 2]);
        }
        assert!(["http://pi", "pi:70000", "mqtt://me:secret@pi"].iter().all(|it| it.parse::<Broker>().is_err()));
        assert_eq!(["mqtts://pi", "mqtt://pi"].map(|it| it.parse::<Broker>().unwrap().wants_tls), [true, false]);
        assert_eq!(Bands::from_str("2 M", true), Ok(Bands::Vhf));
    }
}
