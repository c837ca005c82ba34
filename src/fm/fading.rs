//! Measures the carrier's own slow amplitude and phase through a block, once its modulation has been taken out.

use num_complex::Complex32;

use super::blanker::CELL;
use super::block::{BLOCK, MARGIN, NARROW_IQ_RATE_HZ};
use super::channel::Channel;
use crate::dsp::{hann, mean, phasor};

/// The carrier is taken from sums of this many samples, smoothed over 24 ms.
pub(super) const RUN: usize = 64;
pub(super) const RUNS: usize = BLOCK / RUN;
const SMOOTHED_RUNS: usize = 9;
/// Above this carrier-to-noise ratio, fewer runs are enough, and they follow flutter better. Found by trial.
const QUICK_CNR: f32 = 1.0;
const QUICK_RUNS: usize = 5;
/// The runs of the block's hop.
pub(super) const HOP_RUNS: std::ops::Range<usize> = MARGIN / RUN..RUNS - MARGIN / RUN;
/// The amplitude is taken to vary only by as much as exceeds this many times the variance that noise gives it.
const NOISE_ALLOWANCE: f32 = 3.0;
/// An error is measured against no less than this share of the block's amplitude, so that a fade's noise stays bounded.
const LEAST_SHARE: f32 = 0.5;

pub(super) struct Fading {
    /// The carrier's direction at each boundary between runs.
    pub directions: [Complex32; RUNS + 1],
    /// Its amplitude in each run, as it would be with no holes.
    pub amplitudes: [f32; RUNS],
    /// What turns the residual across the carrier into radians, in each run.
    pub gains: [f32; RUNS],
    /// The amplitude that was gathered, as a share of what the block's power promised.
    pub coherence: f32,
}

impl Fading {
    /// `sums` are those of each run of `channel`, turned back by a guess of its modulation.
    pub fn measure(sums: &[Complex32; RUNS], channel: &Channel) -> Self {
        let unit = |z: Complex32| z / (z.norm_sqr() + f32::MIN_POSITIVE).sqrt();
        // What the carrier tracker left is a steady turn. Smoothing along it keeps a narrow filter on tune.
        let turn = unit(sums.windows(4).map(|near| (near[2] + near[3]) * (near[0] + near[1]).conj()).sum()).arg() / 2.0;
        let length = if channel.strength.cnr() > QUICK_CNR { QUICK_RUNS } else { SMOOTHED_RUNS };
        let (middle, mut weights, mut taps) =
            (SMOOTHED_RUNS / 2, [0.0; SMOOTHED_RUNS], [Complex32::ZERO; SMOOTHED_RUNS]);
        for tap in 0..SMOOTHED_RUNS {
            weights[tap] =
                if tap.abs_diff(middle) <= length / 2 { hann(tap + length / 2 - middle, length) } else { 0.0 };
            taps[tap] = phasor(turn * (middle as f32 - tap as f32)) * weights[tap];
        }
        let kept: Vec<f32> =
            channel.kept.chunks_exact(RUN / CELL).map(|cells| cells.iter().sum::<f32>() * CELL as f32).collect();
        let (mut smoothed, mut amplitudes) = ([Complex32::ZERO; RUNS], [0.0; RUNS]);
        for run in 0..RUNS {
            let (first, skipped) = (run.saturating_sub(middle), middle.saturating_sub(run));
            smoothed[run] = sums[first..].iter().zip(&taps[skipped..]).map(|(sum, tap)| sum * tap).sum();
            let samples: f32 = kept[first..].iter().zip(&weights[skipped..]).map(|(kept, weight)| kept * weight).sum();
            amplitudes[run] = smoothed[run].norm_sqr().sqrt() / samples.max(RUN as f32);
        }

        // A Wiener estimate: the amplitude keeps to its mean unless it varies by more than noise explains.
        let usual = mean(amplitudes[HOP_RUNS].iter().copied());
        let variance = mean(amplitudes[HOP_RUNS].iter().map(|amplitude| (amplitude - usual).powi(2)));
        let noise = channel.strength.noise_density * NARROW_IQ_RATE_HZ as f32 / 2.0 / (RUN * length * 2 / 3) as f32;
        let trust = (1.0 - NOISE_ALLOWANCE * noise / (variance + f32::MIN_POSITIVE)).max(0.0);
        amplitudes.iter_mut().for_each(|amplitude| *amplitude = usual + trust * (*amplitude - usual));

        // Where the guess is poor the carrier seems weaker, and so does the error measured against it.
        let promised = channel.strength.carrier_power.sqrt();
        let (mut directions, mut gains) = ([Complex32::ZERO; RUNS + 1], [0.0; RUNS]);
        for edge in 0..=RUNS {
            directions[edge] = unit(smoothed[edge.saturating_sub(1)] + smoothed[edge.min(RUNS - 1)]);
        }
        gains
            .iter_mut()
            .zip(amplitudes)
            .for_each(|(gain, amplitude)| *gain = 1.0 / amplitude.max(LEAST_SHARE * promised));
        Self { directions, amplitudes, gains, coherence: (usual * usual + trust * variance).sqrt() / promised }
    }

    /// The carrier at one sample.
    pub fn carrier_at(&self, sample: usize) -> Complex32 {
        let (run, part) = (sample / RUN, (sample % RUN) as f32 / RUN as f32);
        (self.directions[run] * (1.0 - part) + self.directions[run + 1] * part) * self.amplitudes[run]
    }

    /// Whether the amplitude halves within the hop.
    pub fn is_deep(&self) -> bool {
        let (least, most) = self.amplitudes[HOP_RUNS]
            .iter()
            .fold((f32::MAX, 0.0_f32), |(least, most), &it| (least.min(it), most.max(it)));
        least < 0.5 * most
    }
}
