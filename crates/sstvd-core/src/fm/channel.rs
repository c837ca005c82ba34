//! Extracts one carrier from a block of the band, by fast convolution: it takes the bins round the carrier, filters
//! them, and transforms them back at the narrow rate. Interference is excised on the way.

use std::f32::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{Fft, FftDirection, plan_fft};

use super::band::{BandBlock, bins_in};
use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, HOP, MARGIN, SignalLevels, TAPER, WINDOW_POWER};
use super::excision::{self, CARRIER_BIN};
use crate::dsp::{dot, mean, phasor, ramp};

/// The signal's own sidebands lie within this far of the carrier.
const SIDEBANDS_HZ: f32 = 7000.0;
/// If excision lowers their mean gain by less than this, the estimator need not fill in what was cut.
const HARMLESS_CUT: f32 = 0.004;
/// The carrier's power is the channel's less the noise, which can come out at or below zero. Later stages divide by it,
/// so it is kept to at least this share of the channel's power.
const LEAST_CARRIER_SHARE: f32 = 0.1;
/// It is kept to at least this too, for a block that was nearly all blanked.
const LEAST_CARRIER_POWER: f32 = 1e-3;
/// Keeps the carrier-to-noise ratio of a noiseless recording finite.
const LEAST_NOISE_DENSITY: f32 = 1e-12;

/// One block of one carrier, at the narrow rate and at about unit power, with the carrier near 0 Hz.
pub(super) struct Channel {
    pub samples: Vec<Complex32>,
    pub levels: SignalLevels,
    /// For each [`CELL`] of samples, the share that was not blanked, lost or faded by the block's window.
    pub kept: Vec<f32>,
    /// The excision filter's gain at each bin, in FFT order, if it cut into the signal.
    pub excision: Option<Vec<f32>>,
}

pub(super) struct Channeliser {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    channel_filter_gains: Vec<f32>,
    /// The bins of the band that hold samples, counted from the nominal frequency.
    covered: Range<i32>,
    /// The phase that the narrow IQ has been turned by at the end of its last hop.
    narrow_iq_radians: f32,
}

