//! Guards the chosen carrier against packets on its channel, which last too long for the blanker.
//!
//! An FM signal's power is steady, so whatever stands far above it is something else. Left in, such a burst would pass
//! for the carrier in the survey and for its level in the demodulator, and so spoil far more than its own moment.

use std::collections::VecDeque;
use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{Fft, FftDirection, plan_fft};

use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, HOP, MARGIN};
use crate::dsp::{median, quantile, ramp};

/// The channel's power is measured in this many bins round the carrier, 12 kHz, and so at half the narrow rate.
const BINS: usize = BLOCK / 2;
/// The edge of its filter, from stopband to passband.
const EDGE_HZ: [f32; 2] = [6000.0, 4000.0];
/// A cell is a burst if it has this many times the carrier's level.
const BURST_THRESHOLD: f32 = 4.0;
/// That level is this quantile of a block's other cells, and then of this many blocks, 4 s. So it lies near the peaks of
/// any flutter, and a carrier that comes back from a fade is no burst.
const LEVEL_QUANTILE: f32 = 0.75;
const LEVEL_BLOCKS: usize = 32;
/// With less than this share of the whole band's power, it is the skirt of a neighbour, which excision takes out and
/// which holes would splatter.
const LEAST_BAND_SHARE: f32 = 0.1;

pub(super) struct ChannelGuard {
    inverse: Arc<dyn Fft<f32>>,
    gains: Vec<f32>,
    /// The carrier's level in each of the latest blocks.
    levels: VecDeque<f32>,
    last_median: f32,
}

impl ChannelGuard {
    pub fn new() -> Self {
        let gain = |bin: usize| ramp(bin.abs_diff(BINS / 2) as f32 * BIN_HZ, EDGE_HZ[0], EDGE_HZ[1]);
        Self {
            inverse: plan_fft(BINS, FftDirection::Inverse),
            gains: (0..BINS).map(gain).collect(),
            levels: VecDeque::new(),
            last_median: f32::MAX,
        }
    }

    /// Forgets the carrier.
    pub fn release(&mut self) {
        self.levels.clear();
        self.last_median = f32::MAX;
    }

    /// The cells of a block that hold a burst, at the narrow rate. `spectrum` is the band's, with the nominal frequency
    /// first, and the carrier lies `offset_hz` from that. `band_powers` are those of the cells that it was made from.
    pub fn find_bursts(&mut self, spectrum: &[Complex32], band_powers: &[f32], offset_hz: f32) -> Vec<usize> {
        let powers = self.channel_powers(spectrum, offset_hz);
        let threshold = self.threshold(&powers[MARGIN / CELL..][..HOP / CELL]);
        let bursts: Vec<usize> = blanker::cells_over(&powers, 0..powers.len(), threshold).collect();
        let multiple = band_powers.len() / powers.len();
        let in_channel: f32 = bursts.iter().map(|&cell| powers[cell]).sum();
        let in_band: f32 = bursts.iter().flat_map(|cell| &band_powers[cell * multiple..][..multiple]).sum();
        // The band's samples were divided by its transform's length, and there are more of them in a cell.
        let scale = (spectrum.len() * BINS) as f32;
        if in_channel > LEAST_BAND_SHARE * scale * in_band { bursts } else { Vec::new() }
    }

    /// The energy in the channel in each cell.
    fn channel_powers(&self, spectrum: &[Complex32], offset_hz: f32) -> Vec<f32> {
        let first = ((offset_hz / BIN_HZ) as isize - BINS as isize / 2).rem_euclid(spectrum.len() as isize) as usize;
        let mut samples: Vec<Complex32> = spectrum[first..].iter().chain(spectrum).take(BINS).copied().collect();
        samples.iter_mut().zip(&self.gains).for_each(|(bin, gain)| *bin *= gain);
        self.inverse.process(&mut samples);
        samples.as_chunks::<{ CELL / 2 }>().0.iter().map(|cell| cell.iter().map(Complex32::norm_sqr).sum()).collect()
    }

    /// Learns the carrier's level from the powers in a hop, and returns the least that is a burst.
    fn threshold(&mut self, hop: &[f32]) -> f32 {
        // What fills most of two blocks is the carrier's new level.
        let own_median = median(hop.iter().copied());
        let lasting = own_median.min(std::mem::replace(&mut self.last_median, own_median));
        let threshold = BURST_THRESHOLD * quantile(self.levels.iter().copied(), LEVEL_QUANTILE).max(lasting);
        self.levels.truncate(LEVEL_BLOCKS - 1);
        self.levels.push_front(quantile(hop.iter().copied().filter(|&power| power <= threshold), LEVEL_QUANTILE));
        threshold
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::fm::band::Band;
    use crate::simulate::Noise;

    /// How many milliseconds are blanked in two seconds of a carrier at 3 kHz, given its amplitude and that of a
    /// second one at `other_hz` at each time.
    fn blanked_ms(amplitude: impl Fn(f32) -> f32, other_hz: f32, other: impl Fn(f32) -> f32) -> f32 {
        let (mut band, mut noise) = (Band::new(96e3, 0.0, 40e3), Noise::new(1));
        let sample = |index: u32| {
            let seconds = index as f32 / 96e3;
            let turn = |hz: f32| Complex32::cis(TAU * (f64::from(hz) * f64::from(index) / 96e3).fract() as f32);
            let sum = turn(3000.0) * amplitude(seconds) + turn(other_hz) * other(seconds) + noise.sample() * 0.3;
            [sum.re, sum.im]
        };
        band.push(&(0..192_000).map(sample).collect::<Vec<_>>());
        let blocks = std::iter::from_fn(|| band.next_block(Some(3000.0)));
        blocks
            .map(|block| block.kept[MARGIN / CELL..][..HOP / CELL].iter().map(|kept| (1.0 - kept) / 1.5).sum::<f32>())
            .sum()
    }

    #[test]
    fn a_packet_is_blanked_for_its_own_length_on_the_channel_and_not_beside_it() {
        for ms in [12.0, 40.0, 110.0] {
            let packet = |seconds: f32| if (1.0..1.0 + ms / 1000.0).contains(&seconds) { 10.0 } else { 0.0 };
            assert!((blanked_ms(|_| 1.0, 5000.0, packet) - ms).abs() < 2.0, "{ms} ms");
            assert_eq!(blanked_ms(|_| 1.0, 15_500.0, packet), 0.0, "{ms} ms");
        }
    }

    #[test]
    fn flutter_and_a_return_from_a_fade_are_no_bursts() {
        for hz in [0.7, 2.0, 4.0, 8.0] {
            assert_eq!(blanked_ms(|_| 1.0, 3000.0 + hz, |_| 0.9), 0.0, "{hz} Hz");
        }
        assert_eq!(blanked_ms(|seconds| f32::from(!(0.8..1.5).contains(&seconds)), 0.0, |_| 0.0), 0.0);
    }
}
