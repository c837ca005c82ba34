//! Making one stack of two.

use super::align::resample;
use super::compare::Agreement;
use super::stack::{Stack, strength};
use crate::sstv::colour::NEUTRAL;

/// The two as one. `agreement` is from comparing them in this order.
pub(super) fn merge(ours: &Stack, theirs: &Stack, agreement: &Agreement) -> Stack {
    let (width, height, alignment) = (ours.mode.width(), ours.mode.height(), &agreement.alignment);
    let top = top_row(ours, theirs, alignment.drop);
    let in_frame = |row: isize| usize::try_from(row).ok().filter(|&row| row < height);
    let rows: Vec<_> = (top..).take(height).map(|row| [row, row - alignment.drop].map(in_frame)).collect();
    let weights = weights([ours, theirs], &rows, agreement);
    // The weaker one moves sideways, since its timing is the less sure.
    let directions = if ours.strength() >= theirs.strength() { [0.0, 1.0] } else { [-1.0, 0.0] };

    let average = |pixels: [&[u8]; 2]| {
        let mut rgb = Vec::with_capacity(ours.rgb.len());
        for (our_row, (rows, weights)) in (top..).zip(rows.iter().zip(&weights)) {
            let (shift, total) =
                (alignment.shifts[our_row.clamp(0, height as isize - 1) as usize], weights[0] + weights[1]);
            let mut sums = vec![if total > 0.0 { 0.0 } else { NEUTRAL }; 3 * width];
            for (side, pixels) in pixels.into_iter().enumerate() {
                let Some(row) = rows[side].filter(|_| weights[side] > 0.0) else { continue };
                let values: Vec<f32> = pixels[3 * width * row..][..3 * width].iter().map(|&byte| byte.into()).collect();
                let (moved, share) = (resample(&values, 3, directions[side] * shift), weights[side] / total);
                sums.iter_mut().zip(moved).for_each(|(sum, value)| *sum += share * value);
            }
            rgb.extend(sums.iter().map(|sum| (sum + 0.5) as u8));
        }
        rgb
    };
    // A combined picture keeps its name, so that a link to it stays good.
    let [first, second] = if ours.sources.len() > theirs.sources.len() { [ours, theirs] } else { [theirs, ours] };
    Stack {
        id: first.id.clone(),
        mode: ours.mode,
        rgb: average([&ours.rgb, &theirs.rgb]),
        filtered_rgb: average([&ours.filtered_rgb, &theirs.filtered_rgb]),
        weights: weights.iter().map(|[ours, theirs]| ours + theirs).collect(),
        anchored: ours.anchored || theirs.anchored,
        sources: [&first.sources[..], &second.sources].concat(),
        first_heard: ours.first_heard.min(theirs.first_heard),
        last_heard: ours.last_heard.max(theirs.last_heard),
    }
}

/// Which of our rows is the top of the merged picture, when their rows lie `drop` lower in ours.
pub(super) fn top_row(ours: &Stack, theirs: &Stack, drop: isize) -> isize {
    match (ours.anchored, theirs.anchored) {
        (true, true) if ours.strength() >= theirs.strength() => 0,
        (true, false) => 0,
        (_, true) => drop,
        // Neither is sure, so move no further than it takes to keep every row.
        (false, false) => {
            let rows = theirs.extent();
            (rows.end as isize + drop - ours.mode.height() as isize).max(0).min(rows.start as isize + drop)
        }
    }
}

/// The weight of each side in each merged row. Rows that are not known to be of one slide are never averaged: the
/// better stands alone.
fn weights(stacks: [&Stack; 2], rows: &[[Option<usize>; 2]], agreement: &Agreement) -> Vec<[f32; 2]> {
    let legible = stacks.map(Stack::legible);
    let is_checked = |rows: &[Option<usize>; 2]| rows[0].is_some_and(|row| agreement.checked[row]);
    let is_in_doubt = |rows: &[Option<usize>; 2]| {
        !is_checked(rows) && (0..2).all(|side| rows[side].is_some_and(|row| legible[side][row]))
    };
    // A run in doubt comes whole from one side. Lines taken in turn from two digits would spell a third.
    let runs = rows.chunk_by(|above, below| is_in_doubt(above) && is_in_doubt(below));
    runs.flat_map(|run| {
        let [mut ours, mut theirs]: [Vec<f32>; 2] =
            [0, 1].map(|side| run.iter().map(|rows| rows[side].map_or(0.0, |row| stacks[side].weights[row])).collect());
        if !is_checked(&run[0]) {
            if strength(&ours) >= strength(&theirs) { &mut theirs } else { &mut ours }.fill(0.0);
        }
        ours.into_iter().zip(theirs).map(<[f32; 2]>::from)
    })
    .collect()
}
