//! Gathers what the station hears during one pass.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use sstvd_core::dsp::argmax;
use sstvd_core::receiver::BandView;

use super::doppler::{self, CarrierSighting, DopplerFit};
use super::logbook::Entry;
use super::report::{PassOutcome, PassReport};
use super::timeline::{RadioUse, Timeline};
use super::waterfall::Waterfall;
use crate::orbit::unix_seconds;
use crate::orbit::{Pass, Sky};
use crate::util::rounding::tenths;
use crate::util::time::later;

/// Sightings are recorded this often, which is often enough to catch one packet.
const SURVEY_INTERVAL_SECONDS: f32 = 0.4;
/// Bounds the memory: enough for ten signals throughout a pass of the ISS.
const MOST_SIGHTINGS: usize = 20_000;
/// The Doppler curve is worked out at this many points, and runs straight between them.
const CURVE_POINTS: usize = 600;
/// After a longer time between two looks at the radio, the clock has jumped or the machine has slept.
const LONGEST_TICK: SignedDuration = SignedDuration::from_secs(120);
/// More than a pass can hold of the shortest mode.
const MOST_PICTURE_FILES: usize = 100;

/// What the receiver heard in one block of samples.
pub(crate) struct Observation {
    pub at: Timestamp,
    pub seconds: f64,
    pub hears_signal: bool,
    pub gain_db: Option<f32>,
    pub is_overloaded: bool,
    pub is_starved: bool,
    pub is_silent: bool,
    pub has_wrong_rate: bool,
    /// Audio has none.
    pub survey: Option<Survey>,
}

impl Observation {
    fn during(&self) -> Range<Timestamp> {
        later(self.at, -self.seconds)..self.at
    }

    fn radio_use(&self) -> RadioUse {
        match self {
            Self { is_silent: true, .. } => RadioUse::Silent,
            Self { has_wrong_rate: true, .. } => RadioUse::WrongRate,
            Self { is_overloaded: true, .. } => RadioUse::Overloaded,
            Self { is_starved: true, .. } => RadioUse::Starved,
            _ => RadioUse::Listening,
        }
    }
}

pub(crate) struct Survey {
    pub frequency_hz: u64,
    /// All that is on the air round it, even if that is nothing.
    pub seen: Vec<CarrierSighting>,
    pub band: BandView,
}

pub(crate) struct StoredPicture {
    /// Its PNG, from the archive's root.
    pub file: String,
    pub quality_db: f32,
}

/// How the radio stands, by the station's status.
#[derive(Clone, Debug, Default)]
pub(crate) struct RadioState {
    /// Since the station started.
    pub faults: u64,
    /// Why no samples come, if none do.
    pub problem: Option<String>,
    /// What it is doing, unless its samples show otherwise.
    pub doing: RadioUse,
    /// How long the station has been running.
    pub running: SignedDuration,
}

impl RadioState {
    /// By the clock as it is now, which may since have been set.
    pub(super) fn started(&self, now: Timestamp) -> Timestamp {
        now.checked_sub(self.running).unwrap_or(Timestamp::MIN)
    }
}

/// A pass that has risen and is yet to be reported.
pub(super) struct PassRecord {
    /// All but what [`Self::report`] works out.
    so_far: PassReport,
    frequencies: BTreeMap<u64, FrequencyRecord>,
    next_survey_seconds: f32,
    timeline: Timeline,
    /// When the radio was last looked at, and its count of faults then.
    noted: Option<(Timestamp, u64)>,
}

#[derive(Default)]
struct FrequencyRecord {
    listened_seconds: f64,
    gain_db: Option<f32>,
    /// With their seconds since the rise.
    sightings: Vec<(f32, CarrierSighting)>,
    waterfall: Waterfall,
}

impl PassRecord {
    /// It starts from the report of a `missed` pass, or from what an `earlier` run that was stopped in this pass had of it.
    pub fn new(missed: PassReport, earlier: Option<&Entry>) -> Self {
        let so_far = earlier.map_or(missed, |entry| entry.report.clone());
        let waterfall = earlier.and_then(|entry| Waterfall::from_png(entry.waterfall_png.as_ref()?));
        let frequency = so_far.frequency_hz.zip(waterfall).map(|(hz, waterfall)| {
            let gain_db = so_far.gain_db.map(|db| db as f32);
            (hz, FrequencyRecord { listened_seconds: so_far.listened_s, gain_db, waterfall, sightings: Vec::new() })
        });
        let timeline = Timeline::of_spans(&so_far.pass, &so_far.timeline);
        Self { so_far, frequencies: frequency.into_iter().collect(), next_survey_seconds: 0.0, timeline, noted: None }
    }

