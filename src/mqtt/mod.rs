//! Shows the archive and the station's status on an MQTT broker.
//!
//! Other threads only leave work in the [`Outbox`]. The [`Publisher`] takes it from there on a thread of its own, one
//! message at a time, and a picture stays owed until the broker has acknowledged it.

mod discovery;
mod inbox;
mod link;
mod news;
mod options;
mod outbox;
mod probe;
mod publisher;
mod size;

use std::fmt;
use std::path::PathBuf;

pub(crate) use inbox::Inbox;
pub(crate) use link::Error;
pub(crate) use outbox::{Outbox, Parcel, Ticket};
pub(crate) use probe::{Delivery, probe};
pub(crate) use publisher::Publisher;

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
    pub share_receptions: bool,
    /// The stations whose receptions join our best-of.
    pub combine_with: Vec<String>,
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

/// The station's own topics.
#[derive(Clone, Copy)]
enum Topic {
    Availability,
    Status,
    Image,
    Picture,
    Event,
    Preview,
    Best,
    Reception,
    /// Each message has a topic of its own, below this.
    News,
}

impl Topic {
    fn name(self) -> &'static str {
        match self {
            Self::Availability => "availability",
            Self::Status => "status",
            Self::Image => "image",
            Self::Picture => "picture",
            Self::Event => "event",
            Self::Preview => "preview",
            Self::Best => "best",
            Self::Reception => "reception",
            Self::News => "news",
        }
    }

    fn is_retained(self) -> bool {
        !matches!(self, Self::Event | Self::Preview)
    }
}

const ONLINE: &str = "online";
const OFFLINE: &str = "offline";

/// The values of `event_type`.
const PICTURE_EVENT: &str = "picture";
const PASS_EVENT: &str = "pass_ended";

impl Settings {
    fn topic(&self, topic: Topic) -> String {
        self.topic_of(&self.station, topic)
    }

    fn topic_of(&self, station: &str, topic: Topic) -> String {
        format!("{}/{station}/{}", self.topic_prefix, topic.name())
    }

    fn client_id(&self) -> String {
        self.client_id.clone().unwrap_or_else(|| self.unique_id())
    }

    /// What the station listens to.
    fn subscriptions(&self) -> Vec<String> {
        let own = [self.topic(Topic::Picture), format!("{}/+", self.topic(Topic::News))];
        own.into_iter().chain(self.birth_topic()).collect()
    }

    /// Where Home Assistant says that it has started.
    fn birth_topic(&self) -> Option<String> {
        self.discovery_prefix.as_ref().map(|prefix| format!("{prefix}/status"))
    }

    /// Tells this station from every other on the broker, in the characters that Home Assistant allows in an id.
    fn unique_id(&self) -> String {
        let prefix = self.topic_prefix.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        format!("{prefix}-{}", self.station)
    }

    pub fn address(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }
}
