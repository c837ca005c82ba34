//! Where one reception's rows lie in another's.
//!
//! A reception with no header can be at any height. A radio's group delay moves any a pixel or two sideways, and
//! timing wanders by more, so each row gets a shift of its own.

use super::sketch::{STEP, Sketch, blend, centred, difference, dot, slope};
use super::stack::Stack;
use crate::dsp::argmax;

/// How far apart two receptions can be that both seem sure of their height: a line or two may have been miscounted.
const SLACK_ROWS: isize = 4;
/// The furthest sideways, in columns of a sketch.
const MAX_SHIFT_COLUMNS: isize = 6;
/// Heights are tried on rows this many times coarser than a sketch, to which a sideways shift matters little.
const COARSE_COLUMNS: usize = 4;
/// The variance of a row with nothing in it to align by.
const FLAT_VARIANCE: f32 = 10.0;
/// A row's shift is measured over this many rows on each side.
const REACH_ROWS: usize = 8;
/// The weight of keeping a shift as it is, as a sum of squared slopes: about that of one strong edge.
const INERTIA: f32 = 5_000.0;
const ROUNDS: usize = 4;

pub(super) struct Alignment {
    /// Their row `n` is our row `n + drop`.
    pub drop: isize,
    /// For each of our rows, how many pixels to the right theirs must move.
    pub shifts: Vec<f32>,
    /// The rows that are legible in both.
    pub pairs: Vec<Pair>,
    /// The mean over the pairs of ln(detail / difference). It is about zero for rows that are flat or unrelated.
    pub likeness: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub ours: usize,
    pub theirs: usize,
    /// Their part of the two rows' weight.
    pub their_share: f32,
}

/// `None` if the two have no legible rows in common at any height.
pub(super) fn align(stacks: [&Stack; 2], sketches: &[Sketch; 2]) -> Option<Alignment> {
    let legible = stacks.map(Stack::legible);
    let pairs_at = |drop: isize| {
        let legible = &legible;
        (0..legible[0].len()).filter_map(move |ours| {
            let theirs =
                ours.checked_add_signed(-drop).filter(|&row| legible[0][ours] && legible[1].get(row) == Some(&true))?;
            let weights = [stacks[0].weights[ours], stacks[1].weights[theirs]];
            Some(Pair { ours, theirs, their_share: weights[1] / (weights[0] + weights[1]) })
        })
    };
    let coarse = sketches.each_ref().map(coarse_rows);
    let likeness = |pair: Pair| {
        let ((ours, our_variance), (theirs, their_variance)) = (&coarse[0][pair.ours], &coarse[1][pair.theirs]);
        let detail = our_variance + their_variance + FLAT_VARIANCE;
        (detail / (detail - 2.0 * dot(ours, theirs) / ours.len() as f32)).ln()
    };
    let (drop, total) = argmax(possible_drops(stacks), |drop| pairs_at(drop).map(likeness).sum())?;
    let pairs: Vec<Pair> = pairs_at(drop).collect();
    (!pairs.is_empty()).then(|| Alignment {
        drop,
        shifts: shifts(sketches, &pairs),
        likeness: total / pairs.len() as f32,
        pairs,
    })
}

/// The heights at which both fit in one frame, the nearest first.
fn possible_drops([ours, theirs]: [&Stack; 2]) -> Vec<isize> {
    let height = ours.mode.height() as isize;
    let [(top, bottom), (their_top, their_bottom)] =
        [ours, theirs].map(Stack::extent).map(|rows| (rows.start as isize, rows.end as isize));
    let (least, most) = match (ours.anchored, theirs.anchored) {
        (true, true) => (0, 0),
        (true, false) => (-their_top, height - their_bottom),
        (false, true) => (bottom - height, top),
        (false, false) => (bottom - their_top - height, top - their_bottom + height),
    };
    let mut drops: Vec<isize> = (least - SLACK_ROWS..=most + SLACK_ROWS).collect();
    drops.sort_by_key(|drop| drop.abs());
    drops
}

