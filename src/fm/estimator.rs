//! Estimates the carrier's phase modulation without differentiating it.
//!
//! Given a good guess of the phase, the signal turned back by that guess is a steady carrier plus noise, and its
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
use super::block::{BLOCK, NARROW_IQ_RATE_HZ};
use super::channel::{Channel, Channeliser};
use super::fading::{Fading, RUN, RUNS};
use crate::dsp::{RealFft, hann, mean, phasor, ramp, vectorised};

/// Below each of these carrier-to-noise ratios, 5 and 0 dB, one more round gains over 0.05 dB.
const LEAST_ROUNDS: usize = 2;
const EXTRA_ROUND_CNRS: [f32; 2] = [3.2, 1.0];
/// Filling in what is missing takes this many more, once over this share of the block is.
const FILLING_ROUNDS: usize = 2;
const HARMLESS_HOLES: f32 = 0.03;
/// The variance in square radians that the holes count as at first, if they were all of the block, and what is left of it
/// after each round. Both were found by trial.
const HOLE_VARIANCE: f32 = 10.0;
const HOLE_DECAY: f32 = 0.6;
const MOST_ROUNDS: usize = 10;
const FRAME: usize = 512;
const FRAME_BINS: usize = FRAME / 2 + 1;
/// A discriminator's guess converges more surely from too small than from too large.
const FIRST_GUESS_GAIN: f32 = 0.85;
/// How many times the noise a bin must be to enter the guess: where tones or hum are expected, and elsewhere.
const EXPECTED_THRESHOLD: f32 = 3.0;
const UNEXPECTED_THRESHOLD: f32 = 12.0;
/// An access tone is looked for if the first guess gathers less than this share of the carrier's amplitude.
const POOR_COHERENCE: f32 = 0.7;

pub(super) struct Estimator {
    fft: RealFft,
    /// The square root of a Hann window, applied both before and after the transform.
    window: [f32; FRAME],
    thresholds: [f32; FRAME_BINS],
    guess: Vec<f32>,
    residual: Vec<Complex32>,
}

impl Estimator {
    pub fn new() -> Self {
        let threshold = |hz: f32| {
            let expected = ramp(hz, 400.0, 200.0) + ramp(hz, 900.0, 1100.0) * ramp(hz, 3000.0, 2500.0);
            UNEXPECTED_THRESHOLD + (EXPECTED_THRESHOLD - UNEXPECTED_THRESHOLD) * expected
        };
        Self {
            fft: RealFft::new(FRAME),
            window: std::array::from_fn(|index| hann(index, FRAME).sqrt()),
            thresholds: std::array::from_fn(|bin| threshold(bin as f32 * NARROW_IQ_RATE_HZ as f32 / FRAME as f32)),
            guess: vec![0.0; BLOCK],
            residual: vec![Complex32::ZERO; BLOCK],
        }
    }

    /// Turns a discriminator's rough `phase` into a clean measurement, and returns how the carrier faded.
    pub fn refine(&mut self, channel: &Channel, channeliser: &mut Channeliser, phase: &mut [f32]) -> Fading {
        let strength = channel.strength;
        let variance = strength.noise_density * NARROW_IQ_RATE_HZ as f32 / 2.0 / strength.carrier_power;
        let hole_share = 1.0 - mean(channel.kept[BLOCK / CELL / 8..BLOCK / CELL * 7 / 8].iter().copied());
        // A filter set for a strong signal would pass the holes as they are. So they count as noise, less in each round.
        let hole_variance = |round: usize| HOLE_VARIANCE * hole_share * HOLE_DECAY.powi(round as i32);
        phase.iter_mut().for_each(|phase| *phase *= FIRST_GUESS_GAIN);
        // A discriminator also multiplies noise by noise.
        filter(self, phase, &[(variance * 2.0 * (2.0 * variance).max(1.0)).max(hole_variance(0)); RUNS]);
        let mut fading = Fading::measure(&turn_back(&channel.samples, &self.guess, &mut self.residual), channel);
        let access_tone = (fading.coherence < POOR_COHERENCE).then(|| AccessTone::find(&self.residual)).flatten();
        let swing: Option<Vec<f32>> = access_tone.map(|tone| (0..BLOCK).map(|sample| tone.at(sample)).collect());

        let has_gaps = channel.excision.is_some() || hole_share > HARMLESS_HOLES;
        let rounds = LEAST_ROUNDS
            + EXTRA_ROUND_CNRS.iter().filter(|&&cnr| strength.cnr() < cnr).count()
            + if has_gaps { FILLING_ROUNDS } else { usize::from(swing.is_some() || fading.is_deep()) };
        let rounds = (rounds..MOST_ROUNDS).find(|&round| hole_variance(round) < variance).unwrap_or(MOST_ROUNDS);
        for round in 0..rounds {
            if round > 0 {
                let variance = variance.max(hole_variance(round));
                filter(self, phase, &fading.gains.map(|gain| variance * strength.carrier_power * gain * gain));
            }
            if round > 0 || swing.is_some() {
                let whole: Option<Vec<f32>> =
                    swing.as_ref().map(|swing| swing.iter().zip(&self.guess).map(|(a, b)| a + b).collect());
                fading = Fading::measure(
                    &turn_back(&channel.samples, whole.as_ref().unwrap_or(&self.guess), &mut self.residual),
                    channel,
                );
            }
            if let Some(gains) = &channel.excision {
                self.fill_in_bins(channel, channeliser, gains, swing.as_deref(), &mut fading);
            }
            measure(&self.residual, &fading, &self.guess, phase);
        }
        fading
    }

