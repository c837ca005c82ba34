//! Reads a complex signal between its samples, by cubic Lagrange interpolation.

use num_complex::Complex32;

/// Fills `out` from `position` on, with every `STEP`th sample. All share one fraction, so the loop is a filter that
/// vectorises. A run that would pass an end of `samples` is moved back inside.
#[inline(always)]
pub(crate) fn read_between<const STEP: usize>(samples: &[Complex32], position: f64, out: &mut [Complex32]) {
    let span = STEP * out.len() + 3;
    let whole = (position as i32).clamp(1, (samples.len() - span) as i32 + 1);
    let x = ((position - f64::from(whole)) as f32).clamp(0.0, 1.0);
    let (inner, outer) = (x * (x - 1.0) * (1.0 / 6.0), (x + 1.0) * (x - 2.0) * 0.5);
    let [a, b, c, d] = [inner * (2.0 - x), outer * (x - 1.0), -outer * x, inner * (x + 1.0)];
    let near = &samples[whole as usize - 1..][..span];
    for (index, out) in out.iter_mut().enumerate() {
        let at = STEP * index;
        *out = near[at] * a + near[at + 1] * b + near[at + 2] * c + near[at + 3] * d;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_is_read_exactly() {
        let cubic = |x: f32| Complex32::new(x.powi(3) / 100.0, 2.0 - x);
        let (samples, mut out): (Vec<_>, _) = ((0..20_u8).map(|x| cubic(x.into())).collect(), [Complex32::ZERO; 4]);
        read_between::<2>(&samples, 3.25, &mut out);
        assert!(out.iter().zip([3.25, 5.25, 7.25, 9.25]).all(|(got, x)| (got - cubic(x)).norm() < 1e-4));
    }
}
