//! Learns the steady spurious lines in the channel, hides them from the tracker, and cancels them.

use num_complex::Complex32;

use super::HOP_SECONDS;
use super::channel::CHANNEL_RATE_HZ;
use super::symmetry::Centre;
use super::tracker::{BIN_HZ, BINS, bin_of, hz_of};
use crate::dsp::{SteadyTone, peak_offset};

/// A line's power falls by well over this factor within [`FLANK_BINS`] on both sides.
const LINE_CONTRAST: f32 = 2.5;
const FLANK_BINS: usize = 5;
/// A line with this share of its power at its mirror image is a sideband.
const MIRROR_SHARE: f32 = 0.3;
/// A bin is a birdie once it has held an unexplained line for this share of the recent past.
const PERSISTENCE_THRESHOLD: f32 = 0.6;
const MEMORY_SECONDS: f32 = 2.0;
/// Birdies further from the carrier fall outside the narrow filter.
const CANCEL_REACH_HZ: f32 = 11_000.0;
/// Only the strongest are cancelled, which bounds the work.
const MOST_CANCELLED: usize = 6;

pub(super) struct Birdies {
    persistence: [f32; BINS],
    /// Each birdie's bin with its fraction, and its power above the noise. The strongest is first.
    lines: Vec<(f32, f32)>,
}

impl Birdies {
    pub fn new() -> Self {
        Self { persistence: [0.0; BINS], lines: Vec::new() }
    }

    /// Takes each bin's power above the noise, in units of the noise, and the centre of any signal.
    pub fn learn(&mut self, excess: &[f32; BINS], centre: Option<Centre>) {
        let is_sideband = |bin: usize, Centre(centre): Centre| {
            let mirror = ((2.0 * centre).round() as usize).saturating_sub(bin).clamp(1, BINS - 2);
            excess[mirror - 1..=mirror + 1].iter().any(|&partner| partner > MIRROR_SHARE * excess[bin])
        };
        self.lines.clear();
        for bin in FLANK_BINS..BINS - FLANK_BINS {
            let flank = excess[bin - FLANK_BINS].max(excess[bin + FLANK_BINS]).max(0.0);
            let is_line = excess[bin] + 1.0 > LINE_CONTRAST * (flank + 1.0);
            let unexplained = is_line && !centre.is_some_and(|centre| is_sideband(bin, centre));
            let persistence = &mut self.persistence[bin];
            // The floor keeps the value from decaying into the subnormal numbers, which are slow.
            *persistence += (f32::from(unexplained).max(1e-6) - *persistence) * HOP_SECONDS as f32 / MEMORY_SECONDS;

            let near = [excess[bin - 1], excess[bin], excess[bin + 1]];
            if *persistence > PERSISTENCE_THRESHOLD && near[1] > near[0] && near[1] >= near[2] {
                self.lines.push((bin as f32 + peak_offset(near.map(|excess| (excess + 1.0).max(1e-3).ln())), near[1]));
            }
        }
        self.lines.sort_by(|a, b| b.1.total_cmp(&a.1));
    }

    /// Bridges the spectrum over each birdie.
    pub fn erase(&self, excess: &mut [f32; BINS]) {
        for &(bin, strength) in &self.lines {
            // A Hann window's skirt falls 18 dB for each doubling of the distance.
            let reach = (1.5 * strength.max(1.0).powf(1.0 / 6.0)) as usize + 3;
            let (low, high) = ((bin as usize).saturating_sub(reach), (bin as usize + 1 + reach).min(BINS - 1));
            let level = excess[low].min(excess[high]);
            excess[low..=high].fill(level);
        }
    }

    /// Subtracts the birdies near the carrier from `hop`, which begins at `hop_start` in `window`.
    pub fn cancel(&self, carrier_hz: f32, window: &[Complex32], hop_start: usize, hop: &mut [Complex32]) {
        let near_carrier =
            self.lines.iter().filter(|(bin, _)| (bin - bin_of(carrier_hz)).abs() * BIN_HZ < CANCEL_REACH_HZ);
        for &(bin, _) in near_carrier.take(MOST_CANCELLED) {
            let rate_hz = CHANNEL_RATE_HZ as f32;
            let tone = SteadyTone::fit(window, hz_of(bin) / rate_hz, BIN_HZ / 2.0 / rate_hz);
            for (index, sample) in hop.iter_mut().enumerate() {
                *sample -= tone.at(hop_start + index);
            }
        }
    }
}
