//! Fits a filter to what lies beside and inside an FM signal, block by block.
//!
//! The signal's spectrum is its own mirror image, so whatever exceeds its mirror image is something else: a spur, a
//! neighbour or a hump of noise. Each such bin is cut down to what the other side shows. This is frequency-domain
//! excision, and it needs no model of the interference.

use std::ops::Range;

use super::block::{BIN_HZ, BLOCK};
use crate::dsp::{argmax, larger, mean, moving_mean, ramp, smaller, vectorised};

/// The index of the carrier among a channel's bins.
pub(super) const CARRIER_BIN: usize = BLOCK / 2;
/// The filter in clean air: wide enough for 5 kHz deviation, and closed before the narrow rate's edge.
const OPEN_HZ: f32 = 8500.0;
const CLOSED_HZ: f32 = 11_500.0;
/// A line is cut if it has this many times the power of anything near its mirror image. Noise does in one bin of a
/// hundred thousand.
const LINE_RATIO: f32 = 3.0;
/// How near that is: 47 Hz, which allows for an error in the centre.
const LINE_SLACK_BINS: usize = 8;
const _: () = assert!(LINE_SLACK_BINS.is_power_of_two());
/// How far the carrier may be from where it was tracked: 140 Hz.
const CENTRE_REACH_BINS: usize = 24;
/// To find wide interference, the spectrum is smoothed over this many bins on each side: 570 Hz in all.
const BAND_REACH_BINS: usize = 48;
/// It is cut where it then has this many times the power of its mirror image. Smoothed noise varies less than a line's,
/// so this is lower than [`LINE_RATIO`].
const BAND_RATIO: f32 = 1.8;
/// Beyond this distance from the carrier the signal's spectrum only falls. Enforcing that keeps a neighbour on each
/// side from passing as a pair of sidebands.
const SKIRT_HZ: f32 = 5500.0;
/// The sidebands of a steady tone are up to this far apart, so the fall is judged from the peaks over such a span.
const SIDEBAND_SPACING_BINS: usize = (2400.0 / BIN_HZ) as usize;
/// A known spur is cut down to the level of this many bins beside it.
const BESIDE_SPUR_BINS: usize = 24;
/// The level that a line is compared with is at least this many times the mean noise, since a mirror image may be low
/// by chance.
const NOISE_MARGIN: f32 = 2.0;
/// The bins from the carrier that hold the first two sidebands of any SSTV tone: 900 to 4650 Hz, in whole vectors.
const INNER_SIDEBANDS: Range<usize> = (900.0 / BIN_HZ) as usize..(900.0 / BIN_HZ) as usize + 640;

/// The gain for each bin of a channel, whose `power` has the carrier in the middle. `noise` is that in one bin, and
/// `spurs` are the bins that are known not to be the signal's.
pub(super) fn gains(power: &[f32], noise: f32, spurs: impl Iterator<Item = Range<usize>>) -> Vec<f32> {
    // First the narrow lines are cut, in a spectrum smoothed with the binomial kernel (1, 2, 1) / 4.
    let mut lines = vec![0.0; BLOCK];
    lines[1..]
        .iter_mut()
        .zip(power.windows(3))
        .for_each(|(line, near)| *line = 0.25 * (near[0] + 2.0 * near[1] + near[2]));
    let mut allowed = line_limits(&lines, noise, 2 * CARRIER_BIN);
    let mut mirror_sum = 2 * CARRIER_BIN;
    // An error in the tracked centre also makes lines seem unpaired, so the centre is refined before any is cut.
    if lines.iter().zip(&allowed).any(|(line, allowed)| line > allowed) {
        mirror_sum = best_mirror_sum(&lines, noise);
        allowed = line_limits(&lines, noise, mirror_sum);
    }
    for spur in spurs {
        let beside = [
            spur.start.saturating_sub(BESIDE_SPUR_BINS)..spur.start,
            spur.end..(spur.end + BESIDE_SPUR_BINS).min(BLOCK),
        ];
        let [below, above] = beside.map(|bins| mean(lines[bins].iter().copied()));
        let limit = LINE_RATIO * below.min(above).max(NOISE_MARGIN * noise);
        allowed[spur].iter_mut().for_each(|allowed| *allowed = smaller(*allowed, limit));
    }
    let mut gains: Vec<f32> =
        lines.iter().zip(&allowed).map(|(&line, &allowed)| attenuation(line, allowed, LINE_RATIO)).collect();

    // Then wide interference is cut, in what the first step left.
    let rest: Vec<f32> = power.iter().zip(&gains).map(|(power, gain)| power * gain * gain).collect();
    let bands = moving_mean(&rest, BAND_REACH_BINS);
    let sides = |distance: usize| [mirror_sum / 2 - distance, mirror_sum.div_ceil(2) + distance];
    let symmetric_power =
        |distance: usize| larger(smaller(bands[sides(distance)[0]], bands[sides(distance)[1]]), noise);
    let mut skirt = f32::MAX;
    for distance in 0..CARRIER_BIN - CENTRE_REACH_BINS - 1 {
        if distance as f32 * BIN_HZ > SKIRT_HZ && distance.is_multiple_of(BAND_REACH_BINS) {
            skirt = smaller(
                skirt,
                (distance - SIDEBAND_SPACING_BINS..distance)
                    .step_by(BAND_REACH_BINS)
                    .map(symmetric_power)
                    .fold(0.0, larger),
            );
        }
        let allowed = BAND_RATIO * smaller(symmetric_power(distance), skirt);
        for bin in sides(distance) {
            gains[bin] *= attenuation(bands[bin], allowed, 1.0);
        }
    }
    gains
}

