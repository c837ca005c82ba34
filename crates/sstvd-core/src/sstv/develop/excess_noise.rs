//! Measures the noise in excess of white hiss that lies beside the tones: rumble, harmonics, and noise that rises with pitch.
//!
//! Where the picture is flat the tone has no sidebands, so the periodogram of the flattest stretches is that of the noise.
//! Unless the filters allow for it, it covers the picture in ripples.

use super::timing::SettledLine;
use crate::dsp::{History, Periodogram, argmax, mean};
use crate::sstv::tone_filter::{ClearBand, best_half_width_hz};
use crate::sstv::{MarkedAudio, NoiseColour, SAMPLES_PER_MS, SNR_BANDWIDTH_HZ};

const BINS: usize = 2 * NoiseColour::BINS;
const BIN_HZ: f32 = NoiseColour::BIN_HZ;
/// About this many frames are looked at, and the purest fifth of them are taken as flat.
const FRAMES: usize = 2000;
const FLAT_PART: usize = 5;
/// The window's main lobe and first sidelobes spread a tone over this many bins on each side.
const SKIRT_BINS: usize = 4;
/// How far from the tone its sidebands are sampled: the centre of the band just outside the window's main lobe.
const SPREAD_HZ: f32 = 2.0 * SKIRT_BINS as f32 * BIN_HZ;
/// Nearer the middle tone than this, the picture's own tones hide the excess noise.
const NEAREST_HZ: f32 = 750.0;
/// The clear band always takes in this much on each side of the middle tone.
const LEAST_HZ: f32 = 950.0;
/// Hiss is allowed for by each line's own filter, so a little more than the hiss is not counted here.
const HISS_ALLOWANCE: f32 = 1.3;
/// A stray tone does this many times the harm of hiss, since the noise filter takes its ripples for picture. Found by trial.
const HARM: f32 = 6.0;
/// Frames keep this many samples, 2 ms, from the ends of a scan, where the tones beside it ring.
const GUARD_SAMPLES: i64 = 24;
/// A frame's own tone is sought in this range, which holds every picture tone at every tuning.
const TONE_HZ: (f32, f32) = (1000.0, 2800.0);

pub(super) struct ExcessNoise {
    /// Its power per hertz over the tone's, in each bin from 0 Hz up.
    densities: Vec<f32>,
    /// The same for the hiss.
    hiss: f32,
}

impl ExcessNoise {
    /// `snr` is that of the picture's better rows.
    pub fn measure(marked: &MarkedAudio, audio: &History<f32>, lines: &[SettledLine], snr: f32) -> Self {
        let (hiss, centre_hz) = (HISS_ALLOWANCE / SNR_BANDWIDTH_HZ / snr, centre_hz(marked, lines));
        let (spectrum, spread) = flat_spectrum(marked, audio, lines);
        // Even the flattest stretches may have texture. Its sidebands fall at least as the square of their distance.
        let texture = (spread - hiss).max(0.0) * SPREAD_HZ.powi(2);
        let density = |(bin, density): (usize, f32)| {
            let distance_hz = (bin as f32 * BIN_HZ - centre_hz).abs();
            if distance_hz > NEAREST_HZ { (density - hiss - texture / distance_hz.powi(2)).max(0.0) } else { 0.0 }
        };
        let (mut densities, hiss): (Vec<f32>, _) =
            (spectrum.into_iter().enumerate().map(density).collect(), hiss / HISS_ALLOWANCE);
        // The flattest stretches of a sum are where its parts hide each other's excess noise best.
        for (density, known) in densities.iter_mut().zip(marked.noise_colour.iter().flat_map(|colour| colour.0)) {
            *density = density.max((known - 1.0) * hiss);
        }
        Self { densities, hiss }
    }

    pub fn colour(&self) -> NoiseColour {
        NoiseColour(std::array::from_fn(|bin| 1.0 + (self.densities[bin] / self.hiss).max(0.0)))
    }

    pub fn density(&self, hz: f32) -> f32 {
        self.densities.get((hz / BIN_HZ + 0.5) as usize).copied().unwrap_or_default()
    }