impl Channeliser {
    pub fn new(covered_hz: Range<f32>) -> Self {
        let (forward, inverse) = (plan_fft(BLOCK, FftDirection::Forward), plan_fft(BLOCK, FftDirection::Inverse));
        Self {
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())],
            forward,
            inverse,
            channel_filter_gains: (0..BLOCK).map(excision::channel_filter_gain).collect(),
            covered: bins_in(&covered_hz),
            narrow_iq_radians: 0.0,
        }
    }

    /// The channel round `offset_hz`, or `None` if it is empty. `spurs_hz` are the known spurs of the whole band.
    pub fn extract(
        &mut self,
        block: &BandBlock,
        offset_hz: f32,
        noise_density: f32,
        spurs_hz: impl Iterator<Item = Range<f32>>,
    ) -> Option<Channel> {
        let centre = (offset_hz / BIN_HZ).round() as i32;
        let mut samples = self.bins_round(block, centre);
        let power: Vec<f32> = samples.iter().map(Complex32::norm_sqr).collect();
        let kept_share = mean(block.kept.iter().copied()) * WINDOW_POWER;
        let noise = noise_density * BIN_HZ * kept_share;
        let bin =
            |hz: f32| ((hz / BIN_HZ).round() as i32 - centre + CARRIER_BIN as i32).clamp(0, BLOCK as i32) as usize;
        let spurs = spurs_hz.map(|hz| bin(hz.start)..bin(hz.end)).filter(|bins| !bins.is_empty());
        let mut gains = excision::gains(&power, noise, spurs);
        let both: Vec<f32> = gains.iter().zip(&self.channel_filter_gains).map(|(own, fixed)| own * fixed).collect();
        let power_gains: Vec<f32> = both.iter().map(|gain| gain * gain).collect();
        let (total, total_noise) = (dot(&power, &power_gains), noise * dot(&both, &both));
        // At unit power nothing downstream can overflow, whatever the input's level.
        let scale = Some(kept_share / total).filter(|scale| scale.is_normal())?;
        samples.iter_mut().zip(both).for_each(|(sample, gain)| *sample *= gain * scale.sqrt());
        self.inverse_transform(&mut samples);

        let mut kept = block.kept.clone();
        let window_gain =
            |cell: usize| ramp((cell.min(BLOCK / CELL - 1 - cell) as f32 + 0.5) * CELL as f32, 0.0, TAPER as f32);
        let effective_samples =
            kept.iter().enumerate().map(|(cell, kept)| kept * window_gain(cell).powi(2)).sum::<f32>() * CELL as f32;
        kept.iter_mut().enumerate().for_each(|(cell, kept)| *kept *= window_gain(cell));
        let power = blanker::cell_powers(&samples).iter().sum::<f32>() / effective_samples.max(1.0);
        let levels = SignalLevels {
            carrier_power: (power - total_noise / total).max(LEAST_CARRIER_SHARE * power).max(LEAST_CARRIER_POWER),
            noise_density: (noise_density * scale).clamp(LEAST_NOISE_DENSITY, 1.0),
        };

        let sidebands = CARRIER_BIN - (SIDEBANDS_HZ / BIN_HZ) as usize..CARRIER_BIN + (SIDEBANDS_HZ / BIN_HZ) as usize;
        let cuts_signal = mean(gains[sidebands].iter().copied()) < 1.0 - HARMLESS_CUT || gains[CARRIER_BIN] < 1.0;
        gains.rotate_left(CARRIER_BIN);
        Some(Channel { samples, levels, kept, excision: cuts_signal.then_some(gains) })
    }

    /// Appends the hop of `block` round a carrier, as it came, with its phase running on from the last hop's.
    pub fn append_narrow_iq(&mut self, block: &BandBlock, offset_hz: f32, iq: &mut Vec<Complex32>) {
        let centre = (offset_hz / BIN_HZ).round() as i32;
        let mut samples = self.bins_round(block, centre);
        samples.iter_mut().zip(&self.channel_filter_gains).for_each(|(sample, gain)| *sample *= gain);
        self.inverse_transform(&mut samples);
        // Taking the bins round `centre` mixes with an oscillator that starts afresh in each block.
        let radians_at = |sample: usize| TAU * (centre * sample as i32).rem_euclid(BLOCK as i32) as f32 / BLOCK as f32;
        let correction_radians = radians_at(MARGIN) - self.narrow_iq_radians;
        iq.extend(samples[MARGIN..][..HOP].iter().map(|sample| sample * phasor(correction_radians)));
        self.narrow_iq_radians = (radians_at(MARGIN + HOP) - correction_radians).rem_euclid(TAU);
    }

    /// Filters a block of `samples` in the frequency domain: `change` is given their spectrum, in FFT order.
    pub fn filter(&mut self, samples: &mut [Complex32], change: impl FnOnce(&mut [Complex32])) {
        self.forward.process_with_scratch(samples, &mut self.scratch);
        change(samples);
        samples.iter_mut().for_each(|bin| *bin *= 1.0 / BLOCK as f32);
        self.inverse.process_with_scratch(samples, &mut self.scratch);
    }

    /// A block's worth of bins about `centre`, from the lowest frequency up, with zeros where the samples do not reach.
    fn bins_round(&self, block: &BandBlock, centre: i32) -> Vec<Complex32> {
        let first = centre - CARRIER_BIN as i32;
        let start = first.max(self.covered.start);
        let mut bins = Vec::with_capacity(BLOCK);
        bins.resize((start - first) as usize, Complex32::ZERO);
        bins.extend(block.bins(start..(first + BLOCK as i32).min(self.covered.end)));
        bins.resize(BLOCK, Complex32::ZERO);
        bins
    }

    fn inverse_transform(&mut self, bins: &mut [Complex32]) {
        bins.rotate_left(CARRIER_BIN);
        self.inverse.process_with_scratch(bins, &mut self.scratch);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::band::Band;

    /// The first few blocks of a noiseless carrier of amplitude 3.
    fn blocks_of_carrier(hz: f64) -> (Channeliser, Vec<BandBlock>) {
        let mut band = Band::new(48e3, 0.0, 20e3);
        let carrier = |index| Complex32::cis(TAU * (hz * f64::from(index) / 48e3).fract() as f32) * 3.0;
        band.push(&(0..30_000).map(carrier).map(|z| [z.re, z.im]).collect::<Vec<_>>());
        (Channeliser::new(band.covered_hz()), std::iter::from_fn(|| band.next_block(None)).skip(1).collect())
    }

    #[test]
    fn a_carrier_comes_out_at_zero_hertz_and_unit_power_with_its_cnr() {
        let (hz, noise_density) = (1000.0 * BIN_HZ, 9.0 / 1000.0 / 12_500.0);
        let (mut channeliser, blocks) = blocks_of_carrier(hz.into());
        let channel = channeliser.extract(&blocks[0], hz, noise_density, std::iter::empty()).unwrap();
        let hop = &channel.samples[MARGIN..][..HOP];
        assert!((hop[0].norm() - 1.0).abs() < 0.01 && hop.iter().all(|sample| (sample - hop[0]).norm() < 0.01));
        assert!((channel.levels.cnr() / 1000.0 - 1.0).abs() < 0.02, "{:?}", channel.levels);
    }

    #[test]
    fn the_narrow_iq_keeps_its_amplitude_and_phase_from_hop_to_hop() {
        let hz = 1001.0 * BIN_HZ;
        let ((mut channeliser, blocks), mut iq) = (blocks_of_carrier(hz.into()), Vec::new());
        blocks.iter().for_each(|block| channeliser.append_narrow_iq(block, hz, &mut iq));
        assert_eq!(iq.len(), 3 * HOP);
        assert!((iq[0].norm() - 3.0).abs() < 0.01 && iq.iter().all(|sample| (sample - iq[0]).norm() < 0.01));
    }
}
