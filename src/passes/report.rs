//! What came of one pass, and the sentence that says why.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::orbit::Pass;
use crate::orbit::Spacecraft;

/// A pass counts as heard throughout if the station listened to this share of it. Retuning takes some.
const NEARLY_ALL: f64 = 0.75;
/// An overload or starvation is blamed if it lasted for this share of the time that was listened.
const BLAMED_SHARE: f64 = 0.1;
/// Below this carrier-to-noise ratio, a picture may well have gone unnoticed.
const WEAK_CNR_DB: f64 = 0.0;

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
    /// Whether the station was paused for some of the pass.
    #[serde(default)]
    pub paused: bool,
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
    /// A pass of which the station knows nothing, because it was off.
    pub(super) fn missed(pass: Pass, sender: &Spacecraft, main: bool) -> Self {
        let report = Self {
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
            paused: false,
        };
        report.explained()
    }

    /// Whether it is one of the many passes of another satellite that bring nothing.
    pub fn is_silent(&self) -> bool {
        !self.main && self.pictures == 0 && self.satellite_heard != Some(true)
    }

    /// Writes the summary from the other fields.
    pub(super) fn explained(self) -> Self {
        let summary = match (self.outcome, &self.radio_problem) {
            (PassOutcome::Missed, None) if self.paused => "The station was paused, so it missed this pass.".to_owned(),
            (PassOutcome::Missed, None) if self.elsewhere_s > 0.0 => {
                "The radio was on other frequencies, so the pass was missed.".to_owned()
            }
            (PassOutcome::Missed, None) => "The station was off, so it missed this pass.".to_owned(),
            (PassOutcome::Missed, Some(problem)) => {
                format!("The radio was not working, so the pass was missed: {problem}.")
            }
            _ => match self.hindrance() {
                Some(hindrance) => format!("{}, and {hindrance}.", self.result()),
                None => format!("{}{}.", self.result(), self.likely_cause()),
            },
        };
        Self { summary, ..self }
    }

    fn result(&self) -> String {
        let megahertz: Vec<String> = self.frequencies_hz.iter().map(|&hz| format!("{:.3}", hz as f64 / 1e6)).collect();
        let place = if megahertz.is_empty() { String::new() } else { format!(" on {} MHz", megahertz.join(" or ")) };
        let strength = self.best_cnr_db.map(|db| format!(" at up to {db:.0} dB CNR")).unwrap_or_default();
        match (self.outcome, self.satellite_heard) {
            (PassOutcome::Pictures, _) if self.pictures == 1 => format!("1 picture was received{strength}"),
            (PassOutcome::Pictures, _) => format!("{} pictures were received{strength}", self.pictures),
            (_, Some(true)) => format!("The satellite was heard{strength} with no picture"),
            (PassOutcome::Carrier, Some(false)) => format!("Only signals with no Doppler curve were heard{place}"),
            (PassOutcome::Carrier, None) => "Tones like SSTV gave no picture".to_owned(),
            _ => format!("Nothing was heard{place}"),
        }
    }

    /// What kept the station from hearing all that it could.
    fn hindrance(&self) -> Option<String> {
        let length_seconds = self.pass.set.duration_since(self.pass.rise).as_secs_f64();
        let listened = format!("only {:.0} of its {length_seconds:.0} s were listened to", self.listened_s);
        let is_cut_short = self.listened_s + self.elsewhere_s < NEARLY_ALL * length_seconds;
        if let Some(problem) = self.radio_problem.as_ref().filter(|_| is_cut_short) {
            Some(format!("{listened}, because the radio failed: {problem}"))
        } else if self.paused {
            Some(format!("{listened}, because the station was paused"))
        } else if self.overloaded_s > BLAMED_SHARE * self.listened_s {
            Some(format!("the radio was overloaded for {:.0} s", self.overloaded_s))
        } else if self.starved_s > BLAMED_SHARE * self.listened_s {
            Some("the radio had too little gain to hear a weak signal".to_owned())
        } else if is_cut_short {
            Some(format!("{listened}, because the station was off for the rest"))
        } else if self.listened_s < BLAMED_SHARE * length_seconds {
            Some(format!("{listened}, because other satellites had the radio"))
        } else {
            None
        }
    }

    /// The end of the sentence for a station that was working.
    fn likely_cause(&self) -> &'static str {
        match (self.outcome, self.satellite_heard, self.best_cnr_db) {
            (PassOutcome::Pictures, ..) => "",
            (_, Some(true), Some(cnr_db)) if cnr_db < WEAK_CNR_DB => ", so it may have been too weak for one",
            (_, Some(true), _) => ", so it was sending something else",
            (PassOutcome::Carrier, None, _) => ", so they were too weak or too brief",
            _ => ", though the radio was working, so the satellite was silent there or the antenna did not pick it up",
        }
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

#[cfg(test)]
mod tests {
    use super::PassOutcome::{Carrier, Missed, Nothing, Pictures};
    use super::*;
    use crate::orbit::testing::{high_pass, settings};

    #[test]
    fn each_kind_of_pass_gets_the_sentence_that_explains_it() {
        let off = PassReport::missed(high_pass(), &settings().main, true);
        let quiet =
            PassReport { outcome: Nothing, listened_s: 645.0, frequencies_hz: vec![145_800_000], ..off.clone() };
        let heard =
            |outcome, db| PassReport { outcome, satellite_heard: Some(true), best_cnr_db: Some(db), ..quiet.clone() };
        let radio_problem = Some("no dongle shows on USB".to_owned());
        for (report, words) in [
            (off.clone(), "The station was off"),
            (PassReport { paused: true, ..off.clone() }, "The station was paused"),
            (PassReport { paused: true, listened_s: 600.0, ..quiet.clone() }, "because the station was paused"),
            (
                PassReport { outcome: Missed, radio_problem: radio_problem.clone(), ..off },
                "missed: no dongle shows on USB.",
            ),
            (quiet.clone(), "Nothing was heard on 145.800 MHz, though the radio was working"),
            (
                PassReport { listened_s: 60.0, radio_problem, ..quiet.clone() },
                "60 of its 645 s were listened to, because the radio",
            ),
            (PassReport { listened_s: 60.0, ..quiet.clone() }, "because the station was off"),
            (PassReport { overloaded_s: 200.0, ..quiet.clone() }, "and the radio was overloaded for 200 s."),
            (PassReport { starved_s: 645.0, ..quiet.clone() }, "too little gain"),
            (PassReport { outcome: Carrier, satellite_heard: Some(false), ..quiet.clone() }, "no Doppler curve"),
            (PassReport { outcome: Missed, elsewhere_s: 645.0, ..quiet.clone() }, "on other frequencies"),
            (PassReport { listened_s: 30.0, elsewhere_s: 615.0, ..quiet.clone() }, "other satellites had the radio"),
            (heard(Carrier, -3.0), "too weak"),
            (heard(Carrier, 12.0), "sending something else"),
            (PassReport { pictures: 2, ..heard(Pictures, 12.0) }, "2 pictures were received at up to 12 dB CNR."),
        ] {
            let summary = report.explained().summary;
            assert!(summary.contains(words) && !summary.contains(". "), "{summary}");
        }
    }
}