/// The gain of the fixed channel filter, which is all that applies in clean air.
pub(super) fn channel_filter_gain(bin: usize) -> f32 {
    ramp(bin.abs_diff(CARRIER_BIN) as f32 * BIN_HZ, CLOSED_HZ, OPEN_HZ)
}

/// The amplitude gain for a bin: one if its power is within what is `allowed`, and otherwise inverse to its power, as a
/// Wiener filter's is. `margin` is the factor by which `allowed` exceeds the signal expected there.
#[inline(always)]
fn attenuation(power: f32, allowed: f32, margin: f32) -> f32 {
    if power > allowed { allowed / (margin * power) } else { 1.0 }
}

vectorised! {
    /// The most power that each bin may have. A bin and its mirror image add up to `mirror_sum`.
    fn line_limits(lines: &[f32], noise: f32, mirror_sum: usize) -> Vec<f32> {
        // A running maximum, whose window doubles at each pass.
        let mut highest = [&[0.0; LINE_SLACK_BINS], lines, &[0.0; LINE_SLACK_BINS]].concat();
        for shift in (0..=LINE_SLACK_BINS.ilog2()).map(|round| 1 << round).chain([1]) {
            highest = highest.iter().zip(&highest[shift..]).map(|(&near, &far)| larger(near, far)).collect();
        }
        let mut limits = vec![LINE_RATIO * NOISE_MARGIN * noise; BLOCK];
        let first = mirror_sum.saturating_sub(BLOCK - 1).min(BLOCK);
        for (limit, &line) in limits[first..].iter_mut().zip(highest[..=mirror_sum.min(BLOCK - 1)].iter().rev()) {
            *limit = larger(*limit, LINE_RATIO * line);
        }
        limits
    }
}

vectorised! {
    /// Twice the bin about which the first two pairs of sidebands match best.
    fn best_mirror_sum(lines: &[f32], noise: f32) -> usize {
        let amplitude = |line: &f32| (line - noise).max(0.0).sqrt();
        let upper = &lines[CARRIER_BIN + INNER_SIDEBANDS.start..CARRIER_BIN + INNER_SIDEBANDS.end];
        let upper: Vec<f32> = upper.iter().map(amplitude).collect();
        let lower = lines[..=CARRIER_BIN - INNER_SIDEBANDS.start + 2 * CENTRE_REACH_BINS].iter().rev();
        let lower: Vec<f32> = lower.take(INNER_SIDEBANDS.len() + 4 * CENTRE_REACH_BINS).map(amplitude).collect();
        let fit = |shift: usize| {
            let mut lanes = [0.0; 8];
            for (upper, lower) in upper.as_chunks::<8>().0.iter().zip(lower[shift..].as_chunks::<8>().0) {
                for lane in 0..8 {
                    lanes[lane] += smaller(upper[lane], lower[lane]).powi(2);
                }
            }
            lanes.iter().sum()
        };
        argmax((0..=4 * CENTRE_REACH_BINS).step_by(2), fit)
            .map_or(2 * CARRIER_BIN, |(shift, _)| 2 * CARRIER_BIN + 2 * CENTRE_REACH_BINS - shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bin(hz: f32) -> usize {
        (CARRIER_BIN as f32 + hz / BIN_HZ).round() as usize
    }

    /// The gains at some frequencies, for a signal 60 Hz from where it was tracked, with something added.
    fn gains_at<const COUNT: usize>(added: impl Fn(f32) -> f32, spurs: &[f32], at_hz: [f32; COUNT]) -> [f32; COUNT] {
        let mut power: Vec<f32> =
            (0..BLOCK).map(|bin| 1.0 + added((bin as f32 - CARRIER_BIN as f32) * BIN_HZ)).collect();
        (-2..=2_i8).for_each(|order| power[bin(60.0 + f32::from(order) * 1900.0)] += 3000.0);
        let gains = gains(&power, 1.0, spurs.iter().map(|&hz| bin(hz) - 8..bin(hz) + 8));
        at_hz.map(|hz| (gains[bin(hz)] * 10.0).round() / 10.0)
    }

    #[test]
    fn the_signals_own_lines_pass_and_a_spur_does_not() {
        let spur = |hz: f32| if (hz + 2500.0).abs() < 10.0 { 1e4 } else { 0.0 };
        assert_eq!(gains_at(spur, &[], [60.0, 1960.0, -1840.0, -2500.0, 2620.0]), [1.0, 1.0, 1.0, 0.0, 1.0]);
    }

    #[test]
    fn spurs_that_mirror_each_other_are_cut_once_they_are_known() {
        let spurs = |hz: f32| if ((hz - 60.0).abs() - 3000.0).abs() < 10.0 { 1e4 } else { 0.0 };
        assert_eq!(gains_at(spurs, &[], [3060.0]), [1.0]);
        assert_eq!(gains_at(spurs, &[3060.0, -2940.0], [3060.0, -2940.0]), [0.0, 0.0]);
    }

    #[test]
    fn the_filter_closes_on_each_side_that_has_a_neighbour() {
        assert_eq!(
            gains_at(|hz| if hz < -7500.0 { 300.0 } else { 0.0 }, &[], [-8000.0, -6500.0, 8000.0]),
            [0.0, 1.0, 1.0]
        );
        assert_eq!(
            gains_at(|hz| if hz.abs() > 7500.0 { 3000.0 } else { 0.0 }, &[], [-8000.0, 6500.0, 8000.0]),
            [0.0, 1.0, 0.0]
        );
    }
}