    pub fn pass(&self) -> Pass {
        self.so_far.pass
    }

    pub fn observe(&mut self, observation: &Observation) {
        let Observation { at, seconds, hears_signal, gain_db, is_overloaded, is_starved, survey, .. } = observation;
        self.timeline.mark(observation.during(), observation.radio_use());
        if !self.overlaps(*at..*at) {
            return;
        }
        let so_far = &mut self.so_far;
        so_far.outcome = so_far.outcome.max(if *hears_signal { PassOutcome::Carrier } else { PassOutcome::Nothing });
        so_far.listened_s += seconds;
        so_far.overloaded_s += seconds * f64::from(*is_overloaded);
        so_far.starved_s += seconds * f64::from(*is_starved);

        let Some(Survey { frequency_hz, seen, band }) = survey else { return };
        let Pass { rise, set, .. } = so_far.pass;
        let [risen_seconds, length_seconds] = [*at, set].map(|time| time.duration_since(rise).as_secs_f32());
        let is_full = self.frequencies.values().map(|it| it.sightings.len()).sum::<usize>() >= MOST_SIGHTINGS;
        let record = self.frequencies.entry(*frequency_hz).or_default();
        (record.listened_seconds, record.gain_db) = (record.listened_seconds + seconds, *gain_db);
        record.waterfall.draw(risen_seconds / length_seconds, band);
        if risen_seconds >= self.next_survey_seconds && !is_full && !seen.is_empty() {
            record.sightings.extend(seen.iter().map(|&sighting| (risen_seconds, sighting)));
            self.next_survey_seconds = risen_seconds + SURVEY_INTERVAL_SECONDS;
        }
    }

    /// The radio was on another satellite's frequency.
    pub fn note_elsewhere(&mut self, observation: &Observation) {
        self.timeline.mark(observation.during(), RadioUse::Elsewhere);
        self.so_far.elsewhere_s += observation.seconds * f64::from(self.overlaps(observation.at..observation.at));
    }

    pub fn has_pictures(&self) -> bool {
        self.so_far.pictures > 0
    }

    /// The station ran then, or may have, though nothing else is known of it.
    pub fn note_running(&mut self, during: Range<Timestamp>) {
        self.timeline.mark(during, RadioUse::Unknown);
    }

    /// The radio is taken to have stood like this since it was last looked at.
    pub fn note_radio(&mut self, at: Timestamp, radio: &RadioState) {
        let (since, counted) = self.noted.replace((at, radio.faults)).unwrap_or((at, radio.faults));
        let doing = if at.duration_since(since) <= LONGEST_TICK { radio.doing } else { RadioUse::Unknown };
        self.timeline.mark(since..at, doing);
        if self.overlaps(since..at) {
            self.so_far.radio_faults += radio.faults.saturating_sub(counted);
            self.so_far.radio_problem = radio.problem.clone().or(self.so_far.radio_problem.take());
        }
    }

    pub fn note_picture(&mut self, during: Range<Timestamp>) {
        if self.overlaps(during) {
            (self.so_far.outcome, self.so_far.pictures) = (PassOutcome::Pictures, self.so_far.pictures + 1);
        }
    }

    pub fn note_file(&mut self, during: Range<Timestamp>, picture: StoredPicture) {
        if !self.overlaps(during) {
            return;
        }
        let so_far = &mut self.so_far;
        so_far.consider_for_best(&picture);
        if so_far.picture_files.len() < MOST_PICTURE_FILES {
            so_far.picture_files.push(picture.file);
        }
    }

    /// The logbook's entry for all that has been heard so far.
    pub fn report(&self, sky: Option<Sky>) -> Entry {
        self.report_with(&self.timeline, sky)
    }

