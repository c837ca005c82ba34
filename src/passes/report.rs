//! What came of one pass.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::record::StoredPicture;
use super::timeline::{Span, Timeline};
use crate::orbit::Pass;
use crate::orbit::Spacecraft;
use crate::util::rounding::tenths;

/// One entry of the logbook. Its JSON is a promise: add fields, but rename none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PassReport {
    #[serde(flatten)]
    pub pass: Pass,
    pub satellite: String,
    pub catalog_number: u64,
    /// Whether it is the ISS, or whichever satellite the config puts in its place.
    pub main: bool,
    pub outcome: PassOutcome,
    /// Why it gave what it gave.
    pub summary: String,
    pub pictures: u32,
    /// Those that were stored, from the archive's root.
    pub picture_files: Vec<String>,
    /// The best of those, and the PSNR that is to be expected of it.
    pub best_picture: Option<String>,
    pub best_quality_db: Option<f64>,
    /// Whether a carrier followed the Doppler curve. `None` if no IQ came to show it.
    pub satellite_heard: Option<bool>,
    pub best_cnr_db: Option<f64>,
    /// How much too fast the radio's crystal is, beyond any correction that is set.
    pub crystal_error_ppm: Option<f64>,
    /// The seconds of samples that came, and of those how many clipped or had too little gain.
    pub listened_s: f64,
    pub overloaded_s: f64,
    pub starved_s: f64,
    /// The seconds for which the radio was on other satellites' frequencies.
    pub elsewhere_s: f64,
    pub frequencies_hz: Vec<u64>,
    /// The frequency that the gain and the waterfall are of: where the satellite was heard, or else listened to longest.
    pub frequency_hz: Option<u64>,
    pub gain_db: Option<f64>,
    pub radio_faults: u64,
    /// Why the radio gave no samples, if it gave none for some of the pass.
    pub radio_problem: Option<String>,
    /// What the radio did from the rise to the set. The entries of release 0.3 have none.
    #[serde(default)]
    pub timeline: Vec<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PassOutcome {
    /// Nothing was listened to.
    Missed,
    Nothing,
    Carrier,
    Pictures,
}

impl PassReport {
    /// A pass of which the station knows nothing, because it was off. It has no summary yet.
    pub(super) fn missed(pass: Pass, sender: &Spacecraft, main: bool) -> Self {
        Self {
            pass,
            satellite: sender.name.clone(),
            catalog_number: sender.catalog_number,
            main,
            outcome: PassOutcome::Missed,
            summary: String::new(),
            pictures: 0,
            picture_files: Vec::new(),
            best_picture: None,
            best_quality_db: None,
            satellite_heard: None,
            best_cnr_db: None,
            crystal_error_ppm: None,
            listened_s: 0.0,
            overloaded_s: 0.0,
            starved_s: 0.0,
            elsewhere_s: 0.0,
            frequencies_hz: Vec::new(),
            frequency_hz: None,
            gain_db: None,
            radio_faults: 0,
            radio_problem: None,
            timeline: Timeline::new(&pass).spans(),
        }
    }

    pub(super) fn consider_for_best(&mut self, picture: &StoredPicture) {
        let quality_db = Some(tenths(f64::from(picture.quality_db)));
        if quality_db > self.best_quality_db {
            (self.best_picture, self.best_quality_db) = (Some(picture.file.clone()), quality_db);
        }
    }

    /// Whether it is one of the many passes of another satellite that bring nothing.
    pub fn is_silent(&self) -> bool {
        !self.main && self.pictures == 0 && self.satellite_heard != Some(true)
    }
}

impl fmt::Display for PassReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pass { rise, max_elevation_deg, .. } = self.pass;
        write!(
            formatter,
            "the {max_elevation_deg:.0}° pass of {} at {} UTC: {}",
            self.satellite,
            rise.strftime("%H:%M"),
            self.summary
        )
    }
}

#[cfg(test)]
impl PassReport {
    /// A missed pass of the ISS.
    pub fn for_test() -> Self {
        Self::missed(crate::orbit::testing::high_pass(), &crate::orbit::testing::settings().main, true)
    }
}
