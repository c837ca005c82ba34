//! The topics, and the fixed words that are sent on them.

use super::settings::Settings;
use crate::util::text::slug;

pub(super) const ONLINE: &str = "online";
pub(super) const OFFLINE: &str = "offline";

/// The words of the commands, which are Home Assistant's own.
pub(super) const ON: &str = "ON";
pub(super) const OFF: &str = "OFF";
pub(super) const PRESS: &str = "PRESS";

/// The values of `event_type`.
pub(super) const PICTURE_EVENT: &str = "picture";
pub(super) const PASS_STARTED: &str = "pass_started";
pub(super) const PASS_ENDED: &str = "pass_ended";

/// The station's own topics.
#[derive(Clone, Copy)]
pub(super) enum Topic {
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
    /// The same, for the events that are worth telling a person of.
    Highlights,
    /// These two take commands.
    Listening,
    ResumeDownloads,
}

impl Topic {
    pub(super) fn name(self) -> &'static str {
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
            Self::Highlights => "highlights",
            Self::Listening => "command/listening",
            Self::ResumeDownloads => "command/resume_downloads",
        }
    }

    pub(super) fn is_retained(self) -> bool {
        !matches!(self, Self::Event | Self::Preview)
    }
}

impl Settings {
    pub(super) fn topic(&self, topic: Topic) -> String {
        self.topic_of(&self.station, topic)
    }

    pub(super) fn topic_of(&self, station: &str, topic: Topic) -> String {
        format!("{}/{station}/{}", self.topic_prefix, topic.name())
    }

    /// A channel has an `image` and a `picture` of its own.
    pub(super) fn channel_topic(&self, channel: &str, topic: Topic) -> String {
        format!("{}/{}/channel/{}/{}", self.topic_prefix, self.station, slug(channel), topic.name())
    }

    /// What the station listens to.
    pub(super) fn subscriptions(&self) -> Vec<String> {
        let news = [Topic::News, Topic::Highlights].map(|topic| format!("{}/+", self.topic(topic)));
        let commands = [Topic::Listening, Topic::ResumeDownloads].into_iter().filter(|_| self.accepts_commands);
        let commands = commands.map(|topic| self.topic(topic));
        [self.topic(Topic::Picture)].into_iter().chain(news).chain(commands).chain(self.birth_topic()).collect()
    }

    /// Where Home Assistant says that it has started.
    pub(super) fn birth_topic(&self) -> Option<String> {
        self.discovery_prefix.as_ref().map(|prefix| format!("{prefix}/status"))
    }
}