/// Each row, coarse and less its mean, with its variance.
fn coarse_rows(sketch: &Sketch) -> Vec<(Vec<f32>, f32)> {
    let coarse = |row: &[f32]| {
        let means: Vec<f32> =
            row.chunks(COARSE_COLUMNS).map(|cell| cell.iter().sum::<f32>() / cell.len() as f32).collect();
        let row = centred(&means);
        let variance = dot(&row, &row) / row.len() as f32;
        (row, variance)
    };
    sketch.luma().codes.chunks(sketch.luma().width).map(coarse).collect()
}

/// A search for the whole picture's shift, then Gauss-Newton steps for each row's.
fn shifts(sketches: &[Sketch; 2], pairs: &[Pair]) -> Vec<f32> {
    let [ours, theirs] = sketches.each_ref().map(Sketch::luma);
    let inner = MAX_SHIFT_COLUMNS as usize..ours.width - MAX_SHIFT_COLUMNS as usize;
    let fit = |shift: isize| {
        let misfit = |pair: &Pair| {
            let theirs = &theirs.row(pair.theirs)[(MAX_SHIFT_COLUMNS - shift) as usize..];
            let difference = difference(&ours.row(pair.ours)[inner.clone()], theirs);
            (dot(&difference, &difference) / difference.len() as f32 + FLAT_VARIANCE).ln()
        };
        -pairs.iter().map(misfit).sum::<f32>()
    };
    let nearest_first = (0..=MAX_SHIFT_COLUMNS).flat_map(|shift| [shift, -shift]).skip(1);
    let mut shifts = vec![argmax(nearest_first, fit).map_or(0.0, |(shift, _)| shift as f32); ours.height()];
    for round in 0..ROUNDS {
        let mut sums = vec![(0.0, 0.0); shifts.len()];
        for pair in pairs {
            let (ours, moved) = (ours.row(pair.ours), resample(theirs.row(pair.theirs), 1, shifts[pair.ours]));
            let slope = &slope(&blend(ours, &moved, pair.their_share))[inner.clone()];
            sums[pair.ours] = (dot(&moved[inner.clone()], slope) - dot(&ours[inner.clone()], slope), dot(slope, slope));
        }
        // The first step is the same for all, so that rows with no pair get the whole picture's fraction of a pixel.
        let reach = if round == 0 { shifts.len() } else { REACH_ROWS };
        for (row, shift) in shifts.iter_mut().enumerate() {
            let near = &sums[row.saturating_sub(reach)..(row + reach + 1).min(sums.len())];
            let (error, weight) =
                near.iter().fold((0.0, INERTIA), |(error, weight), sum| (error + sum.0, weight + sum.1));
            *shift += (error / weight).clamp(-1.0, 1.0);
        }
    }
    shifts.iter().map(|columns| columns * STEP as f32).collect()
}

/// A row of pixels of `channels` values each, moved right by `shift` with a Catmull-Rom spline. The ends repeat.
pub(super) fn resample(row: &[f32], channels: usize, shift: f32) -> Vec<f32> {
    let (whole, t) = ((-shift).floor(), -shift - (-shift).floor());
    let u = 1.0 - t;
    let taps = [-0.5 * t * u * u, 1.0 + t * t * (1.5 * t - 2.5), 1.0 + u * u * (1.5 * u - 2.5), -0.5 * u * t * t];
    let pixels = (row.len() / channels) as isize;
    let pixel = |at: isize| &row[(at + whole as isize).clamp(0, pixels - 1) as usize * channels..][..channels];
    let padded: Vec<f32> = (-1..pixels + 2).flat_map(pixel).copied().collect();
    let mut moved = vec![0.0; row.len()];
    for (index, tap) in taps.into_iter().enumerate() {
        moved.iter_mut().zip(&padded[index * channels..]).for_each(|(sum, value)| *sum += tap * value);
    }
    moved
}
