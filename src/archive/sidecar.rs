//! The JSON beside each picture. `docs/reference/archive.md` describes every field.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sstvd_core::{Picture, describe};

use super::layout::FORMAT;
use super::sender::{Evidence, Sender, receiver_by_name};
use crate::util::rounding::tenths;

/// The facts about a reception that do not come from its signal.
#[derive(Clone, Debug, Default)]
pub(crate) struct Circumstances {
    /// When the first line that was heard began.
    pub start: Timestamp,
    /// Whether nothing but a file's modification time gave that.
    pub start_is_guess: bool,
    pub frequency_hz: Option<u64>,
    pub gain_db: Option<f32>,
    pub sender: Sender,
    /// `None` for our own reception.
    pub received_by: Option<String>,
    pub elevation_deg: Option<f32>,
    /// The name of the file that it was decoded from.
    pub recording: Option<String>,
}

/// What is known of one reception. Names are kept as text, so that those of a later version can still be read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sidecar {
    pub format: u32,
    /// The mode's slug.
    pub mode: String,
    pub width: usize,
    pub height: usize,
    pub complete: bool,
    pub callsign: Option<String>,
    pub start: Timestamp,
    pub end: Timestamp,
    pub rows_received: usize,
    /// The first and the last row of each run that never came.
    pub missing_rows: Vec<[usize; 2]>,
    /// Version 0.1 did not write this.
    #[serde(default)]
    pub joins: Vec<JoinRecord>,
    pub found_by: String,
    pub levels: String,
    pub frequency_hz: Option<u64>,
    /// Versions up to 0.2 did not write these two.
    pub gain_db: Option<f32>,
    pub satellite: Option<String>,
    /// Versions up to 0.3 did not write these four.
    pub sender: Option<String>,
    pub channel: Option<String>,
    pub received_by: Option<String>,
    #[serde(default)]
    pub start_is_guess: bool,
    pub elevation_deg: Option<f32>,
    pub snr_db: f32,
    pub tone_offset_hz: f32,
    pub clock_error_ppm: f32,
    pub carrier: Option<CarrierRecord>,
    /// The name of the file that it was decoded from.
    pub recording: Option<String>,
    /// The names of the files kept beside it.
    pub unfiltered: Option<String>,
    pub audio: Option<String>,
    pub iq: Option<String>,
    pub capture: Option<String>,
    pub row_snr_db: Vec<Option<f32>>,
}

/// A place where samples were lost or added.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct JoinRecord {
    pub row: usize,
    pub doubtful: bool,
}

/// The FM carrier, where the input was IQ.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CarrierRecord {
    pub start_offset_hz: f32,
    pub end_offset_hz: f32,
    pub cnr_db: f32,
}

impl Sidecar {
    pub(super) fn new(picture: &Picture, circumstances: Circumstances) -> Self {
        let Circumstances {
            start,
            start_is_guess,
            frequency_hz,
            gain_db,
            sender,
            received_by,
            elevation_deg,
            recording,
        } = circumstances;
        let [sender, satellite, channel] = sender.fields();
        let start_ms = start.as_millisecond();
        let end_ms = start_ms.saturating_add(((picture.end_seconds - picture.start_seconds) * 1000.0) as i64);
        let [start, end] = [start_ms, end_ms].map(|ms| Timestamp::from_millisecond(ms).unwrap_or(start));
        Self {
            format: FORMAT,
            mode: picture.mode.slug().to_owned(),
            width: picture.mode.width(),
            height: picture.mode.height(),
            complete: picture.is_complete(),
            callsign: picture.callsign.clone(),
            start,
            end,
            rows_received: picture.rows_received(),
            missing_rows: missing_rows(&picture.row_snr_db),
            joins: picture.joins.iter().map(|join| JoinRecord { row: join.row, doubtful: join.doubtful }).collect(),
            found_by: describe::found_by(picture.found_by).to_owned(),
            levels: describe::levels(picture.levels).to_owned(),
            frequency_hz,
            gain_db: gain_db.map(finite_tenths),
            satellite,
            sender,
            channel,
            received_by,
            start_is_guess,
            elevation_deg: elevation_deg.map(finite_tenths),
            snr_db: finite_tenths(picture.snr_db()),
            tone_offset_hz: finite_tenths(picture.tone_offset_hz),
            clock_error_ppm: finite_tenths(picture.clock_error_ppm),
            carrier: picture.carrier.map(|carrier| CarrierRecord {
                start_offset_hz: finite_tenths(carrier.start_offset_hz),
                end_offset_hz: finite_tenths(carrier.end_offset_hz),
                cnr_db: finite_tenths(carrier.cnr_db),
            }),
            recording,
            unfiltered: None,
            audio: None,
            iq: None,
            capture: None,
            row_snr_db: picture.row_snr_db.iter().map(|snr_db| snr_db.map(finite_tenths)).collect(),
        }
    }

    pub fn sender(&self) -> Sender {
        Sender::of(self.sender.as_deref(), self.satellite.as_deref(), self.channel.as_deref())
    }

    pub fn set_sender(&mut self, sender: &Sender) {
        [self.sender, self.satellite, self.channel] = sender.fields();
    }

    /// Gives a sidecar that does not say whose its picture is the sender and the receiver that its other fields show.
    pub(super) fn with_origin(mut self) -> Self {
        if self.sender.is_none() {
            let Self { frequency_hz, elevation_deg, .. } = self;
            let offsets_hz = self.carrier.map(|it| [it.start_offset_hz, it.end_offset_hz]);
            let evidence = Evidence { frequency_hz, callsign: self.callsign.as_deref(), elevation_deg, offsets_hz };
            self.set_sender(&self.sender().weighed(&evidence));
            self.received_by = self.recording.as_deref().and_then(receiver_by_name);
        }
        self
    }

    /// The sidecar as it is stored.
    pub fn to_json(&self) -> Vec<u8> {
        to_json(self)
    }
}

/// One line of JSON.
pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    let mut json = serde_json::to_vec(value).expect("plain data with text for keys is always valid JSON");
    json.push(b'\n');
    json
}

/// Rounds a figure for storing, and makes it finite. JSON has no infinity and no NaN, and the `null` that would stand
/// for one could not be read back.
pub(crate) fn finite_tenths(value: f32) -> f32 {
    const LIMIT: f32 = i32::MAX as f32 / 10.0;
    match tenths(value) {
        // Negative zero is stored as zero.
        rounded if rounded.is_nan() || rounded == 0.0 => 0.0,
        rounded => rounded.clamp(-LIMIT, LIMIT),
    }
}

/// The first and the last row of each run that has no signal.
pub(crate) fn missing_rows(row_snr_db: &[Option<f32>]) -> Vec<[usize; 2]> {
    let mut runs: Vec<[usize; 2]> = Vec::new();
    for row in (0..row_snr_db.len()).filter(|&row| row_snr_db[row].is_none()) {
        match runs.last_mut() {
            Some([_, last]) if *last + 1 == row => *last = row,
            _ => runs.push([row, row]),
        }
    }
    runs
}
