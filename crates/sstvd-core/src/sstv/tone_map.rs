//! How much of the audio is one pure tone, for each millisecond and each 50 Hz.
//!
//! Purity is the share of a 5 ms window's energy that a tone explains: 1 for a clean tone, and about 0.09 in
//! noise, whatever the level. The map keeps running sums, so the mean over any stretch costs one subtraction.
//! It keeps the audio's level in the same way. Every detector reads it in place of the audio.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};

use super::RATE_HZ;
use super::mode::{Tone, ToneRange};
pub(super) use super::tone_bank::{BINS, STEP_HZ};
use super::tone_bank::{LOWEST_HZ, SAMPLES_PER_MS, ToneBank, WINDOW_MS};
use crate::dsp::{Passband, Resampler, greatest, smaller, vectorised};

/// How many tunings are tried at once: from -350 to +400 Hz.
pub(super) const TUNINGS: usize = 16;
const IN_TUNE: usize = 7;
/// The mean purity of white noise.
pub(super) const NOISE_PURITY: f32 = 0.09;

/// Shuts out DC, hum and hiss, which would dilute the purity.
const TONE_BAND: Passband = Passband { low_hz: 600.0, high_hz: 2800.0, transition_hz: 500.0 };
/// The window spreads a tone over this much: the inverse of its length.
const SPREAD_HZ: f32 = 1000.0 / WINDOW_MS as f32;
/// A window with less energy has no purity, since dividing by it could overflow.
const SILENT_ENERGY: f32 = 1e-30;
/// The map's memory is given back once it uses under one part in this many.
const SHRINK_PARTS: usize = 8;
/// A frame this near the edge of a tone sees its neighbour too.
const EDGE_MS: f64 = 1.5;
/// Purities are stored in hundredths, and their sums wrap. That is exact over up to 655 ms.
const SCALE: f32 = 100.0;
const LONGEST_MS: i64 = 650;
/// The top 16 bits of a float are its logarithm to within 0.3 dB (Mitchell's approximation), in steps of this size.
const LEVEL_STEP_DB: f32 = 3.0103 / 128.0;

pub(super) fn offset_of(tuning: usize) -> f32 {
    (tuning as f32 - IN_TUNE as f32) * STEP_HZ
}

pub(super) fn tuning_of(offset_hz: f32) -> usize {
    ((offset_hz / STEP_HZ + IN_TUNE as f32 + 0.5) as usize).min(TUNINGS - 1)
}

/// The frames that lie inside a tone. Frame `t` is centred on the millisecond from `t` to `t + 1`.
pub(super) fn frames_inside(start_ms: f64, ms: f64) -> Range<i64> {
    let first = (start_ms + EDGE_MS + 0.5).floor() as i64;
    first..first + ((ms - 2.0 * EDGE_MS + 0.5) as i64).clamp(1, LONGEST_MS)
}

pub(super) fn bin_of(hz: f32) -> usize {
    (((hz - LOWEST_HZ) / STEP_HZ + 0.5) as usize).min(BINS - 1)
}

/// The bins of the picture tones, with what the window spreads them by.
fn picture_bins(band: ToneRange, offset_hz: f32) -> RangeInclusive<usize> {
    bin_of(band.black_hz as f32 + offset_hz - SPREAD_HZ / 2.0)
        ..=bin_of(band.white_hz as f32 + offset_hz + SPREAD_HZ / 2.0)
}

pub(super) struct ToneMap {
    filter: Resampler,
    pending: Vec<f32>,
    bank: Box<ToneBank>,
    /// How many milliseconds must still come before the window is centred on the first.
    lead_ms: usize,
    /// For each millisecond from `start_ms` on, the sum of the frames before it.
    sums: VecDeque<[u16; BINS]>,
    /// The same for the frames' levels.
    level_sums: VecDeque<u32>,
    start_ms: i64,
}

impl ToneMap {
    #[cfg(test)]
    pub fn of(audio: &[f32]) -> Self {
        let mut map = Self::new();
        map.extend(audio);
        map
    }

    pub fn new() -> Self {
        Self {
            filter: Resampler::new(RATE_HZ, SAMPLES_PER_MS as f64 * 1000.0, TONE_BAND),
            pending: Vec::new(),
            bank: Box::new(ToneBank::new()),
            lead_ms: WINDOW_MS / 2,
            sums: [[0; BINS]].into(),
            level_sums: [0].into(),
            start_ms: 0,
        }
    }

