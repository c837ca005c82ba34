//! What the journal holds. The catalogue keeps it as JSON, so fields may be added but none renamed.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::archive::{Encoded, PictureId};
use crate::passes::{PassReport, PassStart};
use crate::status::Handover;

/// Tells an entry from every other, in any run.
pub(crate) type EntryKey = i64;

pub(crate) struct Entry {
    pub key: EntryKey,
    pub notification: Notification,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Notification {
    /// It has been saved.
    Picture(PictureId),
    /// A picture that waits in memory, because the disk refuses it or hangs.
    #[serde(skip)]
    Unsaved(Arc<Encoded>),
    Compared(Compared),
    Highlight(Highlight),
    PassStarted(PassStart),
    PassEnded(Box<PassReport>),
    Handover(Handover),
}

/// A new picture, once best-of has compared it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Compared {
    pub picture: PictureId,
    /// Its slide at its best, from the archive's root.
    pub slide_file: String,
    pub highlights: Vec<HighlightKind>,
}

/// A picture that is worth telling a person of. `docs/reference/mqtt.md` describes every field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Highlight {
    pub event_type: HighlightKind,
    pub file: String,
    pub receptions: usize,
    pub complete: bool,
    pub snr_db: f64,
    pub picture: String,
    pub start: Timestamp,
    pub mode: String,
    pub satellite: Option<String>,
    pub frequency_hz: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum HighlightKind {
    /// The main satellite's first picture after two weeks with none.
    FirstPicture,
    NewSlide,
    SlideImproved,
}

impl HighlightKind {
    pub const ALL: [Self; 3] = [Self::FirstPicture, Self::NewSlide, Self::SlideImproved];
}

impl Notification {
    /// The stored picture that it needs.
    pub fn picture(&self) -> Option<&PictureId> {
        match self {
            Self::Picture(picture) | Self::Compared(Compared { picture, .. }) => Some(picture),
            _ => None,
        }
    }
}
