//! Finding passes: the spans in which the satellite is above the horizon.

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::elements::{Satellite, unix_seconds};
use super::observer::Observer;
use super::settings::Settings;
use crate::spacecraft::Spacecraft;

/// A pass of the ISS short enough to fall between two steps peaks under 0.02 degrees.
const STEP_SECONDS: f64 = 20.0;
const TOLERANCE_SECONDS: f64 = 0.01;
/// How far outside the span asked for a rise or set is sought. A satellite that stays up longer makes no passes.
const LONGEST_PASS_SECONDS: f64 = 86_400.0;

/// One pass, from horizon to horizon. Its JSON is a promise: add fields, but rename none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pass {
    pub rise: Timestamp,
    pub peak: Timestamp,
    pub set: Timestamp,
    pub max_elevation_deg: f64,
    pub rise_azimuth_deg: u16,
    pub peak_azimuth_deg: u16,
    pub set_azimuth_deg: u16,
    pub doppler_at_rise_hz: i64,
}

/// The passes that overlap `span`, in order and whole: one under way at either end has its true rise and set.
pub(crate) fn passes<'a>(
    satellite: &'a Satellite,
    sender: &Spacecraft,
    settings: &'a Settings,
    span: Range<Timestamp>,
) -> impl Iterator<Item = Pass> + use<'a> {
    let frequency_hz = sender.frequencies_hz[0];
    let sky = Sky { satellite, observer: &settings.observer };
    let (start, end) = (unix_seconds(span.start), unix_seconds(span.end));
    let mut cursor = if sky.is_up(start) {
        sky.crossing(start, start - LONGEST_PASS_SECONDS).map(|rise| rise - 1.0)
    } else {
        Some(start)
    };
    std::iter::from_fn(move || {
        let rise = sky.crossing(cursor.filter(|&cursor| cursor < end)?, end)?;
        let set = sky.crossing(rise, rise + LONGEST_PASS_SECONDS)?;
        cursor = Some(set);
        sky.pass(rise, set, frequency_hz)
    })
    .filter(|pass| pass.max_elevation_deg >= settings.min_elevation_deg)
}

/// A satellite over an observer, as a function of Unix time in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Sky<'a> {
    pub satellite: &'a Satellite,
    pub observer: &'a Observer,
}

