//! The spectrum of the audio where the picture is flat. The tone has no sidebands there, so the rest is noise.

use num_complex::Complex32;

use super::timing::SettledLine;
use crate::dsp::{History, RealFft, argmax, hann, larger};
use crate::sstv::{MarkedAudio, NoiseColour, SAMPLES_PER_MS};

pub(super) const BINS: usize = NoiseColour::BINS;
pub(super) const BIN_HZ: f32 = NoiseColour::BIN_HZ;
const FRAME_SAMPLES: usize = 2 * BINS;
/// The window's main lobe and first sidelobes spread a tone over this many bins on each side.
const SKIRT_BINS: usize = 4;
/// How far from the tone its sidebands are sampled: the centre of the band just outside the window's main lobe.
const SPREAD_HZ: f32 = 2.0 * SKIRT_BINS as f32 * BIN_HZ;
/// Nearer the middle tone than this, the picture's own tones hide the excess noise.
pub(super) const NEAREST_HZ: f32 = 750.0;
/// Steady noise seems this peaky by chance. What is peakier than the second is a click or a packet, which is mended where
/// it is and must not blur the rest.
const CHANCE_PEAKINESS: f32 = 1.3;
const MOST_PEAKINESS: f32 = 4.0;
/// Frames keep this many samples, 2 ms, from the ends of a scan, where the tones beside it ring.
const GUARD_SAMPLES: i64 = 24;
/// A frame's own tone is sought in this range, which holds every picture tone at every tuning.
const TONE_HZ: (f32, f32) = (1000.0, 2800.0);
/// Fewer frames than this measure too roughly, and count as if silent ones made up the number.
const LEAST_FRAMES: f32 = 16.0;

/// Where the frames that lie inside the scans of a line start.
pub(super) fn frame_starts(marked: &MarkedAudio, lines: &[SettledLine], mark: usize) -> impl Iterator<Item = i64> {
    let (mode, timing) = (marked.mode, lines[mark].timing);
    mode.scans(marked.first_line + mark).flat_map(move |scan| {
        let [start, end] = [0.0, scan.ms].map(|ms| (timing.at(mode, scan.start_ms + ms) * SAMPLES_PER_MS) as i64);
        (start + GUARD_SAMPLES..end - GUARD_SAMPLES - FRAME_SAMPLES as i64).step_by(FRAME_SAMPLES)
    })
}

/// The periodogram of 16 ms, as power per hertz over its tone's power.
pub(super) struct Frame {
    /// In each bin from 0 Hz up.
    densities: [f32; BINS],
    /// Just outside the window's main lobe, where any detail has its strongest sidebands.
    pub spread: f32,
}

pub(super) struct Analyser {
    fft: RealFft,
    window: [f32; FRAME_SAMPLES],
}

impl Analyser {
    pub fn new() -> Self {
        Self { fft: RealFft::new(FRAME_SAMPLES), window: std::array::from_fn(|index| hann(index, FRAME_SAMPLES)) }
    }

    /// `None` if there is no tone.
    pub fn frame(&mut self, audio: &History<f32>, start: i64) -> Option<Frame> {
        let (mut samples, mut bins) = (self.window, [Complex32::ZERO; BINS + 1]);
        let heard: &[f32; FRAME_SAMPLES] = audio.get(start..start + FRAME_SAMPLES as i64).try_into().ok()?;
        samples.iter_mut().zip(heard).for_each(|(sample, heard)| *sample *= heard);
        self.fft.forward(&mut samples, &mut bins);
        let powers: [f32; BINS] = std::array::from_fn(|bin| bins[bin].norm_sqr());
        let (peak, _) = argmax((TONE_HZ.0 / BIN_HZ) as usize..(TONE_HZ.1 / BIN_HZ) as usize, |bin| powers[bin])?;
        let tone: f32 = powers[peak - SKIRT_BINS..=peak + SKIRT_BINS].iter().sum();
        let scale = Some(1.0 / (tone * BIN_HZ)).filter(|scale| scale.is_normal())?;
        let beside = (SKIRT_BINS..3 * SKIRT_BINS).map(|distance| powers[peak - distance] + powers[peak + distance]);
        let spread = beside.sum::<f32>() / (4 * SKIRT_BINS) as f32 * scale;
        Some(Frame { densities: powers.map(|power| power * scale), spread })
    }
}

/// What some flat frames hold, in their own units.
pub(super) struct FlatSpectrum {
    /// The mean in each bin, and its level while it is there. A harmonic moves with the tone, so it is in a bin only now
    /// and then.
    pub means: [f32; BINS],
    pub peaks: [f32; BINS],
    spread: f32,
}

impl FlatSpectrum {
    /// That of the frames whose spread is no more than `most_spread`.
    pub fn of(frames: &[Frame], most_spread: f32) -> Self {
        let (mut count, mut spread, mut sums, mut squares) = (0.0_f32, 0.0, [0.0; BINS], [0.0; BINS]);
        for frame in frames.iter().filter(|frame| frame.spread <= most_spread) {
            (count, spread) = (count + 1.0, spread + frame.spread);
            for ((sum, square), density) in sums.iter_mut().zip(&mut squares).zip(frame.densities) {
                (*sum, *square) = (*sum + density, *square + density * density);
            }
        }
        let means = sums.map(|sum| sum / count.max(LEAST_FRAMES));
        // The mean square of steady noise's power is twice its squared mean. If it comes and goes, it is more by as much
        // as its peaks exceed its mean.
        let peakiness = |bin: usize| count * squares[bin] / (2.0 * sums[bin] * sums[bin]) / CHANCE_PEAKINESS;
        let peaks = std::array::from_fn(|bin| means[bin] * larger(peakiness(bin), 1.0).min(MOST_PEAKINESS));
        Self { means, peaks, spread: spread / count.max(LEAST_FRAMES) }
    }

    /// By how much some `densities` exceed what is `allowed`, and what the picture round `centre_hz` may have put there.
    pub fn beyond(&self, densities: [f32; BINS], allowed: f32, centre_hz: f32) -> [f32; BINS] {
        // Even the flattest stretches may have texture. Its sidebands fall at least as the square of their distance.
        let texture = (self.spread - allowed).max(0.0) * SPREAD_HZ.powi(2);
        std::array::from_fn(|bin| {
            let distance_hz = (bin as f32 * BIN_HZ - centre_hz).abs();
            let excess = densities[bin] - allowed - texture / distance_hz.powi(2);
            if distance_hz > NEAREST_HZ { excess.max(0.0) } else { 0.0 }
        })
    }
}
