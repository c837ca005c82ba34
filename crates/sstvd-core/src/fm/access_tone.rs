//! Takes out a sub-audio access tone (CTCSS), or a tone of telemetry beneath the picture.
//!
//! At 67 Hz, 500 Hz of deviation swings the carrier by seven radians. That is below what the estimator's first guess
//! holds, and too quick for its carrier to follow. But it is one steady sine, so three numbers describe it in a block.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::block::{BLOCK, NARROW_IQ_RATE_HZ};
use crate::dsp::{SteadyTone, argmax, phasor, vectorised};

/// The standard tones, with room on each side, and the telemetry that some satellites send beneath a picture.
const BANDS_HZ: [Range<f32>; 2] = [55.0..265.0, 265.0..520.0];
/// The samples are decimated by summing runs of this many, which still leaves room for 750 Hz of deviation.
const RUN_SAMPLES: usize = 8;
const RUNS: usize = BLOCK / RUN_SAMPLES;
const RUN_RATE_HZ: f32 = NARROW_IQ_RATE_HZ as f32 / RUN_SAMPLES as f32;
/// A fit is judged by how well the carrier adds up over this many runs, 21 ms, once the tone is taken out.
const COHERENT_RUNS: usize = 64;
/// The largest peak phase deviation that is tried: 800 Hz at 67 Hz.
const MOST_RADIANS: f32 = 12.0;
/// No sender's tone has more deviation than this.
const MOST_DEVIATION_HZ: f32 = 800.0;
/// The step of that grid search. It leaves at most 0.3 rad, which costs the carrier 2% of its amplitude.
const TRIAL_RADIANS: f32 = 0.6;
/// A tone is believed if it makes the carrier this many times as strong.
const LEAST_GAIN: f32 = 1.15;
/// The best trial is refined by coordinate ascent, in steps that each move the carrier's phase by about this much.
const REFINING_RADIANS: [f32; 3] = [0.4, 0.2, 0.1];
/// A step in frequency turns the tone by this many phase steps from one end of the block to the other. That moves it
/// about as much as one phase step does, in root mean square.
const FREQUENCY_STEP_SCALE: f32 = 3.0;

/// A swing of the carrier's phase: `radians * cos(radians_per_run * (run - RUNS / 2) + phase)`.
#[derive(Clone, Copy)]
pub(super) struct AccessTone {
    radians: f32,
    radians_per_run: f32,
    phase: f32,
}

impl AccessTone {
    /// Looks for one in `residual`, which is a block with its audio taken out.
    pub fn find(residual: &[Complex32]) -> Option<Self> {
        let runs: Vec<Complex32> = residual.chunks_exact(RUN_SAMPLES).map(|run| run.iter().sum()).collect();
        // A discriminator's noise rises with pitch, and in one wide band it would hide a low tone.
        let found = BANDS_HZ.into_iter().filter_map(|band_hz| Self::find_in(&runs, band_hz));
        argmax(found, |tone| tone.coherent_amplitude(&runs)).map(|(tone, _)| tone)
    }