    /// Each side ends where the best filter for what it has let in so far would end. Excess noise counts by the square
    /// of its distance, as it does in the picture.
    pub fn clear_band(&self, marked: &MarkedAudio, lines: &[SettledLine]) -> ClearBand {
        let centre_hz = centre_hz(marked, lines);
        let edge_hz = |direction: f32| {
            let mut weighted = 0.0;
            let mut distances_hz = (0..BINS / 2).map(|step| NEAREST_HZ + step as f32 * BIN_HZ);
            let is_too_far = |&distance_hz: &f32| {
                weighted += HARM * self.density(centre_hz + direction * distance_hz) * BIN_HZ * distance_hz.powi(2);
                distance_hz > best_half_width_hz(marked.mode, distance_hz.powi(3) / 3.0 / weighted / SNR_BANDWIDTH_HZ)
            };
            centre_hz + direction * distances_hz.find(is_too_far).unwrap_or(f32::MAX).max(LEAST_HZ)
        };
        ClearBand {
            low_hz: edge_hz(-1.0).max(ClearBand::WIDEST.low_hz),
            high_hz: edge_hz(1.0).min(ClearBand::WIDEST.high_hz),
        }
    }
}

fn centre_hz(marked: &MarkedAudio, lines: &[SettledLine]) -> f32 {
    marked.mode.band.centre_hz() as f32 + mean(lines.iter().map(|line| line.timing.offset_hz))
}

/// The power per hertz over the tone's, in the flattest stretches of the picture: in each bin from 0 Hz up, and
/// just outside the window's main lobe.
fn flat_spectrum(marked: &MarkedAudio, audio: &History<f32>, lines: &[SettledLine]) -> (Vec<f32>, f32) {
    let mode = marked.mode;
    let mut starts = Vec::new();
    for (index, line) in lines.iter().enumerate().filter(|(index, _)| marked.heard[*index]) {
        let sample_at = |ms: f64| (line.timing.at(mode, ms) * SAMPLES_PER_MS) as i64;
        for scan in mode.scans(marked.first_line + index) {
            let (start, end) = (sample_at(scan.start_ms), sample_at(scan.start_ms + scan.ms));
            starts.extend((start + GUARD_SAMPLES..end - GUARD_SAMPLES - BINS as i64).step_by(BINS));
        }
    }

    let (mut periodogram, mut power) = (Periodogram::new(BINS), [0.0; BINS]);
    let tones = (TONE_HZ.0 / BIN_HZ) as usize..(TONE_HZ.1 / BIN_HZ) as usize;
    let mut frames: Vec<(f32, Vec<f32>)> = (starts.iter().step_by(starts.len() / FRAMES + 1))
        .filter_map(|&start| {
            periodogram.measure(audio.get(start..start + BINS as i64), &mut power);
            let power = &power[BINS / 2..];
            let (peak, _) = argmax(tones.clone(), |bin| power[bin])?;
            let tone = Some(power[peak - SKIRT_BINS..=peak + SKIRT_BINS].iter().sum::<f32>())
                .filter(|tone| tone.is_normal())?;
            let spread = (SKIRT_BINS..3 * SKIRT_BINS)
                .map(|distance| power[peak - distance] + power[peak + distance])
                .sum::<f32>();
            Some((spread / tone, power.iter().map(|power| power / tone).collect()))
        })
        .collect();
    frames.sort_by(|a, b| a.0.total_cmp(&b.0));
    frames.truncate(frames.len().div_ceil(FLAT_PART));
    let spectrum = (0..BINS / 2).map(|bin| mean(frames.iter().map(|(_, power)| power[bin])) / BIN_HZ).collect();
    (spectrum, mean(frames.iter().map(|(spread, _)| *spread)) / (4 * SKIRT_BINS) as f32 / BIN_HZ)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::develop::timing;
    use crate::sstv::testing::{NOISELESS, flat_capture, tone};

    #[test]
    fn a_stray_tone_is_measured_at_its_power_and_shut_out_of_the_clear_band() {
        let mut marked = flat_capture(1900.0, 1000.0);
        let stray = tone(9000.0, |_| 4000.0, NOISELESS);
        marked.audio.items_mut().iter_mut().zip(stray.items()).for_each(|(sample, stray)| *sample += 0.1 * stray);
        let lines = timing::settle(&marked, &marked.audio);
        let excess = ExcessNoise::measure(&marked, &marked.audio, &lines, 1000.0);
        assert!((excess.densities.iter().sum::<f32>() * BIN_HZ - 0.01).abs() < 0.001);
        assert!((3500.0..=4000.0).contains(&excess.clear_band(&marked, &lines).high_hz));
    }
}
