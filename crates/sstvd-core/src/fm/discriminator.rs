//! Polar (delay-and-multiply) frequency discriminators, each integrated to give the phase.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, DEMODULATED_TAPER, MARGIN, NARROW_IQ_RATE_HZ, WINDOW_POWER, band_gain, taper};
use super::channel::{Channel, Channeliser};
use crate::dsp::{RealFft, angle, mean, moving_mean, ramp, vectorised};

/// Half the width of an ordinary narrow-FM receiver's filter.
const ORDINARY_HALF_WIDTH_HZ: f32 = 7000.0;
/// The first guess always takes in the first two sidebands.
const LEAST_HALF_WIDTH_HZ: f32 = 4300.0;
/// The width of the filter's transition band.
const FILTER_SLOPE_HZ: f32 = 700.0;
/// Widening the first guess's filter lets in noise, so it takes in only what has this many times the noise floor's
/// power.
const WORTHWHILE_LEVEL: f32 = 1.12;
/// The carrier's power is smoothed over this many cells on each side, 17 ms in all.
const FADING_REACH_CELLS: usize = 12;
/// The relative standard deviation of that power at which fading starts to be corrected, and at which it is corrected
/// in full. Less than the first is taken for noise. Found by trial.
const FADING_DEPTHS: [f32; 2] = [0.1, 0.25];
/// The whole audio's high-pass edge, from stopband to passband. It keeps a tuning error from integrating into a ramp.
const AUDIO_EDGE_HZ: [f32; 2] = [50.0, 200.0];
/// The edges of the first guess's band, each from stopband to passband. It keeps only the SSTV tones, since integration
/// magnifies the noise below them.
const TONES_LOW_EDGE_HZ: [f32; 2] = [600.0, 1000.0];
const TONES_HIGH_EDGE_HZ: [f32; 2] = [3400.0, 2700.0];

pub(super) struct Discriminator {
    filtered: Vec<Complex32>,
    real_fft: RealFft,
    bins: Vec<Complex32>,
    /// Integrators for all of the audio, and for the SSTV tones alone.
    whole_band: Vec<Complex32>,
    tone_band: Vec<Complex32>,
}

impl Discriminator {
    pub fn new() -> Self {
        Self {
            filtered: vec![Complex32::ZERO; BLOCK],
            real_fft: RealFft::new(BLOCK),
            bins: vec![Complex32::ZERO; BLOCK / 2 + 1],
            whole_band: integrator(|hz| ramp(hz, AUDIO_EDGE_HZ[0], AUDIO_EDGE_HZ[1])),
            tone_band: integrator(|hz| band_gain(hz, TONES_LOW_EDGE_HZ, TONES_HIGH_EDGE_HZ)),
        }
    }

    /// A limiter and discriminator on the whole block: exact for a strong signal.
    pub fn wideband(&mut self, block: &[Complex32], phase: &mut [f32]) {
        limited_steps(block, phase);
        integrate(&mut self.real_fft, &mut self.bins, &self.whole_band, phase);
    }

    /// The same behind an ordinary receiver's filter.
    pub fn ordinary(&mut self, block: &[Complex32], channeliser: &mut Channeliser, phase: &mut [f32]) {
        self.filtered.copy_from_slice(block);
        channeliser.filter(&mut self.filtered, |bins| low_pass(bins, ORDINARY_HALF_WIDTH_HZ));
        limited_steps(&self.filtered, phase);
        integrate(&mut self.real_fft, &mut self.bins, &self.whole_band, phase);
    }

    /// A first guess for a weak signal. With no limiter there is more hiss, but there are no clicks.
    pub fn without_limiter(&mut self, channel: &Channel, channeliser: &mut Channeliser, phase: &mut [f32]) {
        self.filtered.copy_from_slice(&channel.samples);
        let mut half_width_hz = 0.0;
        channeliser.filter(&mut self.filtered, |bins| {
            half_width_hz = occupied_half_width_hz(bins, channel.levels.noise_density);
            low_pass(bins, half_width_hz);
        });
        // With no limiter, the gain is proportional to the carrier's power. A rise in power is divided out, but a fade
        // is not, since that would raise its noise.
        let (carrier_power, noise) = (channel.levels.carrier_power, channel.levels.noise_density * 2.0 * half_width_hz);
        let powers = moving_mean(&blanker::cell_powers(&self.filtered), FADING_REACH_CELLS);
        let hop = &powers[MARGIN / CELL..(BLOCK - MARGIN) / CELL];
        let level = mean(hop.iter().copied());
        let fading_weight = ramp(
            mean(hop.iter().map(|power| (power / level - 1.0).powi(2))).sqrt(),
            FADING_DEPTHS[0],
            FADING_DEPTHS[1],
        );
        let gain = |power: &f32| {
            1.0 / (carrier_power + fading_weight * (power / CELL as f32 - noise - carrier_power)).max(carrier_power)
        };
        for (step, pair) in phase[1..].iter_mut().zip(self.filtered.windows(2)) {
            *step = (pair[1] * pair[0].conj()).im;
        }
        for (steps, gain) in phase.chunks_exact_mut(CELL).zip(powers.iter().map(gain)) {
            steps.iter_mut().for_each(|step| *step *= gain);
        }
        integrate(&mut self.real_fft, &mut self.bins, &self.tone_band, phase);
    }
}

