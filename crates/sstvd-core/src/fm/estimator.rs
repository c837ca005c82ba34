//! Estimates the carrier's phase modulation without differentiating it.
//!
//! Given a good guess of the phase, the signal derotated by that guess is a steady carrier plus noise, and its
//! imaginary part is the guess's error plus that noise, with no threshold. So: filter the phase to get a guess,
//! measure the guess's error, add it, and repeat. The filter is a Wiener filter set from each 21 ms of the phase
//! itself. An SSTV tone is narrow over such a time, so the guess holds far less noise than the audio band does.
//! What is returned is the last measurement, not the last guess: unbiased, with white noise.
//!
//! Where samples were blanked or bins were cut out, the guess stands in for them. That makes each round a step of the
//! expectation-maximisation algorithm.

use num_complex::Complex32;

use super::access_tone::AccessTone;
use super::blanker::CELL;
use super::block::{BLOCK, NARROW_IQ_RATE_HZ, band_gain};
use super::channel::{Channel, Channeliser};
use super::fading::{Fading, RUN_SAMPLES, RUNS};
use crate::dsp::{RealFft, hann, mean, phasor, ramp, vectorised};

/// The rounds that every block gets.
const LEAST_ROUNDS: usize = 2;
/// Below each of these carrier-to-noise ratios, 5 and 0 dB, one more round gains over 0.05 dB.
const EXTRA_ROUND_CNRS: [f32; 2] = [3.2, 1.0];
/// Filling in holes or excised bins takes this many more rounds.
const FILLING_ROUNDS: usize = 2;
/// Holes that make up less than this share of the block do not get them.
const HARMLESS_HOLE_SHARE: f32 = 0.03;
/// The variance in square radians that the holes count as at first, if they were all of the block, and what is left of
/// it after each round. Both were found by trial.
const HOLE_VARIANCE: f32 = 10.0;
const HOLE_DECAY: f32 = 0.6;
/// Bounds the work when the holes' variance takes long to fall below the noise's.
const MOST_ROUNDS: usize = 10;
/// The frame of the short-time Fourier transform: 21 ms. A longer one gathers a steady tone better, and a shorter one a
/// moving tone.
const FRAME_SAMPLES: usize = 512;
const FRAME_BINS: usize = FRAME_SAMPLES / 2 + 1;
/// The discriminator's guess is scaled by this, since the iteration converges more surely from too small a guess than
/// from too large a one.
const FIRST_GUESS_GAIN: f32 = 0.85;
/// How many times the noise a bin must be to enter the guess, where tones or hum are expected. This is the
/// over-subtraction factor of spectral subtraction.
const EXPECTED_THRESHOLD: f32 = 3.0;
/// The same elsewhere, where a peak is more likely noise.
const UNEXPECTED_THRESHOLD: f32 = 12.0;
/// An access tone is looked for if the first guess gathers less than this share of the carrier's amplitude.
const POOR_COHERENCE: f32 = 0.7;
/// Hum is expected below this edge, given from outside to inside.
const HUM_EDGE_HZ: [f32; 2] = [400.0, 200.0];
/// Tones are expected between these two edges, each given from outside to inside.
const TONES_LOW_EDGE_HZ: [f32; 2] = [900.0, 1100.0];
const TONES_HIGH_EDGE_HZ: [f32; 2] = [3000.0, 2500.0];

pub(super) struct Estimator {
    fft: RealFft,
    /// The square root of a Hann window, applied both before and after the transform.
    window: [f32; FRAME_SAMPLES],
    thresholds: [f32; FRAME_BINS],
    guess: Vec<f32>,
    /// The channel's samples with the guess taken out: the bare carrier and noise, if the guess is right.
    residual: Vec<Complex32>,
}

impl Estimator {
    pub fn new() -> Self {
        let threshold = |hz: f32| {
            let expected =
                ramp(hz, HUM_EDGE_HZ[0], HUM_EDGE_HZ[1]) + band_gain(hz, TONES_LOW_EDGE_HZ, TONES_HIGH_EDGE_HZ);
            UNEXPECTED_THRESHOLD + (EXPECTED_THRESHOLD - UNEXPECTED_THRESHOLD) * expected
        };
        Self {
            fft: RealFft::new(FRAME_SAMPLES),
            window: std::array::from_fn(|index| hann(index, FRAME_SAMPLES).sqrt()),
            thresholds: std::array::from_fn(|bin| {
                threshold(bin as f32 * NARROW_IQ_RATE_HZ as f32 / FRAME_SAMPLES as f32)
            }),
            guess: vec![0.0; BLOCK],
            residual: vec![Complex32::ZERO; BLOCK],
        }
    }

