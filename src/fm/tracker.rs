//! Finds the carrier in the channel's spectrum, and follows it.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::birdies::Birdies;
use super::channel::CHANNEL_RATE_HZ;
use super::symmetry::{self, Centre};
use super::{CNR_BANDWIDTH_HZ, HOP_SECONDS};
use crate::dsp::{Observation, Periodogram, Spectrum, Trend, decibels, mean, quantile};

pub(super) const HOP_SAMPLES: usize = 4096;
/// The spectrum is the mean of this many hops: 0.6 s, in which Doppler moves 110 Hz at the most.
pub(super) const WINDOW_HOPS: usize = 7;
pub(super) const BINS: usize = 1024;
pub(super) const BIN_HZ: f32 = CHANNEL_RATE_HZ as f32 / BINS as f32;

/// The relative scatter of a noise bin in the smoothed spectrum of one hop.
const HOP_SCATTER: f32 = 0.31;
/// A real receiver's noise floor is flat to about this fraction.
const FLOOR_RIPPLE: f32 = 0.1;
/// The symmetry that counts as a signal, in units of what one noisy pair of bins can give.
const SYMMETRY_THRESHOLD: f32 = 8.0;
/// A line this many times the noise floor is a carrier.
const LINE_THRESHOLD: f32 = 5.0;
/// How long the last course is held when the signal fades out.
const COAST_HOPS: usize = (3.0 / HOP_SECONDS) as usize;
/// A centre further than this from the course is a different carrier.
const CAPTURE_HZ: f32 = 200.0;
/// While a carrier is held, the whole range is searched only once in this many hops.
const SWEEP_HOPS: usize = 6;
const CENTRE_DEVIATION_HZ: f64 = 20.0;
/// Doppler's steepest slope is 180 Hz/s, on 70 cm.
const SLOPE_DEVIATION_HZ_PER_HOP: f64 = 120.0 * HOP_SECONDS;
const OFFSET_WALK_HZ: f64 = 2.0;
const SLOPE_WALK_HZ_PER_HOP: f64 = 0.3;

/// The carrier at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lock {
    pub offset_hz: f32,
    pub cnr_db: f32,
    /// Noise power per hertz.
    pub noise_density: f32,
}

struct Course {
    offset_hz: Trend,
    unseen_hops: usize,
}

pub(super) struct Tracker {
    search_hz: f32,
    /// The bins where the channel is flat.
    usable: Range<usize>,
    periodogram: Periodogram,
    hops: VecDeque<[f32; BINS]>,
    /// The window's spectrum.
    power: [f32; BINS],
    birdies: Birdies,
    course: Option<Course>,
    lock: Option<Lock>,
    hears_line: bool,
    hops_since_sweep: usize,
}

/// The bin, with its fraction, of a frequency in the channel.
pub(super) fn bin_of(hz: f32) -> f32 {
    hz / BIN_HZ + (BINS / 2) as f32
}

pub(super) fn hz_of(bin: f32) -> f32 {
    (bin - (BINS / 2) as f32) * BIN_HZ
}

fn bins_within(reach_hz: f32, of_hz: f32) -> Range<usize> {
    bin_of(of_hz - reach_hz).ceil() as usize..(bin_of(of_hz + reach_hz) as usize + 1).min(BINS)
}

impl Tracker {
    pub fn new(search_hz: f32, flat_hz: f32) -> Self {
        Self {
            search_hz: search_hz.min(flat_hz),
            usable: bins_within(flat_hz, 0.0),
            periodogram: Periodogram::new(BINS),
            hops: VecDeque::with_capacity(WINDOW_HOPS),
            power: [0.0; BINS],
            birdies: Birdies::new(),
            course: None,
            lock: None,
            hears_line: false,
            hops_since_sweep: 0,
        }
    }

    /// The carrier in the middle of the window.
    pub fn lock(&self) -> Option<Lock> {
        self.lock
    }

    pub fn hears_carrier(&self) -> bool {
        self.hears_line || self.course.as_ref().is_some_and(|course| course.unseen_hops == 0)
    }

    pub fn birdies(&self) -> &Birdies {
        &self.birdies
    }

    pub fn power(&self) -> f32 {
        self.power.iter().sum()
    }

    pub fn spectrum(&self) -> Spectrum {
        let power_db = self.power[self.usable.clone()].iter().map(|&power| decibels(power)).collect();
        Spectrum { first_hz: hz_of(self.usable.start as f32), step_hz: BIN_HZ, power_db }
    }

    pub fn release(&mut self) {
        (self.course, self.lock, self.hears_line) = (None, None, false);
    }

