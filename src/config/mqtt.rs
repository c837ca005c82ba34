//! The `[mqtt]` section.

use std::net::Ipv6Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use toml::de::DeValue;

use super::document::{Mistake, forbid};
use super::schema::MqttKeys;
use super::station;
use super::value::{any_text, path, switch, text, whole_in};
use crate::outputs::mqtt::{Login, Password, Settings, Tls};
use crate::radio::Channel;

const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
/// What Mosquitto 2.1 and later allow unless told otherwise.
const DEFAULT_MAX_PACKET_BYTES: u32 = 2_000_000;
/// From room for every message that holds no picture, up to the largest packet that MQTT allows.
const PACKET_BYTES: RangeInclusive<u32> = 10_000..=268_435_455;
const DEFAULT_KEEP_ALIVE_SECONDS: u64 = 30;
const KEEP_ALIVE_SECONDS: RangeInclusive<u64> = 2..=3600;
/// MQTT sends a string's length in 16 bits; this leaves room for the rest of a topic.
const MAX_TEXT_BYTES: usize = 16 * 1024;
/// Bounds the disk that other stations use: up to 24 receptions are kept for each.
const MOST_STATIONS: usize = 32;

pub(super) fn read(
    keys: &MqttKeys,
    station: &str,
    channels: &[Channel],
    page_link: Option<String>,
) -> Result<Option<Settings>, Mistake> {
    if !keys.host.section_is_present() {
        return Ok(None);
    }
    let missing_host = || keys.host.mistake("is missing; add host = \"...\", or delete the [mqtt] line to do without");
    let tls = tls(keys)?;
    let topic_prefix = keys.topic_prefix.get(topic)?.unwrap_or_else(|| "sstvd".to_owned());
    let discovery_prefix = keys.discovery_prefix.get(topic)?.unwrap_or_else(|| "homeassistant".to_owned());
    let combine_with = keys.combine_with.get(stations)?.unwrap_or_default();
    if combine_with.iter().any(|other| other == station) {
        return Err(keys.combine_with.mistake("names this station itself; give each its own station.name"));
    }
    Ok(Some(Settings {
        page_link,
        channels: channels.iter().map(|channel| channel.name.clone()).collect(),
        host: keys.host.get(host)?.ok_or_else(missing_host)?,
        port: keys.port.get(whole_in(1..=u16::MAX))?.unwrap_or(if tls.is_some() { TLS_PORT } else { PLAIN_PORT }),
        login: login(keys)?,
        tls,
        client_id: keys.client_id.get(|value| short(text(value)?))?,
        station: station.to_owned(),
        topic_prefix,
        discovery_prefix: keys.home_assistant.get(switch)?.unwrap_or(true).then_some(discovery_prefix),
        max_packet_bytes: keys.max_packet_bytes.get(whole_in(PACKET_BYTES))?.unwrap_or(DEFAULT_MAX_PACKET_BYTES)
            as usize,
        keep_alive: Duration::from_secs(
            keys.keep_alive_seconds.get(whole_in(KEEP_ALIVE_SECONDS))?.unwrap_or(DEFAULT_KEEP_ALIVE_SECONDS),
        ),
        share_receptions: keys.share_receptions.get(switch)?.unwrap_or(false),
        combine_with,
        accepts_commands: keys.accept_commands.get(switch)?.unwrap_or(false),
    }))
}

/// Refuses `combine_with`, for a station that has best-of turned off.
pub(super) fn forbid_combining(keys: &MqttKeys) -> Result<(), Mistake> {
    if keys.combine_with.get(stations)?.is_some_and(|stations| !stations.is_empty()) {
        return Err(keys.combine_with.mistake("needs best-of; set output.best_of = true, or delete this line"));
    }
    Ok(())
}

fn stations(value: &DeValue) -> Result<Vec<String>, String> {
    let list = value.as_array().ok_or("must be a list of stations' names, such as [\"attic\"]")?;
    let mut names = list.iter().map(|name| station::name(name.get_ref())).collect::<Result<Vec<_>, _>>()?;
    names.sort();
    names.dedup();
    if names.len() > MOST_STATIONS {
        Err(format!("names over {MOST_STATIONS} stations; keep the best"))
    } else {
        Ok(names)
    }
}

fn login(keys: &MqttKeys) -> Result<Option<Login>, Mistake> {
    let Some(username) = keys.username.get(|value| short(text(value)?))? else {
        forbid(&[keys.password, keys.password_file], "needs a user; add username = \"...\"")?;
        return Ok(None);
    };
    let password = match (keys.password.get(|value| short(any_text(value)?))?, keys.password_file.get(path)?) {
        (Some(_), Some(_)) => {
            return Err(keys.password_file.mistake("and mqtt.password are both set; keep one"));
        }
        (None, Some(file)) => Password::File(file),
        (text, None) => Password::Text(text.unwrap_or_default()),
    };
    Ok(Some(Login { username, password }))
}

fn tls(keys: &MqttKeys) -> Result<Option<Tls>, Mistake> {
    let files = [keys.ca_file, keys.cert_file, keys.key_file];
    // Naming a certificate is asking for TLS: never send a password in the clear because one line was forgotten.
    if !keys.tls.get(switch)?.unwrap_or(files.iter().any(|key| key.is_set())) {
        forbid(&files, "is set, but tls is false; set tls = true, or delete this line")?;
        return Ok(None);
    }
    let identity = match (keys.cert_file.get(path)?, keys.key_file.get(path)?) {
        (Some(_), None) => return Err(keys.cert_file.mistake("needs its private key; add key_file = \"...\"")),
        (None, Some(_)) => return Err(keys.key_file.mistake("needs its certificate; add cert_file = \"...\"")),
        (certificate, key) => certificate.zip(key),
    };
    Ok(Some(Tls { ca_file: keys.ca_file.get(path)?, identity }))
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
