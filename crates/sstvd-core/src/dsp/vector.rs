//! What the hot loops share to be vectorised by the compiler.

use num_complex::Complex32;

/// Declares a function that is also compiled for AVX2, with the version chosen at run time.
macro_rules! vectorised {
    ($function:item) => {
        #[multiversion::multiversion(targets("x86_64+avx2"))]
        $function
    };
}
pub(crate) use vectorised;

/// How many `f32` values the widest vector holds.
pub(crate) const LANES: usize = 8;

/// The sum of a vector's lanes, added as a tree so that the additions overlap.
#[inline(always)]
pub(crate) fn sum_lanes([a, b, c, d, e, f, g, h]: [f32; LANES]) -> f32 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Unlike `f32::max`, this is one instruction: it need not care for NaN.
#[inline(always)]
pub(crate) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// The dot product of two slices whose length is a multiple of [`LANES`]. Four running sums hide the latency of an addition.
#[inline(always)]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a.as_chunks::<{ 4 * LANES }>(), b.as_chunks::<{ 4 * LANES }>());
    let mut wide = [0.0; 4 * LANES];
    for (a, b) in a_wide.iter().zip(b_wide) {
        for lane in 0..4 * LANES {
            wide[lane] += a[lane] * b[lane];
        }
    }
    let mut sums = [0.0; LANES];
    for lane in 0..LANES {
        sums[lane] = (wide[lane] + wide[lane + LANES]) + (wide[lane + 2 * LANES] + wide[lane + 3 * LANES]);
    }
    for (a, b) in a_rest.as_chunks::<LANES>().0.iter().zip(b_rest.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sum_lanes(sums)
}

vectorised! {
    /// The mean and the variance of some samples, summed in lanes. Both are zero for no samples.
    pub(crate) fn mean_and_variance(samples: &[f32]) -> (f32, f32) {
        let ((groups, rest), count) = (samples.as_chunks::<LANES>(), samples.len().max(1) as f32);
        let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for group in groups {
            for lane in 0..LANES {
                sums[lane] += group[lane];
            }
        }
        let mean = (sum_lanes(sums) + rest.iter().sum::<f32>()) / count;
        for group in groups {
            for lane in 0..LANES {
                squares[lane] += (group[lane] - mean) * (group[lane] - mean);
            }
        }
        (mean, (sum_lanes(squares) + rest.iter().map(|sample| (sample - mean).powi(2)).sum::<f32>()) / count)
    }
}

vectorised! {
    /// The sum of the products of two complex sequences, as far as the shorter goes. Neither is conjugated.
    pub(crate) fn correlate(a: &[Complex32], b: &[Complex32]) -> Complex32 {
        let length = a.len().min(b.len());
        let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
        let mut sums = [Complex32::ZERO; LANES];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                sums[lane] += a[lane] * b[lane];
            }
        }
        for (sum, (a, b)) in sums.iter_mut().zip(a_rest.iter().zip(b_rest)) {
            *sum += a * b;
        }
        let [a, b, c, d, e, f, g, h] = sums;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_over_the_first_whole_numbers_have_their_closed_forms_at_every_length() {
        for count in 0..80_u8 {
            let (values, n): (Vec<f32>, _) = ((1..=count).map(f32::from).collect(), f32::from(count));
            let sum_of_squares = n * (n + 1.0) * (2.0 * n + 1.0) / 6.0;
            let imaginary: Vec<Complex32> = values.iter().map(|&value| Complex32::I * value).collect();
            assert_eq!(correlate(&imaginary, &imaginary), (-sum_of_squares).into());
            assert!(!values.len().is_multiple_of(LANES) || dot(&values, &values) == sum_of_squares);
            let due = if count == 0 { (0.0, 0.0) } else { ((n + 1.0) / 2.0, (n * n - 1.0) / 12.0) };
            let (mean, variance) = mean_and_variance(&values);
            assert!(mean == due.0 && (variance - due.1).abs() < 1e-3, "{count}: {mean}, {variance}");
        }
    }
}
