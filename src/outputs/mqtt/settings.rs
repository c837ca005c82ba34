//! Which broker to use, and how.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use crate::util::address::Address;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub host: String,
    pub port: u16,
    pub login: Option<Login>,
    pub tls: Option<Tls>,
    pub client_id: Option<String>,
    /// The station's name.
    pub station: String,
    pub topic_prefix: String,
    /// `None` keeps the station from Home Assistant.
    pub discovery_prefix: Option<String>,
    pub max_packet_bytes: usize,
    /// The time between pings. A dead link is noticed within two of these.
    pub keep_alive: Duration,
    pub share_receptions: bool,
    /// The stations whose receptions join our best-of.
    pub combine_with: Vec<String>,
    pub accepts_commands: bool,
    /// The names of the station's channels.
    pub channels: Vec<String>,
    /// Where the live page is, if there is one. It ends in `/`.
    pub page_link: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Login {
    pub username: String,
    pub password: Password,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Password {
    Text(String),
    /// Read at each connection, so that a new password needs no restart.
    File(PathBuf),
}

impl fmt::Debug for Password {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("<password>")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tls {
    /// `None` trusts the system's authorities.
    pub ca_file: Option<PathBuf>,
    /// The files of a client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Settings {
    pub fn address(&self) -> String {
        Address { host: self.host.clone(), port: self.port }.to_string()
    }

    pub(super) fn client_id(&self) -> String {
        self.client_id.clone().unwrap_or_else(|| self.unique_id())
    }

    /// Tells this station from every other on the broker, in the characters that Home Assistant allows in an id.
    pub(super) fn unique_id(&self) -> String {
        let prefix = self.topic_prefix.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        format!("{prefix}-{}", self.station)
    }
}
