//! What was heard in one pass.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::doppler::{self, CarrierSighting};
use super::elements::unix_seconds;
use super::pass::{Pass, Sky};
use crate::util::rounding::tenths;

/// Sightings are recorded this often, which is often enough to catch one packet.
const SURVEY_INTERVAL_SECONDS: f32 = 0.4;
/// Bounds the memory: enough for ten signals throughout a pass of the ISS.
const MOST_SIGHTINGS: usize = 20_000;
/// The Doppler curve is worked out at this many points, and runs straight between them.
const CURVE_POINTS: usize = 600;

/// What came of a pass. Its JSON is a promise: add fields, but rename none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct PassReport {
    #[serde(flatten)]
    pass: Pass,
    outcome: PassOutcome,
    pictures: u32,
    /// Whether a carrier followed the Doppler curve. `None` if no IQ came to show it.
    satellite_heard: Option<bool>,
    best_cnr_db: Option<f64>,
    /// How much too fast the radio's crystal is, beyond any correction that is set.
    crystal_error_ppm: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum PassOutcome {
    Nothing,
    Carrier,
    Pictures,
}

impl fmt::Display for PassReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pass { rise, max_elevation_deg, .. } = self.pass;
        write!(formatter, "the {max_elevation_deg:.0}° pass at {} UTC: ", rise.strftime("%H:%M"))?;
        match (self.outcome, self.pictures) {
            (PassOutcome::Nothing, _) => return write!(formatter, "nothing heard"),
            (PassOutcome::Carrier, _) => write!(formatter, "a carrier, but no picture")?,
            (PassOutcome::Pictures, 1) => write!(formatter, "1 picture")?,
            (PassOutcome::Pictures, pictures) => write!(formatter, "{pictures} pictures")?,
        }
        match (self.satellite_heard, self.best_cnr_db.zip(self.crystal_error_ppm)) {
            (_, Some((cnr_db, ppm))) => {
                write!(
                    formatter,
                    "; the satellite was heard at up to {cnr_db:.0} dB CNR, with the crystal {ppm:+.1} ppm off"
                )
            }
            (Some(_), None) => write!(formatter, "; no signal followed the satellite's Doppler curve"),
            (None, None) => Ok(()),
        }
    }
}

/// A pass that has risen and is yet to be reported.
pub(super) struct PassRecord {
    pub pass: Pass,
    outcome: PassOutcome,
    pictures: u32,
    /// For each frequency that was surveyed, its sightings, with their seconds since the rise.
    sightings: BTreeMap<u64, Vec<(f32, CarrierSighting)>>,
    next_survey_seconds: f32,
}

impl PassRecord {
    pub fn new(pass: Pass) -> Self {
        Self { pass, outcome: PassOutcome::Nothing, pictures: 0, sightings: BTreeMap::new(), next_survey_seconds: 0.0 }
    }

    pub fn hear(&mut self, during: Range<Timestamp>, heard: PassOutcome) {
        if during.start <= self.pass.set && during.end >= self.pass.rise {
            self.outcome = self.outcome.max(heard);
            self.pictures += u32::from(heard == PassOutcome::Pictures);
        }
    }

    pub fn survey(&mut self, at: Timestamp, frequency_hz: u64, seen: &[CarrierSighting]) {
        let seconds = at.duration_since(self.pass.rise).as_secs_f32();
        let is_full = self.sightings.values().map(Vec::len).sum::<usize>() >= MOST_SIGHTINGS;
        if at > self.pass.set || seconds < self.next_survey_seconds || is_full {
            return;
        }
        self.sightings.entry(frequency_hz).or_default().extend(seen.iter().map(|&sighting| (seconds, sighting)));
        if !seen.is_empty() {
            self.next_survey_seconds = seconds + SURVEY_INTERVAL_SECONDS;
        }
    }

    pub fn report(&self, sky: Option<Sky>) -> PassReport {
        let curve = sky.and_then(|sky| self.doppler_shares(sky)).filter(|_| !self.sightings.is_empty());
        let length_seconds = self.pass.set.duration_since(self.pass.rise).as_secs_f32();
        let find = |(&frequency_hz, sightings): (&u64, &Vec<_>)| {
            let curve = curve.as_ref()?;
            let doppler_hz = |seconds: f32| {
                let position = (seconds / length_seconds).clamp(0.0, 1.0) * (CURVE_POINTS - 1) as f32;
                let (before, after) = (curve[position as usize], curve[position.ceil() as usize]);
                frequency_hz as f32 * (before + position.fract() * (after - before))
            };
            Some((frequency_hz as f64, doppler::find(sightings, doppler_hz)?))
        };
        let found = self.sightings.iter().filter_map(find).max_by_key(|(_, found)| found.steps);
        PassReport {
            pass: self.pass,
            outcome: self.outcome,
            pictures: self.pictures,
            satellite_heard: curve.is_some().then_some(found.is_some()),
            best_cnr_db: found.map(|(_, found)| tenths(found.best_cnr_db.into())),
            // A fast crystal tunes high, so the signal comes in low.
            crystal_error_ppm: found
                .map(|(frequency_hz, found)| tenths(-1e6 * f64::from(found.error_hz) / frequency_hz)),
        }
    }

