//! Orbital elements: reading them from TLE, or OMM as JSON or CSV, and propagating them.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Map, Value};
use sgp4::{Constants, Elements, MinutesSinceEpoch, Prediction};

use super::observer::{LookAngles, Observer};

const DAY_SECONDS: f64 = 86_400.0;
/// Drag and reboosts shift the ISS's passes by seconds in a week, and by minutes in a month.
const STALE_DAYS: f64 = 7.0;
/// Ten years. Propagating a high orbit takes time in proportion to the span, so a clock that is far wrong gets no
/// prediction.
const MAX_SPAN_DAYS: f64 = 3653.0;
/// From the centre of the Earth. Nothing stays in orbit below it.
const LOWEST_ORBIT_KM: f64 = 6480.0;
/// Where the first line of a TLE has the catalogue number.
const TLE_NUMBER_COLUMNS: std::ops::Range<usize> = 2..7;
/// The column by which OMM in CSV is known.
const NUMBER_COLUMN: &str = "NORAD_CAT_ID";
/// Short enough for one line of the log.
const EXCERPT_CHARACTERS: usize = 60;

/// One satellite's elements, ready to propagate.
#[derive(Clone, Debug)]
pub(crate) struct Satellite {
    pub(crate) elements: Elements,
    constants: Constants,
}

/// Why a text gave no elements.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BadElements {
    #[error("it is empty")]
    Empty,
    #[error("it is not TLE, OMM JSON or OMM CSV, and begins {0:?}")]
    UnknownFormat(String),
    #[error("it is not valid OMM JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("the CSV at line {line} is damaged: {cause}")]
    Csv { line: u64, cause: String },
    #[error("the TLE at line {line} is damaged: {cause}")]
    Tle { line: usize, cause: sgp4::TleError },
    #[error("it has no elements for catalogue number {wanted}{}", first.map_or(String::new(), |n| format!("; its first are for {n}")))]
    NotListed { wanted: u64, first: Option<u64> },
    #[error("its elements describe no possible orbit")]
    Impossible,
}

/// Elements whose `EPOCH` may name its zone, as the standard allows and the `sgp4` crate does not.
#[derive(Deserialize)]
#[serde(try_from = "Map<String, Value>")]
struct Omm(Elements);

impl TryFrom<Map<String, Value>> for Omm {
    type Error = serde_json::Error;

    fn try_from(mut fields: Map<String, Value>) -> Result<Self, Self::Error> {
        if let Some(Value::String(epoch)) = fields.get_mut("EPOCH") {
            let in_utc = epoch.trim().parse().map(|at| jiff::tz::Offset::UTC.to_datetime(at));
            *epoch = in_utc.or_else(|_| epoch.trim().parse()).map_or(epoch.clone(), |time| time.to_string());
        }
        // Some writers give every number a decimal point.
        for value in fields.values_mut() {
            if let Some(whole) = value.as_f64().filter(|&number| number == f64::from(number as u32)) {
                *value = (whole as u32).into();
            }
        }
        serde_json::from_value(fields.into()).map(Self)
    }
}

impl Satellite {
    /// Finds a satellite's newest elements in TLE (with or without names), OMM JSON (a list or one object) or CSV.
    pub(crate) fn parse(text: &str, catalog_number: u64) -> Result<Self, BadElements> {
        // Text that is copied from a web page has non-breaking spaces.
        let text = &text.trim_start_matches('\u{feff}').replace(|c: char| c.is_whitespace() && !c.is_ascii(), " ");
        let mut sets = match text.trim_start().chars().next() {
            None => return Err(BadElements::Empty),
            Some('[') => serde_json::from_str::<Vec<Omm>>(text)?.into_iter().map(|omm| omm.0).collect(),
            Some('{') => vec![serde_json::from_str::<Omm>(text)?.0],
            Some(_) => match text.lines().find(|line| line.contains(NUMBER_COLUMN)) {
                Some(heading) => parse_csv(text, heading, catalog_number)?,
                None => parse_tles(text, catalog_number)?,
            },
        };
        let first = sets.first().map(|set| set.norad_id);
        sets.retain(|set| set.norad_id == catalog_number);
        let newest = sets.into_iter().max_by_key(|set| set.datetime);
        Self::new(newest.ok_or(BadElements::NotListed { wanted: catalog_number, first })?)
    }

    pub(super) fn new(elements: Elements) -> Result<Self, BadElements> {
        let constants = Constants::from_elements(&elements).map_err(|_| BadElements::Impossible)?;
        let satellite = Self { elements, constants };
        satellite.state(satellite.epoch_unix_seconds()).ok_or(BadElements::Impossible)?;
        Ok(satellite)
    }

