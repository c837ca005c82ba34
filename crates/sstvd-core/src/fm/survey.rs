//! A spectrum survey of the band: Welch's average over the last few blocks, the noise floor under it, and the signals
//! above that.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::band::BandBlock;
use super::block::{self, CNR_BANDWIDTH_HZ, WINDOW_POWER};
use super::floor;
use super::spurs::{SpurAge, Spurs};
use crate::dsp::{Spectrum, decibels, greatest, mean, moving_mean, sum_lanes, vectorised};

/// A bin of the survey is the sum of this many of a block's, 47 Hz, which steadies the noise and shortens the search.
const MERGED_BINS: usize = 8;
pub(super) const BIN_HZ: f32 = MERGED_BINS as f32 * block::BIN_HZ;
/// The spectrum is the mean of this many blocks: 0.64 s, in which Doppler moves 115 Hz at the most.
pub(super) const WINDOW_BLOCKS: usize = 5;
/// The relative standard deviation of noise in one block's spectrum, in a bin that is smoothed with its neighbours. The
/// mean of n independent powers has 1 / sqrt(n), and about 16 are independent here.
const BIN_DEVIATION: f32 = 0.25;
/// The same in one cell of the floor, in which about 48 are.
const CELL_DEVIATION: f32 = 0.145;
/// Less of a block than this, beside a gap in the samples, is too little to measure.
const LEAST_KEPT_SHARE: f32 = 0.3;
/// A real receiver's noise floor is flat to about this fraction.
const FLOOR_RIPPLE: f32 = 0.1;
/// To list signals, the spectrum is smoothed over this many bins on each side, 1.5 kHz in all, which joins up their
/// lines.
const SIGNAL_REACH_BINS: usize = 16;
/// A signal is where that smoothed spectrum has this many times the wide floor's power: 2.3 dB.
const SIGNAL_LEVEL: f32 = 1.7;
/// A dip narrower than this lies between two sidebands of one signal.
const SIDEBAND_GAP_HZ: f32 = 1500.0;
/// The level that is reported is that within this far of the nominal frequency.
const CHANNEL_REACH_HZ: f32 = 20_000.0;
/// The most points in a spectrum for display.
const MOST_POINTS: usize = 900;
/// A bin must exceed the floor and its ripple by this many standard deviations, which empties nearly all bins of noise.
const PROMINENCE_DEVIATIONS: f32 = 2.0;
/// The noise is at least this share of the strongest bin's power, which is about the rounding error of `f32`. It gives
/// a noiseless recording a floor to be measured against.
const LEAST_NOISE_SHARE: f32 = 1e-14;

/// Something on the air, of any kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Emission {
    /// Its distance from the nominal frequency.
    pub offset_hz: f32,
    /// Its carrier-to-noise ratio in 12.5 kHz.
    pub cnr_db: f32,
}

/// Converts between a survey's bins, with their fractions, and distances from the nominal frequency.
#[derive(Clone, Copy)]
pub(super) struct FrequencyAxis {
    first_bin: i32,
    pub bins: usize,
}

impl FrequencyAxis {
    pub fn new(hz: Range<f32>) -> Self {
        let first_bin = (hz.start / BIN_HZ).ceil() as i32;
        Self { first_bin, bins: ((hz.end / BIN_HZ).floor() as i32 - first_bin) as usize }
    }

    pub fn bin_of(self, hz: f32) -> f32 {
        (hz - self.hz_of(0.0)) / BIN_HZ
    }

    pub fn hz_of(self, bin: f32) -> f32 {
        ((self.first_bin as f32 + bin) * MERGED_BINS as f32 + (MERGED_BINS - 1) as f32 / 2.0) * block::BIN_HZ
    }

    pub fn bins_in(self, hz: Range<f32>) -> Range<usize> {
        let [start, end] = [hz.start, hz.end].map(|hz| (self.bin_of(hz).ceil() as usize).min(self.bins));
        start..end
    }
}

/// One block's power spectrum, divided by its own noise level, so that a step in the radio's gain changes nothing.
struct BlockSpectrum {
    /// The window's mean spectrum, in units of its noise level. The floors are in the same units.
    power: Vec<f32>,
    /// The noise in one of its bins.
    noise: f32,
    /// The share of the block's samples that were neither blanked nor lost.
    kept: f32,
}

pub(super) struct Survey {
    pub axis: FrequencyAxis,
    /// The last few blocks' spectra, with `None` for one that had too few samples.
    window: VecDeque<Option<BlockSpectrum>>,
    /// How many blocks' worth of samples the window holds.
    blocks: f32,
    /// The window's spectrum and its floors, in units of the usual noise.
    pub power: Vec<f32>,
    /// The floor from which a single sideband stands out.
    pub local_floor: Vec<f32>,
    /// The floor from which a whole signal stands out.
    wide_floor: Vec<f32>,
    /// The window's noise level over its blocks' own, which are measured more roughly.
    noise_correction: f32,
}

