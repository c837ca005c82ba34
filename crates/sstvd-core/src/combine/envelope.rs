//! A capture's lines as narrow complex envelopes on the mode's clock, in which two receptions can be compared.

use num_complex::Complex32;

use crate::dsp::{larger, moving_mean, quantile, ramp, read_between, vectorised};
use crate::sstv::SNR_BANDWIDTH_HZ;
use crate::sstv::capture::{Capture, EnvelopeReader, HeardLine, SLOT_MS};

/// The envelope's sample rate, which is enough for the narrow filter's 1900 Hz.
pub(super) const SAMPLES_PER_MS: f64 = 3.0;
/// The samples in a slot, which is the time for which a capture gives one signal-to-noise ratio.
pub(super) const SLOT_SAMPLES: usize = (SLOT_MS * SAMPLES_PER_MS) as usize;
/// How many samples lie before a line and after it, so that it can be slid along another.
pub(super) const PADDING_SAMPLES: usize = 12;
/// The narrow filter's noise, as a share of that in 2.5 kHz.
pub(super) const NOISE_SHARE: f32 = 1900.0 / SNR_BANDWIDTH_HZ;
/// Stands in for a signal-to-noise ratio of zero, so that it can divide.
const LEAST_SNR: f32 = 1e-4;
/// In a fade a receiver loses the carrier in fits, so a line is worse than its mean noise says. Extra noise is assumed
/// as a line goes from the first to the second of these many times weaker than the typical one. Found by trial.
const FADE_RATIOS: (f32, f32) = (3.0, 8.0);
/// That applies in full below this signal-to-noise ratio, and not at all above twice this.
const THRESHOLD_SNR: f32 = 6.0;
/// The most extra noise, as a multiple of what was measured.
const FADE_EXCESS: f32 = 2.0;
/// The limiter is linear up to this many times the noise's power, which loses under 0.5 dB in Gaussian noise.
const LIMITER_SOFTNESS: f32 = 4.0;
/// A radio's audio filter moves the amplitude by up to this share as the tone changes.
const FILTER_RIPPLE: f32 = 0.4;
/// Noise is allowed this many standard deviations on top of that. What is left over is a burst or a hole.
const NOISE_DEVIATIONS: f32 = 1.5;
/// A burst adds this many times the square of that excess to the noise, so that it is all but left out of a sum. Found
/// by trial.
const BURST_WEIGHT: f32 = 30.0;
/// The amplitude is compared with its mean over this many samples on each side: 8 ms.
const LEVEL_REACH: usize = 24;
/// A burst's noise is spread over this many samples on each side, as the narrow filter spreads the burst.
const BURST_REACH: usize = 3;
/// The typical line is the one at this quantile of signal-to-noise ratio, so that long fades do not lower it.
const TYPICAL_QUANTILE: f32 = 0.75;
/// Noise lowers the limiter's gain for the tone about as if its power counted this many times in the tone's own.
const LIMITER_NOISE_LOSS: f32 = 1.5;

/// A capture that is ready to be compared.
pub struct Repeat {
    pub capture: Capture,
    pub(super) lines: Vec<Option<Envelope>>,
}

/// One line as a complex baseband signal.
pub(super) struct Envelope {
    /// Limited, and scaled so that the tone is 1. The line starts at sample [`PADDING_SAMPLES`].
    pub samples: Vec<Complex32>,
    /// The inverse of the signal-to-noise ratio at each sample of the line itself.
    pub noise: Vec<f32>,
    /// The tone's amplitude in the audio.
    pub level: f32,
}

impl Repeat {
    pub fn new(capture: Capture) -> Self {
        let mut reader = EnvelopeReader::narrow(capture.mode);
        let count = Capture::slots(capture.mode) * SLOT_SAMPLES + 2 * PADDING_SAMPLES;
        let typical_snr = quantile(capture.heard().map(|(_, line)| line.mean_snr()), TYPICAL_QUANTILE);
        let mut read = |line: &HeardLine| {
            let samples =
                reader.read((&capture.audio, line), None, (-(PADDING_SAMPLES as f64) / SAMPLES_PER_MS, count), |_| 0.0);
            let fade = ramp(typical_snr / line.mean_snr().max(LEAST_SNR), FADE_RATIOS.0, FADE_RATIOS.1);
            let noise_factor = 1.0 + FADE_EXCESS * fade * ramp(line.mean_snr(), 2.0 * THRESHOLD_SNR, THRESHOLD_SNR);
            Envelope::new(samples, line, noise_factor)
        };
        Self { lines: capture.lines.iter().map(|line| read(line.as_ref()?)).collect(), capture }
    }

    pub fn into_capture(self) -> Capture {
        self.capture
    }

    /// The envelope of a line, which may lie outside the picture.
    pub(super) fn line(&self, line: isize) -> Option<&Envelope> {
        self.lines.get(usize::try_from(line).ok()?)?.as_ref()
    }

    pub(super) fn snr(&self, line: isize) -> f32 {
        self.line(line).map_or(0.0, |_| self.capture.snr(line as usize))
    }
}

