//! Whether two receptions show the same picture.
//!
//! Slides of a series may differ in one digit, so a good match overall proves nothing. Instead each pair of rows is
//! subtracted, what a radio can do to a row is fitted and taken out, and the remainder is searched for any patch that
//! its own noise cannot explain.

use super::align::{Alignment, Pair, align, resample};
use super::sketch::{STEP, Sketch, blend, centred, dot, slope};
use super::stack::Stack;
use crate::dsp::{mean, median};

/// Columns left out at each side, where the sync and the next scan bleed in.
const EDGE_COLUMNS: usize = 6;
/// The most that tuning, levels, timing and softness are allowed to explain: in codes, as a gain, in columns, and in
/// columns squared.
const MAX_FIT: [f32; 4] = [16.0, 0.35, 1.0, 0.6];
/// A difference that is let pass anywhere, in codes.
const TOLERANCE: f32 = 7.0;
/// And this much of the contrast nearby, since no two receptions ring alike at an edge.
const EDGE_TOLERANCE: f32 = 0.12;
/// The patches searched, as rows by columns: for a stroke, a digit, and a photograph much like another.
const PATCHES: [(usize, usize); 4] = [(4, 1), (8, 1), (8, 4), (24, 8)];
/// In standard deviations. Of the million patches searched, noise alone takes none this far.
const SIGNIFICANCE: f32 = 5.5;
/// One row counts for at most this many standard deviations, so that a click or a streak is not a difference.
const MAX_ROW_DEVIATIONS: f32 = 4.0;
/// With more noise than this in their difference, in codes, two rows could hide a digit.
const MAX_CHECKED_NOISE: f32 = 32.0;
/// The part of the height that must be checked, and seen to agree, away from the top and the bottom.
const MIN_CHECKED: f32 = 1.0 / 12.0;
/// The part of the height, at the top and at the bottom, where slides keep their common frame and caption.
const FRAME: f32 = 0.2;
/// The same where each reception has rows that the other lacks, so that a mistake would splice two slides.
const FRAME_WHEN_SPLICING: f32 = 0.3;
/// Where the height had to be searched for, the rows must have detail that matches.
const MIN_LIKENESS: f32 = 0.7;
/// From the median of absolute values to the standard deviation, for Gaussian noise.
const MEDIAN_TO_DEVIATION: f32 = 1.4826;

pub(super) enum Verdict {
    Same(Agreement),
    Different,
    /// They have too little in common to tell.
    Unknown,
}

pub(super) struct Agreement {
    pub alignment: Alignment,
    /// For each of our rows, whether a difference there would have been seen.
    pub checked: Vec<bool>,
}

pub(super) fn compare(ours: &Stack, theirs: &Stack) -> Verdict {
    let sketches = [ours, theirs].map(Sketch::of);
    let Some(alignment) = align([ours, theirs], &sketches) else { return Verdict::Unknown };
    if alignment.likeness < MIN_LIKENESS && !(ours.anchored && theirs.anchored) {
        return Verdict::Unknown;
    }
    let mut checked = vec![false; ours.mode.height()];
    for plane in 0..3 {
        let rows: Vec<_> =
            alignment.pairs.iter().map(|pair| Remainder::of(&sketches, plane, pair, &alignment)).collect();
        // Two rows share their colour, and in some modes their brightness too.
        let sharing = if plane == 0 { ours.mode.height() / ours.mode.plane_rows(0) } else { 2 };
        if PATCHES.into_iter().any(|patch| has_difference(&rows, patch, sharing)) {
            return Verdict::Different;
        }
        if plane == 0 {
            for (pair, noise) in alignment.pairs.iter().zip(noise(&rows)) {
                checked[pair.ours] = noise <= MAX_CHECKED_NOISE;
            }
        }
    }
    let agreement = Agreement { alignment, checked };
    if agreement.is_enough(ours, theirs) { Verdict::Same(agreement) } else { Verdict::Unknown }
}

impl Agreement {
    fn is_enough(&self, ours: &Stack, theirs: &Stack) -> bool {
        /// Fewer rows than this hold no digit.
        const FEW_ROWS: usize = 4;
        let (height, drop) = (self.checked.len(), self.alignment.drop);
        let adds_rows = |stack: &Stack| {
            (0..height).filter(|&row| stack.is_legible(row)).count() >= self.alignment.pairs.len() + FEW_ROWS
        };
        let frame = if adds_rows(ours) && adds_rows(theirs) { FRAME_WHEN_SPLICING } else { FRAME };
        let top = ours.top_of_merged(theirs, drop);
        let is_inside = |row: usize| (frame..1.0 - frame).contains(&((row as isize - top) as f32 / height as f32));
        (0..height).filter(|&row| self.checked[row] && is_inside(row)).count() as f32 >= MIN_CHECKED * height as f32
    }
}