impl Survey {
    pub fn new(covered_hz: Range<f32>) -> Self {
        let axis = FrequencyAxis::new(covered_hz);
        let [power, local_floor, wide_floor] = [0.0, 1.0, 1.0].map(|level| vec![level; axis.bins]);
        Self { axis, window: VecDeque::new(), blocks: 0.0, power, local_floor, wide_floor, noise_correction: 1.0 }
    }

    /// Slides the window on by `block`, and works out the spectrum and its floors again.
    pub fn update(&mut self, block: &BandBlock) {
        self.window.drain(..usize::from(self.window.len() == WINDOW_BLOCKS));
        self.window.push_back(self.measure(block));
        self.blocks = self.window.iter().flatten().map(|spectrum| spectrum.kept).sum();
        let mut sum = vec![0.0; self.axis.bins + 2];
        for BlockSpectrum { power, kept, .. } in self.window.iter().flatten() {
            let weight = kept / self.blocks;
            sum[1..].iter_mut().zip(power).for_each(|(sum, power)| *sum += power * weight);
        }
        (sum[0], sum[self.axis.bins + 1]) = (sum[1], sum[self.axis.bins]);
        self.noise_correction = floor::noise_level(&sum).max(f32::MIN_POSITIVE);
        // Smoothing with the binomial kernel (1, 2, 1) / 4 makes a line's height depend less on where it falls in its
        // bin.
        let scale = 0.25 / self.noise_correction;
        self.power
            .iter_mut()
            .zip(sum.windows(3))
            .for_each(|(power, near)| *power = (near[0] + 2.0 * near[1] + near[2]) * scale);
        if self.blocks > 0.0 {
            [self.local_floor, self.wide_floor] = floor::floors(&self.power, CELL_DEVIATION / self.blocks.sqrt());
        }
    }

    /// Whether at least half of the window holds samples.
    pub fn is_steady(&self) -> bool {
        self.blocks > WINDOW_BLOCKS as f32 / 2.0
    }

    /// The relative standard deviation of noise in a bin of the window's spectrum.
    pub fn bin_deviation(&self) -> f32 {
        BIN_DEVIATION / self.blocks.max(LEAST_KEPT_SHARE).sqrt()
    }

    /// The square root of the power by which each bin clearly stands out from the local floor, with the spurs left out.
    pub fn prominence(&self, spurs: &Spurs) -> Vec<f32> {
        let (mut power, margin) =
            (self.power.clone(), 1.0 + FLOOR_RIPPLE + PROMINENCE_DEVIATIONS * self.bin_deviation());
        spurs.mask(&mut power, SpurAge::New);
        power
            .iter_mut()
            .zip(&self.local_floor)
            .for_each(|(power, floor)| *power = (*power - margin * floor).max(0.0).sqrt());
        power
    }

    /// Everything in `search_hz` that stands out from the wide floor, but for spurs that have stood still for long. An
    /// FM spectrum's centre of gravity is its carrier.
    pub fn signals(&self, spurs: &Spurs, search_hz: &Range<f32>) -> Vec<Emission> {
        let mut power = self.power.clone();
        spurs.mask(&mut power, SpurAge::Settled);
        let mut extents: Vec<Range<usize>> = Vec::new();
        for (bin, (level, floor)) in
            moving_mean(&power, SIGNAL_REACH_BINS).into_iter().zip(&self.wide_floor).enumerate()
        {
            match extents.last_mut() {
                _ if level <= SIGNAL_LEVEL * floor => {}
                Some(last) if (bin - last.end) as f32 * BIN_HZ < SIDEBAND_GAP_HZ => last.end = bin + 1,
                _ => extents.push(bin..bin + 1),
            }
        }
        let signal = |bins: Range<usize>| {
            let excess = |bin: usize| (power[bin] - self.wide_floor[bin]).max(0.0);
            let total: f32 = bins.clone().map(excess).sum();
            let centre = bins.clone().map(|bin| excess(bin) / total * bin as f32).sum();
            let cnr = total / self.wide_floor[(bins.start + bins.end) / 2] * BIN_HZ / CNR_BANDWIDTH_HZ;
            Emission { offset_hz: self.axis.hz_of(centre), cnr_db: decibels(cnr) }
        };
        extents.into_iter().map(signal).filter(|signal| search_hz.contains(&signal.offset_hz)).collect()
    }

