//! The `[mqtt]` section.

use std::net::Ipv6Addr;

use toml::de::DeValue;

use super::document::{Mistake, Section};
use super::value::{any_text, path, switch, text, whole_in};
use crate::mqtt::{Login, Password, Settings, Tls};

const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
/// What Mosquitto 2.1 and later allow unless told otherwise.
const DEFAULT_MAX_PACKET_BYTES: u32 = 2_000_000;
/// MQTT sends a string's length in 16 bits; this leaves room for the rest of a topic.
const MAX_TEXT_BYTES: usize = 16 * 1024;
/// Each takes up to 24 receptions' room on the disk.
const MOST_STATIONS: usize = 32;

pub(super) fn read(section: &Section, station: &str) -> Result<Option<Settings>, Mistake> {
    if !section.is_present() {
        return Ok(None);
    }
    let missing_host =
        || section.mistake("host", "is missing; add host = \"...\", or delete the [mqtt] line to do without");
    let tls = tls(section)?;
    let topic_prefix = section.get("topic_prefix", topic)?.unwrap_or_else(|| "sstvd".to_owned());
    let discovery_prefix = section.get("discovery_prefix", topic)?.unwrap_or_else(|| "homeassistant".to_owned());
    let combine_with = section.get("combine_with", stations)?.unwrap_or_default();
    if combine_with.iter().any(|other| other == station) {
        return Err(section.mistake("combine_with", "names this station itself; give each its own station.name"));
    }
    Ok(Some(Settings {
        host: section.get("host", host)?.ok_or_else(missing_host)?,
        port: section.get("port", whole_in(1..=u16::MAX))?.unwrap_or(if tls.is_some() { TLS_PORT } else { PLAIN_PORT }),
        login: login(section)?,
        tls,
        client_id: section.get("client_id", |value| short(text(value)?))?,
        station: station.to_owned(),
        topic_prefix,
        discovery_prefix: section.get("home_assistant", switch)?.unwrap_or(true).then_some(discovery_prefix),
        max_packet_bytes: section
            .get("max_packet_bytes", whole_in(10_000..=268_435_455))?
            .unwrap_or(DEFAULT_MAX_PACKET_BYTES) as usize,
        share_receptions: section.get("share_receptions", switch)?.unwrap_or(false),
        combine_with,
    }))
}

pub(super) fn stations(value: &DeValue) -> Result<Vec<String>, String> {
    let list = value.as_array().ok_or("must be a list of stations' names, such as [\"attic\"]")?;
    let mut names = list.iter().map(|name| super::station_name(name.get_ref())).collect::<Result<Vec<_>, _>>()?;
    names.sort();
    names.dedup();
    if names.len() > MOST_STATIONS {
        Err(format!("names over {MOST_STATIONS} stations; keep the best"))
    } else {
        Ok(names)
    }
}

fn login(section: &Section) -> Result<Option<Login>, Mistake> {
    let Some(username) = section.get("username", |value| short(text(value)?))? else {
        section.forbid(&["password", "password_file"], "needs a user; add username = \"...\"")?;
        return Ok(None);
    };
    let password =
        match (section.get("password", |value| short(any_text(value)?))?, section.get("password_file", path)?) {
            (Some(_), Some(_)) => {
                return Err(section.mistake("password_file", "and mqtt.password are both set; keep one"));
            }
            (None, Some(file)) => Password::File(file),
            (text, None) => Password::Text(text.unwrap_or_default()),
        };
    Ok(Some(Login { username, password }))
}

fn tls(section: &Section) -> Result<Option<Tls>, Mistake> {
    const FILES: &[&str] = &["ca_file", "cert_file", "key_file"];
    // Naming a certificate is asking for TLS: never send a password in the clear because one line was forgotten.
    if !section.get("tls", switch)?.unwrap_or(FILES.iter().any(|key| section.has(key))) {
        section.forbid(FILES, "is set, but tls is false; set tls = true, or delete this line")?;
        return Ok(None);
    }
    let identity = match (section.get("cert_file", path)?, section.get("key_file", path)?) {
        (Some(_), None) => return Err(section.mistake("cert_file", "needs its private key; add key_file = \"...\"")),
        (None, Some(_)) => return Err(section.mistake("key_file", "needs its certificate; add cert_file = \"...\"")),
        (certificate, key) => certificate.zip(key),
    };
    Ok(Some(Tls { ca_file: section.get("ca_file", path)?, identity }))
}

fn host(value: &DeValue) -> Result<String, String> {
    let host = text(value)?;
    let bare = host.trim_matches(['[', ']']);
    if bare.parse::<Ipv6Addr>().is_ok() {
        return Ok(bare.to_owned());
    }
    // A URL may hold a password, so it is not repeated.
    if host.contains([':', '/', '@', ' ']) {
        return Err("must be only a name or an address, such as \"192.168.1.10\"; port, username, password and tls \
                    have keys of their own"
            .to_owned());
    }
    Ok(host)
}

fn topic(value: &DeValue) -> Result<String, String> {
    let topic = short(text(value)?)?;
    match topic.trim_end_matches('/') {
        topic if topic.is_empty() || topic.contains(['+', '#']) || topic.starts_with('$') => {
            Err("must be a topic with no + or # in it and no $ before it, such as \"home/sstvd\"".to_owned())
        }
        topic => Ok(topic.to_owned()),
    }
}

fn short(text: String) -> Result<String, String> {
    if text.len() > MAX_TEXT_BYTES { Err(format!("is over {MAX_TEXT_BYTES} bytes long; shorten it")) } else { Ok(text) }
}
