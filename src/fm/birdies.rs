//! Learns the steady spurious lines in the channel, hides them from the tracker, and cancels them.

use std::ops::Range;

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
/// How long that past is: for hiding and cancelling a line, and for being sure that it is no passing carrier.
const MEMORY_SECONDS: [f32; 2] = [2.0, 15.0];
/// Birdies further from the carrier fall outside the narrow filter.
const CANCEL_REACH_HZ: f32 = 11_000.0;
/// Only the strongest are cancelled, which bounds the work.
const MOST_CANCELLED: usize = 6;

struct Line {
    /// With its fraction.
    bin: f32,
    /// Its power above the noise, in units of the noise.
    strength: f32,
    is_settled: bool,
}

pub(super) struct Birdies {
    persistence: [[f32; 2]; BINS],
    /// The strongest is first.
    lines: Vec<Line>,
}

impl Birdies {
    pub fn new() -> Self {
        Self { persistence: [[0.0; 2]; BINS], lines: Vec::new() }
    }

    /// Whether a line in `bins`, stronger than `strength`, came or moved so lately that it may be a bare carrier.
    pub fn any_unsettled(&self, bins: &Range<usize>, strength: f32) -> bool {
        self.lines
            .iter()
            .any(|line| !line.is_settled && line.strength > strength && bins.contains(&(line.bin as usize)))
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
            for (persistence, seconds) in self.persistence[bin].iter_mut().zip(MEMORY_SECONDS) {
                // The floor keeps the value from decaying into the subnormal numbers, which are slow.
                *persistence += (f32::from(unexplained).max(1e-6) - *persistence) * HOP_SECONDS as f32 / seconds;
            }

            let [is_birdie, is_settled] = self.persistence[bin].map(|share| share > PERSISTENCE_THRESHOLD);
            let near = [excess[bin - 1], excess[bin], excess[bin + 1]];
            if is_birdie && near[1] > near[0] && near[1] >= near[2] {
                let bin = bin as f32 + peak_offset(near.map(|excess| (excess + 1.0).max(1e-3).ln()));
                self.lines.push(Line { bin, strength: near[1], is_settled });
            }
        }
        self.lines.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    }

    /// Bridges the spectrum over each birdie.
    pub fn erase(&self, excess: &mut [f32; BINS]) {
        for &Line { bin, strength, .. } in &self.lines {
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
            self.lines.iter().filter(|line| (line.bin - bin_of(carrier_hz)).abs() * BIN_HZ < CANCEL_REACH_HZ);
        for &Line { bin, .. } in near_carrier.take(MOST_CANCELLED) {
            let rate_hz = CHANNEL_RATE_HZ as f32;
            let tone = SteadyTone::fit(window, hz_of(bin) / rate_hz, BIN_HZ / 2.0 / rate_hz);
            for (index, sample) in hop.iter_mut().enumerate() {
                *sample -= tone.at(hop_start + index);
            }
        }
    }
}
