//! Cancels the tone's second harmonic, which most radios add 25 to 35 dB down. It lies among the upper sidebands,
//! so a filter could remove it only along with the picture's detail.
//!
//! The tone is squared to make a replica of the harmonic, and the replica's complex gain is fitted by least squares.

use std::borrow::Cow;

use num_complex::Complex32;

use crate::dsp::{History, RealFft, median, ramp};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{RATE_HZ, SAMPLES_PER_MS};

/// The harmonic's strength changes as Doppler moves the signal in the radio's filter, so it is fitted afresh for
/// each block. Its phase changes with frequency, so it is fitted in narrow bands.
const BLOCK_MS: f64 = 300.0;
const BLOCK: usize = (BLOCK_MS * SAMPLES_PER_MS) as usize;
const BAND_HZ: f32 = 200.0;
const HARMONIC_HZ: (f32, f32) = (2700.0, 5100.0);
/// The replica is made from this band of the audio, which has the tones and none of their harmonic.
const TONE_CENTRE_HZ: f32 = 1800.0;
const TONE_HALF_WIDTH_HZ: f32 = 1050.0;
/// Below this lies hum, which is no part of the tone's power.
const HUM_HZ: f32 = 500.0;
/// The fit is regularised by this share of the replica's power, so that a band that the harmonic hardly enters is not fitted to
/// whatever else is there.
const REGULARISATION: f32 = 1e-4;
/// Whether there is a harmonic is judged in this many blocks, spread over the picture.
const PROBES: usize = 9;
/// It is worth cancelling if it is over this share of what lies in its bands, which is twice what noise alone gives, and
/// within 50 dB of the tone.
const LEAST_SHARE: f32 = 0.03;
const LEAST_LEVEL: f32 = 1e-5;

pub(super) fn cancel(audio: &mut Cow<History<f32>>) {
    let blocks = audio.items().len() / BLOCK;
    let mut fitter = Fitter::new();
    let probes: Vec<Fit> =
        (0..PROBES).map(|probe| fitter.fit(audio, (2 * probe + 1) * blocks / (2 * PROBES))).collect();
    if median(probes.iter().map(|fit| fit.share)) < LEAST_SHARE
        || median(probes.iter().map(|fit| fit.level)) < LEAST_LEVEL
    {
        return;
    }
    let original = audio.clone();
    for (block, samples) in audio.to_mut().items_mut().chunks_mut(BLOCK).enumerate() {
        let first = fitter.fit(&original, block).first;
        fitter.fft.inverse(&mut fitter.bins, &mut fitter.harmonic);
        let scale = 1.0 / fitter.harmonic.len() as f32;
        samples.iter_mut().zip(&fitter.harmonic[first..]).for_each(|(sample, harmonic)| *sample -= harmonic * scale);
    }
}

struct Fit {
    /// Where the block begins among the fitter's samples.
    first: usize,
    /// The harmonic's power, over all that lies in its bands and over the whole audio's.
    share: f32,
    level: f32,
}

struct Fitter {
    subcarrier: Subcarrier,
    fft: RealFft,
    harmonic: Vec<f32>,
    /// The spectrum of the harmonic that was last fitted.
    bins: Vec<Complex32>,
}

impl Fitter {
    fn new() -> Self {
        let subcarrier = Subcarrier::new(BLOCK_MS);
        let length = subcarrier.len();
        Self {
            subcarrier,
            fft: RealFft::new(length),
            harmonic: vec![0.0; length],
            bins: vec![Complex32::ZERO; length / 2 + 1],
        }
    }

    fn fit(&mut self, audio: &History<f32>, block: usize) -> Fit {
        let start_ms = ((audio.start() + (block * BLOCK) as i64) as f64 + 0.5) / SAMPLES_PER_MS;
        self.subcarrier.load(audio, start_ms);
        let tone = self.subcarrier.unshifted_tone(ToneFilter::new(TONE_CENTRE_HZ, TONE_HALF_WIDTH_HZ));
        for (harmonic, sample) in self.harmonic.iter_mut().zip(tone) {
            *harmonic = (sample * sample).re / (sample.norm_sqr() + f32::MIN_POSITIVE).sqrt();
        }
        self.fft.forward(&mut self.harmonic, &mut self.bins);

        let (heard, bin_hz) = (self.subcarrier.bins(), RATE_HZ as f32 / self.harmonic.len() as f32);
        let power = |bins: &[Complex32]| bins.iter().map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE;
        let floor = REGULARISATION * power(&self.bins);
        let (width, mut fitted, mut present) = ((BAND_HZ / bin_hz) as usize, 0.0, f32::MIN_POSITIVE);
        for (index, (model, heard)) in self.bins.chunks_mut(width).zip(heard.chunks(width)).enumerate() {
            let hz = (index as f32 + 0.5) * width as f32 * bin_hz;
            let weight = ramp(hz, HARMONIC_HZ.0 - BAND_HZ, HARMONIC_HZ.0 + BAND_HZ) * f32::from(hz < HARMONIC_HZ.1);
            let gain = model.iter().zip(heard).map(|(model, heard)| heard * model.conj()).sum::<Complex32>()
                * (weight / (power(model) + floor));
            model.iter_mut().for_each(|model| *model *= gain);
            (fitted, present) = (fitted + power(model), present + weight * power(heard));
        }
        let above_hum = (HUM_HZ / bin_hz) as usize;
        Fit {
            first: self.subcarrier.position(start_ms) as usize,
            share: fitted / present,
            level: fitted / power(&heard[above_hum..]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::testing::{NOISELESS, root_mean_square, tone};

    #[test]
    fn a_harmonic_is_cancelled_by_twenty_decibels_and_a_pure_tone_is_not_touched() {
        let hz = |ms: f64| 1900.0 + 350.0 * (ms / 7.0).sin();
        let (pure, doubled) = (tone(3000.0, hz, NOISELESS), tone(3000.0, |ms| 2.0 * hz(ms), NOISELESS));
        let distorted: Vec<f32> = pure.items().iter().zip(doubled.items()).map(|(a, b)| a + 0.05 * b).collect();
        let mut audio = Cow::Owned(distorted.into());
        cancel(&mut audio);
        let left = root_mean_square(audio.items().iter().zip(pure.items()).map(|(a, b)| a - b));
        assert!(left < 0.005 * root_mean_square(doubled.items().iter().copied()), "{left}");

        let mut audio = Cow::Borrowed(&pure);
        cancel(&mut audio);
        assert!(matches!(audio, Cow::Borrowed(_)));
    }
}