/// What is left of the difference between two rows.
struct Remainder {
    codes: Vec<f32>,
    /// How large each may be without meaning anything, noise aside.
    tolerances: Vec<f32>,
}

impl Remainder {
    fn of([ours, theirs]: &[Sketch; 2], plane: usize, pair: &Pair, alignment: &Alignment) -> Self {
        let ours = ours.0[plane].row(pair.ours);
        let theirs = resample(theirs.0[plane].row(pair.theirs), 1, alignment.shifts[pair.ours] / STEP as f32);
        let inner = EDGE_COLUMNS..ours.len() - EDGE_COLUMNS;
        let picture = blend(ours, &theirs, pair.their_share);
        let bend: Vec<f32> =
            picture[inner.start - 1..=inner.end].windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect();
        let causes =
            [vec![1.0; inner.len()], centred(&picture[inner.clone()]), slope(&picture)[inner.clone()].to_vec(), bend];

        let mut codes: Vec<f32> = inner.clone().map(|column| ours[column] - theirs[column]).collect();
        let mut fitted = [0.0; 4];
        // The causes are not quite independent, so each is fitted twice.
        for index in [0, 2, 3, 1, 3, 1] {
            let (cause, limit) = (&causes[index], MAX_FIT[index]);
            let amount = (fitted[index] + dot(&codes, cause) / (dot(cause, cause) + 1.0)).clamp(-limit, limit);
            let step = amount - std::mem::replace(&mut fitted[index], amount);
            codes.iter_mut().zip(cause).for_each(|(code, cause)| *code -= step * cause);
        }
        let contrast =
            |near: &[f32]| near.iter().fold(f32::MIN, |a, &b| a.max(b)) - near.iter().fold(f32::MAX, |a, &b| a.min(b));
        let near = picture[inner.start - 2..inner.end + 2].windows(5);
        Self { codes, tolerances: near.map(|near| TOLERANCE + EDGE_TOLERANCE * contrast(near)).collect() }
    }

    /// The means over `columns` at a time, at every half of that.
    fn widened(&self, columns: usize) -> Self {
        let means = |row: &[f32]| {
            row.windows(columns).step_by(columns.div_ceil(2)).map(|cell| mean(cell.iter().copied())).collect()
        };
        Self { codes: means(&self.codes), tolerances: means(&self.tolerances) }
    }
}

/// Each row's standard deviation. A difference that fills a row would pass for noise by its size alone, but it is
/// much the same a line further on, where noise is not.
fn noise(rows: &[Remainder]) -> Vec<f32> {
    const LINE_ROWS: usize = 2;
    let sizes: Vec<f32> = rows.iter().map(|row| median(row.codes.iter().map(|code| code.abs()))).collect();
    let change = |(a, b): (&Remainder, &Remainder)| median(a.codes.iter().zip(&b.codes).map(|(a, b)| (a - b).abs()));
    let changes: Vec<f32> = rows.iter().zip(rows.iter().skip(LINE_ROWS)).map(change).collect();
    let deviation = |row: usize| {
        let around = [row.checked_sub(LINE_ROWS), Some(row)].into_iter().flatten().filter_map(|row| changes.get(row));
        MEDIAN_TO_DEVIATION * around.fold(sizes[row], |least, change| least.min(*change)).max(0.1)
    };
    (0..rows.len()).map(deviation).collect()
}

fn has_difference(rows: &[Remainder], (height, columns): (usize, usize), sharing: usize) -> bool {
    let mut rows: Vec<Remainder> = rows.iter().map(|row| row.widened(columns)).collect();
    let noise = noise(&rows);
    for (row, noise) in rows.iter_mut().zip(&noise) {
        for (code, tolerance) in row.codes.iter_mut().zip(&row.tolerances) {
            let limit = 2.0 * tolerance + MAX_ROW_DEVIATIONS * noise;
            *code = code.clamp(-limit, limit);
        }
    }
    rows.windows(height).zip(noise.windows(height)).step_by(height / 4).any(|(rows, noise)| {
        // Two good rows among bad ones must not decide alone.
        let least = median(noise.iter().copied());
        let weights: Vec<f32> = noise.iter().map(|noise| noise.max(least).powi(-2)).collect();
        let total: f32 = weights.iter().sum();
        let mut sums = vec![[0.0; 2]; rows[0].codes.len()];
        for (row, weight) in rows.iter().zip(weights) {
            for (sum, (code, tolerance)) in sums.iter_mut().zip(row.codes.iter().zip(&row.tolerances)) {
                *sum = [sum[0] + weight * code, sum[1] + weight * tolerance];
            }
        }
        let by_chance = SIGNIFICANCE * (sharing as f32 * total).sqrt();
        sums.iter().any(|[code, tolerance]| code.abs() > tolerance + by_chance)
    })
}
