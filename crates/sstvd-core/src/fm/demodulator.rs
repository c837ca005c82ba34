//! Turns one block of a carrier into audio, by whichever method suits it, and says how far each moment can be trusted.

use num_complex::Complex32;

use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, CNR_BANDWIDTH_HZ, DEMODULATED_TAPER, HOP, MARGIN, band_gain, taper};
use super::channel::{Channel, Channeliser};
use super::content::{SstvClassifier, SstvEvidence};
use super::discriminator::Discriminator;
use super::estimator::Estimator;
use super::fading::RUN_SAMPLES;
use crate::dsp::{RealFft, mean, moving_mean};

/// From this carrier-to-noise ratio up, 16 dB, a discriminator is above its threshold: it makes no clicks and is exact.
/// The ratio must not dip below half of this within the hop.
const STRONG_CNR: f32 = 40.0;
/// The power is smoothed over this many cells on each side, 5 ms in all, to show a dip.
const DIP_REACH_CELLS: usize = 4;
/// If the estimator gathers less than this share of the carrier's amplitude, it was working at the wrong frequency, or
/// on noise.
const LEAST_COHERENCE: f32 = 0.4;
/// The most evidence for SSTV that such a block can give, whatever its audio sounds like.
const INCOHERENT_EVIDENCE: f32 = -0.5;
/// There is one weight for this many samples at the narrow rate: one each millisecond.
pub(super) const SAMPLES_PER_WEIGHT: usize = 24;
/// The audio filter's lower edge, from stopband to passband. It takes out the carrier's own slow phase.
const AUDIO_LOW_EDGE_HZ: [f32; 2] = [100.0, 300.0];
/// Its upper edge, from stopband to passband. It is the anti-aliasing filter for halving the rate.
const AUDIO_HIGH_EDGE_HZ: [f32; 2] = [6000.0, 5400.0];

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
    /// For each millisecond, the carrier-to-noise ratio, to which the audio's noise power is inverse.
    pub weights: Vec<f32>,
    pub evidence: SstvEvidence,
    pub cnr: f32,
}

/// Demodulates any carrier's block. It keeps only buffers between blocks, so one serves all carriers.
pub(super) struct PhaseDemodulator {
    method: Demodulator,
    phase: Vec<f32>,
    bins: Vec<Complex32>,
    discriminator: Discriminator,
    estimator: Estimator,
    classifier: SstvClassifier,
    block_fft: RealFft,
    audio_fft: RealFft,
    audio_gain: Vec<f32>,
}

impl PhaseDemodulator {
    pub fn new(method: Demodulator) -> Self {
        let gain = |hz: f32| band_gain(hz, AUDIO_LOW_EDGE_HZ, AUDIO_HIGH_EDGE_HZ) / BLOCK as f32;
        Self {
            method,
            phase: vec![0.0; BLOCK],
            bins: vec![Complex32::ZERO; BLOCK / 2 + 1],
            discriminator: Discriminator::new(),
            estimator: Estimator::new(),
            classifier: SstvClassifier::new(),
            block_fft: RealFft::new(BLOCK),
            audio_fft: RealFft::new(BLOCK / 2),
            audio_gain: (0..=BLOCK / 4).map(|bin| gain(bin as f32 * BIN_HZ)).collect(),
        }
    }