    fn find_in(runs: &[Complex32], band_hz: Range<f32>) -> Option<Self> {
        // A discriminator gives the tone's frequency and phase. Its gain is uncertain, so the swing is searched for.
        let mut steps: Vec<f32> = runs.windows(2).map(|pair| (pair[1] * pair[0].conj()).im).collect();
        steps.resize(SteadyTone::whole_length(RUNS), 0.0);
        let (middle, reach) = ((band_hz.start + band_hz.end) / 2.0, (band_hz.end - band_hz.start) / 2.0);
        let tone = SteadyTone::fit(&steps, middle / RUN_RATE_HZ, reach / RUN_RATE_HZ);
        let radians_per_run = (tone.at(1) * tone.at(0).conj()).arg();
        // Summing the steps delays the tone by a quarter of a cycle, and each step lies half a run late.
        let phase = tone.at(RUNS / 2).arg() - TAU / 4.0 - radians_per_run / 2.0;
        let trials = (0..=(MOST_RADIANS / TRIAL_RADIANS) as u8).map(|trial| Self {
            radians: f32::from(trial) * TRIAL_RADIANS,
            radians_per_run,
            phase,
        });
        let (mut best, mut coherent_amplitude) = argmax(trials, |tone| tone.coherent_amplitude(runs))?;
        if coherent_amplitude < LEAST_GAIN * (Self { radians: 0.0, ..best }).coherent_amplitude(runs) {
            return None;
        }
        for radians in REFINING_RADIANS {
            let phase = radians / best.radians;
            for (radians, phase, radians_per_run) in
                [(0.0, phase, 0.0), (0.0, 0.0, FREQUENCY_STEP_SCALE * phase / RUNS as f32), (radians, 0.0, 0.0)]
            {
                let moved = |sign: f32| Self {
                    radians: best.radians + sign * radians,
                    phase: best.phase + sign * phase,
                    radians_per_run: best.radians_per_run + sign * radians_per_run,
                };
                let trial = argmax([moved(-1.0), moved(1.0)], |tone| tone.coherent_amplitude(runs));
                (best, coherent_amplitude) =
                    trial.filter(|trial| trial.1 > coherent_amplitude).unwrap_or((best, coherent_amplitude));
            }
        }
        Some(best)
    }

    /// Whether a sender could have sent it. A wider one is the beat of a carrier that is demodulated halfway between two
    /// of its sidebands. Taking that out still helps the block, but does not show that the tuning is right.
    pub fn is_plausible(self) -> bool {
        self.radians * self.radians_per_run / TAU * RUN_RATE_HZ <= MOST_DEVIATION_HZ
    }

    /// The swing at each sample of the block.
    pub fn swing(self) -> Vec<f32> {
        let (mut swing, runs_per_sample) = (vec![0.0; BLOCK], 1.0 / RUN_SAMPLES as f32);
        sample_swing(self, 0.5 * runs_per_sample - 0.5, runs_per_sample, &mut swing);
        swing
    }

    /// The carrier's amplitude with this tone taken out, summed coherently over short stretches. It is greatest for the
    /// true tone.
    fn coherent_amplitude(self, runs: &[Complex32]) -> f32 {
        let mut swing = [0.0; RUNS];
        sample_swing(self, 0.0, 1.0, &mut swing);
        derotated_amplitude(runs, &swing)
    }
}

vectorised! {
    /// Fills `swing` with the tone's, at even steps from a place in the block. Both are measured in runs.
    fn sample_swing(tone: AccessTone, first_run: f32, step_runs: f32, swing: &mut [f32]) {
        for (radians, index) in swing.iter_mut().zip(0..i32::MAX) {
            let run = first_run + step_runs * index as f32;
            *radians = tone.radians * phasor(tone.radians_per_run * (run - (RUNS / 2) as f32) + tone.phase).re;
        }
    }
}

vectorised! {
    fn derotated_amplitude(runs: &[Complex32], swing: &[f32; RUNS]) -> f32 {
        let mut derotated = [Complex32::ZERO; RUNS];
        for ((derotated, run), radians) in derotated.iter_mut().zip(runs).zip(swing) {
            *derotated = run * phasor(-radians);
        }
        derotated.chunks_exact(COHERENT_RUNS).map(|runs| runs.iter().sum::<Complex32>().norm()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Noise;

    #[test]
    fn a_tone_is_matched_to_a_fraction_of_a_radian_and_a_steady_carrier_has_none() {
        for (hz, deviation_hz) in [(67.0, 500.0), (123.0, 350.0), (250.3, 600.0), (100.0, 0.0)] {
            let swing = |sample: usize| deviation_hz / hz * (TAU * hz * sample as f32 / 24e3 + 1.0).sin();
            let mut noise = Noise::new(1);
            let block: Vec<Complex32> = (0..BLOCK).map(|sample| phasor(swing(sample)) + noise.sample() * 0.5).collect();
            let error = AccessTone::find(&block)
                .map(AccessTone::swing)
                .map(|found| (512..3584).map(|sample| (found[sample] - swing(sample)).abs()).fold(0.0, f32::max));
            assert!(error.map_or(deviation_hz == 0.0, |radians| radians < 0.3), "{hz} Hz: {error:?}");
        }
    }
}