    pub fn extend(&mut self, audio: &[f32]) {
        self.pending.extend(self.filter.process(audio));
        add_frames(self);
    }

    /// The time that the map covers.
    pub fn span_ms(&self) -> Range<i64> {
        self.start_ms..self.start_ms + self.sums.len() as i64 - 1
    }

    /// Makes room for this much more, so that the map is not copied as it grows.
    pub fn reserve(&mut self, ms: usize) {
        self.sums.reserve_exact(ms);
        self.level_sums.reserve_exact(ms);
    }

    pub fn release_before(&mut self, ms: i64) {
        let count = self.index(ms);
        self.sums.drain(..count);
        self.level_sums.drain(..count);
        self.start_ms += count as i64;
        if count > 0 && self.sums.len() < self.sums.capacity() / SHRINK_PARTS {
            self.sums.shrink_to(2 * self.sums.len());
            self.level_sums.shrink_to(2 * self.sums.len());
        }
    }

    #[inline(always)]
    fn index(&self, ms: i64) -> usize {
        ((ms - self.start_ms).max(0) as usize).min(self.sums.len() - 1)
    }

    /// The mean purity of `tone`, if it began at `start_ms` and lay `offset_hz` high.
    pub fn purity(&self, start_ms: f64, tone: Tone, offset_hz: f32) -> f32 {
        let [purity] = self.means(frames_inside(start_ms, tone.ms), bin_of(tone.hz as f32 + offset_hz));
        purity
    }

    /// The mean purity over `frames` of a tone that should be at `hz`, for each tuning.
    #[inline(always)]
    pub fn purities(&self, frames: Range<i64>, hz: f64) -> [f32; TUNINGS] {
        self.means(frames, bin_of(hz as f32) - IN_TUNE)
    }

    /// The mean purity over `frames` of every tone.
    #[inline(always)]
    pub fn spectrum(&self, frames: Range<i64>) -> [f32; BINS] {
        self.means(frames, 0)
    }

    /// The highest mean purity over `frames` of any tone in `hz`.
    pub fn purest(&self, frames: Range<i64>, hz: Range<f32>) -> f32 {
        greatest(self.spectrum(frames)[bin_of(hz.start)..bin_of(hz.end)].iter().copied())
    }

    /// The share of the energy over `frames` that lies among the picture tones of `band`, and the share that
    /// white noise would have there.
    pub fn picture_share(&self, frames: Range<i64>, band: ToneRange, offset_hz: f32) -> (f32, f32) {
        // A tone spreads over 200 Hz, so its bins sum to four times its share.
        const SPREAD_BINS: f32 = SPREAD_HZ / STEP_HZ;
        let bins = picture_bins(band, offset_hz);
        let pieces = frames.clone().step_by(LONGEST_MS as usize).map(|start| start..frames.end.min(start + LONGEST_MS));
        let sum: f32 = pieces
            .map(|piece| (piece.end - piece.start) as f32 * self.spectrum(piece)[bins.clone()].iter().sum::<f32>())
            .sum();
        (
            sum / (frames.end - frames.start).max(1) as f32 / SPREAD_BINS,
            bins.count() as f32 * NOISE_PURITY / SPREAD_BINS,
        )
    }

    /// Whether the share of the energy among the picture tones is over half way from that of noise to all of it.
    pub fn has_picture_tones(&self, ms: Range<f64>, band: ToneRange, offset_hz: f32) -> bool {
        let (share, in_noise) = self.picture_share(ms.start as i64..ms.end as i64, band, offset_hz);
        share > (1.0 + in_noise) / 2.0
    }

    /// The mean pitch over `frames` among the picture tones of `band`. Squaring the purities keeps the noise in the
    /// other bins from pulling it to the middle.
    pub fn pitch_hz(&self, frames: Range<i64>, band: ToneRange, offset_hz: f32) -> f32 {
        let purities = self.spectrum(frames);
        let (moment, weight) = picture_bins(band, offset_hz).fold((0.0, f32::MIN_POSITIVE), |(moment, weight), bin| {
            (moment + bin as f32 * purities[bin].powi(2), weight + purities[bin].powi(2))
        });
        LOWEST_HZ + moment / weight * STEP_HZ - offset_hz
    }

