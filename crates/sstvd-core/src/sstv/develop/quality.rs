//! Measures the signal-to-noise ratio of each scan, from the tone's envelope.
//!
//! An SSTV tone has a constant amplitude, so whatever varies in it is noise. Unlike a measure taken from the
//! picture, this cannot mistake texture for noise. Another signal that takes the picture's place, such as a burst of
//! packet, has a steady envelope too. It is known by its tones that are blacker than black.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::timing::SettledLine;
use crate::dsp::{History, LANES, mean, median, phasor, quantile, vectorised};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{MarkedAudio, SNR_BANDWIDTH_HZ};

/// Flat from the sync to white, so that a change of pitch is not a change of amplitude.
const HALF_WIDTH_HZ: f32 = 1150.0;
/// Powers are compared this many samples apart: far enough for the noise to be nearly independent, and near enough
/// to ignore fading. The noise's correlation there is -0.19 in mid-band, so the ratio reads up to 0.75 dB low.
const LAG: usize = 4;
/// The filter turns fine detail into amplitude, by at most this share of the power. Below it the sync pulses,
/// which have no detail, set a limit.
const DETAIL_SHARE: f32 = 0.015;
/// How much noisier than the sync pulses a scan may be, since a radio may favour low tones.
const SYNC_ALLOWANCE: f32 = 1.6;
/// A tone this far below black, for a frame of this many samples, is another signal's. That is just under one bit of
/// packet radio.
const BELOW_BLACK_HZ: f32 = 200.0;
const FRAME_SAMPLES: usize = 4;
/// The tones beside a scan put up to this share of its frames there, and noise this much of its own share of the power.
const LEAST_FOREIGN_SHARE: f32 = 0.05;
const FOREIGN_SHARE_OF_NOISE: f32 = 0.3;
/// The share beyond that counts this many times as noise, so that a scan that is all packet has the lowest ratio.
const FOREIGN_WEIGHT: f32 = 25.0;
/// A picture's last line was cut off in a scan if these samples from the scan's end, 2 to 6 ms, have under this share of
/// the power before it. Some senders end a little early, and de-emphasis leaves white a quarter.
const TAIL_SAMPLES: std::ops::Range<usize> = 12..36;
const GONE_SHARE: f32 = 0.1;
/// The range that is reported: -10 to 60 dB.
pub(super) const SNR_RANGE: (f32, f32) = (0.1, 1e6);

/// For each row of each plane, its signal-to-noise ratio, or `None` if it never came.
pub(super) type RowSnr = Vec<Vec<Option<f32>>>;

pub(super) fn measure(marked: &MarkedAudio, audio: &History<f32>, lines: &[SettledLine], slope: f32) -> RowSnr {
    let mode = marked.mode;
    let mut snr: RowSnr = (0..mode.planes()).map(|plane| vec![None; mode.plane_rows(plane)]).collect();
    let mut subcarrier = Subcarrier::at_half_rate(mode.line_ms());
    let (mut power, mut is_foreign) = (vec![0.0; subcarrier.len()], vec![0.0; subcarrier.len() / FRAME_SAMPLES]);
    let mut foreign_shares = Vec::new();
    for (index, line) in lines.iter().enumerate().filter(|&(index, _)| marked.heard[index]) {
        let filter = ToneFilter {
            slope,
            ..ToneFilter::new(mode.band.centre_hz() as f32 + line.timing.offset_hz, HALF_WIDTH_HZ)
        };
        subcarrier.load(audio, line.timing.at(mode, 0.0));
        let rate_hz = subcarrier.rate_hz() as f32;
        let tone = subcarrier.tone(filter);
        envelope(tone.samples, &mut power);
        let lowest_hz = mode.band.black_hz as f32 + line.timing.offset_hz - BELOW_BLACK_HZ;
        mark_lower(tone.samples, TAU * (lowest_hz - tone.centre_hz) / rate_hz, &mut is_foreign);
        let width_hz = filter.noise_width_hz();
        let sync_gain = filter.tilt(mode.band.sync_hz as f32 + line.timing.offset_hz).powi(2);
        for scan in mode.scans(marked.first_line + index).filter(|scan| marked.tear_in(index, scan).is_none()) {
            let (start, length) = line.timing.samples_of(mode, scan, &subcarrier);
            let in_scan = &power[start as usize..][..length as usize];
            let is_cut_off = index + 1 == lines.len() && has_gone(in_scan, &power[..start as usize]);
            let Some(ratio) = noise_over_signal(in_scan).filter(|_| !is_cut_off) else { continue };
            let limit = line
                .noise_per_hz
                .map_or(ratio, |noise| (SYNC_ALLOWANCE * noise * width_hz / sync_gain).max(ratio - DETAIL_SHARE));
            let scan_snr = (width_hz / SNR_BANDWIDTH_HZ / ratio.min(limit)).clamp(SNR_RANGE.0, SNR_RANGE.1);
            snr[scan.plane][scan.row] = Some(scan_snr);
            let frames = &is_foreign[start as usize / FRAME_SAMPLES..][..length as usize / FRAME_SAMPLES];
            foreign_shares.push((scan, mean(frames.iter().copied()) - FOREIGN_SHARE_OF_NOISE * ratio));
        }
    }
    // A room's echo of the sync is in every scan, and is no other signal.
    let usual = median(foreign_shares.iter().map(|&(_, share)| share)).max(0.0);
    for (scan, share) in foreign_shares {
        let noise = FOREIGN_WEIGHT * (share - 2.0 * usual - LEAST_FOREIGN_SHARE);
        if let Some(snr) = snr[scan.plane][scan.row].as_mut().filter(|_| noise > 0.0) {
            *snr = (snr.recip() + noise).recip().max(SNR_RANGE.0);
        }
    }
    snr
}

