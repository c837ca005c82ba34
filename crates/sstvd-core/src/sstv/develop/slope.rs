//! Measures how the audio's level falls with pitch, so that the tone filter can make up for it.
//!
//! The phase of an FM carrier is the integral of its audio, and de-emphasis is much the same. So a sender with no
//! pre-emphasis arrives 6 dB weaker in each octave. Left so, the lower sidebands of every edge in the picture are too
//! strong, and it rings. A tone is sent at one amplitude, so the slope is that of its amplitude against its pitch.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::timing::SettledLine;
use crate::dsp::{History, mean, median};
use crate::sstv::MarkedAudio;
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;

/// About this many lines are measured, spread over the picture.
const PROBES: usize = 24;
/// Flat over the sync and the picture tones.
const CENTRE_HZ: f32 = 1750.0;
const HALF_WIDTH_HZ: f32 = 1150.0;
/// Pitch and amplitude are measured over this many samples, 2 ms, which fit inside any sync pulse.
const FRAME_SAMPLES: usize = 12;

/// The power of the pitch by which the amplitude falls: 0 for a flat response, and 1 for 6 dB in each octave. Noise
/// flattens the measure, which suits, since making up for a slope raises the noise.
pub(super) fn measure(marked: &MarkedAudio, audio: &History<f32>, lines: &[SettledLine]) -> f32 {
    let mode = marked.mode;
    let mut subcarrier = Subcarrier::at_half_rate(mode.line_ms());
    let rate_hz = subcarrier.rate_hz() as f32;
    let heard = lines.iter().zip(&marked.heard).filter(|(_, heard)| **heard).map(|(line, _)| line.timing);
    let slopes = heard.step_by(lines.len() / PROBES + 1).map(|timing| {
        subcarrier.load(audio, timing.at(mode, 0.0));
        let [start, end] = [0.0, mode.line_ms()].map(|ms| subcarrier.position(timing.at(mode, ms)) as usize);
        let tone = subcarrier.tone(ToneFilter::new(CENTRE_HZ + timing.offset_hz, HALF_WIDTH_HZ));
        let point = |frame: &[Complex32]| {
            let turn: Complex32 = frame.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
            let hz = (tone.centre_hz + turn.arg() * rate_hz / TAU).max(CENTRE_HZ - HALF_WIDTH_HZ);
            let power = mean(frame.iter().map(Complex32::norm_sqr)) + f32::MIN_POSITIVE;
            (hz.ln(), power.ln() / 2.0)
        };
        -regression_slope(&tone.samples[start..end].chunks_exact(FRAME_SAMPLES).map(point).collect::<Vec<_>>())
    });
    median(slopes).clamp(0.0, 1.0)
}

/// The slope of the least-squares line through some points.
fn regression_slope(points: &[(f32, f32)]) -> f32 {
    let (mean_x, mean_y) = (mean(points.iter().map(|point| point.0)), mean(points.iter().map(|point| point.1)));
    let covariance = mean(points.iter().map(|(x, y)| (x - mean_x) * (y - mean_y)));
    covariance / (mean(points.iter().map(|(x, _)| (x - mean_x).powi(2))) + f32::MIN_POSITIVE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::develop::timing;
    use crate::sstv::testing::flat_capture;

    #[test]
    fn a_flat_response_has_no_slope_and_de_emphasis_has_nearly_one() {
        for picture_hz in [1500.0, 1900.0, 2300.0] {
            let mut marked = flat_capture(picture_hz, 1000.0);
            let lines = timing::settle(&marked, &marked.audio);
            let flat = measure(&marked, &marked.audio, &lines);
            let mut level = 0.0;
            for sample in marked.audio.items_mut() {
                level = 0.95 * level + *sample;
                *sample = level;
            }
            let falling = measure(&marked, &marked.audio, &lines);
            assert!(flat < 0.15 && falling > 0.8, "{flat} and {falling} at {picture_hz} Hz");
        }
    }
}
