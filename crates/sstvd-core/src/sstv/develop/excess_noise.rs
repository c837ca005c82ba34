//! Measures the noise in excess of white hiss that lies beside the tones: rumble, harmonics, a resampler's images, and
//! noise that rises with pitch. Unless the filters allow for it, it covers the picture in ripples.
//!
//! It changes as the signal fades and as Doppler moves it in the radio's filter, so each part of the picture has its own.

use std::ops::Range;

use super::flat_spectrum::{Analyser, BIN_HZ, BINS, FlatSpectrum, Frame, NEAREST_HZ, frame_starts};
use super::quality::RowSnr;
use super::timing::SettledLine;
use crate::dsp::{History, mean, quantile};
use crate::sstv::tone_filter::{ClearBand, best_half_width_hz};
use crate::sstv::{MarkedAudio, Mode, NoiseColour, SNR_BANDWIDTH_HZ};

/// A part lasts up to this long, which is one band of the noise filter's blocks in PD120.
const PART_MS: f64 = 4000.0;
/// This share of a picture's frames, the purest, are taken as flat. A part has few, so more of those are.
const FLAT_SHARE: f32 = 0.2;
const PART_FLAT_SHARE: f32 = 0.4;
/// But none of them whose tone has more than this many times the hiss beside it.
const MOST_PART_SPREAD: f32 = 4.0;
/// The hiss that excess noise is measured against is that of this quantile of the rows, since flat stretches are found there.
const BETTER_ROWS: f32 = 0.75;
/// The distances from the middle tone at which the two sides are compared.
const BESIDE_HZ: [f32; 5] = [850.0, 950.0, 1050.0, 1150.0, 1250.0];
/// The clear band always takes in this much on each side of the middle tone.
const LEAST_HZ: f32 = 950.0;
/// Hiss is allowed for by each line's own filter, so a little more than the hiss is not counted here.
const HISS_ALLOWANCE: f32 = 1.3;
/// Excess noise does this many times the harm of hiss, since the noise filter takes its ripples for picture. Found by trial.
const HARM: f32 = 4.0;

/// The excess noise of a picture, and of each of its parts.
pub(super) struct ExcessNoise {
    whole: Excess,
    parts: Vec<Excess>,
    lines_per_part: usize,
}

/// The excess noise of some lines.
pub(super) struct Excess {
    /// Its mean power per hertz over the tone's, in each bin from 0 Hz up.
    means: [f32; BINS],
    /// The same while it is there.
    peaks: [f32; BINS],
    /// The same for the hiss.
    hiss: f32,
}

impl ExcessNoise {
    pub fn measure(marked: &MarkedAudio, audio: &History<f32>, lines: &[SettledLine], snr: &RowSnr) -> Self {
        let centre_hz = marked.mode.band.centre_hz() as f32 + mean(lines.iter().map(|line| line.timing.offset_hz));
        let hiss = |marks: Range<usize>| {
            let scans = marks.flat_map(|mark| marked.mode.scans(marked.first_line + mark));
            1.0 / SNR_BANDWIDTH_HZ / quantile(scans.filter_map(|scan| snr[scan.plane][scan.row]), BETTER_ROWS)
        };
        let lines_per_part = lines.len().div_ceil((lines.len() as f64 * marked.period_ms / PART_MS).ceil() as usize);
        let (mut analyser, mut parts, mut frames) = (Analyser::new(), Vec::new(), Vec::new());
        for first in (0..lines.len()).step_by(lines_per_part) {
            let (marks, known) = (first..lines.len().min(first + lines_per_part), frames.len());
            let heard = marks.clone().filter(|&mark| marked.heard[mark]);
            let starts = heard.flat_map(|mark| frame_starts(marked, lines, mark));
            frames.extend(starts.filter_map(|start| analyser.frame(audio, start)));
            parts.push(Excess::of_part(&frames[known..], hiss(marks), centre_hz));
        }
        let mut whole = Excess::of_picture(&frames, hiss(0..lines.len()), centre_hz);
        // The flattest stretches of a sum are where its parts hide each other's excess noise best.
        if let Some(colour) = &marked.noise_colour {
            let known = colour.0.map(|ratio| (ratio - 1.0) * whole.hiss);
            whole.raise_to(&Excess { means: known, peaks: known, ..whole });
        }
        // A part's flat stretches may all have one tone, whose harmonics lie elsewhere than those of the rest.
        parts.iter_mut().for_each(|part| part.raise_to(&whole));
        Self { whole, parts, lines_per_part }
    }

    /// That of the line with this mark.
    pub fn at(&self, mark: usize) -> &Excess {
        &self.parts[mark / self.lines_per_part]
    }

    pub fn colour(&self) -> NoiseColour {
        NoiseColour(self.whole.means.map(|density| 1.0 + (density / self.whole.hiss).max(0.0)))
    }
}

