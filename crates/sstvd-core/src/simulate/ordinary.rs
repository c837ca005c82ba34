//! An ordinary FM receiver, to compare with.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::link::Link;
use super::transmitter::EMPHASIS_SECONDS;
use crate::dsp::{ComplexResampler, Passband, Resampler, phasor};

/// The rate of the audio that [`ordinary_receiver`] gives.
pub const ORDINARY_RATE_HZ: f64 = 48_000.0;
/// Enough for the first two sidebands, as Carson's rule asks.
const CHANNEL: Passband = Passband { low_hz: 0.0, high_hz: 6250.0, transition_hz: 1500.0 };
/// A voice radio's audio filter.
const AUDIO: Passband = Passband { low_hz: 500.0, high_hz: 3400.0, transition_hz: 900.0 };

/// A textbook receiver that is told exactly where the carrier is: filter, discriminator, de-emphasis and audio filter.
pub fn ordinary_receiver(link: &Link, iq: &[Complex32]) -> Vec<f32> {
    let mut centred = [Vec::with_capacity(iq.len()), Vec::with_capacity(iq.len())];
    let mut cycles = 0.0;
    for (index, sample) in iq.iter().enumerate() {
        cycles = (cycles + link.carrier_hz(index as f64 / link.rate_hz) / link.rate_hz).fract();
        let sample = sample * phasor((-TAU * cycles) as f32);
        centred[0].push(sample.re);
        centred[1].push(sample.im);
    }
    let channel: Vec<_> = ComplexResampler::new(link.rate_hz, ORDINARY_RATE_HZ, CHANNEL).process(&centred).collect();
    let (decay, mut level) = ((-1.0 / (EMPHASIS_SECONDS * ORDINARY_RATE_HZ)).exp() as f32, 0.0);
    let de_emphasise = |pair: &[Complex32]| {
        level = decay * level + (pair[1] * pair[0].conj()).arg();
        level
    };
    let audio: Vec<f32> = channel.windows(2).map(de_emphasise).collect();
    Resampler::new(ORDINARY_RATE_HZ, ORDINARY_RATE_HZ, AUDIO).process(&audio).to_vec()
}
