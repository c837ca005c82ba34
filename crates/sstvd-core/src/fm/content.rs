//! Judges whether a block of audio is SSTV, so that the right carrier can be chosen before any picture is proved.
//!
//! SSTV is one tone at a time between 1100 and 2300 Hz. So nearly all of its power is coherent over a few milliseconds,
//! within that band. A voice has most of its power lower, data is not coherent, and a spur has no modulation at all.
//! The coherent power is measured as the magnitude of the short-time autocorrelation at one lag.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{Fft, FftDirection, plan_fft};

use super::block::{BIN_HZ, BLOCK, MARGIN};
use crate::dsp::{correlate, mean};

/// The tones are looked at in this many bins from this frequency up: 1000 to 2500 Hz, at 1500 samples a second.
const TONE_BINS: usize = 256;
const LOWEST_TONE_HZ: f32 = 1000.0;
/// All the modulation that counts. An access tone lies below it.
const AUDIO_HZ: Range<f32> = 330.0..3600.0;
/// Nor does one narrow signal below this frequency count, of up to this many bins, 94 Hz. Some satellites send their
/// telemetry so, beneath the picture. A voice has many harmonics, and is little changed.
const TELEMETRY_BELOW_HZ: f32 = 600.0;
const TELEMETRY_BINS: usize = 16;
/// The lag of the autocorrelation: 1.3 ms, which is longer than a bit of packet radio, so that packets decorrelate.
const LAG_SAMPLES: usize = 2;
/// The autocorrelation is taken over frames of 8 ms, in which a picture's tone seldom moves far.
const FRAME_SAMPLES: usize = 12;
/// In so short a frame, noise seems to have this share of its power coherent: about 1 / sqrt(12). That bias is
/// subtracted in quadrature.
const NOISE_COHERENCE: f32 = 0.25;
/// The least mean square of the phase that is modulation: that of a tone at 200 Hz deviation.
const LEAST_POWER: f32 = 0.005;
/// The coherent share of the power that speaks neither for SSTV nor against it. It lies between that of packet radio
/// and that of the busiest picture. Found by trial.
const NEUTRAL_SHARE: f32 = 0.42;
/// The slope of the evidence, which reaches its limits 0.2 to each side of that share.
const EVIDENCE_PER_SHARE: f32 = 5.0;
/// A carrier with no modulation to judge may be about to begin, so it counts only a little against.
const UNMODULATED_EVIDENCE: f32 = -0.25;
/// A tone is steady if this many bins, 30 Hz, hold this share of the power.
const STEADY_BINS: usize = 5;
const STEADY_SHARE: f32 = 0.85;
/// Modulation with less than this share of the noise's power, -6 dB, is too weak to classify.
const LEAST_SNR: f32 = 0.25;

/// What one block of audio says of its carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct SstvEvidence {
    /// From -1, surely not SSTV, to 1.
    pub for_sstv: f32,
    /// The same, if what seems to be telemetry is not excused. A carrier that is demodulated off its centre has such a beat.
    pub for_sstv_alone: f32,
    /// Whether it is one unchanging tone, as a picture is only between two of its syncs.
    pub is_steady: bool,
}

pub(super) struct SstvClassifier {
    inverse: Arc<dyn Fft<f32>>,
}

impl SstvClassifier {
    pub fn new() -> Self {
        Self { inverse: plan_fft(TONE_BINS, FftDirection::Inverse) }
    }

