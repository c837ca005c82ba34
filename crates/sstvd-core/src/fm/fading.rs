//! Estimates the carrier's own slow amplitude and phase through a block, once its modulation has been taken out. This
//! is the channel estimate that coherent detection needs.

use num_complex::Complex32;

use super::blanker::CELL;
use super::block::{BLOCK, MARGIN, NARROW_IQ_RATE_HZ};
use super::channel::Channel;
use crate::dsp::{hann, mean, phasor};

/// The carrier is measured from sums over runs of this many samples: 2.7 ms.
pub(super) const RUN_SAMPLES: usize = 64;
pub(super) const RUNS: usize = BLOCK / RUN_SAMPLES;
/// The sums are smoothed with a Hann window of this many runs: 24 ms.
const SMOOTHED_RUNS: usize = 9;
/// Above this carrier-to-noise ratio, fewer runs are enough, and they follow flutter better. Found by trial.
const QUICK_CNR: f32 = 1.0;
const QUICK_RUNS: usize = 5;
/// The runs of the block's hop.
const HOP_RUNS: std::ops::Range<usize> = MARGIN / RUN_SAMPLES..RUNS - MARGIN / RUN_SAMPLES;
/// The amplitude is taken to vary only by as much as exceeds this many times the variance that noise gives it.
const NOISE_ALLOWANCE: f32 = 3.0;
/// An error is measured against no less than this share of the block's amplitude, so that a fade's noise stays bounded.
const LEAST_AMPLITUDE_SHARE: f32 = 0.5;
/// A fade is deep if the amplitude falls to this share of its peak: 6 dB.
const DEEP_FADE_SHARE: f32 = 0.5;

pub(super) struct Fading {
    /// The carrier's phase, as a unit phasor, at each boundary between runs.
    pub directions: [Complex32; RUNS + 1],
    /// Its amplitude in each run, as it would be with no holes.
    pub amplitudes: [f32; RUNS],
    /// The factor that turns the residual's quadrature part into radians, in each run: the inverse of the amplitude.
    pub gains: [f32; RUNS],
    /// The amplitude that adds up coherently, as a share of what the block's power implies. It is one for a perfect
    /// guess.
    pub coherence: f32,
}

