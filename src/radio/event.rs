//! What the radio's thread reports, and what it may look at. None of it waits for the disk or the network.

use std::sync::Arc;

use jiff::Timestamp;
use sstvd_core::Mode;
use sstvd_core::receiver::Reception;

use super::channel::Channel;
use super::gain::Remembered;
use crate::passes::{Clock, Observation};
use crate::status::{Monitor, SharedStatus, Signal};

pub(crate) enum RadioEvent {
    /// The receive loop has gone round with no samples.
    Alive,
    /// It has gone round with no source open, because the radio is lent.
    Closed,
    /// The first samples of a source have come.
    Working {
        source: String,
        /// Whether it can tune to 20 m.
        reaches_hf: bool,
        sample_problem: Option<String>,
    },
    /// Samples come, but their gain, their rate or their silence will cost pictures.
    SampleProblem(Option<String>),
    Fault(String),
    Overflow,
    /// One for each half second of samples, and one at once when the tuning, the gain or the kind of signal changes.
    Reading(Reading),
    /// All that the radio now listens on in turn.
    Frequencies(Vec<u64>),
    /// A band's gain, to be remembered.
    Gain(u32, Remembered),
    PictureStarted(&'static Mode),
    /// In percent.
    Progress(u8),
    PictureEnded,
    /// The finisher had no room for it.
    PictureLost,
    /// The receiver panicked, and a new one takes its place.
    ReceiverFailed,
}

pub(crate) struct Reading {
    pub signal: Signal,
    pub frequency_hz: Option<u64>,
    pub channel: Option<Arc<Channel>>,
    pub gain_db: Option<f32>,
    /// One for each block since the last reading, while a satellite is up.
    pub observations: Vec<Observation>,
}

/// What goes to the finisher.
pub(crate) enum Heard {
    Picture(TimedReception),
    /// Tones that gave no picture.
    Undecoded {
        start: Timestamp,
        audio: Vec<f32>,
    },
}

pub(crate) struct TimedReception {
    pub reception: Box<Reception>,
    /// When the receiver's clock read zero.
    pub origin: Timestamp,
    pub frequency_hz: Option<u64>,
    pub channel: Option<Arc<Channel>>,
    pub gain_db: Option<f32>,
}

#[derive(Clone)]
pub(crate) struct RadioContext {
    pub report: Arc<dyn Fn(RadioEvent) + Send + Sync>,
    pub status: SharedStatus,
    pub monitor: Monitor,
    pub clock: Clock,
}

impl RadioContext {
    pub(super) fn report(&self, event: RadioEvent) {
        (self.report)(event);
    }
}