    /// The same, as it is to stand if the station is killed at some time in `at_risk`.
    pub fn provisional_report(&self, sky: Option<Sky>, at_risk: Range<Timestamp>) -> Entry {
        let mut timeline = self.timeline.clone();
        timeline.mark(at_risk, RadioUse::Unknown);
        self.report_with(&timeline, sky)
    }

    fn report_with(&self, timeline: &Timeline, sky: Option<Sky>) -> Entry {
        let mut report = PassReport { timeline: timeline.spans(), ..self.so_far.clone() };
        let curve = sky.and_then(|sky| self.doppler_shares(sky)).filter(|_| !self.frequencies.is_empty());
        let found = curve.as_ref().and_then(|curve| self.find_satellite(curve));
        report.satellite_heard = report.satellite_heard.max(curve.is_some().then_some(found.is_some()));
        if let Some((frequency_hz, fit)) = found.filter(|(_, fit)| Some(fit.best_cnr_db.into()) > report.best_cnr_db) {
            report.best_cnr_db = Some(tenths(fit.best_cnr_db.into()));
            // A fast crystal tunes high, so the signal comes in low.
            report.crystal_error_ppm = Some(tenths(-1e6 * f64::from(fit.error_hz) / frequency_hz as f64));
        }

        let longest = argmax(&self.frequencies, |(_, record)| record.listened_seconds as f32).map(|((hz, _), _)| *hz);
        report.frequency_hz = found.map(|(frequency_hz, _)| frequency_hz).or(longest);
        let chief = report.frequency_hz.map(|hz| &self.frequencies[&hz]);
        report.gain_db = chief.and_then(|record| record.gain_db).map(|db| tenths(db.into()));
        report.frequencies_hz.extend(self.frequencies.keys());
        report.frequencies_hz.sort_unstable();
        report.frequencies_hz.dedup();
        // A program can write samples faster than they were taken.
        let length_seconds = report.pass.set.duration_since(report.pass.rise).as_secs_f64();
        for seconds in
            [&mut report.listened_s, &mut report.elsewhere_s, &mut report.overloaded_s, &mut report.starved_s]
        {
            *seconds = tenths(seconds.min(length_seconds));
        }
        Entry {
            report: report.explained(),
            waterfall_png: chief.map(|record| record.waterfall.to_png()),
            is_under_way: false,
        }
    }

    fn overlaps(&self, during: Range<Timestamp>) -> bool {
        during.start <= self.pass().set && during.end >= self.pass().rise
    }

    /// The frequency on which a carrier followed the curve best.
    fn find_satellite(&self, curve: &[f32]) -> Option<(u64, DopplerFit)> {
        let length_seconds = self.pass().set.duration_since(self.pass().rise).as_secs_f32();
        let find = |(&frequency_hz, record): (&u64, &FrequencyRecord)| {
            let doppler_hz = |seconds: f32| {
                let position = (seconds / length_seconds).clamp(0.0, 1.0) * (CURVE_POINTS - 1) as f32;
                let (before, after) = (curve[position as usize], curve[position.ceil() as usize]);
                frequency_hz as f32 * (before + position.fract() * (after - before))
            };
            Some((frequency_hz, doppler::find(&record.sightings, doppler_hz)?))
        };
        self.frequencies.iter().filter_map(find).max_by_key(|(_, found)| found.steps)
    }

    /// The Doppler shift as a share of the frequency, from the rise to the set.
    fn doppler_shares(&self, sky: Sky) -> Option<Vec<f32>> {
        let [rise, set] = [self.pass().rise, self.pass().set].map(unix_seconds);
        let share = |point: usize| {
            let at = rise + (set - rise) * point as f64 / (CURVE_POINTS - 1) as f64;
            Some(sky.satellite.look(sky.observer, at)?.doppler_hz(1.0) as f32)
        };
        (0..CURVE_POINTS).map(share).collect()
    }
}

