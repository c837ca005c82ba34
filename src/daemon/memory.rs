//! The small values that the station remembers from one run to the next, and how the catalogue stands with the records.
//!
//! The records live in memory and are written behind that, so a catalogue that fails holds nothing up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::event::Survey;
use crate::archive::catalogue::CatalogueId;
use crate::radio::gain::Remembered;
use crate::status::Health;

pub(super) const GAINS: &str = "gains";
pub(super) const NOTIFIED: &str = "notified";
pub(super) const SCHEDULE: &str = "schedule";
/// Those of the station's own values. Each output's name is a key too.
pub(super) const KEYS: [&str; 3] = [GAINS, NOTIFIED, SCHEDULE];

const RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// A gain that follows a busy neighbour must not wear the SD card. The first few changes are saved at once, so that a
/// new station's gains outlast a power cut.
const GAIN_INTERVAL: Duration = Duration::from_secs(1800);
const PROMPT_GAIN_SAVES: u32 = 8;

#[derive(Default)]
pub(super) struct Memory {
    /// The catalogue whose records have been read. `None` while they are still to be.
    pub catalogue: Option<CatalogueId>,
    pub values: Arc<BTreeMap<String, Value>>,
    /// The values as the catalogue has them.
    saved: BTreeMap<String, Value>,
    /// Whether to write even if nothing else has changed.
    pub is_changed: bool,
    /// Why the last reading or writing failed.
    problem: Option<String>,
    damage: Option<String>,
    /// In running time.
    retry_at: Duration,
    /// The catalogue is checked again from this time, if the housekeeper has seen another or none.
    check_at: Duration,
    is_in_doubt: bool,
    new_gains: BTreeMap<u32, Remembered>,
    gain_saves: u32,
    gains_saved_at: Duration,
}

impl Memory {
    pub fn get<T: DeserializeOwned + Default>(&self, key: &str) -> T {
        self.values.get(key).and_then(|value| T::deserialize(value).ok()).unwrap_or_default()
    }

    pub fn set(&mut self, key: &str, value: &impl Serialize) {
        let value = json!(value);
        if self.values.get(key) != Some(&value) {
            Arc::make_mut(&mut self.values).insert(key.to_owned(), value);
            self.is_changed = true;
        }
    }

    pub fn note_gain(&mut self, band: u32, remembered: Remembered) {
        self.new_gains.insert(band, remembered);
    }

    pub fn advance(&mut self, running: Duration, is_stopping: bool) {
        let is_due =
            is_stopping || self.gain_saves < PROMPT_GAIN_SAVES || running >= self.gains_saved_at + GAIN_INTERVAL;
        if is_due && !self.new_gains.is_empty() {
            let mut gains: BTreeMap<u32, Remembered> = self.get(GAINS);
            gains.append(&mut self.new_gains);
            self.set(GAINS, &gains);
            (self.gain_saves, self.gains_saved_at) = (self.gain_saves.saturating_add(1), running);
        }
        if self.is_in_doubt && running >= self.check_at {
            (self.is_changed, self.is_in_doubt, self.check_at) = (true, false, running + RETRY_INTERVAL);
        }
    }

    /// What this run has changed takes the place of what was stored.
    pub fn restore(&mut self, catalogue: CatalogueId, stored: BTreeMap<String, Value>) {
        for (key, value) in &stored {
            Arc::make_mut(&mut self.values).entry(key.clone()).or_insert_with(|| value.clone());
        }
        (self.catalogue, self.saved, self.is_changed) = (Some(catalogue), stored, true);
    }

    pub fn surveyed(&mut self, survey: &Survey) {
        self.is_in_doubt = survey.exists && survey.catalogue != self.catalogue;
        self.damage.clone_from(&survey.damage);
    }

    pub fn take_unsaved(&mut self) -> BTreeMap<String, Value> {
        self.is_changed = false;
        let changed = self.values.iter().filter(|(key, value)| self.saved.get(*key) != Some(value));
        changed.map(|(key, value)| (key.clone(), value.clone())).collect()
    }

    pub fn saved(&mut self, values: &BTreeMap<String, Value>) {
        self.saved.extend(values.clone());
        self.problem = None;
    }

    pub fn failed(&mut self, problem: String, running: Duration) {
        (self.problem, self.is_changed, self.retry_at) = (Some(problem), true, running + RETRY_INTERVAL);
    }

    pub fn retry(&mut self) {
        self.retry_at = Duration::ZERO;
    }

    pub fn may_try(&self, running: Duration) -> bool {
        running >= self.retry_at
    }

    /// Whether the catalogue has been read, and took what it was last given.
    pub fn is_sound(&self) -> bool {
        self.catalogue.is_some() && self.problem.is_none()
    }

    pub fn health(&self) -> Health {
        let waiting = |problem| format!("the catalogue is kept in memory for now: {problem}");
        self.problem.as_ref().map(waiting).or(self.damage.clone()).map_or(Health::OK, Health::failing)
    }
}
