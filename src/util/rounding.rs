//! Rounding figures for people to read.

use num_traits::Float;

/// Rounds to one decimal place, so that a figure stays short in JSON.
pub(crate) fn tenths<T: Float + From<f32>>(value: T) -> T {
    let ten: T = 10.0.into();
    (value * ten).round() / ten
}
