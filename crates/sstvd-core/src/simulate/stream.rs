//! Simulated signals as streams.
//!
//! A generic iterator is compiled in the crate that uses it, and a development build leaves the daemon unoptimised.
//! These types are not generic, so their work for each sample is compiled here.

use std::f64::consts::TAU;

use num_complex::Complex32;

/// How many samples are made at a time, so that their sines and cosines are vectorised.
pub(super) const BLOCK: usize = 256;

/// The phase after some cycles. Dropping the whole ones keeps it exact in single precision.
pub(super) fn wrapped_radians(cycles: f64) -> f32 {
    (TAU * (cycles - cycles as i64 as f64)) as f32
}

/// IQ samples.
pub struct Iq(pub(super) Box<dyn Iterator<Item = Complex32> + Send>);

/// Audio samples, or I and Q in turn.
pub struct Values(pub(super) Box<dyn Iterator<Item = f32> + Send>);

impl Iq {
    /// I and Q in turn, as a decoder takes them.
    pub fn values(self) -> Values {
        Values(Box::new(self.0.flat_map(|sample| [sample.re, sample.im])))
    }
}

impl Values {
    /// The next `count` values, or as many as are left.
    pub fn block(&mut self, count: usize) -> Vec<f32> {
        self.0.by_ref().take(count).collect()
    }

    /// All that are left.
    pub fn to_end(mut self) -> Vec<f32> {
        self.block(usize::MAX)
    }
}

impl Iterator for Iq {
    type Item = Complex32;

    fn next(&mut self) -> Option<Complex32> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl Iterator for Values {
    type Item = f32;

    fn next(&mut self) -> Option<f32> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}