#[cfg(test)]
impl Observation {
    /// Audio in which nothing is heard.
    pub fn of_quiet(at: Timestamp, seconds: f64) -> Self {
        Self {
            at,
            seconds,
            hears_signal: false,
            gain_db: None,
            is_overloaded: false,
            is_starved: false,
            is_silent: false,
            has_wrong_rate: false,
            survey: None,
        }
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

    use super::*;
    use crate::orbit::passes;
    use crate::orbit::testing::{at, iss, settings};

    const RATE_HZ: f64 = 48e3;

    /// The report of the middle four minutes of a high pass in a town, through the whole receiver, with a crystal that is
    /// 30 ppm fast. The satellite is on the air for `on_ticks` of each `period_ticks`, and a tick is 50 ms.
    fn report(on_ticks: i64, period_ticks: i64, mut deviation_hz: impl FnMut(f64) -> f64) -> PassReport {
        let (satellite, settings) = (iss(), settings());
        let pass =
            passes(&satellite, &settings.main, &settings, at("2019-12-10T10:00:00Z")..at("2019-12-10T12:00:00Z"))
                .next()
                .unwrap();
        let interference = vec![
            Interference::new(Interferer::Voice, -12_500.0, 10.0),
            Interference::new(Interferer::Spur { wander_hz: 200.0, hum_hz: 0.0 }, 14_000.0, 0.0),
        ];
        // At this CNR, a carrier has an amplitude of 0.02.
        let town = Link { cnr_db: 6.0, crystal_error_ppm: 30.0, quiet_seconds: 300.0, interference, ..Link::default() };
        let input = Input::Iq { rate_hz: RATE_HZ, frequency_hz: 145.8e6, center_hz: 145.8e6 };
        let (mut receiver, mut record) = (
            Receiver::new(input, &Options::default()).unwrap(),
            PassRecord::new(PassReport::missed(pass, &settings.main, true), None),
        );
        let (mut noise, mut cycles) = (town.iq(std::iter::empty()).values(), 0.0);
        for tick in 0..4800 {
            let now = pass.peak + SignedDuration::from_millis(50 * tick - 120_000);
            let doppler_hz = satellite.look(&settings.observer, unix_seconds(now)).unwrap().doppler_hz(145.8e6);
            let mut block = noise.block(2 * 2400);
            if tick % period_ticks < on_ticks {
                for (index, sample) in (2400 * tick..).zip(bytemuck::cast_slice_mut::<_, Complex32>(&mut block)) {
                    let hz = town.nominal_hz() + doppler_hz + deviation_hz(index as f64 / RATE_HZ);
                    cycles = (cycles + hz / RATE_HZ).fract();
                    *sample += Complex32::from_polar(0.02, (TAU * cycles) as f32);
                }
            }
            receiver.feed(&block);
            let seen =
                receiver.signals().iter().map(|it| CarrierSighting { offset_hz: it.offset_hz, cnr_db: it.cnr_db });
            record.observe(&Observation {
                hears_signal: true,
                survey: Some(Survey {
                    frequency_hz: 145_800_000,
                    seen: seen.collect(),
                    band: receiver.band().unwrap(),
                }),
                ..Observation::of_quiet(now, 0.05)
            });
        }
        record.report(Some(Sky { satellite: &satellite, observer: &settings.observer })).report
    }

    #[test]
    fn a_town_alone_is_reported_as_local() {
        let report = report(0, 1, |_| 0.0);
        assert_eq!((report.satellite_heard, report.best_cnr_db, report.crystal_error_ppm), (Some(false), None, None));
        assert!(report.to_string().contains("Only signals with no Doppler curve"), "{report}");
    }

    #[test]
    fn a_repeater_or_packets_from_the_satellite_give_its_strength_and_the_crystals_error() {
        let over = |seconds: f64| 2000.0 * (TAU * 500.0 * seconds).sin();
        let (mut random, mut tone_hz, mut cycles) = (fastrand::Rng::with_seed(1), 0.0, 0.0);
        let packet = |seconds: f64| {
            if ((seconds * RATE_HZ).round() as u32).is_multiple_of(40) {
                tone_hz = if random.bool() { 1200.0 } else { 2200.0 };
            }
            cycles += tone_hz / RATE_HZ;
            3000.0 * (TAU * cycles).sin()
        };
        for report in [report(160, 400, over), report(16, 200, packet)] {
            assert_eq!(report.satellite_heard, Some(true), "{report}");
            assert!((report.crystal_error_ppm.unwrap() - 30.0).abs() < 1.0, "{report}");
            assert!((report.best_cnr_db.unwrap() - 6.0).abs() < 2.0, "{report}");
        }
    }
}
