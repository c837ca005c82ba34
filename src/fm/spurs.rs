//! Learns the steady spurious lines in the band, so that they are neither taken for signals nor let into one.

use super::block::HOP_SECONDS;
use crate::dsp::peak_offset;

/// A line's power falls by well over this factor within [`FLANK_BINS`] on both sides.
const LINE_CONTRAST: f32 = 2.5;
const FLANK_BINS: usize = 5;
/// A line with this share of its power at its mirror image about a carrier, within its reach, may be a sideband.
const MIRROR_SHARE: f32 = 0.3;
const SIDEBAND_REACH_BINS: f32 = 200.0;
/// A bin is a spur once it has held an unexplained line for this share of the recent past.
const PERSISTENCE_THRESHOLD: f32 = 0.6;
/// How long that past is: for hiding a line, and for being sure that it is no passing carrier.
const MEMORY_SECONDS: [f32; 2] = [1.5, 15.0];
/// A line that has fallen to this share of its power is no longer the spur that was learnt, but a carrier that has begun
/// to be modulated.
const SAME_POWER_SHARE: f32 = 0.5;

/// A spur, in a survey's bins and units.
pub(super) struct Spur {
    /// With its fraction.
    pub bin: f32,
    power: f32,
    is_settled: bool,
}

#[derive(Clone, Copy, Default)]
struct Memory {
    persistence: [f32; 2],
    /// The line's power when it was last unexplained.
    power: f32,
}

pub(super) struct Spurs {
    memory: Vec<Memory>,
    spurs: Vec<Spur>,
}

impl Spurs {
    pub fn new(bins: usize) -> Self {
        Self { memory: vec![Memory::default(); bins], spurs: Vec::new() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Spur> {
        self.spurs.iter()
    }

    /// Takes the survey's spectrum, and the bins of the carriers that may hold SSTV. Nothing is learnt or forgotten of a
    /// line that could be theirs.
    pub fn learn(&mut self, power: &[f32], carriers: &[f32]) {
        let is_sideband = |bin: usize, carrier: f32| {
            let mirror = ((2.0 * carrier).round() as usize).saturating_sub(bin).clamp(1, power.len() - 2);
            (bin as f32 - carrier).abs() < SIDEBAND_REACH_BINS
                && power[mirror - 1..=mirror + 1].iter().any(|&partner| partner > MIRROR_SHARE * power[bin])
        };
        let rates = MEMORY_SECONDS.map(|seconds| HOP_SECONDS as f32 / seconds);
        self.spurs.clear();
        for (bin, near) in (FLANK_BINS..).zip(power.windows(2 * FLANK_BINS + 1)) {
            let memory = &mut self.memory[bin];
            let is_line = power[bin] > LINE_CONTRAST * near[0].max(near[2 * FLANK_BINS]).max(1.0);
            if !(is_line && carriers.iter().any(|&carrier| is_sideband(bin, carrier))) {
                // The floor keeps the value from decaying into the subnormal numbers, which are slow.
                let target = if is_line { 1.0 } else { 1e-6 };
                memory.persistence.iter_mut().zip(rates).for_each(|(share, rate)| *share += (target - *share) * rate);
                memory.power = if is_line { power[bin] } else { memory.power };
            }
            let [is_spur, is_settled] = memory.persistence.map(|share| share > PERSISTENCE_THRESHOLD);
            let peak = [power[bin - 1], power[bin], power[bin + 1]];
            if is_spur && peak[1] > peak[0] && peak[1] >= peak[2] && peak[1] > SAME_POWER_SHARE * memory.power {
                let bin = bin as f32 + peak_offset(peak.map(|power| power.max(1e-3).ln()));
                self.spurs.push(Spur { bin, power: peak[1], is_settled });
            }
        }
    }

    /// Bridges a spectrum over each spur, or over only those that have stood still for long.
    pub fn erase(&self, power: &mut [f32], only_settled: bool) {
        for spur in self.spurs.iter().filter(|spur| spur.is_settled || !only_settled) {
            // The window's skirt falls 18 dB for each doubling of the distance.
            let reach = (1.2 * spur.power.powf(1.0 / 6.0)) as usize + 2;
            let bin = spur.bin as usize;
            let (low, high) = (bin.saturating_sub(reach), (bin + 1 + reach).min(power.len() - 1));
            let level = power[low].min(power[high]);
            power[low..=high].fill(level);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_line_is_learnt_in_two_seconds_unless_it_is_a_sideband() {
        let power: Vec<f32> =
            (0..400).map(|bin| if [160, 200, 240, 290].contains(&bin) { 50.0 } else { 1.0 }).collect();
        let mut spurs = Spurs::new(400);
        (0..(2.0 / HOP_SECONDS) as usize).for_each(|_| spurs.learn(&power, &[200.0]));
        assert_eq!(spurs.iter().map(|spur| spur.bin).collect::<Vec<_>>(), [290.0]);
    }
}