    pub fn demodulate(&mut self, channel: &Channel, channeliser: &mut Channeliser) -> Modulation {
        let (levels, noise) = (channel.levels, channel.levels.noise_density * CNR_BANDWIDTH_HZ);
        // The carrier's power in each cell, by the envelope.
        let hop_cells = MARGIN / CELL..(MARGIN + HOP) / CELL;
        let mut powers = moving_mean(&blanker::cell_powers(&channel.samples), DIP_REACH_CELLS);
        let scale = levels.carrier_power / mean(powers[hop_cells.clone()].iter().copied()).max(f32::MIN_POSITIVE);
        powers.iter_mut().for_each(|power| *power *= scale);
        let is_whole = channel.excision.is_none() && channel.kept[hop_cells.clone()].iter().all(|&kept| kept == 1.0);
        let is_strong =
            levels.cnr() > STRONG_CNR && powers[hop_cells].iter().all(|power| power / noise > STRONG_CNR / 2.0);

        let mut coherence = 1.0;
        if is_strong && is_whole {
            self.discriminator.wideband(&channel.samples, &mut self.phase);
        } else {
            self.discriminator.without_limiter(channel, channeliser, &mut self.phase);
            let fading = self.estimator.refine(channel, channeliser, &mut self.phase);
            coherence = fading.coherence;
            powers = (0..BLOCK / CELL).map(|cell| fading.amplitudes[cell * CELL / RUN_SAMPLES].powi(2)).collect();
        }
        let weight = |first: usize| {
            let cells = [first, first + SAMPLES_PER_WEIGHT - 1].map(|sample| sample / CELL);
            mean(cells.map(|cell| channel.kept[cell] * powers[cell] / noise))
        };
        let weights = (MARGIN..MARGIN + HOP).step_by(SAMPLES_PER_WEIGHT).map(weight).collect();

        self.transform_phase();
        // Half of the noise is in quadrature with the carrier, and only that half moves its phase.
        let mut evidence =
            self.classifier.evidence(&self.bins, levels.noise_density * BIN_HZ / 2.0 / levels.carrier_power);
        if coherence < LEAST_COHERENCE {
            evidence.for_sstv = evidence.for_sstv.min(INCOHERENT_EVIDENCE);
            evidence.for_sstv_alone = evidence.for_sstv_alone.min(INCOHERENT_EVIDENCE);
        }
        // The carrier is judged by the estimator in either case, since below its threshold a discriminator's clicks would
        // count against SSTV.
        if self.method == Demodulator::Discriminator {
            self.discriminator.ordinary(&channel.samples, channeliser, &mut self.phase);
            self.transform_phase();
        }
        // Transforming only the lower half of the bins halves the sample rate.
        self.audio_fft.inverse(&mut self.bins[..=BLOCK / 4], &mut self.phase[..BLOCK / 2]);
        Modulation { audio: self.phase[MARGIN / 2..][..HOP / 2].to_vec(), weights, evidence, cnr: levels.cnr() }
    }

    /// Fills the bins with the phase's spectrum, behind the audio filter.
    fn transform_phase(&mut self) {
        taper(&mut self.phase, DEMODULATED_TAPER);
        self.block_fft.forward(&mut self.phase, &mut self.bins);
        self.bins.iter_mut().zip(&self.audio_gain).for_each(|(bin, gain)| *bin *= gain);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::testing::{TONE_RADIANS, channeliser, tone_channel, tone_fit};

    #[test]
    fn every_method_gives_the_tone_in_radians_with_the_cnr_as_its_weight() {
        for (method, cnr) in
            [(Demodulator::Estimator, 1000.0), (Demodulator::Estimator, 4.0), (Demodulator::Discriminator, 1000.0)]
        {
            let modulation = PhaseDemodulator::new(method).demodulate(&tone_channel(cnr), &mut channeliser());
            let (radians, _) = tone_fit(&modulation.audio, 12e3);
            let weight = mean(modulation.weights.iter().copied());
            assert!((radians / TONE_RADIANS - 1.0).abs() < 0.03, "{method:?} at {cnr}: {radians}");
            assert!((weight / cnr - 1.0).abs() < 0.15, "{method:?} at {cnr}: {weight}");
            assert_eq!((modulation.audio.len(), modulation.weights.len()), (12 * 128, 128));
        }
    }

    #[test]
    fn a_weak_carrier_is_judged_alike_whichever_method_gives_its_audio() {
        let [estimator, discriminator] = [Demodulator::Estimator, Demodulator::Discriminator]
            .map(|method| PhaseDemodulator::new(method).demodulate(&tone_channel(1.0), &mut channeliser()));
        assert!(estimator.evidence.for_sstv > 0.0 && estimator.evidence == discriminator.evidence);
        assert_ne!(estimator.audio, discriminator.audio);
    }
}
