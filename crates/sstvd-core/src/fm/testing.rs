//! A channel whose modulation and noise are known, for the demodulators' tests.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::blanker::CELL;
use super::block::{BLOCK, CNR_BANDWIDTH_HZ, NARROW_IQ_RATE_HZ, SignalLevels};
use super::channel::{Channel, Channeliser};
use crate::dsp::mean;
use crate::simulate::Noise;

/// A hop holds a whole number of this tone's cycles.
const TONE_HZ: f32 = 1875.0;
/// The tone's modulation index.
pub(super) const TONE_RADIANS: f32 = 1.8;

pub(super) fn channeliser() -> Channeliser {
    Channeliser::new(-12e3..12e3)
}

/// The tone's phase modulation at a sample of the block.
pub(super) fn tone_at(sample: usize) -> f32 {
    TONE_RADIANS * (TAU * TONE_HZ * sample as f32 / NARROW_IQ_RATE_HZ as f32).sin()
}

/// The variance of each part of a sample's noise, beside a carrier of unit power.
pub(super) fn noise_variance(cnr: f32) -> f32 {
    NARROW_IQ_RATE_HZ as f32 / (2.0 * cnr * CNR_BANDWIDTH_HZ)
}

/// A carrier of unit power, modulated by the tone, in white noise.
pub(super) fn tone_channel(cnr: f32) -> Channel {
    let (mut noise, rms) = (Noise::new(1), noise_variance(cnr).sqrt());
    Channel {
        samples: (0..BLOCK).map(|sample| Complex32::cis(tone_at(sample)) + noise.sample() * rms).collect(),
        levels: SignalLevels { carrier_power: 1.0, noise_density: 1.0 / (cnr * CNR_BANDWIDTH_HZ) },
        kept: vec![1.0; BLOCK / CELL],
        excision: None,
    }
}

/// The tone's amplitude in a hop of `audio`, and the variance of all else.
pub(super) fn tone_fit(audio: &[f32], rate_hz: f32) -> (f32, f32) {
    let mixed = audio.iter().enumerate().map(|(index, x)| Complex32::cis(TAU * TONE_HZ * index as f32 / rate_hz) * x);
    let amplitude = 2.0 * mixed.sum::<Complex32>().norm() / audio.len() as f32;
    (amplitude, mean(audio.iter().map(|x| x * x)) - amplitude * amplitude / 2.0)
}
