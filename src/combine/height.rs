//! Finds which lines of one reception are which of another, where one was heard without its header.
//!
//! The method is cross-correlation, down the picture, of the change from line to line. What all lines share drops out of
//! that, so the peak is sharp.

use num_complex::Complex32;

use super::envelope::{Envelope, NOISE_SHARE, Repeat};
use crate::dsp::{argmax, correlate};

/// A line is summed up by the pitch in each of this many cells.
const CELLS: usize = 48;
/// The pitch is the turn of the phase over this many samples, which tells black from white with no ambiguity.
const PITCH_LAG: usize = 2;
/// A line is compared with the one this far down, which has the same layout in every mode.
const LINE_LAG: usize = 2;
/// The peak must stand this many deviations above chance, and this many times as high as any other.
const LEAST_DEVIATIONS: f32 = 6.0;
const LEAST_LEAD: f32 = 1.15;

/// How many lines lower the lines of `theirs` lie in `ours`.
pub(super) fn drop_between(ours: &Repeat, theirs: &Repeat) -> Option<isize> {
    let (our_mode, their_mode) = (ours.waveform.mode, theirs.waveform.mode);
    let parity = usize::from(our_mode.has_layouts_swapped() != their_mode.has_layouts_swapped());
    if ours.waveform.is_anchored && theirs.waveform.is_anchored {
        return (parity == 0).then_some(0);
    }
    let [our_changes, their_changes] = [ours, theirs].map(changes);
    let their_changes: Vec<Complex32> = their_changes.iter().map(Complex32::conj).collect();
    let [our_powers, their_powers] = [&our_changes, &their_changes]
        .map(|changes| changes.iter().map(|change| Complex32::from(change.norm_sqr())).collect::<Vec<_>>());
    let deviations = |drop: isize| {
        let [our_first, their_first] = [drop, -drop].map(|lines| CELLS * lines.max(0) as usize);
        let chance = correlate(&our_powers[our_first..], &their_powers[their_first..]).re / 2.0;
        correlate(&our_changes[our_first..], &their_changes[their_first..]).re / (chance + f32::MIN_POSITIVE).sqrt()
    };
    let (reach, cycle) = ((our_mode.lines - LINE_LAG) as isize, our_mode.layout_cycle() as isize);
    let drops = (1 - reach..reach).filter(|drop| drop.rem_euclid(cycle) == parity as isize);
    let scores: Vec<(isize, f32)> = drops.map(|drop| (drop, deviations(drop))).collect();
    let ((drop, _), best) = argmax(scores.iter().copied(), |(_, score)| score)?;
    let is_clear = scores.iter().all(|&(other, score)| other == drop || best > LEAST_LEAD * score);
    (best > LEAST_DEVIATIONS && is_clear).then_some(drop)
}

/// For each cell of each line, how its pitch differs further down. It is zero where either line is missing.
fn changes(signal: &Repeat) -> Vec<Complex32> {
    let pitches: Vec<Option<Vec<Complex32>>> = signal.lines.iter().map(|line| line.as_ref().map(pitches)).collect();
    let change = |line: usize, cell: usize| {
        let snr = signal.snr(line as isize).min(signal.snr((line + LINE_LAG) as isize));
        let change = pitches[line + LINE_LAG].as_ref()?[cell] - pitches[line].as_ref()?[cell];
        // Compressed, so that one bold edge does not outvote all the rest.
        Some(change * (snr / (snr + NOISE_SHARE)).powi(2) / (change.norm_sqr() + 0.1).sqrt())
    };
    let cells = (0..pitches.len() - LINE_LAG).flat_map(|line| (0..CELLS).map(move |cell| (line, cell)));
    cells.map(|(line, cell)| change(line, cell).unwrap_or_default()).collect()
}

fn pitches(envelope: &Envelope) -> Vec<Complex32> {
    let samples = envelope.inside();
    let pitch = |cell: usize| {
        let cell = &samples[cell * samples.len() / CELLS..(cell + 1) * samples.len() / CELLS];
        let turn: Complex32 = cell.iter().zip(&cell[PITCH_LAG..]).map(|(early, late)| late * early.conj()).sum();
        turn / (cell.iter().map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE)
    };
    (0..CELLS).map(pitch).collect()
}
