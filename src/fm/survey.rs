//! The band as it is: its mean spectrum over the last few blocks, the floor under that, and what stands above it.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::band::Block;
use super::block::{self, CNR_BANDWIDTH_HZ, WINDOW_POWER};
use super::floor;
use super::spurs::{Age, Spurs};
use crate::dsp::{Spectrum, decibels, mean, moving_mean, vectorised};

/// A bin of the survey is this many of a block's.
const MERGED: usize = 8;
pub(super) const BIN_HZ: f32 = MERGED as f32 * block::BIN_HZ;
/// The spectrum is the mean of this many blocks: 0.64 s, in which Doppler moves 115 Hz at the most.
pub(super) const WINDOW_BLOCKS: usize = 5;
/// The relative deviation of noise in one block's spectrum: in a bin smoothed with its neighbours, and in a floor's cell.
const BIN_SCATTER: f32 = 0.25;
const CELL_SCATTER: f32 = 0.145;
/// Less of a block than this, beside a gap in the samples, is too little to measure.
const LEAST_KEPT: f32 = 0.3;
/// A real receiver's noise floor is flat to about this fraction.
const FLOOR_RIPPLE: f32 = 0.1;
/// A signal is where the spectrum, smoothed over this many bins on each side, is this many times the wide floor.
const SIGNAL_REACH: usize = 16;
const SIGNAL_LEVEL: f32 = 1.7;
/// A dip narrower than this lies between two sidebands of one signal.
const SIDEBAND_GAP_HZ: f32 = 1500.0;
/// The level that is reported is that within this far of the nominal frequency.
const CHANNEL_REACH_HZ: f32 = 20_000.0;
/// The most points in a spectrum for display.
const MOST_POINTS: usize = 900;

/// Something on the air, of any kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Emission {
    /// Its distance from the nominal frequency.
    pub offset_hz: f32,
    pub cnr_db: f32,
}

/// Converts between a survey's bins, with their fractions, and distances from the nominal frequency.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    first_bin: i32,
    pub bins: usize,
}

impl Axis {
    pub fn new(hz: Range<f32>) -> Self {
        let first_bin = (hz.start / BIN_HZ).ceil() as i32;
        Self { first_bin, bins: ((hz.end / BIN_HZ).floor() as i32 - first_bin) as usize }
    }

    pub fn bin_of(self, hz: f32) -> f32 {
        (hz - self.hz_of(0.0)) / BIN_HZ
    }

    pub fn hz_of(self, bin: f32) -> f32 {
        ((self.first_bin as f32 + bin) * MERGED as f32 + (MERGED - 1) as f32 / 2.0) * block::BIN_HZ
    }

    pub fn bins_in(self, hz: Range<f32>) -> Range<usize> {
        let [start, end] = [hz.start, hz.end].map(|hz| (self.bin_of(hz).ceil() as usize).min(self.bins));
        start..end
    }
}

/// One block's spectrum, over its own noise, so that a step in the radio's gain changes nothing.
struct Measurement {
    power: Vec<f32>,
    /// The noise in one of its bins.
    noise: f32,
    kept: f32,
}

pub(super) struct Survey {
    pub axis: Axis,
    window: VecDeque<Option<Measurement>>,
    /// How many blocks' worth of samples the window holds.
    blocks: f32,
    /// The window's spectrum and its floors, in units of the usual noise.
    pub power: Vec<f32>,
    pub close_floor: Vec<f32>,
    wide_floor: Vec<f32>,
    /// How far the window's usual noise was from its blocks' own, which are measured more roughly.
    noise_correction: f32,
}

impl Survey {
    pub fn new(covered_hz: Range<f32>) -> Self {
        let axis = Axis::new(covered_hz);
        let [power, close_floor, wide_floor] = [0.0, 1.0, 1.0].map(|level| vec![level; axis.bins]);
        Self { axis, window: VecDeque::new(), blocks: 0.0, power, close_floor, wide_floor, noise_correction: 1.0 }
    }

