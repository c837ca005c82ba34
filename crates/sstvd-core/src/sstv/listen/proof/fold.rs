//! Judges what repeats from line to line, by epoch folding: the tone map is averaged over the lines, moment by moment.
//!
//! Noise averages away, so this works however weak the signal. The pulse shows how strong a tone of the signal is, and
//! the rest of the line is measured against that.

use std::ops::Range;

use super::{Lines, Objection, require};
use crate::dsp::{mean, median, quantile};
use crate::sstv::listen::pulse::Pulse;
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::Tone;
use crate::sstv::tone_map::{BINS, NOISE_PURITY, STEP_HZ, ToneMap, bin_of, frames_inside};

/// The line is folded in cells of this length, which a sync pulse of any mode fills. They overlap by half.
const CELL_MS: usize = 4;
/// The time left out beside each pulse, which the map's window and any error in timing spread it into.
const CLEARANCE_MS: f64 = 4.0;
/// The window and an error in tuning spread black and white this far.
const SPREAD_HZ: f32 = 150.0;
/// A tone that the mode does not allow may have this share of the pulse's contrast, since fine upright detail has
/// sidebands. Noise adds the second over the root of the number of lines.
const MOST_STRAY_SHARE: f32 = 0.2;
const NOISE_CONTRAST: f32 = 0.2;
/// A long pulse is judged in parts of at least this length, and a steady tone as long as the second is a separator.
const PART_MS: f64 = 6.0;
const SEPARATOR_MS: f64 = 4.0;
/// Each of those must have this share of the strongest part's contrast. De-emphasis leaves a weak separator a half.
const LEAST_STEADY_SHARE: f32 = 0.3;
/// A pulse's own purity is the best in this range round the sync, so that an error in tuning does not make it seem
/// weak.
const PULSE_SEARCH_HZ: Range<f32> = -150.0..200.0;
/// De-emphasis leaves the picture tones weaker than the sync. So their band need hold only these shares of what it
/// would in white noise, and with a clean signal. Found by trial.
const NOISE_ALLOWANCE: f32 = 0.5;
const SIGNAL_ALLOWANCE: f32 = 0.7;

/// Whether what lies between the pulses is in the picture band, as much as the pulses' strength predicts.
pub(super) fn holds_picture_tones(map: &ToneMap, pulse: Pulse, lines: Lines) -> bool {
    let surplus = |mark: &Mark| {
        let hz = pulse.tone().hz as f32 + mark.offset_hz;
        let purity = map
            .purest(frames_inside(mark.at_ms, pulse.tone().ms), hz + PULSE_SEARCH_HZ.start..hz + PULSE_SEARCH_HZ.end);
        let signal = (purity - NOISE_PURITY) / (1.0 - NOISE_PURITY);
        let frames = (mark.at_ms + pulse.tone().ms) as i64..(mark.at_ms + lines.period_ms) as i64;
        let (share, in_noise) = map.picture_share(frames, lines.mode.band, mark.offset_hz);
        // The least share that is due runs from that for noise to that for a clean signal, as the pulse's purity does.
        share - (NOISE_ALLOWANCE * in_noise + signal * (SIGNAL_ALLOWANCE - NOISE_ALLOWANCE * in_noise))
    };
    mean(lines.marks.iter().filter(|mark| mark.score > 0.0).map(surplus)) > 0.0
}

/// Whether the lines have the mode's steady tones, and none that it does not allow.
pub(super) fn check(map: &ToneMap, pulse: Pulse, lines: Lines) -> Result<(), Objection> {
    let Lines { mode, period_ms, marks } = lines;
    let offset_hz = lines.offset_hz();
    let bin = |hz: f64, beyond_hz: f32| bin_of(hz as f32 + offset_hz + beyond_hz);
    let starts_ms = (pulse.tone().ms + CLEARANCE_MS) as i64..(period_ms - CLEARANCE_MS) as i64 - CELL_MS as i64;
    let cells: Vec<[f32; BINS]> =
        starts_ms.step_by(CELL_MS / 2).map(|ms| fold(map, marks, offset_hz, ms..ms + CELL_MS as i64)).collect();
    // Whistles and coloured noise are there all the time, so a tone counts by how far it stands above its bin's median.
    let usual = |bin: usize| median(cells.iter().map(|cell| cell[bin]));

    let parts = (pulse.tone().ms / PART_MS).floor().max(1.0);
    let in_part = |part: usize| {
        let part_ms = pulse.tone().ms / parts;
        let purities = fold(map, marks, offset_hz, frames_inside(part as f64 * part_ms, part_ms));
        let bins = bin(mode.band.sync_hz, PULSE_SEARCH_HZ.start)..bin(mode.band.sync_hz, PULSE_SEARCH_HZ.end);
        bins.map(|bin| purities[bin] - usual(bin)).fold(0.0, f32::max)
    };
    let in_pulse: Vec<f32> = (0..parts as usize).map(in_part).collect();
    let (weakest, strength) = (quantile(in_pulse.iter().copied(), 0.0), quantile(in_pulse, 1.0));

    // Each line has one of the layouts, so their separators add up to one tone's worth.
    let separators = |line: usize| lines.steady_tones(line).filter(|(_, tone)| tone.ms >= SEPARATOR_MS).skip(1);
    let in_separator = |index: usize| -> f32 {
        let purity =
            |(ms, tone): (f64, Tone)| fold(map, marks, offset_hz, frames_inside(ms, tone.ms))[bin(tone.hz, 0.0)];
        (0..mode.layout_cycle()).filter_map(|line| separators(line).nth(index)).map(purity).sum()
    };
    let weakest = (0..separators(0).count()).map(in_separator).fold(weakest, f32::min);

    let stray_bins = (0..bin(mode.band.black_hz, -SPREAD_HZ)).chain(bin(mode.band.white_hz, SPREAD_HZ) + 1..BINS);
    let contrast = |bin: usize| cells.iter().map(|cell| cell[bin]).fold(0.0, f32::max) - usual(bin);
    let stray = stray_bins.map(contrast).fold(0.0, f32::max);
    tracing::trace!(strength, weakest, stray, "folded some lines");
    let noise = NOISE_CONTRAST / (marks.len() as f32).sqrt();
    require(stray < MOST_STRAY_SHARE * strength + noise, Objection::StrayTones)?;
    require(weakest > LEAST_STEADY_SHARE * strength, Objection::WrongLayout)
}

/// The mean purity of every tone over some frames after each mark, as if each line had the tuning `offset_hz`.
fn fold(map: &ToneMap, marks: &[Mark], offset_hz: f32, frames: Range<i64>) -> [f32; BINS] {
    let mut means = [0.0; BINS];
    for mark in marks {
        let (at_ms, shift) = (mark.at_ms.round() as i64, ((mark.offset_hz - offset_hz) / STEP_HZ).round() as isize);
        let purities = map.spectrum(at_ms + frames.start..at_ms + frames.end);
        let shifted = means.iter_mut().skip((-shift).max(0) as usize).zip(purities.iter().skip(shift.max(0) as usize));
        shifted.for_each(|(mean, purity)| *mean += purity / marks.len() as f32);
    }
    means
}
