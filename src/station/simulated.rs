//! A simulated pass as a source, for the demo.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use sstvd_core::Mode;
use sstvd_core::receiver::Input;
use sstvd_core::simulate::{Fade, Link, Transmission, Values, test_card};

use super::time::later;
use crate::source::live::{Fault, SampleBlock, Source};

const RATE_HZ: f64 = 48_000.0;
const FREQUENCY_HZ: f64 = 145.8e6;
const BLOCK_SAMPLES: usize = 4096;
/// The silence before and after each picture.
const QUIET_SECONDS: f64 = 5.0;
/// Few, so that a slide soon comes round again and there is a best-of to see.
const SLIDES: u32 = 2;

#[derive(Clone, Copy)]
pub(crate) struct Scenario {
    pub mode: &'static Mode,
    pub pictures: u32,
    pub cnr_db: f64,
    /// Seconds of the pass in each second of the clock, where the machine can keep up.
    pub speed: f64,
}

pub(crate) struct SimulatedPass {
    scenario: Scenario,
    /// The picture that is on the air, with its index.
    picture: (u32, Values),
    samples: Vec<f32>,
    recorded_at: Timestamp,
    next_block: Instant,
}

impl SimulatedPass {
    pub fn new(scenario: Scenario) -> Self {
        let seconds = f64::from(scenario.pictures) * (scenario.mode.picture_seconds() + 2.0 * QUIET_SECONDS);
        Self {
            scenario,
            picture: (0, picture(scenario, 0)),
            samples: Vec::new(),
            // As if it had just ended, so that no picture is dated in the future.
            recorded_at: later(Timestamp::now(), -seconds),

            next_block: Instant::now(),
        }
    }
}

/// One picture with Doppler and a shallow fade.
fn picture(scenario: Scenario, index: u32) -> Values {
    let Scenario { mode, cnr_db, .. } = scenario;
    let seconds = mode.picture_seconds();
    // The fade moves from one picture to the next, so that best-of has something to fill in.
    let fade_share = 0.3 + 0.2 * f64::from(index % 3);
    let link = Link {
        rate_hz: RATE_HZ,
        frequency_hz: FREQUENCY_HZ,
        cnr_db,
        closest_seconds: Some(seconds / 2.0),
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
            self.picture = (next, picture(self.scenario, next));
            return self.read();
        }
        Ok((!self.samples.is_empty()).then(|| SampleBlock::unbroken(&self.samples)))
    }

    fn recorded_at(&self) -> Option<Timestamp> {
        Some(self.recorded_at)
    }
}
