//! What the broker should be retaining. It is remembered from one run to the next, because a power cut often takes the
//! station and the broker together, and Mosquitto then comes back as it was up to half an hour before.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::news::News;
use crate::archive::PictureId;

/// What tells one picture from another, in a sidecar or an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PictureKey {
    pub start: Timestamp,
    pub mode: String,
}

impl PictureKey {
    pub fn in_json(json: &[u8]) -> Option<Self> {
        serde_json::from_slice(json).ok()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ChannelRecord {
    pub saved_last: PictureId,
    /// While that one is gone, it is the channel's newest, if there is any.
    pub retained: Option<PictureId>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// The topic that it holds for. A station that has been renamed starts afresh.
    picture_topic: String,
    pub picture: Option<PictureKey>,
    /// Whether a composite was ever sent. If none was, there is none to clear.
    pub has_sent_best: bool,
    pub news: News,
    #[serde(default)]
    pub channels: BTreeMap<String, ChannelRecord>,
}

impl Record {
    /// With no record, the broker is believed.
    pub fn recall(remembered: Option<Value>, picture_topic: String) -> Self {
        let stored = remembered.and_then(|value| serde_json::from_value::<Self>(value).ok());
        stored.filter(|it| it.picture_topic == picture_topic).unwrap_or(Self { picture_topic, ..Self::default() })
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("the record is plain data")
    }
}
