//! A simulated pass as a source, for the demo.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use sstvd_core::Mode;
use sstvd_core::receiver::Input;
use sstvd_core::simulate::{Fade, Link, Transmission, Values, test_card};

use super::interface::{Fault, SampleBlock, Source};
use crate::orbit::{self, ElementSource, Observer, Spacecraft};
use crate::passes::Clock;
use crate::util::time::later;

const RATE_HZ: f64 = 48_000.0;
const FREQUENCY_HZ: f64 = 145.8e6;
const BLOCK_SAMPLES: usize = 4096;
/// The silence before and after each picture.
const QUIET_SECONDS: f64 = 5.0;
/// Few, so that a slide soon comes round again and there is a best-of to see.
const SLIDES: u32 = 2;

/// The simulation ends this long before the present, so that its whole pass is over and has been reported by then.
const AGO_SECONDS: f64 = 420.0;
/// The made-up orbit crosses the equator at longitude zero in the middle of the simulation. From this latitude and
/// longitude it is then 600 km away, as the simulator's Doppler curve has it.
const POSITION_DEG: (f64, f64) = (-2.2, 3.0);

#[derive(Clone, Copy)]
pub(crate) struct Scenario {
    pub mode: &'static Mode,
    pub pictures: u32,
    pub cnr_db: f64,
    /// Seconds of the pass in each second of the clock, where the machine can keep up.
    pub speed: f64,
}

impl Scenario {
    fn seconds(&self) -> f64 {
        f64::from(self.pictures) * (self.mode.picture_seconds() + 2.0 * QUIET_SECONDS)
    }

    /// When it begins, so that no picture is dated in the future.
    pub fn start(&self) -> Timestamp {
        later(Timestamp::now(), -self.seconds() - AGO_SECONDS)
    }

    /// A position, and an orbit like the ISS's that passes it in the middle of the scenario.
    pub fn orbit(&self, start: Timestamp) -> orbit::Settings {
        let epoch = later(start, self.seconds() / 2.0);
        let elements = serde_json::json!({
            "EPOCH": epoch, "NORAD_CAT_ID": orbit::ISS_CATALOG_NUMBER, "MEAN_MOTION": 15.5, "INCLINATION": 51.64,
            "RA_OF_ASC_NODE": orbit::sidereal_radians(epoch.as_second() as f64).to_degrees(), "ECCENTRICITY": 0.0001,
            "ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 0, "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0,
            "EPHEMERIS_TYPE": 0, "CLASSIFICATION_TYPE": "U", "ELEMENT_SET_NO": 1, "REV_AT_EPOCH": 1,
        });
        orbit::Settings {
            observer: Observer::new(POSITION_DEG.0, POSITION_DEG.1, 0.0).expect("that is a place on the Earth"),
            main: Spacecraft::numbered(orbit::ISS_CATALOG_NUMBER, vec![FREQUENCY_HZ]),
            others: Vec::new(),
            min_elevation_deg: 0.0,
            elements: ElementSource::Given(elements.to_string()),
        }
    }
}

pub(crate) struct SimulatedPass {
    scenario: Scenario,
    /// The picture that is on the air, with its index.
    picture: (u32, Values),
    samples: Vec<f32>,
    start: Timestamp,
    seconds: f64,
    clock: Clock,
    next_block: Instant,
}

impl SimulatedPass {
    /// It sets `clock` to the time of its samples.
    pub fn new(scenario: Scenario, start: Timestamp, clock: Clock) -> Self {
        let (picture, next_block) = ((0, picture(scenario, 0, 0.0)), Instant::now());
        Self { scenario, picture, samples: Vec::new(), start, seconds: 0.0, clock, next_block }
    }
}

/// One picture with Doppler and a shallow fade, which begins this long into the scenario.
fn picture(scenario: Scenario, index: u32, start_seconds: f64) -> Values {
    let Scenario { mode, cnr_db, .. } = scenario;
    let seconds = mode.picture_seconds();
    // The fade moves from one picture to the next, so that best-of has something to fill in.
    let fade_share = 0.3 + 0.2 * f64::from(index % 3);
    let link = Link {
        rate_hz: RATE_HZ,
        frequency_hz: FREQUENCY_HZ,
        cnr_db,
        closest_seconds: Some(scenario.seconds() / 2.0 - start_seconds),
        fades: vec![Fade {
            at_seconds: QUIET_SECONDS + fade_share * seconds,
            width_seconds: 0.08 * seconds,
            depth_db: 8.0,
        }],
        quiet_seconds: QUIET_SECONDS,
        seed: index.into(),
        ..Link::default()
    };
    link.iq(Transmission::new(mode).audio(&test_card(mode, 1 + index % SLIDES), RATE_HZ)).values()
}

impl Source for SimulatedPass {
    fn name(&self) -> String {
        "a simulated pass".to_owned()
    }

    fn input(&self) -> Input {
        Input::Iq { rate_hz: RATE_HZ, frequency_hz: FREQUENCY_HZ, center_hz: FREQUENCY_HZ }
    }

    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault> {
        std::thread::sleep(self.next_block.saturating_duration_since(Instant::now()));
        self.next_block += Duration::from_secs_f64(BLOCK_SAMPLES as f64 / RATE_HZ / self.scenario.speed);
        self.samples = self.picture.1.block(2 * BLOCK_SAMPLES);
        let next = self.picture.0 + 1;
        if self.samples.is_empty() && next < self.scenario.pictures {
            self.picture = (next, picture(self.scenario, next, self.seconds));
            return self.read();
        }
        self.seconds += (self.samples.len() / 2) as f64 / RATE_HZ;
        self.clock.set(Some(later(self.start, self.seconds)));
        Ok((!self.samples.is_empty()).then(|| SampleBlock::unbroken(&self.samples)))
    }

    fn recorded_at(&self) -> Option<Timestamp> {
        Some(self.start)
    }
}
