//! Fits a filter to what lies beside and inside an FM signal, block by block.
//!
//! The signal's spectrum is its own mirror image, so whatever exceeds its mirror image is something else: a spur, a
//! neighbour or a hump of noise. Each such bin is cut down to what the other side shows. This is frequency-domain
//! excision, and it needs no model of the interference.

use std::ops::Range;

use super::block::{BIN_HZ, BLOCK};
use crate::dsp::{argmax, larger, mean, moving_mean, ramp, smaller, vectorised};

/// The index of the carrier among a channel's bins.
pub(super) const MIDDLE: usize = BLOCK / 2;
/// The filter in clean air: wide enough for 5 kHz deviation, and closed before the narrow rate's edge.
const OPEN_HZ: f32 = 8500.0;
const CLOSED_HZ: f32 = 11_500.0;
/// A line is cut if it has this many times the power of anything within so many bins of its mirror image. Noise does in
/// one bin of a hundred thousand.
const LINE_RATIO: f32 = 3.0;
const LINE_SLACK: usize = 8;
const _: () = assert!(LINE_SLACK.is_power_of_two());
/// How far the carrier may be from where it was tracked.
const CENTRE_REACH: usize = 24;
/// A band is cut if, smoothed over this many bins on each side, it has this many times the power of its mirror image.
const BAND_REACH: usize = 48;
const BAND_RATIO: f32 = 1.8;
/// Beyond this, the signal only falls. So a neighbour on each side is not taken for it.
const SKIRT_HZ: f32 = 5500.0;
/// The sidebands of a steady tone are up to this far apart, so the fall is judged from the peaks over such a span.
const SIDEBAND_SPACING: usize = (2400.0 / BIN_HZ) as usize;
/// A known spur is cut down to the level of this many bins beside it.
const BESIDE_SPUR: usize = 24;

/// The gain for each bin of a channel, whose `power` has the carrier in the middle. `noise` is that in one bin, and `spurs`
/// are the bins that are known not to be the signal's.
pub(super) fn gains(power: &[f32], noise: f32, spurs: impl Iterator<Item = Range<usize>>) -> Vec<f32> {
    let mut lines = vec![0.0; BLOCK];
    lines[1..]
        .iter_mut()
        .zip(power.windows(3))
        .for_each(|(line, near)| *line = 0.25 * (near[0] + 2.0 * near[1] + near[2]));
    let mut allowed = line_limits(&lines, noise, 2 * MIDDLE);
    let mut mirror_sum = 2 * MIDDLE;
    if lines.iter().zip(&allowed).any(|(line, allowed)| line > allowed) {
        mirror_sum = best_mirror_sum(&lines, noise);
        allowed = line_limits(&lines, noise, mirror_sum);
    }
    for spur in spurs {
        let beside =
            [spur.start.saturating_sub(BESIDE_SPUR)..spur.start, spur.end..(spur.end + BESIDE_SPUR).min(BLOCK)];
        let [below, above] = beside.map(|bins| mean(lines[bins].iter().copied()));
        let limit = LINE_RATIO * below.min(above).max(2.0 * noise);
        allowed[spur].iter_mut().for_each(|allowed| *allowed = smaller(*allowed, limit));
    }
    let mut gains: Vec<f32> =
        lines.iter().zip(&allowed).map(|(&line, &allowed)| cut(line, allowed, LINE_RATIO)).collect();

    let rest: Vec<f32> = power.iter().zip(&gains).map(|(power, gain)| power * gain * gain).collect();
    let bands = moving_mean(&rest, BAND_REACH);
    let sides = |distance: usize| [mirror_sum / 2 - distance, mirror_sum.div_ceil(2) + distance];
    let own = |distance: usize| larger(smaller(bands[sides(distance)[0]], bands[sides(distance)[1]]), noise);
    let mut skirt = f32::MAX;
    for distance in 0..MIDDLE - CENTRE_REACH - 1 {
        if distance as f32 * BIN_HZ > SKIRT_HZ && distance.is_multiple_of(BAND_REACH) {
            skirt =
                smaller(skirt, (distance - SIDEBAND_SPACING..distance).step_by(BAND_REACH).map(own).fold(0.0, larger));
        }
        let allowed = BAND_RATIO * smaller(own(distance), skirt);
        for bin in sides(distance) {
            gains[bin] *= cut(bands[bin], allowed, 1.0);
        }
    }
    gains
}

/// The gain of the filter in clean air.
pub(super) fn plain_gain(bin: usize) -> f32 {
    ramp(bin.abs_diff(MIDDLE) as f32 * BIN_HZ, CLOSED_HZ, OPEN_HZ)
}

/// One for a bin that is within what is `allowed`, and otherwise a gain that leaves it less, the further over it is.
#[inline(always)]
fn cut(power: f32, allowed: f32, margin: f32) -> f32 {
    if power > allowed { allowed / (margin * power) } else { 1.0 }
}

vectorised! {
    /// The most power that each bin may have. A bin and its mirror image add up to `mirror_sum`.
    fn line_limits(lines: &[f32], noise: f32, mirror_sum: usize) -> Vec<f32> {
        // Each round doubles the stretch that a bin holds the highest of.
        let mut highest = [&[0.0; LINE_SLACK], lines, &[0.0; LINE_SLACK]].concat();
        for shift in (0..=LINE_SLACK.ilog2()).map(|round| 1 << round).chain([1]) {
            highest = highest.iter().zip(&highest[shift..]).map(|(&near, &far)| larger(near, far)).collect();
        }
        let mut limits = vec![LINE_RATIO * 2.0 * noise; BLOCK];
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
        const SIDEBANDS: Range<usize> = (900.0 / BIN_HZ) as usize..(900.0 / BIN_HZ) as usize + 640;
        let amplitude = |line: &f32| (line - noise).max(0.0).sqrt();
        let upper: Vec<f32> = lines[MIDDLE + SIDEBANDS.start..MIDDLE + SIDEBANDS.end].iter().map(amplitude).collect();
        let lower: Vec<f32> = lines[..=MIDDLE - SIDEBANDS.start + 2 * CENTRE_REACH].iter().rev().take(SIDEBANDS.len() + 4 * CENTRE_REACH).map(amplitude).collect();
        let fit = |shift: usize| {
            let mut lanes = [0.0; 8];
            for (upper, lower) in upper.as_chunks::<8>().0.iter().zip(lower[shift..].as_chunks::<8>().0) {
                for lane in 0..8 {
                    lanes[lane] += smaller(upper[lane], lower[lane]).powi(2);
                }
            }
            lanes.iter().sum()
        };
        argmax((0..=4 * CENTRE_REACH).step_by(2), fit).map_or(2 * MIDDLE, |(shift, _)| 2 * MIDDLE + 2 * CENTRE_REACH - shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bin(hz: f32) -> usize {
        (MIDDLE as f32 + hz / BIN_HZ).round() as usize
    }

    /// The gains at some frequencies, for a signal 60 Hz from where it was tracked, with something added.
    fn gains_at<const COUNT: usize>(added: impl Fn(f32) -> f32, spurs: &[f32], at_hz: [f32; COUNT]) -> [f32; COUNT] {
        let mut power: Vec<f32> = (0..BLOCK).map(|bin| 1.0 + added((bin as f32 - MIDDLE as f32) * BIN_HZ)).collect();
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