/// Whether the tone has gone by the end of a scan, given the powers in it and before it.
fn has_gone(scan: &[f32], before: &[f32]) -> bool {
    let tail = &scan[scan.len() - TAIL_SAMPLES.end..scan.len() - TAIL_SAMPLES.start];
    mean(tail.iter().copied()) < GONE_SHARE * quantile(before.iter().copied(), 0.75)
}

vectorised! {
    /// Sets each of `frames` to 1 if the tone turns by less than `radians` a sample in it, and otherwise to 0.
    fn mark_lower(tone: &[Complex32], radians: f32, frames: &mut [f32]) {
        let back = phasor(-radians);
        let [early, late] = [tone, &tone[1..]].map(|tone| tone.as_chunks::<FRAME_SAMPLES>().0);
        for (frame, (early, late)) in frames.iter_mut().zip(early.iter().zip(late)) {
            let mut turn = Complex32::ZERO;
            for sample in 0..FRAME_SAMPLES {
                turn += late[sample] * early[sample].conj();
            }
            *frame = f32::from((turn * back).im < 0.0);
        }
    }
}

vectorised! {
    /// The power of each sample, in a unit that keeps its squares from overflowing.
    fn envelope(tone: &[Complex32], power: &mut [f32]) {
        /// The unit need only be rough, so it is taken from one sample in this many.
        const STRIDE: usize = 16;
        let unit = tone.iter().step_by(STRIDE).map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE;
        let scale = 1.0 / unit;
        for (power, sample) in power.iter_mut().zip(tone) {
            *power = sample.norm_sqr() * scale;
        }
    }
}

vectorised! {
    /// The M2M4 moment estimator: with signal power S and noise power N, the power has mean S + N and variance 2SN + N².
    /// The result is `None` where too much of the scan is digital silence.
    fn noise_over_signal(power: &[f32]) -> Option<f32> {
        /// Some 60 dB below the tone, in the envelope's unit.
        const SILENCE: f32 = 1e-9;
        const MOST_SILENT_SHARE: f32 = 0.25;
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
        (silence < MOST_SILENT_SHARE).then_some(variance / (total + signal) / signal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{decibels, median};
    use crate::sstv::develop::timing;
    use crate::sstv::testing::flat_capture;

    #[test]
    fn the_measured_ratio_is_that_of_theory_from_zero_to_thirty_decibels() {
        let error_db = |snr: f32| {
            let marked = flat_capture(2000.0, snr);
            let rows = measure(&marked, &marked.audio, &timing::settle(&marked, &marked.audio), 0.0).remove(0);
            decibels(median(rows.into_iter().flatten()) / snr)
        };
        // The noise's autocorrelation at the lag, about the tone, scales the variance of a difference by one minus itself.
        let filter = ToneFilter::new(1900.0, HALF_WIDTH_HZ);
        let correlation_about = |tone_hz: f32| {
            let turn = |hz: f32| (std::f32::consts::TAU * (hz - tone_hz) * LAG as f32 / 6000.0).cos();
            (400..3400_i16).map(f32::from).map(|hz| filter.gain(hz).powi(2) * turn(hz)).sum::<f32>()
                / filter.noise_width_hz()
        };
        assert!((correlation_about(1900.0) + 0.19).abs() < 0.02, "{}", correlation_about(1900.0));
        let correlation = correlation_about(2000.0);
        for (snr, scatter_db) in [(1.0, 1.0), (10.0, 0.25), (100.0, 0.25), (1000.0, 0.25)] {
            assert!((error_db(snr) + decibels(1.0 - correlation)).abs() < scatter_db, "{snr}: {}", error_db(snr));
        }
    }
}