/// How far the sidebands reach above the noise, which depends on the deviation. It is where the cumulative sum of each
/// pair of bins' power, less the cost of their noise, peaks.
fn occupied_half_width_hz(bins: &[Complex32], noise_density: f32) -> f32 {
    let cost = 2.0 * WORTHWHILE_LEVEL * WINDOW_POWER * noise_density * (NARROW_IQ_RATE_HZ * BLOCK as f64) as f32;
    let (mut excess, mut best) = (0.0, (0.0, LEAST_HALF_WIDTH_HZ));
    for bin in (LEAST_HALF_WIDTH_HZ / BIN_HZ) as usize..BLOCK / 2 {
        excess += bins[bin].norm_sqr() + bins[BLOCK - bin].norm_sqr() - cost;
        if excess > best.0 {
            best = (excess, bin as f32 * BIN_HZ);
        }
    }
    best.1
}

vectorised! {
    fn low_pass(bins: &mut [Complex32], half_width_hz: f32) {
        let (open_hz, closed_hz) = (half_width_hz - FILTER_SLOPE_HZ / 2.0, half_width_hz + FILTER_SLOPE_HZ / 2.0);
        for (bin, value) in (0_i32..).zip(bins) {
            *value *= ramp(bin.min(BLOCK as i32 - bin) as f32 * BIN_HZ, closed_hz, open_hz);
        }
    }
}

/// The frequency response of an accumulator, 1 / (1 - z^-1), times `gain` at each frequency.
fn integrator(gain: impl Fn(f32) -> f32) -> Vec<Complex32> {
    let response =
        |bin: f32| gain(bin * BIN_HZ) / (1.0 - Complex32::cis(-TAU * bin.max(1.0) / BLOCK as f32)) / BLOCK as f32;
    (0..=BLOCK / 2).map(|bin| response(bin as f32)).collect()
}

/// Turns phase `steps` into the phase, in place, by filtering them with an [`integrator`].
fn integrate(fft: &mut RealFft, bins: &mut [Complex32], response: &[Complex32], steps: &mut [f32]) {
    // No step leads to the first sample, and what lies there is left over from the last block.
    steps[0] = 0.0;
    taper(steps, DEMODULATED_TAPER);
    fft.forward(steps, bins);
    bins.iter_mut().zip(response).for_each(|(bin, response)| *bin *= response);
    fft.inverse(bins, steps);
}

vectorised! {
    /// The phase step into each sample. Taking the angle ignores the amplitude, as a limiter does.
    fn limited_steps(block: &[Complex32], steps: &mut [f32]) {
        for ((step, &now), before) in steps[1..].iter_mut().zip(&block[1..]).zip(block) {
            *step = angle(now * before.conj());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::block::HOP;
    use crate::fm::testing::{TONE_RADIANS, channeliser, noise_variance, tone_channel, tone_fit};

    #[test]
    fn above_threshold_the_phase_has_unit_gain_and_the_noise_in_quadrature() {
        let mut phase = vec![0.0; BLOCK];
        Discriminator::new().wideband(&tone_channel(100.0).samples, &mut phase);
        let (radians, variance) = tone_fit(&phase[MARGIN..][..HOP], 24e3);
        assert!((radians - TONE_RADIANS).abs() < 0.01, "{radians}");
        assert!((variance / noise_variance(100.0) - 1.0).abs() < 0.15, "{variance}");
    }

    #[test]
    fn below_threshold_a_limiter_is_noisier_than_none() {
        let (channel, mut limited, mut unlimited) = (tone_channel(1.0), vec![0.0; BLOCK], vec![0.0; BLOCK]);
        Discriminator::new().ordinary(&channel.samples, &mut channeliser(), &mut limited);
        Discriminator::new().without_limiter(&channel, &mut channeliser(), &mut unlimited);
        let [limited, unlimited] = [limited, unlimited].map(|phase| tone_fit(&phase[MARGIN..][..HOP], 24e3));
        assert!(limited.1 / limited.0.powi(2) > 2.0 * unlimited.1 / unlimited.0.powi(2), "{limited:?}, {unlimited:?}");
    }
}
