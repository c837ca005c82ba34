//! Summaries of a set of numbers. Each gives zero, or `None`, for an empty set.

pub(crate) fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) = values.into_iter().fold((0.0, 0_usize), |(sum, count), value| (sum + value, count + 1));
    sum / count.max(1) as f32
}

/// The value that `fraction` of the values lie below.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, fraction: f32) -> f32 {
    let mut values: Vec<f32> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f32 * fraction).round() as usize, f32::total_cmp).1
}

pub(crate) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

super::vectorised! {
    /// The median at each place along a few rows of one length. An odd-even transposition sort does all places at once.
    pub(crate) fn median_of_each(rows: &[Vec<f32>]) -> Vec<f32> {
        let mut rows = rows.to_vec();
        for round in 0..rows.len() {
            for [low, high] in rows[round % 2..].as_chunks_mut().0 {
                for (low, high) in low.iter_mut().zip(high) {
                    (*low, *high) = (super::smaller(*low, *high), super::larger(*low, *high));
                }
            }
        }
        rows.swap_remove(rows.len() / 2)
    }
}

/// The first candidate with the highest score, and that score.
pub(crate) fn argmax<T: Copy>(
    candidates: impl IntoIterator<Item = T>,
    mut score: impl FnMut(T) -> f32,
) -> Option<(T, f32)> {
    candidates
        .into_iter()
        .map(|candidate| (candidate, score(candidate)))
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
}

/// A power ratio in dB, finite even for zero.
pub(crate) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-20).log10()
}

/// Each value's mean with up to `reach` others on each side.
pub(crate) fn moving_mean(values: &[f32], reach: usize) -> Vec<f32> {
    let mut totals = Vec::with_capacity(values.len() + 1);
    totals.push(0.0);
    totals.extend(values.iter().scan(0.0, |total, &value| {
        *total += f64::from(value);
        Some(*total)
    }));
    let near_an_end = |index: usize| {
        let (first, end) = (index.saturating_sub(reach), (index + reach + 1).min(values.len()));
        (totals[end] - totals[first]) as f32 / (end - first) as f32
    };
    // Away from the ends the count is the same, so the loop vectorises.
    let (count, share) = (2 * reach + 1, 1.0 / (2 * reach + 1) as f32);
    let mut means: Vec<f32> = Vec::with_capacity(values.len());
    means.extend((0..reach.min(values.len())).map(near_an_end));
    means
        .extend(totals.iter().zip(&totals[count.min(totals.len())..]).map(|(first, end)| (end - first) as f32 * share));
    means.extend((means.len()..values.len()).map(near_an_end));
    means
}

/// The item at `index` and up to `reach` others on each side.
pub(crate) fn around<T>(items: &[T], index: usize, reach: usize) -> &[T] {
    &items[index.saturating_sub(reach)..(index + reach + 1).min(items.len())]
}