    /// The mean of the levels over `frames`, in dB from no particular zero.
    #[inline(always)]
    pub fn level_db(&self, frames: Range<i64>) -> f32 {
        let sum = self.level_sums[self.index(frames.end)].wrapping_sub(self.level_sums[self.index(frames.start)]);
        sum as f32 * LEVEL_STEP_DB / (frames.end - frames.start).max(1) as f32
    }

    /// Frames that are not in the map count as silence.
    #[inline(always)]
    fn means<const COUNT: usize>(&self, frames: Range<i64>, first_bin: usize) -> [f32; COUNT] {
        let (before, after) = (
            &self.sums[self.index(frames.start)][first_bin..][..COUNT],
            &self.sums[self.index(frames.end)][first_bin..][..COUNT],
        );
        let scale = 1.0 / (SCALE * (frames.end - frames.start) as f32);
        let mut means = [0.0; COUNT];
        for bin in 0..COUNT {
            means[bin] = f32::from(after[bin].wrapping_sub(before[bin])) * scale;
        }
        means
    }
}

vectorised! {
    /// Adds a frame for each whole millisecond of the pending samples.
    fn add_frames(map: &mut ToneMap) {
        // Adding 2^23 leaves the rounded value in the low bits, which is quicker than a saturating cast.
        const ROUNDER: f32 = 8_388_608.0;
        let (mut sum, mut level_sum) = (map.sums[map.sums.len() - 1], map.level_sums[map.sums.len() - 1]);
        for samples in map.pending.as_chunks().0 {
            let (explained, energy) = map.bank.push(samples);
            if map.lead_ms > 0 {
                map.lead_ms -= 1;
                continue;
            }
            if energy > SILENT_ENERGY {
                let scale = SCALE / energy;
                for bin in 0..BINS {
                    sum[bin] = sum[bin].wrapping_add((smaller(explained[bin] * scale, SCALE) + ROUNDER).to_bits() as u16);
                }
            }
            map.sums.push_back(sum);
            level_sum = level_sum.wrapping_add(energy.to_bits() >> 16);
            map.level_sums.push_back(level_sum);
        }
        map.pending.drain(..map.pending.len() / SAMPLES_PER_MS * SAMPLES_PER_MS);
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    #[test]
    fn a_tone_is_pure_at_its_own_time_and_pitch_whatever_its_level_and_offset() {
        for level in [1e-6, 1.0, 3e4] {
            let hz = |index| if (12_000..12_120).contains(&index) { 1200.0 } else { 1900.0 };
            let audio: Vec<f32> = (0..24_000)
                .map(|index| level * (3.0 + (TAU * hz(index) * (index % 120) as f32 / 12_000.0).sin()))
                .collect();
            let map = ToneMap::of(&audio);
            let pulse = Tone { hz: 1200.0, ms: 10.0 };
            assert!(map.purity(1000.0, pulse, 0.0) > 0.93);
            assert!(map.purity(1000.0, pulse, 200.0) < 0.05);
            assert!(map.purity(988.0, pulse, 0.0) < 0.05);
            assert!(map.purity(1100.0, Tone { hz: 1900.0, ms: 640.0 }, 0.0) > 0.95);
            assert!((map.pitch_hz(500..600, ToneRange::WIDE, 0.0) - 1900.0).abs() < 10.0);
        }
    }

    #[test]
    fn white_noise_has_the_stated_purity() {
        let map = ToneMap::of(crate::sstv::testing::tone(5000.0, |_| 0.0, 1.0).items());
        let (share, in_noise) = map.picture_share(100..4900, ToneRange::WIDE, 0.0);
        assert!((share / in_noise - 1.0).abs() < 0.1, "{share}, {in_noise}");
    }

    #[test]
    fn a_tenth_of_the_amplitude_is_twenty_decibels_down() {
        let sample = |index: usize| (TAU * 1900.0 * (index % 120) as f32 / 12_000.0).sin();
        let audio: Vec<f32> = (0..24_000).map(|index| sample(index) * if index < 12_000 { 1.0 } else { 0.1 }).collect();
        let map = ToneMap::of(&audio);
        assert!((map.level_db(100..900) - map.level_db(1100..1900) - 20.0).abs() < 0.3);
    }
}