impl Sky<'_> {
    /// Where the model has no answer the satellite counts as down.
    pub fn elevation_deg(self, at: f64) -> f64 {
        self.satellite.look(self.observer, at).map_or(f64::NEG_INFINITY, |look| look.elevation_deg)
    }

    /// When the satellite is highest, by ternary search: a low orbit peaks only once in a pass.
    pub fn peak(self, mut early: f64, mut late: f64) -> f64 {
        while late - early > TOLERANCE_SECONDS {
            let third = (late - early) / 3.0;
            if self.elevation_deg(early + third) < self.elevation_deg(late - third) {
                early += third;
            } else {
                late -= third;
            }
        }
        early.midpoint(late)
    }

    fn is_up(self, at: f64) -> bool {
        self.elevation_deg(at) > 0.0
    }

    /// Just past the first crossing of the horizon on the way from `from` to `to`, which may be earlier.
    fn crossing(self, from: f64, to: f64) -> Option<f64> {
        let was_up = self.is_up(from);
        let steps = ((to - from).abs() / STEP_SECONDS).ceil();
        let step = (to - from) / steps;
        let mut past = (1..=steps as u64).map(|n| from + n as f64 * step).find(|&at| self.is_up(at) != was_up)?;
        let mut before = past - step;
        while (past - before).abs() > TOLERANCE_SECONDS {
            let middle = before.midpoint(past);
            if self.is_up(middle) == was_up {
                before = middle;
            } else {
                past = middle;
            }
        }
        Some(past)
    }

    fn pass(self, rise: f64, set: f64, frequency_hz: f64) -> Option<Pass> {
        let peak = self.peak(rise, set);
        let look = |at| self.satellite.look(self.observer, at);
        let azimuth_deg = |at| Some(look(at)?.azimuth_deg.round() as u16 % 360);
        let to_a_second = |at: f64| Timestamp::from_second(at.round() as i64).ok();
        Some(Pass {
            rise: to_a_second(rise)?,
            peak: to_a_second(peak)?,
            set: to_a_second(set)?,
            max_elevation_deg: (look(peak)?.elevation_deg * 100.0).round() / 100.0,
            rise_azimuth_deg: azimuth_deg(rise)?,
            peak_azimuth_deg: azimuth_deg(peak)?,
            set_azimuth_deg: azimuth_deg(set)?,
            doppler_at_rise_hz: look(rise)?.doppler_hz(frequency_hz).round() as i64,
        })
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;
    use proptest::prelude::*;

    use super::super::testing::{OMM, at, iss, seeded, settings};
    use super::*;

    fn between(settings: &Settings, start: &str, end: &str) -> Vec<Pass> {
        passes(&iss(), &settings.main, settings, at(start)..at(end)).collect()
    }

    #[test]
    fn a_pass_under_way_is_given_whole() {
        let whole = between(&settings(), "2019-12-10T10:00:00Z", "2019-12-10T12:00:00Z");
        assert_eq!(whole.len(), 1);
        let [under_way] = between(&settings(), "2019-12-10T11:02:00Z", "2019-12-10T11:03:00Z")[..] else { panic!() };
        assert_eq!((under_way.rise, under_way.set), (whole[0].rise, whole[0].set));
    }

    #[test]
    fn the_iss_goes_from_west_to_east() {
        let pass = between(&settings(), "2019-12-10T10:00:00Z", "2019-12-10T12:00:00Z")[0];
        assert!((180..270).contains(&pass.rise_azimuth_deg) && (0..90).contains(&pass.set_azimuth_deg), "{pass:?}");
    }

    #[test]
    fn low_passes_can_be_left_out() {
        let high = Settings { min_elevation_deg: 50.0, ..settings() };
        assert_eq!(between(&high, "2019-12-10T00:00:00Z", "2019-12-11T00:00:00Z").len(), 3);
    }

    #[test]
    fn a_geostationary_satellite_makes_no_passes_from_either_side_of_the_earth() {
        let still =
            Satellite::parse(&OMM.replace("15.50103472", "1.00273").replace("51.6439", "0.01"), 25_544).unwrap();
        for longitude_deg in [50.0, -130.0] {
            let settings = Settings { observer: Observer::new(0.0, longitude_deg, 0.0).unwrap(), ..settings() };
            assert_eq!(
                passes(&still, &settings.main, &settings, at("2019-12-10T00:00:00Z")..at("2019-12-12T00:00:00Z"))
                    .count(),
                0
            );
        }
    }

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn passes_are_in_order_and_cover_just_the_time_above_the_horizon(
            latitude_deg in -90.0..=90.0,
            longitude_deg in -180.0..=180.0,
        ) {
            let settings = Settings { observer: Observer::new(latitude_deg, longitude_deg, 0.0).unwrap(), ..settings() };
            let found = between(&settings, "2019-12-10T00:00:00Z", "2019-12-11T00:00:00Z");
            prop_assert!(found.iter().flat_map(|pass| [pass.rise, pass.peak, pass.set]).is_sorted());
            let sky = Sky { satellite: &iss(), observer: &settings.observer };
            for minute in 0..1440 {
                let now = at("2019-12-10T00:00:00Z") + SignedDuration::from_mins(minute);
                let elevation_deg = sky.elevation_deg(unix_seconds(now));
                match found.iter().find(|pass| (pass.rise..pass.set).contains(&now)) {
                    Some(pass) => prop_assert!((-0.1..pass.max_elevation_deg + 0.01).contains(&elevation_deg)),
                    None => prop_assert!(elevation_deg < 0.1),
                }
            }
        }
    }
}
