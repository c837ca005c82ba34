//! Measures the signal-to-noise ratio of each scan, from the tone's envelope.
//!
//! An SSTV tone has a constant amplitude, so whatever varies in it is noise. Unlike a measure taken from the
//! picture, this cannot mistake texture for noise.

use num_complex::Complex32;

use super::timing::Line;
use crate::dsp::{History, LANES, vectorised};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{Capture, SNR_BANDWIDTH_HZ};

const HALF_WIDTH_HZ: f32 = 1150.0;
/// Powers are compared this many samples apart: far enough for the noise to be independent, and near enough
/// to ignore fading.
const LAG: usize = 4;
/// The filter turns fine detail into amplitude, by at most this share of the power. Below it the sync pulses,
/// which have no detail, set a limit.
const DETAIL_SHARE: f32 = 0.015;
/// How much noisier than the sync pulses a scan may be, since a radio may favour low tones.
const SYNC_ALLOWANCE: f32 = 1.6;
/// The range that is reported: -10 to 60 dB.
pub(super) const SNR_RANGE: (f32, f32) = (0.1, 1e6);
/// In the line where the signal ends, a scan must be this good to count.
const LAST_LINE_SNR: f32 = 1.5;

/// For each row of each plane, its signal-to-noise ratio, or `None` if it never came.
pub(super) type RowSnr = Vec<Vec<Option<f32>>>;

pub(super) fn measure(capture: &Capture, audio: &History<f32>, lines: &[Line]) -> RowSnr {
    let mode = capture.mode;
    let mut snr: RowSnr = (0..mode.planes()).map(|plane| vec![None; mode.plane_rows(plane)]).collect();
    let mut subcarrier = Subcarrier::at_half_rate(mode.line_ms());
    let mut power = vec![0.0; subcarrier.len()];
    let mut latest_snr = 0.0;
    for (index, line) in lines.iter().enumerate().filter(|&(index, _)| capture.heard[index]) {
        let filter = ToneFilter::new(mode.band.centre_hz() as f32 + line.timing.offset_hz, HALF_WIDTH_HZ);
        let width_hz = filter.noise_width_hz();
        subcarrier.load(audio, line.timing.at(mode, 0.0));
        envelope(subcarrier.tone(filter).samples, &mut power);
        let is_last = !capture.heard.get(index + 1).is_some_and(|&heard| heard) && capture.marks[index].score > 0.0
            || index + 1 == lines.len();
        for scan in mode.scans(capture.first_line + index).filter(|scan| capture.tear_in(index, scan).is_none()) {
            let (start, length) = line.timing.samples_of(mode, scan, &subcarrier);
            let Some(ratio) = noise_over_signal(&power[start as usize..][..length as usize]) else { continue };
            let limit =
                line.noise_per_hz.map_or(ratio, |noise| (SYNC_ALLOWANCE * noise * width_hz).max(ratio - DETAIL_SHARE));
            let scan_snr = (width_hz / SNR_BANDWIDTH_HZ / ratio.min(limit)).clamp(SNR_RANGE.0, SNR_RANGE.1);
            if !is_last || scan_snr > LAST_LINE_SNR.min(latest_snr / 2.0) {
                snr[scan.plane][scan.row] = Some(scan_snr);
                latest_snr = scan_snr;
            }
        }
    }
    snr
}

vectorised! {
    /// The power of each sample, scaled so that its squares cannot overflow.
    fn envelope(tone: &[Complex32], power: &mut [f32]) {
        let scale = 1.0 / (tone.iter().step_by(16).map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE);
        for (power, sample) in power.iter_mut().zip(tone) {
            *power = sample.norm_sqr() * scale;
        }
    }
}

vectorised! {
    /// With signal power S and noise power N, the power has mean S + N and variance 2SN + N². The result is
    /// `None` where a quarter or more of the scan is digital silence.
    fn noise_over_signal(power: &[f32]) -> Option<f32> {
        const SILENCE: f32 = 1e-9;
        let (now, later) = (power.as_chunks::<LANES>().0, power[LAG..].as_chunks::<LANES>().0);
        let mut sums = [[0.0; LANES]; 3];
        for (now, later) in now.iter().zip(later) {
            for lane in 0..LANES {
                sums[0][lane] += now[lane];
                sums[1][lane] += (now[lane] - later[lane]) * (now[lane] - later[lane]) / 2.0;
                sums[2][lane] += f32::from(now[lane] < SILENCE);
            }
        }
        let [total, variance, silence] = sums.map(|lanes| lanes.iter().sum::<f32>() / (later.len() * LANES) as f32);
        let signal = (total * total - variance).max(0.0).sqrt();
        (silence < 0.25).then_some(variance / (total + signal) / signal)
    }
}
