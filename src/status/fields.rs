//! The status and its fields, under the names that its JSON has.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;
use sstvd_core::receiver::{Activity, Meter};

use super::health::Health;
use crate::archive::{PictureId, Sidecar};
use crate::passes::{Outlook, Overhead};
use crate::util::rounding::tenths;

/// Raised only if a field is removed or changes its meaning.
const FORMAT: u32 = 1;

/// The station at one moment. Its JSON is a promise: add fields, but rename none.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Status {
    format: u32,
    pub version: &'static str,
    pub station: String,
    pub started: Timestamp,
    pub state: StationState,
    /// The slug of the mode being received.
    pub mode: Option<&'static str>,
    /// How much of the picture being received has gone by.
    pub progress_percent: Option<u8>,
    /// Where the radio is listening now; `None` for a source of audio.
    pub frequency_hz: Option<u64>,
    /// The name of the channel there; `None` on a satellite's frequency.
    pub channel: Option<String>,
    /// All that it now listens on in turn. Empty where it is not known.
    pub frequencies_hz: Vec<u64>,
    /// What the samples come from, once they have come.
    pub source: Option<String>,
    /// The radio's gain there; `None` where it is not known.
    pub gain_db: Option<f32>,
    pub signal: Signal,
    pub radio: Health,
    pub disk: Health,
    pub catalogue: Health,
    /// By name. One that is not configured is `None`.
    #[serde(flatten)]
    pub outputs: BTreeMap<&'static str, Option<Health>>,
    /// The threads that finish, store and combine pictures.
    pub workers: Health,
    pub counters: Counters,
    pub last_picture: Option<LastPicture>,
    pub overhead: Option<Overhead>,
    /// Why a station that should listen only in passes listens between them too.
    pub schedule_warning: Option<String>,
    #[serde(flatten)]
    pub outlook: Outlook,
}

impl Status {
    /// A station that has yet to open its radio.
    pub fn new(station: &str, started: Timestamp) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            station: station.to_owned(),
            started,
            state: StationState::Starting,
            mode: None,
            progress_percent: None,
            frequency_hz: None,
            channel: None,
            frequencies_hz: Vec::new(),
            source: None,
            gain_db: None,
            signal: Signal::default(),
            radio: Health::failing("not opened yet"),
            disk: Health::OK,
            catalogue: Health::OK,
            outputs: ["broker", "inbox", "web", "hook", "handover", "rotator", "rig"].map(|name| (name, None)).into(),
            workers: Health::OK,
            counters: Counters::default(),
            last_picture: None,
            overhead: None,
            schedule_warning: None,
            outlook: Outlook::default(),
        }
    }

    /// Each part that can fail, by its name in the JSON.
    pub fn parts(&self) -> impl Iterator<Item = (&'static str, &Health)> {
        let outputs = self.outputs.iter().filter_map(|(name, health)| Some((*name, health.as_ref()?)));
        let own =
            [("radio", &self.radio), ("disk", &self.disk), ("catalogue", &self.catalogue), ("workers", &self.workers)];
        own.into_iter().chain(outputs)
    }

    /// `None` if it is not configured.
    pub fn output(&self, name: &str) -> Option<&Health> {
        self.outputs.get(name)?.as_ref()
    }
}

/// What the station is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StationState {
    Starting,
    Listening,
    Receiving,
    /// No samples are arriving; [`Status::radio`] says why.
    NoRadio,
    /// The radio is closed until the next pass.
    Standby,
    /// The radio is closed until a command says otherwise.
    Paused,
    Stopped,
}

/// What the receiver hears, rounded so that the JSON stays short.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Signal {
    pub heard: SignalKind,
    pub level_dbfs: Option<f32>,
    /// How far the peaks in all that is sampled are below full scale. It is negative while they clip.
    pub headroom_db: Option<f32>,
    pub cnr_db: Option<f32>,
    /// The tracked carrier's distance from [`Status::frequency_hz`].
    pub carrier_offset_hz: Option<i32>,
}

impl From<Meter> for Signal {
    fn from(meter: Meter) -> Self {
        Self {
            heard: match meter.activity {
                Activity::Quiet => SignalKind::Nothing,
                Activity::Carrier => SignalKind::Carrier,
                Activity::Tones => SignalKind::Tones,
                Activity::Picture => SignalKind::Picture,
            },
            level_dbfs: meter.level_dbfs.map(tenths),
            headroom_db: None,
            cnr_db: meter.cnr_db.map(tenths),
            carrier_offset_hz: meter.carrier_offset_hz.map(|hz| hz.round() as i32),
        }
    }
}

/// The receiver's [`Activity`], under the names that the JSON promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SignalKind {
    #[default]
    Nothing,
    Carrier,
    Tones,
    Picture,
}

/// Counts since the daemon started, but for those marked as levels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Counters {
    pub pictures: u64,
    pub incomplete_pictures: u64,
    /// Pictures that were heard, and will never be on the disk.
    pub lost_pictures: u64,
    /// Times that the radio lost samples.
    pub overflows: u64,
    /// Times that the radio failed and had to be opened again.
    pub radio_faults: u64,
    /// Pictures for which `on_picture` failed, or was not run.
    pub failed_hooks: u64,
    /// A level: the slides of the main satellite's newest event.
    pub slides: u64,
    /// A level: pictures in the archive.
    pub archived_pictures: u64,
    /// A level: pictures that have not been published yet.
    pub unpublished_pictures: u64,
    /// A level: pictures held in memory because the disk refuses or hangs.
    pub unsaved_pictures: u64,
}

/// The newest picture.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct LastPicture {
    /// The PNG, relative to the output directory.
    pub file: String,
    pub start: Timestamp,
    pub mode: String,
    pub complete: bool,
    pub callsign: Option<String>,
    pub satellite: Option<String>,
    pub channel: Option<String>,
    /// The composite that it is in, if it is in one.
    pub best_file: Option<String>,
}

impl LastPicture {
    pub fn new(id: &PictureId, sidecar: &Sidecar) -> Self {
        let Sidecar { start, mode, complete, callsign, satellite, channel, .. } = sidecar.clone();
        Self { file: id.relative_path(), start, mode, complete, callsign, satellite, channel, best_file: None }
    }
}
