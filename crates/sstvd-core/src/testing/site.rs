//! A model of an 8-bit dongle with its antenna and a neighbour, for trying a gain control. No real dongle was measured for
//! it, so all its figures are drawn at random.

use std::f32::consts::{FRAC_PI_2, TAU};

use num_complex::Complex32;

use crate::dsp::{phasor, vectorised};
use crate::receiver::Input;
use crate::simulate::{Audio, Link, Noise, spread};

const RATE_HZ: f64 = 72_000.0;
const NEIGHBOUR_OFFSET_HZ: f32 = 29e3;
const TOP_GAIN_DB: f32 = 50.0;
/// What clipping cuts off a neighbour outside the band is spread widely, and this share of its power falls inside.
const SPLATTER_SHARE: f32 = 1e-3;

#[derive(Clone, Copy, Debug)]
pub struct Site {
    /// The antenna's noise at the top gain, with any preamplifier.
    pub antenna_dbfs: f32,
    /// The tuner's own noise at the top gain. It falls with the gain.
    pub tuner_dbfs: f32,
    /// The noise of the stages after the gain.
    pub back_end_dbfs: f32,
    /// The gain at which the neighbour reaches full scale.
    pub overload_gain_db: f32,
    /// Whether the neighbour is in the band that is sampled. If not, no sample clips.
    pub is_neighbour_in_band: bool,
    /// The neighbour is on for this share of each period.
    pub duty: f32,
    pub period_seconds: f32,
}

impl Site {
    pub const INPUT: Input = Input::Iq { rate_hz: RATE_HZ, frequency_hz: 145.8e6, center_hz: 145.8e6 };

    pub fn draw(random: &mut fastrand::Rng) -> Self {
        let mut between = |least: f32, most: f32| least + (most - least) * random.f32();
        let preamplifier_db = between(-15.0, 28.0).max(0.0);
        Self {
            antenna_dbfs: between(-48.0, -43.0) + preamplifier_db,
            tuner_dbfs: between(-45.0, -40.0),
            back_end_dbfs: between(-52.0, -47.0),
            overload_gain_db: between(32.0, 60.0) - 0.5 * preamplifier_db,
            is_neighbour_in_band: between(0.0, 1.0) < 0.6,
            duty: between(0.25, 1.5).min(1.0),
            period_seconds: between(8.0, 20.0),
        }
    }

    /// The neighbour's amplitude at the converter.
    pub fn neighbour(&self, gain_db: f32, seconds: f32) -> f32 {
        let is_keyed = (seconds / self.period_seconds).fract() < self.duty;
        f32::from(is_keyed) * power(gain_db - self.overload_gain_db).sqrt()
    }

    /// The amplitude of a wanted signal against what it has at the top gain, and the power of all the noise, before the
    /// samples are clipped and rounded.
    pub fn response(&self, gain_db: f32, seconds: f32) -> (f32, f32) {
        let overdrive = if self.is_neighbour_in_band { 1.0 } else { self.neighbour(gain_db, seconds).max(1.0) };
        // A weak signal gets through only while the strong one is not clipped.
        let unclipped_share = (1.0 / overdrive).asin() / FRAC_PI_2;
        let gain = power(gain_db - TOP_GAIN_DB);
        let noise = gain * (power(self.antenna_dbfs) + power(self.tuner_dbfs)) * unclipped_share;
        let splatter = SPLATTER_SHARE * (1.0 - unclipped_share).powi(2);
        (gain.sqrt() * unclipped_share, noise + power(self.back_end_dbfs) + splatter)
    }

    /// A transmission that begins after `lead_seconds`, and has this CNR at the highest gain that is not overloaded.
    pub fn air(self, audio: Audio, cnr_db: f32, lead_seconds: f64, seed: u64) -> SiteAir {
        let link = Link { rate_hz: RATE_HZ, cnr_db: f64::INFINITY, quiet_seconds: 0.0, ..Link::default() };
        let mut carrier: Vec<Complex32> = link.iq(audio).collect();
        let (amplitude, noise) = self.response(self.overload_gain_db.min(TOP_GAIN_DB), 0.0);
        let noise_in_channel = (noise + power(ROUNDING_DBFS)) * 12_500.0 / RATE_HZ as f32;
        let scale = (power(cnr_db) * noise_in_channel).sqrt() / amplitude / carrier[0].norm();
        carrier.iter_mut().for_each(|sample| *sample *= scale);
        let neighbour = (0..SiteAir::BLOCK_SAMPLES).map(|offset| {
            let turn = |hz: f32| TAU * (hz * offset as f32 / RATE_HZ as f32).fract();
            phasor(turn(NEIGHBOUR_OFFSET_HZ) + 3.0 * phasor(turn(625.0)).im)
        });
        SiteAir {
            site: self,
            carrier,
            neighbour: neighbour.collect(),
            lead_samples: (lead_seconds * RATE_HZ) as usize,
            seed,
        }
    }
}

const LEVELS: f32 = 127.5;
const ROUNDING_DBFS: f32 = -49.9;

fn power(db: f32) -> f32 {
    10_f32.powf(db / 10.0)
}

pub struct SiteAir {
    site: Site,
    carrier: Vec<Complex32>,
    /// One block of the neighbour. Both its pitches make whole cycles in a block, so its phase runs on into the next.
    neighbour: Vec<Complex32>,
    lead_samples: usize,
    seed: u64,
}

impl SiteAir {
    pub const BLOCK_SECONDS: f64 = 0.064;
    const BLOCK_SAMPLES: usize = (Self::BLOCK_SECONDS * RATE_HZ) as usize;

    /// The first block of the transmission, and the one after its last.
    pub fn blocks(&self) -> std::ops::Range<usize> {
        self.lead_samples / Self::BLOCK_SAMPLES..(self.lead_samples + self.carrier.len()) / Self::BLOCK_SAMPLES + 1
    }

    /// One block at a gain, as I and Q in turn. Its noise is the same at every gain.
    pub fn block(&self, index: usize, gain_db: f32) -> Vec<f32> {
        let seconds = (index as f64 * Self::BLOCK_SECONDS) as f32;
        let (amplitude, noise_power) = self.site.response(gain_db, seconds);
        let neighbour = f32::from(self.site.is_neighbour_in_band) * self.site.neighbour(gain_db, seconds);
        let (mut noise, mut values) = (Noise::new(spread(self.seed << 20 | index as u64)), Vec::new());
        for (offset, modulated) in self.neighbour.iter().enumerate() {
            let place = (index * Self::BLOCK_SAMPLES + offset).checked_sub(self.lead_samples);
            let wanted = place.and_then(|place| self.carrier.get(place)).map_or(Complex32::ZERO, |it| it * amplitude);
            let sample = wanted + noise.sample() * (noise_power / 2.0).sqrt() + modulated * neighbour;
            values.extend([sample.re, sample.im]);
        }
        quantise(&mut values);
        values
    }
}

vectorised! {
    /// Clips and rounds as an 8-bit converter does.
    fn quantise(values: &mut [f32]) {
        for value in values {
            *value = ((value.clamp(-1.0, 0.999) * LEVELS).floor() + 0.5) / LEVELS;
        }
    }
}