impl Envelope {
    /// `None` for silence.
    fn new(mut samples: Vec<Complex32>, line: &HeardLine, noise_factor: f32) -> Option<Self> {
        let slots: Vec<[f32; SLOT_SAMPLES]> =
            line.snr.iter().map(|snr| [noise_factor / snr.max(LEAST_SNR); SLOT_SAMPLES]).collect();
        let mut noise = slots.into_flattened();
        // Each slot's power, less the noise's share of it, is weighted by its signal-to-noise ratio, so that a burst
        // does not set the level.
        let power = |slot: &[Complex32]| slot.iter().map(Complex32::norm_sqr).sum::<f32>() / SLOT_SAMPLES as f32;
        let slots = samples[PADDING_SAMPLES..].chunks(SLOT_SAMPLES).zip(&line.snr);
        let total: f32 = slots.map(|(slot, snr)| snr * power(slot) * snr / (snr + NOISE_SHARE)).sum();
        let level = Some((total / line.snr.iter().sum::<f32>()).sqrt()).filter(|level| level.is_normal())?;
        add_bursts(&samples[PADDING_SAMPLES..][..noise.len()], &mut noise);

        // A soft limiter takes out the tilt of de-emphasis. Noise lowers its gain for the tone, which is made up for.
        let line_noise = NOISE_SHARE / line.mean_snr().max(LEAST_SNR);
        let softness = LIMITER_SOFTNESS * line_noise;
        let gain = (1.0 + softness + LIMITER_NOISE_LOSS * line_noise).sqrt();
        limit(&mut samples, level, softness, gain);
        Some(Self { samples, noise, level })
    }

    /// The line's own samples.
    pub fn inside(&self) -> &[Complex32] {
        &self.samples[PADDING_SAMPLES..][..self.noise.len()]
    }

    /// All the samples, each taken from as many samples later as `delay` says for its place in the line.
    pub fn advanced(&self, delay: impl Fn(f32) -> f32) -> Vec<Complex32> {
        let mut moved = vec![Complex32::ZERO; self.samples.len()];
        for (first, run) in (0..).step_by(PADDING_SAMPLES).zip(moved.chunks_mut(PADDING_SAMPLES)) {
            let position = f64::from(first) + f64::from(delay(first as f32 - PADDING_SAMPLES as f32 / 2.0));
            read_between::<1>(&self.samples, position, run);
        }
        moved
    }
}

vectorised! {
    /// Raises `noise` wherever the amplitude, which should be constant, strays further than filters and noise explain.
    fn add_bursts(samples: &[Complex32], noise: &mut [f32]) {
        let mut bursts = vec![0.0; samples.len()];
        for (amplitude, sample) in bursts.iter_mut().zip(samples) {
            *amplitude = sample.norm_sqr().sqrt();
        }
        let (local_mean, mut count) = (moving_mean(&bursts, LEVEL_REACH), 0);
        for ((burst, local_mean), noise) in bursts.iter_mut().zip(local_mean).zip(&*noise) {
            let ripple = (*burst / (local_mean + f32::MIN_POSITIVE) - 1.0).abs();
            let from_noise = NOISE_DEVIATIONS * (NOISE_SHARE * noise / 2.0).sqrt();
            *burst = larger(ripple - FILTER_RIPPLE - from_noise, 0.0).powi(2);
            count += u32::from(*burst > 0.0);
        }
        if count > 0 {
            for (noise, burst) in noise.iter_mut().zip(moving_mean(&bursts, BURST_REACH)) {
                *noise += BURST_WEIGHT * burst;
            }
        }
    }
}

vectorised! {
    /// A soft limiter: scales the tone's `level` to 1, and divides each sample by the root of its power plus
    /// `softness`.
    fn limit(samples: &mut [Complex32], level: f32, softness: f32, gain: f32) {
        for sample in samples {
            *sample *= level.recip();
            *sample *= gain / (sample.norm_sqr() + softness).sqrt();
        }
    }
}

/// The noise in the product of two envelopes, from the noise in each: each signal times the other's noise, and noise
/// times noise.
#[inline(always)]
pub(super) fn product_noise(first: f32, second: f32) -> f32 {
    first + second + NOISE_SHARE * first * second
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combine::testing::synthetic;
    use crate::dsp::mean;

    #[test]
    fn a_tone_in_noise_keeps_its_level_and_is_scaled_to_one() {
        for snr_db in [3.0, 20.0] {
            let repeat = synthetic(snr_db, 0, 1, |_, _| 1800.0);
            let lines = || repeat.lines.iter().flatten();
            let level = mean(lines().map(|line| line.level));
            // Noise is uncorrelated at this lag, so the autocorrelation is the tone's power alone.
            let tone_power = |line: &Envelope| {
                let products = line.inside().iter().zip(&line.inside()[6..]).map(|(early, late)| late * early.conj());
                products.sum::<Complex32>().norm() / (line.inside().len() - 6) as f32
            };
            let power = mean(lines().map(tone_power));
            assert!((level - 1.0).abs() < 0.05 && (power - 1.0).abs() < 0.1, "at {snr_db} dB: {level}, {power}");
        }
    }

    #[test]
    fn a_burst_counts_as_noise_and_a_radios_ripple_does_not() {
        let amplitude = |at: usize| if at == 150 { 4.0 } else { 1.0 + 0.3 * (at as f32 / 3.0).sin() };
        let mut noise = [0.01; 200];
        add_bursts(&(0..200).map(|at| amplitude(at).into()).collect::<Vec<_>>(), &mut noise);
        assert!(noise[150] > 1.0 && noise[..140].iter().all(|&noise| noise == 0.01), "{noise:?}");
    }
}
