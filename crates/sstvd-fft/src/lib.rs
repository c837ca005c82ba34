//! RustFFT's transforms in single precision.
//!
//! They are generic, so they are compiled in whichever crate names the precision, and they are as much code as all of
//! `sstvd-core`. Here they are compiled once, and not again for each edit of the core or for its tests.

use std::cell::RefCell;
use std::sync::Arc;

use realfft::RealFftPlanner;
pub use realfft::{ComplexToReal, RealToComplex};
use rustfft::FftPlanner;
pub use rustfft::{Fft, FftDirection};

thread_local! {
    /// A planner keeps its twiddle factors, so each length's are worked out once and not for every stage of every picture.
    static COMPLEX: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
    static REAL: RefCell<RealFftPlanner<f32>> = RefCell::new(RealFftPlanner::new());
}

/// The complex transform of a length. It does not scale.
#[inline(never)]
pub fn plan_fft(length: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
    COMPLEX.with_borrow_mut(|planner| planner.plan_fft(length, direction))
}

/// The transform of a real signal of a length, and its inverse. Neither scales.
#[inline(never)]
pub fn plan_real_fft(length: usize) -> (Arc<dyn RealToComplex<f32>>, Arc<dyn ComplexToReal<f32>>) {
    REAL.with_borrow_mut(|planner| (planner.plan_fft_forward(length), planner.plan_fft_inverse(length)))
}
