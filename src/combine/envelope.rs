//! A waveform's lines as narrow complex envelopes on the mode's clock, in which two receptions can be compared.

use num_complex::Complex32;

use crate::dsp::{larger, moving_mean, quantile, ramp, read_between, vectorised};
use crate::sstv::SNR_BANDWIDTH_HZ;
use crate::sstv::waveform::{EnvelopeReader, HeardLine, SLOT_MS, Waveform};

pub(super) const SAMPLES_PER_MS: f64 = 3.0;
pub(super) const SLOT: usize = (SLOT_MS * SAMPLES_PER_MS) as usize;
/// How many samples lie before a line and after it, so that it can be slid along another.
pub(super) const PADDING: usize = 12;
/// The narrow filter's noise, as a share of that in 2.5 kHz.
pub(super) const NOISE_SHARE: f32 = 1900.0 / SNR_BANDWIDTH_HZ;
/// Stands in for a signal-to-noise ratio of zero, so that it can divide.
const LEAST_SNR: f32 = 1e-4;
/// In a fade a receiver loses the carrier in fits, so a line is worse than its mean noise says. One that is between these many
/// times weaker than usual, and below this signal-to-noise ratio, has up to this much more. Found by trial.
const FADE_RATIOS: (f32, f32) = (3.0, 8.0);
const THRESHOLD_SNR: f32 = 6.0;
const FADE_EXCESS: f32 = 2.0;
/// The limiter is linear up to this many times the noise's power, which loses under 0.5 dB in Gaussian noise.
const LIMITER_SOFTNESS: f32 = 4.0;
/// A radio's audio filter moves the amplitude by up to this share as the tone changes. More than that, and than this many
/// deviations of the noise, is a burst or a hole, and counts as this many times its square in noise.
const USUAL_RIPPLE: f32 = 0.4;
const USUAL_DEVIATIONS: f32 = 1.5;
const BURST_WEIGHT: f32 = 30.0;
/// The amplitude is compared with its mean over this many samples on each side, and a burst spreads over this many.
const LEVEL_REACH: usize = 24;
const BURST_REACH: usize = 3;

/// A waveform that is ready to be compared.
pub(crate) struct Repeat {
    pub waveform: Waveform,
    pub(super) lines: Vec<Option<Envelope>>,
}

pub(super) struct Envelope {
    /// Limited, and scaled so that the tone is 1. The line starts at sample [`PADDING`].
    pub samples: Vec<Complex32>,
    /// The inverse of the signal-to-noise ratio at each sample of the line itself.
    pub noise: Vec<f32>,
    /// The tone's amplitude in the audio.
    pub level: f32,
}

impl Repeat {
    pub fn new(waveform: Waveform) -> Self {
        let mut reader = EnvelopeReader::narrow(waveform.mode);
        let count = Waveform::slots(waveform.mode) * SLOT + 2 * PADDING;
        let usual_snr = quantile(waveform.heard().map(|(_, line)| line.mean_snr()), 0.75);
        let mut read = |line: &HeardLine| {
            let samples =
                reader.read((&waveform.audio, line), None, (-(PADDING as f64) / SAMPLES_PER_MS, count), |_| 0.0);
            let fade = ramp(usual_snr / line.mean_snr().max(LEAST_SNR), FADE_RATIOS.0, FADE_RATIOS.1);
            let noise_factor = 1.0 + FADE_EXCESS * fade * ramp(line.mean_snr(), 2.0 * THRESHOLD_SNR, THRESHOLD_SNR);
            Envelope::new(samples, line, noise_factor)
        };
        Self { lines: waveform.lines.iter().map(|line| read(line.as_ref()?)).collect(), waveform }
    }

    pub fn into_waveform(self) -> Waveform {
        self.waveform
    }

    /// The envelope of a line, which may lie outside the picture.
    pub(super) fn line(&self, line: isize) -> Option<&Envelope> {
        self.lines.get(usize::try_from(line).ok()?)?.as_ref()
    }

