//! Turns narrow IQ into audio, in overlapping blocks, by whichever method suits each block.

use num_complex::Complex32;

use super::discriminator::Discriminator;
use super::estimator::Estimator;
use super::{CNR_BANDWIDTH_HZ, Demodulator, NARROW_BAND, NARROW_IQ_RATE_HZ};
use crate::dsp::{History, RealFft, mean, ramp};

pub(super) const BLOCK: usize = 4096;
pub(super) const BIN_HZ: f32 = NARROW_IQ_RATE_HZ as f32 / BLOCK as f32;
/// This much of each end of a block only settles the filters.
const MARGIN: usize = 512;
const STEP: usize = BLOCK - 2 * MARGIN;
/// From this carrier-to-noise ratio up, 16 dB, a discriminator makes no clicks and is exact.
const STRONG_CNR: f32 = 40.0;

/// Brings a block's ends smoothly to zero, so that its transform does not see a step where they meet.
pub(super) fn taper(block: &mut [f32]) {
    const LENGTH: usize = MARGIN / 4;
    for index in 0..LENGTH {
        let gain = ramp(index as f32, 0.0, LENGTH as f32);
        block[index] *= gain;
        block[BLOCK - 1 - index] *= gain;
    }
}

/// How strong a block's carrier and noise are.
#[derive(Clone, Copy)]
pub(super) struct Strength {
    pub carrier_power: f32,
    pub noise_density: f32,
}

impl Strength {
    pub fn cnr(self) -> f32 {
        self.carrier_power / (self.noise_density * CNR_BANDWIDTH_HZ)
    }
}

pub(super) struct PhaseDemodulator {
    method: Demodulator,
    input: History<Complex32>,
    next_block_start: i64,
    noise_density: f32,
    block: Vec<Complex32>,
    phase: Vec<f32>,
    bins: Vec<Complex32>,
    discriminator: Discriminator,
    estimator: Estimator,
    block_fft: RealFft,
    audio_fft: RealFft,
    audio_gain: Vec<f32>,
}

impl PhaseDemodulator {
    pub fn new(method: Demodulator) -> Self {
        let gain = |hz: f32| ramp(hz, 100.0, 300.0) * ramp(hz, 6000.0, 5400.0) / BLOCK as f32;
        Self {
            method,
            input: History::new(),
            next_block_start: -(MARGIN as i64),
            noise_density: 0.0,
            block: vec![Complex32::ZERO; BLOCK],
            phase: vec![0.0; BLOCK],
            bins: vec![Complex32::ZERO; BLOCK / 2 + 1],
            discriminator: Discriminator::new(),
            estimator: Estimator::new(),
            block_fft: RealFft::new(BLOCK),
            audio_fft: RealFft::new(BLOCK / 2),
            audio_gain: (0..=BLOCK / 4).map(|bin| gain(bin as f32 * BIN_HZ)).collect(),
        }
    }

    /// Appends to `audio`, at half the rate of `iq`. The noise density is unknown where `iq` is silence.
    pub fn process(&mut self, iq: &[Complex32], noise_density: Option<f32>, audio: &mut Vec<f32>) {
        self.noise_density = noise_density.unwrap_or(self.noise_density);
        self.input.extend(iq.iter().copied());
        while self.input.end() >= self.next_block_start + BLOCK as i64 {
            self.input.copy_to(self.next_block_start, &mut self.block);
            self.next_block_start += STEP as i64;
            self.input.release_before(self.next_block_start);
            if self.demodulate() {
                audio.extend_from_slice(&self.phase[MARGIN / 2..(BLOCK - MARGIN) / 2]);
            } else {
                audio.resize(audio.len() + STEP / 2, 0.0);
            }
        }
    }

    /// Leaves the block's audio in the first half of `phase`, unless the block is silent.
    fn demodulate(&mut self) -> bool {
        let power = mean(self.block.iter().map(Complex32::norm_sqr));
        if !power.is_normal() {
            return false;
        }
        // At unit power nothing downstream can overflow, whatever the input's level.
        let gain = power.sqrt().recip();
        self.block.iter_mut().for_each(|sample| *sample *= gain);
        let noise_density = (self.noise_density / power).clamp(1e-12, 1.0);
        let noise_power = noise_density * 2.0 * NARROW_BAND.high_hz as f32;
        let strength = Strength { carrier_power: (1.0 - noise_power).max(0.1), noise_density };

        match self.method {
            Demodulator::Discriminator => self.discriminator.ordinary(&self.block, &mut self.phase),
            Demodulator::Estimator if strength.cnr() > STRONG_CNR => {
                self.discriminator.wideband(&self.block, &mut self.phase);
            }
            Demodulator::Estimator => {
                self.discriminator.without_limiter(&self.block, strength, &mut self.phase);
                self.estimator.refine(&self.block, strength, &mut self.phase);
            }
        }

        taper(&mut self.phase);
        self.block_fft.forward(&mut self.phase, &mut self.bins);
        self.bins.iter_mut().zip(&self.audio_gain).for_each(|(bin, gain)| *bin *= gain);
        self.audio_fft.inverse(&mut self.bins[..=BLOCK / 4], &mut self.phase[..BLOCK / 2]);
        true
    }
}
