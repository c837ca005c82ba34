//! Whether the station has its radio, and why.

use serde::{Deserialize, Serialize};

/// The station is about to open its radio, or has closed it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Handover {
    /// It counts those of one run.
    pub number: u64,
    pub duty: Duty,
}

/// Why the station listens, or why it does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Duty {
    Always,
    Pass,
    /// It cannot tell when the passes are.
    NoElements,
    Standby,
    Paused,
    Stopped,
}

impl Duty {
    pub fn listens(self) -> bool {
        matches!(self, Self::Always | Self::Pass | Self::NoElements)
    }
}

impl Handover {
    /// The one for a radio that is taken, and the one for a radio that is given back.
    pub const EVENT_TYPES: [&str; 2] = ["before_listening", "after_listening"];

    /// As the broker and the operator's programs get it.
    pub fn event(self) -> serde_json::Value {
        serde_json::json!({ "event_type": Self::EVENT_TYPES[usize::from(!self.duty.listens())], "reason": self.duty })
    }
}
