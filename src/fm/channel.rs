//! Cuts one carrier out of a block of the band, and clears it of all that can be told from it.

use std::f32::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::band::Block;
use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, FADE, HOP, MARGIN, Strength, WINDOW_POWER};
use super::excision::{self, MIDDLE};
use crate::dsp::{mean, phasor, ramp};

/// A burst in the channel is blanked if it is shorter than about half of this many cells: 8 ms.
const BLANKER_REACH: usize = 24;
/// The signal's own sidebands lie within this far. If the filter cuts less than this share of that, it has lost nothing.
const SIDEBANDS_HZ: f32 = 7000.0;
const HARMLESS_CUT: f32 = 0.004;

/// One block of one carrier, at the narrow rate and at about unit power, with the carrier near 0 Hz.
pub(super) struct Channel {
    pub samples: Vec<Complex32>,
    pub strength: Strength,
    /// For each [`CELL`] of samples, the share that was not blanked, lost or faded by the block's window.
    pub kept: Vec<f32>,
    /// The gain of each bin, in the order of a transform's, where the filter cut into the signal.
    pub excision: Option<Vec<f32>>,
}

pub(super) struct Channeliser {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    plain_gains: Vec<f32>,
    covered: Range<i32>,
    /// The phase that the narrow IQ has been turned by at the end of its last hop.
    narrow_radians: f32,
}

impl Channeliser {
    pub fn new(covered_hz: Range<f32>) -> Self {
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(BLOCK), planner.plan_fft_inverse(BLOCK));
        Self {
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())],
            forward,
            inverse,
            plain_gains: (0..BLOCK).map(excision::plain_gain).collect(),
            covered: (covered_hz.start / BIN_HZ) as i32..(covered_hz.end / BIN_HZ) as i32,
            narrow_radians: 0.0,
        }
    }

    /// `spurs_hz` are the known spurs of the whole band.
    pub fn cut_out(
        &mut self,
        block: &Block,
        offset_hz: f32,
        noise_density: f32,
        spurs_hz: impl Iterator<Item = Range<f32>>,
    ) -> Option<Channel> {
        let centre = (offset_hz / BIN_HZ).round() as i32;
        let mut samples = self.bins_round(block, centre);
        let power: Vec<f32> = samples.iter().map(Complex32::norm_sqr).collect();
        let kept_share = mean(block.kept.iter().copied()) * WINDOW_POWER;
        let noise = noise_density * BIN_HZ * kept_share;
        let bin = |hz: f32| ((hz / BIN_HZ).round() as i32 - centre + MIDDLE as i32).clamp(0, BLOCK as i32) as usize;
        let spurs = spurs_hz.map(|hz| bin(hz.start)..bin(hz.end)).filter(|bins| !bins.is_empty());
        let mut gains = excision::gains(&power, noise, spurs);
        let (mut total, mut total_noise) = (0.0, 0.0);
        for (((sample, power), gain), plain) in samples.iter_mut().zip(power).zip(&gains).zip(&self.plain_gains) {
            *sample *= gain * plain;
            total += power * (gain * plain).powi(2);
            total_noise += noise * (gain * plain).powi(2);
        }
        // At unit power nothing downstream can overflow, whatever the input's level.
        let scale = Some(kept_share / total).filter(|scale| scale.is_normal())?;
        samples.iter_mut().for_each(|sample| *sample *= scale.sqrt());
        self.inverse_transform(&mut samples);

        let mut kept = block.kept.clone();
        let bursts = blanker::find_bursts(&blanker::cell_powers(&samples), BLANKER_REACH);
        blanker::zero(&mut samples, &bursts);
        bursts.iter().for_each(|&cell| kept[cell] = 0.0);
        let edge = |cell: usize| ramp((cell.min(BLOCK / CELL - 1 - cell) as f32 + 0.5) * CELL as f32, 0.0, FADE as f32);
        let live = kept.iter().enumerate().map(|(cell, kept)| kept * edge(cell).powi(2)).sum::<f32>() * CELL as f32;
        kept.iter_mut().enumerate().for_each(|(cell, kept)| *kept *= edge(cell));
        let power = samples.iter().map(Complex32::norm_sqr).sum::<f32>() / live.max(1.0);
        let strength = Strength {
            carrier_power: (power - total_noise / total).max(0.1 * power).max(1e-3),
            noise_density: (noise_density * scale).clamp(1e-12, 1.0),
        };

        let sidebands = MIDDLE - (SIDEBANDS_HZ / BIN_HZ) as usize..MIDDLE + (SIDEBANDS_HZ / BIN_HZ) as usize;
        let cuts_signal = mean(gains[sidebands].iter().copied()) < 1.0 - HARMLESS_CUT || gains[MIDDLE] < 1.0;
        gains.rotate_left(MIDDLE);
        Some(Channel { samples, strength, kept, excision: cuts_signal.then_some(gains) })
    }

    /// Appends the hop of `block` round a carrier, as it came, with its phase running on from the last hop's.
    pub fn append_narrow_iq(&mut self, block: &Block, offset_hz: f32, iq: &mut Vec<Complex32>) {
        let centre = (offset_hz / BIN_HZ).round() as i32;
        let mut samples = self.bins_round(block, centre);
        samples.iter_mut().zip(&self.plain_gains).for_each(|(sample, gain)| *sample *= gain);
        self.inverse_transform(&mut samples);
        // Taking the bins round `centre` mixes with an oscillator that starts afresh in each block.
        let radians_at = |sample: usize| TAU * (centre * sample as i32).rem_euclid(BLOCK as i32) as f32 / BLOCK as f32;
        let turn = radians_at(MARGIN) - self.narrow_radians;
        iq.extend(samples[MARGIN..][..HOP].iter().map(|sample| sample * phasor(turn)));
        self.narrow_radians = (radians_at(MARGIN + HOP) - turn).rem_euclid(TAU);
    }

    /// Lets `change` work on the spectrum of a block of `samples`.
    pub fn filter(&mut self, samples: &mut [Complex32], change: impl FnOnce(&mut [Complex32])) {
        self.forward.process_with_scratch(samples, &mut self.scratch);
        change(samples);
        samples.iter_mut().for_each(|bin| *bin *= 1.0 / BLOCK as f32);
        self.inverse.process_with_scratch(samples, &mut self.scratch);
    }

    /// From the lowest frequency up, with zeros where the samples do not reach.
    fn bins_round(&self, block: &Block, centre: i32) -> Vec<Complex32> {
        let first = centre - MIDDLE as i32;
        let start = first.max(self.covered.start);
        let mut bins = Vec::with_capacity(BLOCK);
        bins.resize((start - first) as usize, Complex32::ZERO);
        block
            .slices(start..(first + BLOCK as i32).min(self.covered.end))
            .into_iter()
            .for_each(|slice| bins.extend(slice));
        bins.resize(BLOCK, Complex32::ZERO);
        bins
    }

    fn inverse_transform(&mut self, bins: &mut [Complex32]) {
        bins.rotate_left(MIDDLE);
        self.inverse.process_with_scratch(bins, &mut self.scratch);
    }
}