    /// Takes the next hop of the channel.
    pub fn update(&mut self, hop: &[Complex32]) {
        let live_hops = self.average(hop);
        if let Some(course) = &mut self.course {
            course.offset_hz.advance(OFFSET_WALK_HZ, SLOPE_WALK_HZ_PER_HOP);
            course.unseen_hops += 1;
        }
        self.course.take_if(|course| course.unseen_hops > COAST_HOPS);
        let noise = self.noise_floor();
        if !noise.is_normal() {
            // The whole window was lost. Hold the course.
            self.lock = self.lock.filter(|_| self.course.is_some());
            return;
        }

        let mut excess = self.power.map(|power| power / noise - 1.0);
        let scatter = HOP_SCATTER / (live_hops as f32).sqrt();
        let with_birdies = excess;
        self.birdies.erase(&mut excess);
        let search = bins_within(self.search_hz, 0.0);
        self.hears_line = excess[search.clone()].iter().any(|&excess| excess > LINE_THRESHOLD)
            || self.birdies.any_unsettled(&search, LINE_THRESHOLD);

        let mut amplitude = [0.0; BINS];
        for bin in self.usable.clone() {
            amplitude[bin] = (excess[bin] - FLOOR_RIPPLE - 2.0 * scatter).max(0.0).sqrt();
        }
        let expected = self.course.as_ref().map(|course| bins_within(CAPTURE_HZ, course.offset_hz.value as f32));
        self.hops_since_sweep = (self.hops_since_sweep + 1) % SWEEP_HOPS;
        let is_held = self.hops_since_sweep > 0 && self.course.as_ref().is_some_and(|course| course.unseen_hops == 1);
        let near =
            expected.clone().filter(|bins| is_held && search.contains(&bins.start) && search.contains(&bins.end));
        let centre =
            symmetry::find_centre(&amplitude, near.unwrap_or(search), expected, SYMMETRY_THRESHOLD * scatter.sqrt());
        if let Some(Centre(bin)) = centre {
            self.steer(hz_of(bin));
        }
        if live_hops > WINDOW_HOPS / 2 {
            self.birdies.learn(&with_birdies, centre);
        }

        self.lock = self.course.as_ref().map(|course| {
            let offset_hz = course.offset_hz.value as f32;
            let signal_bins = bins_within(symmetry::REACH_HZ, offset_hz).filter(|bin| self.usable.contains(bin));
            let cnr = signal_bins.map(|bin| excess[bin]).sum::<f32>() * BIN_HZ / CNR_BANDWIDTH_HZ;
            Lock { offset_hz, cnr_db: decibels(cnr.max(0.01)), noise_density: noise / BIN_HZ }
        });
    }

    /// Brings `power` up to date, and counts the hops in it. Hops that were lost are left out.
    fn average(&mut self, hop: &[Complex32]) -> usize {
        if self.hops.len() == WINDOW_HOPS {
            self.hops.pop_front();
        }
        let mut newest = [0.0; BINS];
        // A hop that a gap cuts into scatters more than a whole one, enough for noise to pass for a signal.
        if hop[0] != Complex32::ZERO && hop[HOP_SAMPLES - 1] != Complex32::ZERO {
            self.periodogram.measure(hop, &mut newest);
        }
        self.hops.push_back(newest);

        let (mut sum, mut count) = ([0.0; BINS], 0);
        for hop in self.hops.iter().filter(|hop| hop.iter().any(|&power| power > 0.0)) {
            sum.iter_mut().zip(hop).for_each(|(sum, power)| *sum += power);
            count += 1;
        }
        let scale = 0.25 / count.max(1) as f32;
        for (power, near) in self.power[1..].iter_mut().zip(sum.windows(3)) {
            *power = (near[0] + 2.0 * near[1] + near[2]) * scale;
        }
        count
    }

    /// The noise in a bin: the mean of the bins that are not far above the quietest fifth.
    fn noise_floor(&self) -> f32 {
        let bins = self.power[self.usable.clone()].iter().copied();
        let ceiling = 1.5 * quantile(bins.clone(), 0.2);
        mean(bins.filter(|&power| power <= ceiling))
    }

    fn steer(&mut self, centre_hz: f32) {
        let value = f64::from(centre_hz);
        match &mut self.course {
            Some(course) if (course.offset_hz.value - value).abs() < CAPTURE_HZ.into() => {
                course.offset_hz.observe(Observation { value, variance: CENTRE_DEVIATION_HZ.powi(2) });
                course.unseen_hops = 0;
            }
            _ => {
                let offset_hz = Trend::new(value, 2.0 * CENTRE_DEVIATION_HZ, 0.0, SLOPE_DEVIATION_HZ_PER_HOP);
                self.course = Some(Course { offset_hz, unseen_hops: 0 });
            }
        }
    }
}