    /// How far `at` lies from the elements' epoch; negative before it.
    pub(crate) fn age_days(&self, at: Timestamp) -> f64 {
        (unix_seconds(at) - self.epoch_unix_seconds()) / DAY_SECONDS
    }

    /// Whether the model has the satellite in orbit then.
    pub(crate) fn is_in_orbit(&self, at: Timestamp) -> bool {
        self.state(unix_seconds(at))
            .is_some_and(|state| state.position.iter().map(|km| km * km).sum::<f64>() > LOWEST_ORBIT_KM.powi(2))
    }

    /// A warning, if the elements are too far from `at` to be trusted.
    pub fn staleness(&self, at: Timestamp) -> Option<String> {
        let days = self.age_days(at);
        if days > STALE_DAYS {
            Some(format!("the orbital elements are {days:.0} days old, so pass times may be wrong; get newer ones"))
        } else if days < -STALE_DAYS {
            Some(format!("the orbital elements are dated {:.0} days ahead; check the clock", -days))
        } else {
            None
        }
    }

    /// `None` where the model has no answer, as after the orbit has decayed.
    pub(crate) fn look(&self, observer: &Observer, unix_seconds: f64) -> Option<LookAngles> {
        Some(observer.look(&self.state(unix_seconds)?, unix_seconds))
    }

    fn state(&self, unix_seconds: f64) -> Option<Prediction> {
        let seconds = unix_seconds - self.epoch_unix_seconds();
        if seconds.abs() > MAX_SPAN_DAYS * DAY_SECONDS {
            return None;
        }
        let state = self.constants.propagate(MinutesSinceEpoch(seconds / 60.0)).ok()?;
        state.position.iter().chain(&state.velocity).all(|value| value.is_finite()).then_some(state)
    }

    fn epoch_unix_seconds(&self) -> f64 {
        self.elements.datetime.and_utc().timestamp_micros() as f64 / 1e6
    }
}

pub(crate) fn unix_seconds(at: Timestamp) -> f64 {
    at.as_duration().as_secs_f64()
}

/// A spreadsheet that writes a decimal comma separates the fields with semicolons or tabs, and may say so in a line before the
/// heading. Damage to another satellite's row does no harm.
fn parse_csv(text: &str, heading: &str, catalog_number: u64) -> Result<Vec<Elements>, BadElements> {
    let delimiter = heading.bytes().find(|byte| b",;\t".contains(byte));
    let delimiter = delimiter.ok_or_else(|| BadElements::UnknownFormat(excerpt(text)))?;
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let mut rows = builder.from_reader(text.as_bytes()).into_records().flatten();
    let headings = rows.find(|row| row.iter().any(|field| field == NUMBER_COLUMN)).unwrap_or_default();
    let with_point = |text: &str| Some(text.replace(',', ".")).filter(|number| number.parse::<f64>().is_ok());
    let mut sets = Vec::new();
    for row in rows {
        let value = |text: &str| with_point(text).unwrap_or_else(|| text.to_owned()).into();
        let fields: Map<String, Value> =
            headings.iter().zip(&row).map(|(key, text)| (key.into(), value(text))).collect();
        let number = fields.get(NUMBER_COLUMN).and_then(|number| number.as_str()?.parse().ok());
        match Omm::try_from(fields) {
            Ok(omm) => sets.push(omm.0),
            Err(cause) if number == Some(catalog_number) => {
                return Err(BadElements::Csv {
                    line: row.position().map_or(0, |it| it.line()),
                    cause: cause.to_string(),
                });
            }
            Err(_) => {}
        }
    }
    Ok(sets)
}

/// Takes each line 1 with the line after it, passing over names, blank lines and stray spaces. Damage to another
/// satellite's lines does no harm.
fn parse_tles(text: &str, catalog_number: u64) -> Result<Vec<Elements>, BadElements> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty()).peekable();
    let mut sets = Vec::new();
    while let Some((line, first)) = lines.next() {
        if !first.starts_with("1 ") {
            continue;
        }
        let second = lines.peek().map_or("", |(_, second)| second);
        match Elements::from_tle(None, first.as_bytes(), second.as_bytes()) {
            Ok(set) => sets.push(set),
            Err(cause)
                if first.get(TLE_NUMBER_COLUMNS).and_then(|number| number.trim().parse().ok())
                    == Some(catalog_number) =>
            {
                return Err(BadElements::Tle { line, cause });
            }
            Err(_) => {}
        }
    }
    if sets.is_empty() {
        return Err(BadElements::UnknownFormat(excerpt(text)));
    }
    Ok(sets)
}

