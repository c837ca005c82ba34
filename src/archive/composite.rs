//! The JSON beside a composite. `docs/reference/archive.md` describes every field.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::reception_id::ReceptionId;
use super::sender::Sender;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CompositeSidecar {
    pub format: u32,
    pub mode: String,
    pub width: usize,
    pub height: usize,
    pub complete: bool,
    pub rows_received: usize,
    pub missing_rows: Vec<[usize; 2]>,
    pub snr_db: f32,
    pub first_heard: Timestamp,
    pub last_heard: Timestamp,
    /// Whether the rows are known to lie at their true height.
    pub anchored: bool,
    /// Versions up to 0.2 did not write this.
    pub satellite: Option<String>,
    /// Versions up to 0.3 did not write these two.
    pub sender: Option<String>,
    pub channel: Option<String>,
    pub sources: Vec<Contribution>,
    pub row_snr_db: Vec<Option<f32>>,
}

impl CompositeSidecar {
    pub fn sender(&self) -> Sender {
        Sender::of(self.sender.as_deref(), self.satellite.as_deref(), self.channel.as_deref())
    }
}

/// One reception in a composite.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contribution {
    #[serde(flatten)]
    pub id: ReceptionId,
    pub rows_received: usize,
    pub snr_db: f32,
}