    /// Turns a discriminator's rough `phase` into a clean measurement, and returns how the carrier faded.
    pub fn refine(&mut self, channel: &Channel, channeliser: &mut Channeliser, phase: &mut [f32]) -> Fading {
        let levels = channel.levels;
        // The variance of a sample of phase, in square radians: the noise in quadrature, over the carrier's power.
        let variance = levels.noise_density * NARROW_IQ_RATE_HZ as f32 / 2.0 / levels.carrier_power;
        // The holes are counted over the hop, which is the middle three quarters of the block.
        let hole_share = 1.0 - mean(channel.kept[BLOCK / CELL / 8..BLOCK / CELL * 7 / 8].iter().copied());
        // A filter set for a strong signal would pass the holes as they are. So they count as noise, less in each
        // round.
        let hole_variance = |round: usize| HOLE_VARIANCE * hole_share * HOLE_DECAY.powi(round as i32);
        phase.iter_mut().for_each(|phase| *phase *= FIRST_GUESS_GAIN);
        // The discriminator's guess is taken to have twice that variance. Once the noise is stronger than the carrier,
        // its product with itself dominates, and the variance grows as the square.
        wiener_filter(self, phase, &[(variance * 2.0 * (2.0 * variance).max(1.0)).max(hole_variance(0)); RUNS]);
        let mut fading = Fading::measure(&derotate(&channel.samples, &self.guess, &mut self.residual), channel);
        let access_tone = (fading.coherence < POOR_COHERENCE).then(|| AccessTone::find(&self.residual)).flatten();
        let swing = access_tone.map(AccessTone::swing);
        let true_coherence = access_tone.is_some_and(|tone| !tone.is_plausible()).then_some(fading.coherence);

        let has_gaps = channel.excision.is_some() || hole_share > HARMLESS_HOLE_SHARE;
        let rounds = LEAST_ROUNDS
            + EXTRA_ROUND_CNRS.iter().filter(|&&cnr| levels.cnr() < cnr).count()
            + if has_gaps { FILLING_ROUNDS } else { usize::from(swing.is_some() || fading.is_deep()) };
        let rounds = (rounds..MOST_ROUNDS).find(|&round| hole_variance(round) < variance).unwrap_or(MOST_ROUNDS);
        for round in 0..rounds {
            if round > 0 {
                let variance = variance.max(hole_variance(round));
                wiener_filter(self, phase, &fading.gains.map(|gain| variance * levels.carrier_power * gain * gain));
            }
            if round > 0 || swing.is_some() {
                let with_tone: Option<Vec<f32>> =
                    swing.as_ref().map(|swing| swing.iter().zip(&self.guess).map(|(a, b)| a + b).collect());
                fading = Fading::measure(
                    &derotate(&channel.samples, with_tone.as_ref().unwrap_or(&self.guess), &mut self.residual),
                    channel,
                );
            }
            if let Some(gains) = &channel.excision {
                self.fill_in_bins(channel, channeliser, gains, swing.as_deref(), &mut fading);
            }
            add_phase_error(&self.residual, &fading, &self.guess, phase);
        }
        fading.coherence = true_coherence.unwrap_or(fading.coherence);
        fading
    }

    /// The expectation step for excision: adds to the residual what the guess says was in the bins that were cut out.
    fn fill_in_bins(
        &mut self,
        channel: &Channel,
        channeliser: &mut Channeliser,
        gains: &[f32],
        swing: Option<&[f32]>,
        fading: &mut Fading,
    ) {
        let rotation = |sample: usize| phasor(self.guess[sample] + swing.map_or(0.0, |swing| swing[sample]));
        let modulation: Vec<Complex32> = (0..BLOCK).map(rotation).collect();
        let mut missing: Vec<Complex32> = (0..BLOCK)
            .map(|sample| modulation[sample] * fading.carrier_at(sample) * channel.kept[sample / CELL])
            .collect();
        channeliser.filter(&mut missing, |bins| bins.iter_mut().zip(gains).for_each(|(bin, gain)| *bin *= 1.0 - gain));
        for ((residual, missing), rotation) in self.residual.iter_mut().zip(missing).zip(modulation) {
            *residual += missing * rotation.conj();
        }
        *fading = Fading::measure(&sum_runs(&self.residual), channel);
    }
}