/// Enough of a text for a person to recognise it.
pub(super) fn excerpt(text: &str) -> String {
    text.trim().chars().take(EXCERPT_CHARACTERS).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::ISS_CATALOG_NUMBER as ISS;
    use super::super::testing::{OMM, TLE, at, iss, seeded, vienna};
    use super::*;

    const CSV: &str = "OBJECT_NAME,OBJECT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,\
        ARG_OF_PERICENTER,MEAN_ANOMALY,EPHEMERIS_TYPE,CLASSIFICATION_TYPE,NORAD_CAT_ID,ELEMENT_SET_NO,REV_AT_EPOCH,BSTAR,\
        MEAN_MOTION_DOT,MEAN_MOTION_DDOT\r\n\
        CUT SHORT,1974-089B\r\n\
        \"ISS (ZARYA), CREWED\",1998-067A,2019-12-09T16:38:29.363424,15.50103472,.0007417,51.6439,211.2001,17.6667,\
        85.6398,0,U,25544,999,20248,.38792E-4,.1764E-4,0\r\n";

    fn refusal(text: &str) -> String {
        Satellite::parse(text, ISS).unwrap_err().to_string()
    }

    #[test]
    fn every_usual_form_gives_the_same_orbit() {
        let nameless = TLE.split_once('\n').unwrap().1;
        let untidy = format!("\u{feff}{}", TLE.replace('\n', "  \r\n\r\n"));
        let among_damaged = format!("OTHER\n1 99999U cut short\n2 99999\n\n{TLE}");
        let one_object = OMM.trim().trim_matches(['[', ']']);
        let noon = unix_seconds(at("2019-12-10T11:03:00Z"));
        let expected_deg = iss().look(&vienna(), noon).unwrap().elevation_deg;
        let pasted = TLE.replace(' ', "\u{a0}");
        let (tabs, semicolons) =
            (CSV.replace(',', "\t"), format!("sep=;\r\n{}", CSV.replace(',', ";").replace('.', ",")));
        for text in [nameless, &untidy, &among_damaged, &pasted, OMM, one_object, CSV, &tabs, &semicolons] {
            let elevation_deg = Satellite::parse(text, ISS).unwrap().look(&vienna(), noon).unwrap().elevation_deg;
            assert!((elevation_deg - expected_deg).abs() < 1e-3, "{text}");
        }
    }

    #[test]
    fn a_catalogue_number_too_large_for_a_tle_is_found_in_omm() {
        assert_eq!(Satellite::parse(&OMM.replace("25544", "100123"), 100_123).unwrap().elements.norad_id, 100_123);
    }

    #[test]
    fn each_refusal_names_its_cause() {
        assert_eq!(refusal(" \n"), "it is empty");
        assert_eq!(
            refusal("No GP data found\n"),
            "it is not TLE, OMM JSON or OMM CSV, and begins \"No GP data found\""
        );
        assert_eq!(refusal("[]"), "it has no elements for catalogue number 25544");
        assert!(refusal(&OMM.replace("25544", "7530")).ends_with("its first are for 7530"));
        assert!(refusal(&TLE.replace("51.6439", "51.6440")).starts_with("the TLE at line 2 is damaged"));
        assert!(refusal(&CSV.replace("51.6439", "x")).starts_with("the CSV at line"));
        assert!(refusal(&OMM[..100]).starts_with("it is not valid OMM JSON"));
        assert_eq!(refusal(&OMM.replace("15.50103472", "0")), "its elements describe no possible orbit");
    }

    #[test]
    fn elements_are_stale_after_a_week() {
        assert_eq!(iss().staleness(at("2019-12-16T00:00:00Z")), None);
        assert!(iss().staleness(at("2019-12-18T00:00:00Z")).unwrap().contains("8 days old"));
        assert!(iss().staleness(at("1970-01-01T00:00:00Z")).unwrap().contains("check the clock"));
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn damaged_text_is_refused_or_gives_finite_angles(
            text in prop::sample::select(vec![TLE, OMM, CSV]),
            place in any::<prop::sample::Index>(),
            cut in 0..4usize,
            damage in "[-0-9e. \né]{0,4}",
        ) {
            let start = place.index(text.len() - cut);
            let damaged = [&text[..start], &damage, &text[start + cut..]].concat();
            if let Some(look) = Satellite::parse(&damaged, ISS).ok().and_then(|found| found.look(&vienna(), 1.576e9)) {
                prop_assert!((-90.0..=90.0).contains(&look.elevation_deg));
            }
        }
    }
}
