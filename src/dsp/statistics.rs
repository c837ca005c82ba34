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