vectorised! {
    /// Sets the guess to `phase` through a short-time Wiener filter, by weighted overlap-add. Each bin's
    /// signal-to-noise ratio is estimated by spectral subtraction. `noise` is the variance of a sample of `phase` in
    /// each run.
    fn wiener_filter(estimator: &mut Estimator, phase: &[f32], noise: &[f32; RUNS]) {
        let Estimator { fft, window, thresholds, guess, .. } = estimator;
        let (mut frame, mut bins) = ([0.0; FRAME_SAMPLES], [Complex32::ZERO; FRAME_BINS]);
        let mut power = [0.0; FRAME_BINS + 2];
        guess.fill(0.0);
        for start in (0..=BLOCK - FRAME_SAMPLES).step_by(FRAME_SAMPLES / 2) {
            // The frame's first and last runs are left out, since the window all but hides them.
            let inner_runs = FRAME_SAMPLES / RUN_SAMPLES - 2;
            let noise = noise[start / RUN_SAMPLES + 1..][..inner_runs].iter().sum::<f32>() / inner_runs as f32;
            // Three bins are summed, and the window's mean square is a half.
            let per_noise = 1.0 / (3.0 * noise * FRAME_SAMPLES as f32 / 2.0);
            for ((windowed, sample), weight) in frame.iter_mut().zip(&phase[start..]).zip(&*window) {
                *windowed = sample * weight;
            }
            fft.forward(&mut frame, &mut bins);
            for (power, bin) in power[1..].iter_mut().zip(&bins) {
                *power = bin.norm_sqr() * per_noise;
            }
            for bin in 0..FRAME_BINS {
                let signal = (power[bin] + power[bin + 1] + power[bin + 2] - thresholds[bin]).max(0.0);
                bins[bin] *= signal / (signal + 1.0) / FRAME_SAMPLES as f32;
            }
            fft.inverse(&mut bins, &mut frame);
            for ((guess, sample), weight) in guess[start..].iter_mut().zip(&frame).zip(&*window) {
                *guess += sample * weight;
            }
        }
    }
}

vectorised! {
    /// Multiplies the signal by the conjugate of the guessed modulation, and sums the residual over each run.
    fn derotate(block: &[Complex32], guess: &[f32], residual: &mut [Complex32]) -> [Complex32; RUNS] {
        for ((residual, sample), guess) in residual.iter_mut().zip(block).zip(guess) {
            *residual = sample * phasor(-guess);
        }
        sum_runs(residual)
    }
}

#[inline(always)]
fn sum_runs(residual: &[Complex32]) -> [Complex32; RUNS] {
    let mut sums = [Complex32::ZERO; RUNS];
    for (sum, run) in sums.iter_mut().zip(residual.as_chunks::<RUN_SAMPLES>().0) {
        let mut lanes = [Complex32::ZERO; 4];
        for four in run.as_chunks::<4>().0 {
            for lane in 0..4 {
                lanes[lane] += four[lane];
            }
        }
        *sum = lanes.iter().sum();
    }
    sums
}

vectorised! {
    /// Sets `phase` to the guess plus its error, which is the residual's part in quadrature with the carrier. In a hole
    /// that is zero, so the guess stands.
    fn add_phase_error(residual: &[Complex32], fading: &Fading, guess: &[f32], phase: &mut [f32]) {
        let inputs = residual.as_chunks::<RUN_SAMPLES>().0.iter().zip(guess.as_chunks::<RUN_SAMPLES>().0);
        let runs = inputs.zip(phase.as_chunks_mut::<RUN_SAMPLES>().0);
        for (((residual, guess), phase), (edges, gain)) in runs.zip(fading.directions.windows(2).zip(fading.gains)) {
            let (first, step) = (edges[0].conj() * gain, (edges[1] - edges[0]).conj() * (gain / RUN_SAMPLES as f32));
            for index in 0..RUN_SAMPLES {
                phase[index] = guess[index] + (residual[index] * (first + step * index as f32)).im;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::block::{HOP, MARGIN};
    use crate::fm::discriminator::Discriminator;
    use crate::fm::testing::{channeliser, noise_variance, tone_at, tone_channel};

    /// The mean square error of the estimate over some samples.
    fn error_variance(channel: &Channel, samples: std::ops::Range<usize>) -> f32 {
        let (mut channeliser, mut phase) = (channeliser(), vec![0.0; BLOCK]);
        Discriminator::new().without_limiter(channel, &mut channeliser, &mut phase);
        Estimator::new().refine(channel, &mut channeliser, &mut phase);
        mean(samples.map(|sample| (phase[sample] - tone_at(sample)).powi(2)))
    }

    #[test]
    fn the_error_is_the_noise_in_quadrature_even_far_below_a_discriminators_threshold() {
        for cnr in [10.0, 2.0, 1.0] {
            let ratio = error_variance(&tone_channel(cnr), MARGIN..MARGIN + HOP) / noise_variance(cnr);
            assert!((0.85..1.25).contains(&ratio), "at {cnr}: {ratio}");
        }
    }

    #[test]
    fn a_sparks_hole_is_filled_from_the_tone_on_each_side() {
        let (mut channel, hole) = (tone_channel(100.0), 128 * CELL..129 * CELL);
        channel.samples[hole.clone()].fill(Complex32::ZERO);
        channel.kept[128] = 0.0;
        // Left empty, the hole would have the tone's own variance of 1.6.
        let variance = error_variance(&channel, hole);
        assert!(variance < 1.6 / 4.0, "{variance}");
    }
}