impl Excess {
    fn of_picture(frames: &[Frame], hiss: f32, centre_hz: f32) -> Self {
        let flat = FlatSpectrum::of(frames, quantile(frames.iter().map(|frame| frame.spread), FLAT_SHARE));
        let [means, peaks] = [flat.means, flat.peaks].map(|all| flat.beyond(all, HISS_ALLOWANCE * hiss, centre_hz));
        Self { means, peaks, hiss }
    }

    /// A part may be all detail, or lie in a fade. So less is believed of it.
    fn of_part(frames: &[Frame], hiss: f32, centre_hz: f32) -> Self {
        let most_spread = quantile(frames.iter().map(|frame| frame.spread), PART_FLAT_SHARE);
        let flat = FlatSpectrum::of(frames, most_spread.min(MOST_PART_SPREAD * hiss));
        let [means, peaks] = [flat.means, flat.peaks].map(|all| {
            // What is as strong on both sides of the tones is hiss, or the picture's own.
            let beside = |side: f32| mean(BESIDE_HZ.map(|hz| at_hz(&all, centre_hz + side * hz)));
            flat.beyond(all, (HISS_ALLOWANCE * hiss).max(beside(-1.0).min(beside(1.0))), centre_hz)
        });
        Self { means, peaks, hiss }
    }

    fn raise_to(&mut self, other: &Self) {
        for (own, other) in [(&mut self.means, other.means), (&mut self.peaks, other.peaks)] {
            own.iter_mut().zip(other).for_each(|(own, other)| *own = own.max(other));
        }
    }

    /// The power per hertz that the noise filter must allow for.
    pub fn density(&self, hz: f32) -> f32 {
        at_hz(&self.peaks, hz)
    }

    /// Each side ends where the best filter for what it has let in so far would end. Excess noise counts by the square
    /// of its distance, as it does in the picture.
    pub fn clear_band(&self, mode: &Mode, offset_hz: f32) -> ClearBand {
        let centre_hz = mode.band.centre_hz() as f32 + offset_hz;
        let edge_hz = |direction: f32| {
            let mut weighted = 0.0;
            let mut distances_hz = (0..BINS).map(|step| NEAREST_HZ + step as f32 * BIN_HZ);
            let is_too_far = |&distance_hz: &f32| {
                weighted +=
                    HARM * at_hz(&self.means, centre_hz + direction * distance_hz) * BIN_HZ * distance_hz.powi(2);
                weighted > 0.0
                    && distance_hz > best_half_width_hz(mode, distance_hz.powi(3) / 3.0 / weighted / SNR_BANDWIDTH_HZ)
            };
            centre_hz + direction * distances_hz.find(is_too_far).unwrap_or(f32::MAX).max(LEAST_HZ)
        };
        ClearBand {
            low_hz: edge_hz(-1.0).max(ClearBand::WIDEST.low_hz),
            high_hz: edge_hz(1.0).min(ClearBand::WIDEST.high_hz),
        }
    }
}

fn at_hz(densities: &[f32; BINS], hz: f32) -> f32 {
    densities.get((hz / BIN_HZ + 0.5) as usize).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::develop::{quality, timing};
    use crate::sstv::testing::{NOISELESS, flat_capture, tone};

    /// The excess noise of a flat picture with a stray tone of a tenth of its amplitude, whose pitch at each millisecond
    /// is given.
    fn with_stray(hz: impl Fn(f64) -> f64) -> (&'static Mode, ExcessNoise) {
        let (mut marked, stray) = (flat_capture(1900.0, 1000.0), tone(9000.0, hz, NOISELESS));
        marked.audio.items_mut().iter_mut().zip(stray.items()).for_each(|(sample, stray)| *sample += 0.1 * stray);
        let lines = timing::settle(&marked, &marked.audio);
        let snr = quality::measure(&marked, &marked.audio, &lines, 0.0);
        (marked.mode, ExcessNoise::measure(&marked, &marked.audio, &lines, &snr))
    }

    #[test]
    fn a_stray_tone_is_measured_at_its_power_and_shut_out_of_the_clear_band() {
        let (mode, excess) = with_stray(|_| 4000.0);
        assert!((excess.at(0).peaks.iter().sum::<f32>() * BIN_HZ - 0.01).abs() < 0.001);
        assert!((3500.0..=4000.0).contains(&excess.at(0).clear_band(mode, 0.0).high_hz));
    }

    #[test]
    fn a_tone_that_moves_counts_for_more_than_its_mean_power() {
        let (_, excess) = with_stray(|ms| 4300.0 + 900.0 * (ms / 300.0).sin());
        assert!(excess.at(0).peaks.iter().sum::<f32>() * BIN_HZ > 0.02);
    }

    #[test]
    fn each_part_of_a_picture_has_its_own_noise() {
        let (_, excess) = with_stray(|ms| if ms < 2600.0 { 3500.0 } else { 5000.0 });
        assert!(excess.at(0).density(3500.0) > 1.2 * excess.at(119).density(3500.0));
    }
}