impl Fading {
    /// `sums` are those of each run of `channel`, derotated by a guess of its modulation.
    pub fn measure(sums: &[Complex32; RUNS], channel: &Channel) -> Self {
        let unit = |z: Complex32| z / (z.norm_sqr() + f32::MIN_POSITIVE).sqrt();
        // The tracker leaves a small frequency error, measured here from the autocorrelation at a lag of two runs. The
        // smoothing filter is shifted by it, to stay on tune.
        let radians_per_run =
            unit(sums.windows(4).map(|near| (near[2] + near[3]) * (near[0] + near[1]).conj()).sum()).arg() / 2.0;
        let length = if channel.levels.cnr() > QUICK_CNR { QUICK_RUNS } else { SMOOTHED_RUNS };
        let (middle, mut weights, mut taps) =
            (SMOOTHED_RUNS / 2, [0.0; SMOOTHED_RUNS], [Complex32::ZERO; SMOOTHED_RUNS]);
        for tap in 0..SMOOTHED_RUNS {
            weights[tap] =
                if tap.abs_diff(middle) <= length / 2 { hann(tap + length / 2 - middle, length) } else { 0.0 };
            taps[tap] = phasor(radians_per_run * (middle as f32 - tap as f32)) * weights[tap];
        }
        let kept: Vec<f32> = channel
            .kept
            .chunks_exact(RUN_SAMPLES / CELL)
            .map(|cells| cells.iter().sum::<f32>() * CELL as f32)
            .collect();
        let (mut smoothed, mut amplitudes) = ([Complex32::ZERO; RUNS], [0.0; RUNS]);
        for run in 0..RUNS {
            let (first, skipped) = (run.saturating_sub(middle), middle.saturating_sub(run));
            smoothed[run] = sums[first..].iter().zip(&taps[skipped..]).map(|(sum, tap)| sum * tap).sum();
            let samples: f32 = kept[first..].iter().zip(&weights[skipped..]).map(|(kept, weight)| kept * weight).sum();
            amplitudes[run] = smoothed[run].norm_sqr().sqrt() / samples.max(RUN_SAMPLES as f32);
        }

        // A Wiener estimate: the amplitude keeps to its mean unless it varies by more than noise explains.
        let mean_amplitude = mean(amplitudes[HOP_RUNS].iter().copied());
        let variance = mean(amplitudes[HOP_RUNS].iter().map(|amplitude| (amplitude - mean_amplitude).powi(2)));
        // A Hann window averages noise as a flat one of two thirds its length does.
        let noise =
            channel.levels.noise_density * NARROW_IQ_RATE_HZ as f32 / 2.0 / (RUN_SAMPLES * length * 2 / 3) as f32;
        let wiener_gain = (1.0 - NOISE_ALLOWANCE * noise / (variance + f32::MIN_POSITIVE)).max(0.0);
        amplitudes
            .iter_mut()
            .for_each(|amplitude| *amplitude = mean_amplitude + wiener_gain * (*amplitude - mean_amplitude));

        // A poor guess shrinks the measured carrier and the measured error alike, so dividing one by the other restores
        // the error's scale.
        let expected_amplitude = channel.levels.carrier_power.sqrt();
        let (mut directions, mut gains) = ([Complex32::ZERO; RUNS + 1], [0.0; RUNS]);
        for edge in 0..=RUNS {
            directions[edge] = unit(smoothed[edge.saturating_sub(1)] + smoothed[edge.min(RUNS - 1)]);
        }
        gains
            .iter_mut()
            .zip(amplitudes)
            .for_each(|(gain, amplitude)| *gain = 1.0 / amplitude.max(LEAST_AMPLITUDE_SHARE * expected_amplitude));
        Self {
            directions,
            amplitudes,
            gains,
            coherence: (mean_amplitude * mean_amplitude + wiener_gain * variance).sqrt() / expected_amplitude,
        }
    }

    /// The carrier at one sample.
    pub fn carrier_at(&self, sample: usize) -> Complex32 {
        let (run, part) = (sample / RUN_SAMPLES, (sample % RUN_SAMPLES) as f32 / RUN_SAMPLES as f32);
        (self.directions[run] * (1.0 - part) + self.directions[run + 1] * part) * self.amplitudes[run]
    }

    /// Whether there is a deep fade within the hop.
    pub fn is_deep(&self) -> bool {
        let (least, most) = self.amplitudes[HOP_RUNS]
            .iter()
            .fold((f32::MAX, 0.0_f32), |(least, most), &it| (least.min(it), most.max(it)));
        least < DEEP_FADE_SHARE * most
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::testing::tone_channel;

    /// Measures a noiseless carrier, given its value in each run, in a channel said to have this CNR.
    fn measure(cnr: f32, carrier: impl Fn(f32) -> Complex32) -> Fading {
        Fading::measure(&std::array::from_fn(|run| carrier(run as f32) * RUN_SAMPLES as f32), &tone_channel(cnr))
    }

    #[test]
    fn a_carrier_that_is_off_tune_keeps_its_amplitude_and_phase() {
        let fading = measure(0.5, |run| Complex32::cis(0.6 * run));
        assert!((fading.coherence - 1.0).abs() < 0.01 && !fading.is_deep(), "{}", fading.coherence);
        assert!(
            HOP_RUNS
                .into_iter()
                .all(|run| (fading.directions[run] - Complex32::cis(0.6 * (run as f32 - 0.5))).norm() < 0.01)
        );
    }

    #[test]
    fn flutter_is_followed_unless_noise_would_explain_it() {
        let amplitude = |run: f32| 1.0 + 0.5 * (0.2 * run).sin();
        let [strong, weak] = [100.0, 0.05].map(|cnr| measure(cnr, |run| amplitude(run).into()));
        assert!(HOP_RUNS.into_iter().all(|run| (strong.amplitudes[run] - amplitude(run as f32)).abs() < 0.02));
        assert!(strong.is_deep() && weak.amplitudes.iter().all(|&amplitude| amplitude == weak.amplitudes[0]));
    }
}