    /// The noise's power per hertz at `offset_hz`, in the block in the middle of the window.
    pub fn noise_density(&self, offset_hz: f32) -> Option<f32> {
        let BlockSpectrum { noise, kept, .. } =
            self.window.get(self.window.len().checked_sub(WINDOW_BLOCKS / 2 + 1)?)?.as_ref()?;
        let floor = self.wide_floor[(self.axis.bin_of(offset_hz) as usize).min(self.axis.bins - 1)];
        Some(noise * self.noise_correction * floor / (BIN_HZ * WINDOW_POWER * kept))
    }

    /// The mean power round the nominal frequency.
    pub fn channel_power(&self) -> f32 {
        self.power_round(0.0, CHANNEL_REACH_HZ) * self.noise()
    }

    /// The power within some hertz of a frequency, in units of the noise in a bin.
    pub fn power_round(&self, offset_hz: f32, reach_hz: f32) -> f32 {
        self.power[self.axis.bins_in(offset_hz - reach_hz..offset_hz + reach_hz)].iter().sum()
    }

    /// The spectrum in dB, with bins averaged together until it is short enough to display.
    pub fn spectrum(&self) -> Spectrum {
        let (merged, noise) = (self.axis.bins.div_ceil(MOST_POINTS), self.noise());
        Spectrum {
            first_hz: self.axis.hz_of((merged - 1) as f32 / 2.0),
            step_hz: merged as f32 * BIN_HZ,
            power_db: self
                .power
                .chunks_exact(merged)
                .map(|power| decibels(mean(power.iter().copied()) * noise))
                .collect(),
        }
    }

    /// The noise power in a bin, in the samples' own units, averaged over the window.
    fn noise(&self) -> f32 {
        mean(self.window.iter().flatten().map(|block| block.noise / block.kept)) * self.noise_correction / WINDOW_POWER
    }

    fn measure(&self, block: &BandBlock) -> Option<BlockSpectrum> {
        let kept = mean(block.kept.iter().copied());
        if kept < LEAST_KEPT_SHARE {
            return None;
        }
        let first = self.axis.first_bin * MERGED_BINS as i32;
        let mut power = Vec::with_capacity(self.axis.bins);
        merge_bins(block.bins(first..first + (self.axis.bins * MERGED_BINS) as i32), &mut power);
        let noise = floor::noise_level(&power).max(LEAST_NOISE_SHARE * greatest(power.iter().copied()));
        power.iter_mut().for_each(|power| *power /= noise);
        noise.is_normal().then_some(BlockSpectrum { power, noise, kept })
    }
}

vectorised! {
    /// Appends the total power of each [`MERGED_BINS`] bins.
    fn merge_bins(bins: &[Complex32], power: &mut Vec<f32>) {
        for bins in bins.as_chunks::<MERGED_BINS>().0 {
            let mut lanes = [0.0; MERGED_BINS];
            for lane in 0..MERGED_BINS {
                lanes[lane] = bins[lane].norm_sqr();
            }
            power.push(sum_lanes(lanes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fm::band::Band;
    use crate::simulate::Noise;

    /// Surveys noise of variance 2 at 48 kS/s, with a carrier of this amplitude at 3 kHz.
    fn survey_of(amplitude: f32) -> Survey {
        let (mut band, mut noise) = (Band::new(48e3, 0.0, 20e3), Noise::new(1));
        let carrier = |index: usize| Complex32::cis(std::f32::consts::TAU * (index % 16) as f32 / 16.0) * amplitude;
        let iq: Vec<[f32; 2]> =
            (0..48_000).map(|index| carrier(index) + noise.sample()).map(|z| [z.re, z.im]).collect();
        band.push(&iq);
        let mut survey = Survey::new(band.covered_hz());
        while let Some(block) = band.next_block(None) {
            survey.update(&block);
        }
        survey
    }

    #[test]
    fn white_noise_has_its_density_and_holds_no_signal() {
        let survey = survey_of(0.0);
        let ratio = survey.noise_density(0.0).unwrap() / (2.0 / 48e3);
        assert!((ratio - 1.0).abs() < 0.05, "{ratio}");
        assert_eq!(survey.signals(&Spurs::new(survey.axis.bins), &(-2e4..2e4)), []);
    }

    #[test]
    fn a_carrier_is_listed_with_its_frequency_and_cnr() {
        let survey = survey_of(2.0);
        let signals = survey.signals(&Spurs::new(survey.axis.bins), &(-2e4..2e4));
        let [Emission { offset_hz, cnr_db }] = signals[..] else { panic!("{signals:?}") };
        assert!((offset_hz - 3000.0).abs() < BIN_HZ, "{offset_hz}");
        assert!((cnr_db - decibels(4.0 / (2.0 / 48e3 * CNR_BANDWIDTH_HZ))).abs() < 0.5, "{cnr_db}");
    }
}