    /// Adds to the residual what the guess says was in the bins that were cut out.
    fn fill_in_bins(
        &mut self,
        channel: &Channel,
        channeliser: &mut Channeliser,
        gains: &[f32],
        swing: Option<&[f32]>,
        fading: &mut Fading,
    ) {
        let turn = |sample: usize| phasor(self.guess[sample] + swing.map_or(0.0, |swing| swing[sample]));
        let turns: Vec<Complex32> = (0..BLOCK).map(turn).collect();
        let mut missing: Vec<Complex32> =
            (0..BLOCK).map(|sample| turns[sample] * fading.carrier_at(sample) * channel.kept[sample / CELL]).collect();
        channeliser.filter(&mut missing, |bins| bins.iter_mut().zip(gains).for_each(|(bin, gain)| *bin *= 1.0 - gain));
        for ((residual, missing), turn) in self.residual.iter_mut().zip(missing).zip(turns) {
            *residual += missing * turn.conj();
        }
        *fading = Fading::measure(&sum_runs(&self.residual), channel);
    }
}

vectorised! {
    /// Sets the guess to what stands above the noise, given the variance of a sample of `phase` in each run.
    fn filter(estimator: &mut Estimator, phase: &[f32], noise: &[f32; RUNS]) {
        let Estimator { fft, window, thresholds, guess, .. } = estimator;
        let (mut frame, mut bins, mut power) = ([0.0; FRAME], [Complex32::ZERO; FRAME_BINS], [0.0; FRAME_BINS + 2]);
        guess.fill(0.0);
        for start in (0..=BLOCK - FRAME).step_by(FRAME / 2) {
            // Three bins are summed, and the window's mean square is a half.
            let noise = noise[start / RUN + 1..][..FRAME / RUN - 2].iter().sum::<f32>() / (FRAME / RUN - 2) as f32;
            let per_noise = 1.0 / (3.0 * noise * FRAME as f32 / 2.0);
            for ((windowed, sample), weight) in frame.iter_mut().zip(&phase[start..]).zip(&*window) {
                *windowed = sample * weight;
            }
            fft.forward(&mut frame, &mut bins);
            for (power, bin) in power[1..].iter_mut().zip(&bins) {
                *power = bin.norm_sqr() * per_noise;
            }
            for bin in 0..FRAME_BINS {
                let signal = (power[bin] + power[bin + 1] + power[bin + 2] - thresholds[bin]).max(0.0);
                bins[bin] *= signal / (signal + 1.0) / FRAME as f32;
            }
            fft.inverse(&mut bins, &mut frame);
            for ((guess, sample), weight) in guess[start..].iter_mut().zip(&frame).zip(&*window) {
                *guess += sample * weight;
            }
        }
    }
}

vectorised! {
    /// Takes the guess out of the signal, and sums what is left over each run.
    fn turn_back(block: &[Complex32], guess: &[f32], residual: &mut [Complex32]) -> [Complex32; RUNS] {
        for ((residual, sample), guess) in residual.iter_mut().zip(block).zip(guess) {
            *residual = sample * phasor(-guess);
        }
        sum_runs(residual)
    }
}

#[inline(always)]
fn sum_runs(residual: &[Complex32]) -> [Complex32; RUNS] {
    let mut sums = [Complex32::ZERO; RUNS];
    for (sum, run) in sums.iter_mut().zip(residual.as_chunks::<RUN>().0) {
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
    /// Adds to the guess the part of the residual that lies across the carrier. In a hole that is nothing.
    fn measure(residual: &[Complex32], fading: &Fading, guess: &[f32], phase: &mut [f32]) {
        let runs = residual.as_chunks::<RUN>().0.iter().zip(guess.as_chunks::<RUN>().0).zip(phase.as_chunks_mut::<RUN>().0);
        for (((residual, guess), phase), (edges, gain)) in runs.zip(fading.directions.windows(2).zip(fading.gains)) {
            let (first, step) = (edges[0].conj() * gain, (edges[1] - edges[0]).conj() * (gain / RUN as f32));
            for index in 0..RUN {
                phase[index] = guess[index] + (residual[index] * (first + step * index as f32)).im;
            }
        }
    }
}