    /// `bins` are the spectrum of a block's phase, scaled so that a sine's has half its
    /// amplitude, and `noise` is the power of the noise in one of them.
    pub fn evidence(&self, bins: &[Complex32], noise: f32) -> SstvEvidence {
        let audio = &bins[(AUDIO_HZ.start / BIN_HZ) as usize..(AUDIO_HZ.end / BIN_HZ) as usize];
        let audio_noise = noise * audio.len() as f32;
        let power_of =
            |bins: &[Complex32]| bins.iter().map(Complex32::norm_sqr).sum::<f32>() - noise * bins.len() as f32;
        let beneath = &audio[..((TELEMETRY_BELOW_HZ - AUDIO_HZ.start) / BIN_HZ) as usize];
        let power = power_of(audio) - beneath.windows(TELEMETRY_BINS).map(power_of).fold(0.0, f32::max);
        if 2.0 * power < LEAST_POWER || power < LEAST_SNR * audio_noise {
            return SstvEvidence {
                for_sstv: UNMODULATED_EVIDENCE,
                for_sstv_alone: UNMODULATED_EVIDENCE,
                is_steady: false,
            };
        }
        let mut tone = bins[(LOWEST_TONE_HZ / BIN_HZ) as usize..][..TONE_BINS].to_vec();
        let powers: Vec<f32> = tone.iter().map(Complex32::norm_sqr).collect();
        let is_steady = powers.windows(STEADY_BINS).any(|line| line.iter().sum::<f32>() > STEADY_SHARE * power);
        // Transforming only the tones' bins gives their analytic signal, at a low rate.
        self.inverse.process(&mut tone);
        let margin = TONE_BINS * MARGIN / BLOCK;
        let earlier: Vec<Complex32> = tone[margin - LAG_SAMPLES..].iter().map(Complex32::conj).collect();
        let frames = tone[margin..TONE_BINS - margin].chunks_exact(FRAME_SAMPLES).zip(earlier.chunks(FRAME_SAMPLES));
        let coherent = mean(frames.map(|(now, earlier)| correlate(now, earlier).norm() / FRAME_SAMPLES as f32));
        let coherent = (coherent.powi(2) - (NOISE_COHERENCE * noise * TONE_BINS as f32).powi(2)).max(0.0).sqrt();
        let [for_sstv, for_sstv_alone] = [power, power_of(audio)]
            .map(|power| (EVIDENCE_PER_SHARE * (coherent / power - NEUTRAL_SHARE)).clamp(-1.0, 1.0));
        SstvEvidence { for_sstv, for_sstv_alone, is_steady }
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::dsp::RealFft;

    fn evidence(mut hz: impl FnMut(usize) -> f32, amplitude: f32) -> SstvEvidence {
        let turn = |radians: &mut f32, index| {
            *radians += TAU * hz(index) / 24e3;
            Some(*radians)
        };
        let mut phase: Vec<f32> =
            (0..BLOCK).scan(0.0, turn).map(|radians| amplitude * radians.sin() / BLOCK as f32).collect();
        let mut bins = vec![Complex32::ZERO; BLOCK / 2 + 1];
        RealFft::new(BLOCK).forward(&mut phase, &mut bins);
        SstvClassifier::new().evidence(&bins, 1e-7)
    }

    #[test]
    fn picture_tones_speak_for_sstv_and_packets_and_low_tones_against() {
        let mut random = fastrand::Rng::with_seed(1);
        let bits: Vec<f32> = (0..BLOCK).map(|_| if random.bool() { 1200.0 } else { 2200.0 }).collect();
        assert_eq!(
            evidence(|index| 1900.0 + 400.0 * (index as f32 / 500.0).sin(), 1.8),
            SstvEvidence { for_sstv: 1.0, for_sstv_alone: 1.0, is_steady: false }
        );
        // Black and white bars, 13 ms wide, are the least coherent picture.
        assert!(evidence(|index| 1900.0 + 400.0 * (index as f32 / 100.0).sin(), 1.8).for_sstv > 0.0);
        assert!(evidence(|_| 1750.0, 1.8).is_steady);
        assert!(evidence(|index| bits[index / 20], 1.8).for_sstv < 0.0);
        assert_eq!(evidence(|_| 600.0, 1.8).for_sstv, -1.0);
        assert_eq!(evidence(|_| 1900.0, 0.0).for_sstv, UNMODULATED_EVIDENCE);
    }
}
