//! What is left of the difference between two receptions, once all that a radio can do to a row is taken out.

use std::ops::Range;

use super::align::{Alignment, Pair, resample};
use super::sketch::{STEP, Sketch, blend, centred, difference, dot, slope};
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
/// And this much of a difference in colour, because a burst in a colour scan clips the pixels and so moves their luma.
const COLOUR_LEAK: f32 = 0.4;
/// One row counts for at most this many standard deviations, so that a click or a streak is not a difference.
const MAX_ROW_DEVIATIONS: f32 = 4.0;
/// How much clicks can add to a row's standard deviation.
const MAX_TAIL: f32 = 1.3;
/// From the median of absolute values to the standard deviation, for Gaussian noise.
const MEDIAN_TO_DEVIATION: f32 = 1.4826;

/// A shape of difference to search for.
#[derive(Clone, Copy)]
pub(super) struct Patch {
    /// How many rows with noise of their own.
    pub lines: usize,
    pub columns: usize,
    /// How far past the tolerance noise never takes its mean. Further for few lines, where clicks can line up.
    pub deviations: f32,
}

/// One plane's remainders, a row for each pair of an alignment.
pub(super) struct Remainders(Vec<Remainder>);

impl Remainders {
    pub fn of(sketches: &[Sketch; 2], plane: usize, alignment: &Alignment) -> Self {
        Self(alignment.pairs.iter().map(|pair| Remainder::of(sketches, plane, pair, alignment)).collect())
    }

    pub fn allow_for_leaks_from(&mut self, colour: &Self) {
        for ((luma, row), noise) in self.0.iter_mut().zip(&colour.0).zip(colour.noise()) {
            let leaks = row.codes.iter().map(|code| COLOUR_LEAK * (code.abs() - noise).max(0.0));
            luma.tolerances.iter_mut().zip(leaks).for_each(|(tolerance, leak)| *tolerance += leak);
        }
    }

    /// Each row's standard deviation. A difference that fills a row would pass for noise by its size alone, but it is
    /// much the same a line further on, where noise is not.
    pub fn noise(&self) -> Vec<f32> {
        const LINE_ROWS: usize = 2;
        let change = |(a, b): (&Remainder, &Remainder)| spread(&difference(&a.codes, &b.codes));
        let changes: Vec<f32> = self.0.iter().zip(self.0.iter().skip(LINE_ROWS)).map(change).collect();
        let deviation = |(index, row): (usize, &Remainder)| {
            let around = [index.checked_sub(LINE_ROWS), Some(index)].map(|index| changes.get(index?));
            around.into_iter().flatten().fold(spread(&row.codes), |least, change| least.min(*change)).max(0.1)
        };
        self.0.iter().enumerate().map(deviation).collect()
    }

    /// For each run of rows, the mean of its worst patch, as a part of what tolerance and noise can explain.
    /// `sharing` rows in a run have the same noise.
    pub fn strains(&self, patch: Patch, sharing: usize) -> Vec<(Range<usize>, f32)> {
        let mut wide = Self(self.0.iter().map(|row| row.widened(patch.columns)).collect());
        let noise = wide.noise();
        for (row, noise) in wide.0.iter_mut().zip(&noise) {
            for (code, tolerance) in row.codes.iter_mut().zip(&row.tolerances) {
                let limit = 2.0 * tolerance + MAX_ROW_DEVIATIONS * noise;
                *code = code.clamp(-limit, limit);
            }
        }
        let strain = |rows: Range<usize>| {
            // Two good rows among bad ones must not decide alone.
            let least = median(noise[rows.clone()].iter().copied());
            let (mut sums, mut total) = (vec![[0.0; 2]; wide.0[0].codes.len()], 0.0);
            for (row, noise) in wide.0[rows.clone()].iter().zip(&noise[rows.clone()]) {
                let weight = noise.max(least).powi(-2);
                total += weight;
                for (sum, (code, tolerance)) in sums.iter_mut().zip(row.codes.iter().zip(&row.tolerances)) {
                    *sum = [sum[0] + weight * code, sum[1] + weight * tolerance];
                }
            }
            let by_chance = patch.deviations * (sharing as f32 * total).sqrt();
            (rows, sums.iter().map(|[code, tolerance]| code.abs() / (tolerance + by_chance)).fold(0.0, f32::max))
        };
        let height = patch.lines * sharing;
        (height..=noise.len()).step_by(height.div_ceil(4)).map(|end| strain(end - height..end)).collect()
    }
}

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

        let mut codes = difference(&ours[inner.clone()], &theirs[inner.clone()]);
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

/// A standard deviation that clicks can raise, but a few large values only so far.
fn spread(codes: &[f32]) -> f32 {
    let by_median = MEDIAN_TO_DEVIATION * median(codes.iter().map(|code| code.abs()));
    (dot(codes, codes) / codes.len() as f32).sqrt().min(MAX_TAIL * by_median)
}
