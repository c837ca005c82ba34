//! Summaries of a set of numbers. Each gives zero, or `None`, for an empty set.

/// A power ratio is taken to be at least this, -200 dB.
const LEAST_RATIO: f32 = 1e-20;

pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) = values.into_iter().fold((0.0, 0_usize), |(sum, count), value| (sum + value, count + 1));
    sum / count.max(1) as f32
}

/// The value that `fraction` of the values lie below.
pub fn quantile(values: impl IntoIterator<Item = f32>, fraction: f32) -> f32 {
    select(values.into_iter().collect(), fraction)
}

/// It is not generic, so that the selection is compiled once.
fn select(values: Vec<f32>, fraction: f32) -> f32 {
    // With a negative float's other bits flipped, integers are in the floats' total order, and are quicker to compare.
    let flipped = |bits: i32| if bits < 0 { bits ^ i32::MAX } else { bits };
    let mut keys: Vec<i32> = values.into_iter().map(|value| flipped(value.to_bits() as i32)).collect();
    let Some(last) = keys.len().checked_sub(1) else { return 0.0 };
    f32::from_bits(flipped(*keys.select_nth_unstable((last as f32 * fraction).round() as usize).1) as u32)
}

pub fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

/// The greatest of some values that are not negative, or zero. They are in the same order as their bits, whose maximum
/// vectorises.
#[inline]
pub(crate) fn greatest(values: impl IntoIterator<Item = f32>) -> f32 {
    values.into_iter().map(f32::to_bits).max().map_or(0.0, f32::from_bits)
}

/// The first candidate with the highest score, and that score.
pub fn argmax<T: Copy>(candidates: impl IntoIterator<Item = T>, mut score: impl FnMut(T) -> f32) -> Option<(T, f32)> {
    candidates
        .into_iter()
        .map(|candidate| (candidate, score(candidate)))
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
}

/// A power ratio in dB, finite even for zero.
pub fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(LEAST_RATIO).log10()
}

/// Each value's mean with up to `reach` others on each side: a boxcar filter, from prefix sums.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moving_mean_keeps_a_ramp_and_shortens_its_window_at_the_ends() {
        assert_eq!(moving_mean(&[0.0, 3.0, 6.0, 9.0, 12.0], 1), [1.5, 3.0, 6.0, 9.0, 10.5]);
        assert_eq!(moving_mean(&[1.0, 3.0], 5), [2.0, 2.0]);
    }

    #[test]
    fn quantiles_of_a_shuffled_range_are_its_own_values_and_an_empty_set_gives_zero() {
        let values = || (0..=100_u16).map(|step| f32::from(step * 37 % 101));
        assert_eq!([0.0, 0.25, 1.0].map(|fraction| quantile(values(), fraction)), [0.0, 25.0, 100.0]);
        assert_eq!(
            [0.0, 0.25, 1.0].map(|fraction| quantile(values().map(|it| it - 50.0), fraction)),
            [-50.0, -25.0, 50.0]
        );
        assert_eq!([mean([]), median([])], [0.0; 2]);
    }
}
