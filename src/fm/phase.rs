//! Turns one block of a carrier into audio, by whichever method suits it, and says how far each moment can be trusted.

use num_complex::Complex32;

use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, CNR_BANDWIDTH_HZ, HOP, MARGIN, fade};
use super::channel::{Channel, Channeliser};
use super::content::{Evidence, Judge};
use super::discriminator::Discriminator;
use super::estimator::Estimator;
use super::fading::RUN;
use crate::dsp::{RealFft, mean, moving_mean, ramp};

/// From this carrier-to-noise ratio up, 16 dB, a discriminator makes no clicks and is exact. It must not dip below half of
/// that.
const STRONG_CNR: f32 = 40.0;
/// The power is smoothed over this many cells on each side, 5 ms in all, to show a dip.
const DIP_REACH: usize = 4;
/// The audio is faded over this much of each end of a block before it is filtered.
const AUDIO_FADE: usize = MARGIN / 4;
/// A guess that gathers less than this share of the carrier's amplitude was made at the wrong frequency, or of noise.
const LEAST_COHERENCE: f32 = 0.4;
const INCOHERENT_EVIDENCE: f32 = -0.5;
/// There is one weight for this many samples at the narrow rate: one each millisecond.
pub(super) const SAMPLES_PER_WEIGHT: usize = 24;

/// How FM is turned into audio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demodulator {
    /// Estimates the carrier's phase, which makes no clicks however weak the signal.
    #[default]
    Estimator,
    /// The limiter and discriminator of an ordinary FM receiver.
    Discriminator,
}

/// One hop of a carrier's modulation.
pub(super) struct Modulation {
    /// The phase in radians, at half the narrow rate.
    pub audio: Vec<f32>,
    /// For each millisecond, the carrier-to-noise ratio that the audio rests on, to which its noise is inverse.
    pub weights: Vec<f32>,
    pub evidence: Evidence,
    pub cnr: f32,
}

pub(super) struct PhaseDemodulator {
    method: Demodulator,
    phase: Vec<f32>,
    bins: Vec<Complex32>,
    discriminator: Discriminator,
    estimator: Estimator,
    judge: Judge,
    block_fft: RealFft,
    audio_fft: RealFft,
    audio_gain: Vec<f32>,
}

impl PhaseDemodulator {
    pub fn new(method: Demodulator) -> Self {
        let gain = |hz: f32| ramp(hz, 100.0, 300.0) * ramp(hz, 6000.0, 5400.0) / BLOCK as f32;
        Self {
            method,
            phase: vec![0.0; BLOCK],
            bins: vec![Complex32::ZERO; BLOCK / 2 + 1],
            discriminator: Discriminator::new(),
            estimator: Estimator::new(),
            judge: Judge::new(),
            block_fft: RealFft::new(BLOCK),
            audio_fft: RealFft::new(BLOCK / 2),
            audio_gain: (0..=BLOCK / 4).map(|bin| gain(bin as f32 * BIN_HZ)).collect(),
        }
    }

    pub fn demodulate(&mut self, channel: &Channel, channeliser: &mut Channeliser) -> Modulation {
        let (strength, noise) = (channel.strength, channel.strength.noise_density * CNR_BANDWIDTH_HZ);
        // The carrier's power in each cell, by the envelope.
        let hop_cells = MARGIN / CELL..(MARGIN + HOP) / CELL;
        let mut powers = moving_mean(&blanker::cell_powers(&channel.samples), DIP_REACH);
        let scale = strength.carrier_power / mean(powers[hop_cells.clone()].iter().copied()).max(f32::MIN_POSITIVE);
        powers.iter_mut().for_each(|power| *power *= scale);
        let is_whole = channel.excision.is_none() && channel.kept[hop_cells.clone()].iter().all(|&kept| kept == 1.0);
        let is_strong =
            strength.cnr() > STRONG_CNR && powers[hop_cells].iter().all(|power| power / noise > STRONG_CNR / 2.0);

        let mut coherence = 1.0;
        match self.method {
            Demodulator::Discriminator => self.discriminator.ordinary(&channel.samples, channeliser, &mut self.phase),
            Demodulator::Estimator if is_strong && is_whole => {
                self.discriminator.wideband(&channel.samples, &mut self.phase)
            }
            Demodulator::Estimator => {
                self.discriminator.without_limiter(channel, channeliser, &mut self.phase);
                let fading = self.estimator.refine(channel, channeliser, &mut self.phase);
                coherence = fading.coherence;
                powers = (0..BLOCK / CELL).map(|cell| fading.amplitudes[cell * CELL / RUN].powi(2)).collect();
            }
        }
        let weight = |first: usize| {
            let cells = [first, first + SAMPLES_PER_WEIGHT - 1].map(|sample| sample / CELL);
            mean(cells.map(|cell| channel.kept[cell] * powers[cell] / noise))
        };
        let weights = (MARGIN..MARGIN + HOP).step_by(SAMPLES_PER_WEIGHT).map(weight).collect();

        fade(&mut self.phase, AUDIO_FADE);
        self.block_fft.forward(&mut self.phase, &mut self.bins);
        self.bins.iter_mut().zip(&self.audio_gain).for_each(|(bin, gain)| *bin *= gain);
        let mut evidence =
            self.judge.evidence(&self.bins, strength.noise_density * BIN_HZ / 2.0 / strength.carrier_power);
        if coherence < LEAST_COHERENCE {
            evidence.for_sstv = evidence.for_sstv.min(INCOHERENT_EVIDENCE);
        }
        self.audio_fft.inverse(&mut self.bins[..=BLOCK / 4], &mut self.phase[..BLOCK / 2]);
        Modulation { audio: self.phase[MARGIN / 2..][..HOP / 2].to_vec(), weights, evidence, cnr: strength.cnr() }
    }
}