    pub(super) fn snr(&self, line: isize) -> f32 {
        self.line(line).map_or(0.0, |_| self.waveform.snr(line as usize))
    }
}

impl Envelope {
    /// `None` for silence.
    fn new(mut samples: Vec<Complex32>, line: &HeardLine, noise_factor: f32) -> Option<Self> {
        let slots: Vec<[f32; SLOT]> = line.snr.iter().map(|snr| [noise_factor / snr.max(LEAST_SNR); SLOT]).collect();
        let mut noise = slots.into_flattened();
        // Each slot counts by its signal-to-noise ratio, so that a burst does not set the level.
        let power = |slot: &[Complex32]| slot.iter().map(Complex32::norm_sqr).sum::<f32>() / SLOT as f32;
        let slots = samples[PADDING..].chunks(SLOT).zip(&line.snr);
        let total: f32 = slots.map(|(slot, snr)| snr * power(slot) * snr / (snr + NOISE_SHARE)).sum();
        let level = Some((total / line.snr.iter().sum::<f32>()).sqrt()).filter(|level| level.is_normal())?;
        add_bursts(&samples[PADDING..][..noise.len()], &mut noise);

        // A soft limiter takes out the tilt of de-emphasis. Noise lowers its gain for the tone, which is made up for.
        let line_noise = NOISE_SHARE / line.mean_snr().max(LEAST_SNR);
        let softness = LIMITER_SOFTNESS * line_noise;
        let gain = (1.0 + softness + 1.5 * line_noise).sqrt();
        limit(&mut samples, level, softness, gain);
        Some(Self { samples, noise, level })
    }

    /// The line's own samples.
    pub fn inside(&self) -> &[Complex32] {
        &self.samples[PADDING..][..self.noise.len()]
    }

    /// All the samples, each taken from as many samples later as `delay` says for its place in the line.
    pub fn advanced(&self, delay: impl Fn(f32) -> f32) -> Vec<Complex32> {
        let mut moved = vec![Complex32::ZERO; self.samples.len()];
        for (first, run) in (0..).step_by(PADDING).zip(moved.chunks_mut(PADDING)) {
            let position = f64::from(first) + f64::from(delay(first as f32 - PADDING as f32 / 2.0));
            read_between::<1>(&self.samples, position, run);
        }
        moved
    }
}

vectorised! {
    fn add_bursts(samples: &[Complex32], noise: &mut [f32]) {
        let mut bursts = vec![0.0; samples.len()];
        for (amplitude, sample) in bursts.iter_mut().zip(samples) {
            *amplitude = sample.norm_sqr().sqrt();
        }
        let (usual, mut total) = (moving_mean(&bursts, LEVEL_REACH), 0);
        for ((burst, usual), noise) in bursts.iter_mut().zip(usual).zip(&*noise) {
            let ripple = (*burst / (usual + f32::MIN_POSITIVE) - 1.0).abs();
            *burst = larger(ripple - USUAL_RIPPLE - USUAL_DEVIATIONS * (NOISE_SHARE * noise / 2.0).sqrt(), 0.0).powi(2);
            total += u32::from(*burst > 0.0);
        }
        if total > 0 {
            for (noise, burst) in noise.iter_mut().zip(moving_mean(&bursts, BURST_REACH)) {
                *noise += BURST_WEIGHT * burst;
            }
        }
    }
}

vectorised! {
    fn limit(samples: &mut [Complex32], level: f32, softness: f32, gain: f32) {
        for sample in samples {
            *sample *= level.recip();
            *sample *= gain / (sample.norm_sqr() + softness).sqrt();
        }
    }
}

/// The noise in the product of two envelopes, from the noise in each.
#[inline(always)]
pub(super) fn product_noise(first: f32, second: f32) -> f32 {
    first + second + NOISE_SHARE * first * second
}