    /// The Doppler shift as a share of the frequency, from the rise to the set.
    fn doppler_shares(&self, sky: Sky) -> Option<Vec<f32>> {
        let [rise, set] = [self.pass.rise, self.pass.set].map(unix_seconds);
        let share = |point: usize| {
            let at = rise + (set - rise) * point as f64 / (CURVE_POINTS - 1) as f64;
            Some(sky.satellite.look(sky.observer, at)?.doppler_hz(1.0) as f32)
        };
        (0..CURVE_POINTS).map(share).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use jiff::SignedDuration;
    use num_complex::Complex32;
    use sstvd_core::Options;
    use sstvd_core::receiver::{Input, Receiver};
    use sstvd_core::simulate::{Interference, Interferer, Link};

    use super::super::passes;
    use super::super::testing::{at, iss, settings};
    use super::*;

    const RATE_HZ: f64 = 48e3;

    /// The report of the middle four minutes of a high pass in a town, through the whole receiver, with a crystal that is
    /// 30 ppm fast. `sent` is the satellite's amplitude and deviation at each time.
    fn report(mut sent: impl FnMut(f64) -> (f32, f64)) -> PassReport {
        let (satellite, settings) = (iss(), settings());
        let pass =
            passes(&satellite, &settings, at("2019-12-10T10:00:00Z")..at("2019-12-10T12:00:00Z")).next().unwrap();
        let interference = vec![
            Interference::new(Interferer::Voice, -12_500.0, 10.0),
            Interference::new(Interferer::Spur { wander_hz: 200.0, hum_hz: 0.0 }, 14_000.0, 0.0),
        ];
        // At this CNR, a carrier has an amplitude of 0.02.
        let town = Link { cnr_db: 6.0, crystal_error_ppm: 30.0, quiet_seconds: 300.0, interference, ..Link::default() };
        let input = Input::Iq { rate_hz: RATE_HZ, frequency_hz: 145.8e6, center_hz: 145.8e6 };
        let (mut receiver, mut record) = (Receiver::new(input, &Options::default()).unwrap(), PassRecord::new(pass));
        let (mut noise, mut cycles) = (town.iq(std::iter::empty()), 0.0);
        for tick in 0..4800 {
            let now = pass.peak + SignedDuration::from_millis(50 * tick - 120_000);
            let doppler_hz = satellite.look(&settings.observer, unix_seconds(now)).unwrap().doppler_hz(145.8e6);
            let sample = |(index, noise): (i64, Complex32)| {
                let (amplitude, deviation_hz) = sent(index as f64 / RATE_HZ);
                cycles = (cycles + (town.nominal_hz() + doppler_hz + deviation_hz) / RATE_HZ).fract();
                noise + Complex32::from_polar(amplitude, (TAU * cycles) as f32)
            };
            let block: Vec<Complex32> = (2400 * tick..2400 * (tick + 1)).zip(&mut noise).map(sample).collect();
            receiver.feed(bytemuck::cast_slice(&block));
            let seen =
                receiver.signals().iter().map(|it| CarrierSighting { offset_hz: it.offset_hz, cnr_db: it.cnr_db });
            record.hear(now..now, PassOutcome::Carrier);
            record.survey(now, 145_800_000, &seen.collect::<Vec<_>>());
        }
        record.report(Some(Sky { satellite: &satellite, observer: &settings.observer }))
    }

    #[test]
    fn a_town_alone_is_reported_as_local() {
        let report = report(|_| (0.0, 0.0));
        assert_eq!((report.satellite_heard, report.best_cnr_db, report.crystal_error_ppm), (Some(false), None, None));
        assert!(report.to_string().ends_with("no signal followed the satellite's Doppler curve"), "{report}");
    }

    #[test]
    fn a_repeater_or_packets_from_the_satellite_give_its_strength_and_the_crystals_error() {
        let over =
            |seconds: f64| (if seconds % 20.0 < 8.0 { 0.02 } else { 0.0 }, 2000.0 * (TAU * 500.0 * seconds).sin());
        let (mut random, mut tone_hz, mut cycles) = (fastrand::Rng::with_seed(1), 0.0, 0.0);
        let packet = |seconds: f64| {
            if ((seconds * RATE_HZ).round() as u32).is_multiple_of(40) {
                tone_hz = if random.bool() { 1200.0 } else { 2200.0 };
            }
            cycles += tone_hz / RATE_HZ;
            (if seconds % 10.0 < 0.8 { 0.02 } else { 0.0 }, 3000.0 * (TAU * cycles).sin())
        };
        for report in [report(over), report(packet)] {
            assert_eq!(report.satellite_heard, Some(true), "{report}");
            assert!((report.crystal_error_ppm.unwrap() - 30.0).abs() < 1.0, "{report}");
            assert!((report.best_cnr_db.unwrap() - 6.0).abs() < 2.0, "{report}");
        }
    }
}