    pub fn update(&mut self, block: &Block) {
        self.window.drain(..usize::from(self.window.len() == WINDOW_BLOCKS));
        self.window.push_back(self.measure(block));
        self.blocks = self.window.iter().flatten().map(|measurement| measurement.kept).sum();
        let mut sum = vec![0.0; self.axis.bins + 2];
        for Measurement { power, kept, .. } in self.window.iter().flatten() {
            sum[1..].iter_mut().zip(power).for_each(|(sum, power)| *sum += power * kept / self.blocks);
        }
        (sum[0], sum[self.axis.bins + 1]) = (sum[1], sum[self.axis.bins]);
        self.noise_correction = floor::usual_level(&sum).max(f32::MIN_POSITIVE);
        let scale = 0.25 / self.noise_correction;
        self.power
            .iter_mut()
            .zip(sum.windows(3))
            .for_each(|(power, near)| *power = (near[0] + 2.0 * near[1] + near[2]) * scale);
        if self.blocks > 0.0 {
            [self.close_floor, self.wide_floor] = floor::floors(&self.power, CELL_SCATTER / self.blocks.sqrt());
        }
    }

    /// Whether at least half of the window holds samples.
    pub fn is_steady(&self) -> bool {
        self.blocks > WINDOW_BLOCKS as f32 / 2.0
    }

    /// The relative deviation of noise in a bin.
    pub fn scatter(&self) -> f32 {
        BIN_SCATTER / self.blocks.max(LEAST_KEPT).sqrt()
    }

    /// The square root of the power by which each bin clearly stands out from the close floor, with the spurs left out.
    pub fn prominence(&self, spurs: &Spurs) -> Vec<f32> {
        let (mut power, margin) = (self.power.clone(), 1.0 + FLOOR_RIPPLE + 2.0 * self.scatter());
        spurs.erase(&mut power, Age::New);
        power
            .iter_mut()
            .zip(&self.close_floor)
            .for_each(|(power, floor)| *power = (*power - margin * floor).max(0.0).sqrt());
        power
    }

    /// Everything in `search_hz` that stands out from the wide floor, but for spurs that have stood still for long. An FM
    /// spectrum's centre of gravity is its carrier.
    pub fn signals(&self, spurs: &Spurs, search_hz: &Range<f32>) -> Vec<Emission> {
        let mut power = self.power.clone();
        spurs.erase(&mut power, Age::Settled);
        let mut extents: Vec<Range<usize>> = Vec::new();
        for (bin, (level, floor)) in moving_mean(&power, SIGNAL_REACH).into_iter().zip(&self.wide_floor).enumerate() {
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
        let Measurement { noise, kept, .. } =
            self.window.get(self.window.len().checked_sub(WINDOW_BLOCKS / 2 + 1)?)?.as_ref()?;
        let floor = self.wide_floor[(self.axis.bin_of(offset_hz) as usize).min(self.axis.bins - 1)];
        Some(noise * self.noise_correction * floor / (BIN_HZ * WINDOW_POWER * kept))
    }

    /// The mean power round the nominal frequency.
    pub fn channel_power(&self) -> f32 {
        self.power[self.axis.bins_in(-CHANNEL_REACH_HZ..CHANNEL_REACH_HZ)].iter().sum::<f32>() * self.noise()
    }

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

    /// The usual noise in a bin, over the window.
    fn noise(&self) -> f32 {
        mean(self.window.iter().flatten().map(|block| block.noise / block.kept)) * self.noise_correction / WINDOW_POWER
    }

    fn measure(&self, block: &Block) -> Option<Measurement> {
        let kept = mean(block.kept.iter().copied());
        if kept < LEAST_KEPT {
            return None;
        }
        let first = self.axis.first_bin * MERGED as i32;
        let mut power = Vec::with_capacity(self.axis.bins);
        block
            .slices(first..first + (self.axis.bins * MERGED) as i32)
            .into_iter()
            .for_each(|bins| merge(bins, &mut power));
        // With no noise at all, the rounding of the strongest bin stands for it.
        let noise = floor::usual_level(&power).max(1e-14 * power.iter().fold(0.0, |a, &b| b.max(a)));
        power.iter_mut().for_each(|power| *power /= noise);
        noise.is_normal().then_some(Measurement { power, noise, kept })
    }
}

vectorised! {
    fn merge(bins: &[Complex32], power: &mut Vec<f32>) {
        for bins in bins.as_chunks::<MERGED>().0 {
            let mut lanes = [0.0; MERGED];
            for lane in 0..MERGED {
                lanes[lane] = bins[lane].norm_sqr();
            }
            power.push(crate::dsp::sum_lanes(lanes));
        }
    }
}
