//! Finds which lines of one reception are which of another, where one was heard without its header.
//!
//! The method is cross-correlation, down the picture, of the change from line to line. What all lines share drops out
//! of that, so the peak is sharp.

use num_complex::Complex32;

use super::envelope::{Envelope, NOISE_SHARE, Repeat};
use crate::dsp::{argmax, correlate};

/// A line is reduced to its mean frequency in each of this many cells.
const CELLS: usize = 48;
/// The frequency is measured by the autocorrelation at this lag, in samples. Black and white then differ by about half
/// a turn.
const FREQUENCY_LAG: usize = 2;
/// A line is compared with the one this far down, which has the same layout in every mode.
const LINE_LAG: usize = 2;
/// The peak must stand this many standard deviations above chance, since hundreds of offsets are tried.
const LEAST_DEVIATIONS: f32 = 6.0;
/// It must also be this many times as high as any other, or a picture that repeats down its height could be misplaced.
const LEAST_LEAD: f32 = 1.15;
/// A change whose square is well above this is scaled to unit size, so that one bold edge does not outvote all the
/// rest.
const COMPRESSION_KNEE: f32 = 0.1;

/// How many lines lower the lines of `theirs` lie in `ours`, or `None` if no offset stands out.
pub(super) fn line_offset_between(ours: &Repeat, theirs: &Repeat) -> Option<isize> {
    let (our_mode, parity) = (ours.capture.mode, layout_parity(ours, theirs));
    if ours.capture.is_anchored && theirs.capture.is_anchored {
        return (parity == 0).then_some(0);
    }
    let [our_changes, their_changes] = [ours, theirs].map(changes);
    let their_changes: Vec<Complex32> = their_changes.iter().map(Complex32::conj).collect();
    let [our_powers, their_powers] = [&our_changes, &their_changes]
        .map(|changes| changes.iter().map(|change| Complex32::from(change.norm_sqr())).collect::<Vec<_>>());
    let deviations = |line_offset: isize| {
        let [our_first, their_first] = [line_offset, -line_offset].map(|lines| CELLS * lines.max(0) as usize);
        let chance_variance = correlate(&our_powers[our_first..], &their_powers[their_first..]).re / 2.0;
        correlate(&our_changes[our_first..], &their_changes[their_first..]).re
            / (chance_variance + f32::MIN_POSITIVE).sqrt()
    };
    let (reach, cycle) = ((our_mode.lines - LINE_LAG) as isize, our_mode.layout_cycle() as isize);
    let offsets = (1 - reach..reach).filter(|line_offset| line_offset.rem_euclid(cycle) == parity as isize);
    let scores: Vec<(isize, f32)> = offsets.map(|line_offset| (line_offset, deviations(line_offset))).collect();
    let ((line_offset, _), best) = argmax(scores.iter().copied(), |(_, score)| score)?;
    let is_clear = scores.iter().all(|&(other, score)| other == line_offset || best > LEAST_LEAD * score);
    (best > LEAST_DEVIATIONS && is_clear).then_some(line_offset)
}

/// 1 if the two have their alternating lines in opposite orders, so that only an odd offset can match them.
pub(super) fn layout_parity(ours: &Repeat, theirs: &Repeat) -> usize {
    usize::from(ours.capture.mode.has_layouts_swapped() != theirs.capture.mode.has_layouts_swapped())
}

/// For each cell of each line, how its frequency differs further down. It is zero where either line is missing.
fn changes(signal: &Repeat) -> Vec<Complex32> {
    let frequencies: Vec<Option<Vec<Complex32>>> =
        signal.lines.iter().map(|line| line.as_ref().map(frequencies)).collect();
    let change = |line: usize, cell: usize| {
        let snr = signal.snr(line as isize).min(signal.snr((line + LINE_LAG) as isize));
        let change = frequencies[line + LINE_LAG].as_ref()?[cell] - frequencies[line].as_ref()?[cell];
        // A noisy line counts for less.
        Some(change * (snr / (snr + NOISE_SHARE)).powi(2) / (change.norm_sqr() + COMPRESSION_KNEE).sqrt())
    };
    let cells = 0..(frequencies.len() - LINE_LAG) * CELLS;
    cells.map(|index| change(index / CELLS, index % CELLS).unwrap_or_default()).collect()
}

/// Each cell's normalised autocorrelation, whose angle is proportional to its frequency.
fn frequencies(envelope: &Envelope) -> Vec<Complex32> {
    let samples = envelope.inside();
    let frequency = |cell: usize| {
        let cell = &samples[cell * samples.len() / CELLS..(cell + 1) * samples.len() / CELLS];
        let turn: Complex32 = cell.iter().zip(&cell[FREQUENCY_LAG..]).map(|(early, late)| late * early.conj()).sum();
        turn / (cell.iter().map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE)
    };
    (0..CELLS).map(frequency).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combine::testing::{random_greys_hz, synthetic};

    #[test]
    fn a_late_start_is_placed_at_0_db_and_another_picture_is_not() {
        let ours = synthetic(0.0, 0, 1, random_greys_hz);
        let offset = |first_line: usize| {
            let mut theirs = synthetic(0.0, 0, 2, |line, ms| random_greys_hz(first_line + line, ms));
            theirs.capture.is_anchored = false;
            line_offset_between(&ours, &theirs)
        };
        assert_eq!([0, 37, 500].map(offset), [Some(0), Some(37), None]);
    }
}
