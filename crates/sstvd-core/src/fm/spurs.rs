//! Learns the spurs in the band, so that they are neither taken for signals nor let into one.
//!
//! A satellite's carrier slides, and comes and goes. What is local stays. So a spur is whatever keeps standing out from
//! the floor in the same bins: one line, or a cluster of them with hum or sidebands.

use std::ops::Range;

use super::block::HOP_SECONDS;

/// A bin stands out if it has this many times the floor's power, 4 dB, which averaged noise does not reach for long.
const CONTRAST: f32 = 2.5;
/// A bin may be a carrier's sideband if its mirror image about that carrier has this share of its power.
const MIRROR_SHARE: f32 = 0.3;
/// Sidebands are allowed for within this many of the survey's bins of a carrier: 11.7 kHz, about the channel filter's
/// reach.
const SIDEBAND_REACH_BINS: f32 = 250.0;
/// A bin belongs to a spur once it has stood out, and not as a sideband, for this share of the recent past.
const PERSISTENCE_THRESHOLD: f32 = 0.6;
/// The time constant of the exponential average over that past, for each [`SpurAge`].
const MEMORY_SECONDS: [f32; 3] = [1.5, 5.0, 15.0];
/// A line that has fallen to this share of its power is no longer the spur that was learnt, but a carrier that has
/// begun to be modulated.
const SAME_POWER_SHARE: f32 = 0.3;
/// Persistence decays toward this and not toward zero, to keep it out of the subnormal numbers, which are slow.
const ABSENT_TARGET: f32 = 1e-6;

/// How long a spur has stood.
#[derive(Clone, Copy)]
pub(super) enum SpurAge {
    /// Long enough to be hidden from the search for carriers.
    New,
    /// Longer than a transmitter is keyed before it sends.
    Established,
    /// Longer than a passing satellite's bare carrier stands still.
    Settled,
}

#[derive(Clone, Copy, Default)]
struct BinHistory {
    /// For each age, the share of the recent past in which the bin stood out.
    persistence: [f32; 3],
    /// The bin's mean power, over the times when it could not be a sideband.
    power: f32,
}

pub(super) struct Spurs {
    history: Vec<BinHistory>,
    /// For each age, the runs of a survey's bins that spurs fill.
    extents: [Vec<Range<usize>>; 3],
}

impl Spurs {
    pub fn new(bins: usize) -> Self {
        Self { history: vec![BinHistory::default(); bins], extents: Default::default() }
    }

    /// The bins of each spur that is at least this old.
    pub fn extents(&self, age: SpurAge) -> &[Range<usize>] {
        &self.extents[age as usize]
    }

    /// Takes the survey's spectrum and floor, and the bins of the carriers that may hold SSTV. Nothing is learnt or
    /// forgotten of a bin that could be theirs.
    pub fn learn(&mut self, power: &[f32], floor: &[f32], carriers: &[f32]) {
        let is_sideband = |bin: usize, carrier: f32| {
            let mirror = ((2.0 * carrier).round() as usize).saturating_sub(bin).clamp(1, power.len() - 2);
            (bin as f32 - carrier).abs() < SIDEBAND_REACH_BINS
                && power[mirror - 1..=mirror + 1].iter().any(|&partner| partner > MIRROR_SHARE * power[bin])
        };
        let rates = MEMORY_SECONDS.map(|seconds| HOP_SECONDS as f32 / seconds);
        self.extents.iter_mut().for_each(Vec::clear);
        for (bin, history) in self.history.iter_mut().enumerate() {
            let stands_out = power[bin] > CONTRAST * floor[bin];
            if !(stands_out && carriers.iter().any(|&carrier| is_sideband(bin, carrier))) {
                let target = if stands_out { 1.0 } else { ABSENT_TARGET };
                history.persistence.iter_mut().zip(rates).for_each(|(share, rate)| *share += (target - *share) * rate);
                history.power += (power[bin].max(1.0) - history.power) * rates[0];
            }
            if history.persistence[0] > PERSISTENCE_THRESHOLD && power[bin] > SAME_POWER_SHARE * history.power {
                let old_enough = self
                    .extents
                    .iter_mut()
                    .zip(history.persistence)
                    .filter(|(_, share)| *share > PERSISTENCE_THRESHOLD);
                old_enough.for_each(|(extents, _)| match extents.last_mut() {
                    Some(last) if last.end == bin => last.end += 1,
                    _ => extents.push(bin..bin + 1),
                });
            }
        }
    }

    /// Hides each spur that is at least this old, by filling its bins with the lower of the levels beside it.
    pub fn mask(&self, power: &mut [f32], age: SpurAge) {
        for bins in self.extents(age) {
            // The levels are read a bin further out on each side, clear of the part of the skirt that does not stand
            // out.
            let (low, high) = (bins.start.saturating_sub(2), (bins.end + 1).min(power.len() - 1));
            let level = power[low].min(power[high]);
            power[low..=high].fill(level);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_cluster_is_learnt_in_two_seconds_unless_it_is_a_sideband() {
        let is_high = |bin: usize| [160, 200, 240].contains(&bin) || (290..310).contains(&bin);
        let power: Vec<f32> = (0..400).map(|bin| if is_high(bin) { 50.0 } else { 1.0 }).collect();
        let mut spurs = Spurs::new(400);
        (0..(2.0 / HOP_SECONDS) as usize).for_each(|_| spurs.learn(&power, &[1.0; 400], &[200.0]));
        assert!(spurs.extents(SpurAge::New).iter().eq([&(290..310)]) && spurs.extents(SpurAge::Established).is_empty());
    }
}
