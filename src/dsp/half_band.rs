//! Halves a sample rate cheaply, where the band that matters is a small part of it.

use std::f64::consts::PI;

use super::resampler::kaiser;
use super::vectorised;

/// The filter has 15 taps. Every other one is zero and the rest are mirrored, which leaves four products.
const PAIRS: usize = 4;
const REACH: usize = 2 * PAIRS - 1;

/// Output `n` lies at input `2n`.
#[derive(Clone)]
pub(super) struct HalfBand {
    taps: [f32; PAIRS],
    /// The inputs not yet used up, split into those with an outer tap and those with the middle one.
    outer: Vec<f32>,
    middle: Vec<f32>,
    out: Vec<f32>,
}

impl HalfBand {
    /// Up to this share of the input rate, the band is flat and its aliases are 65 dB down.
    pub const CLEAN_SHARE: f64 = 0.1;

    pub fn new() -> Self {
        let taps: [f64; PAIRS] = std::array::from_fn(|pair| {
            let distance = (2 * pair + 1) as f64;
            (PI * distance / 2.0).sin() / distance * kaiser(distance / (REACH + 1) as f64)
        });
        let scale = 0.25 / taps.iter().sum::<f64>();
        Self {
            taps: taps.map(|tap| (tap * scale) as f32),
            outer: vec![0.0; PAIRS],
            middle: vec![0.0; PAIRS - 1],
            out: Vec::new(),
        }
    }

    pub fn process(&mut self, mut input: &[f32]) -> &[f32] {
        if self.middle.len() < self.outer.len()
            && let Some((first, rest)) = input.split_first()
        {
            self.middle.push(*first);
            input = rest;
        }
        halve(self, input);
        &self.out
    }
}

vectorised! {
    fn halve(filter: &mut HalfBand, input: &[f32]) {
        let HalfBand { taps, outer, middle, out } = filter;
        let (pairs, odd_one) = input.as_chunks::<2>();
        outer.extend(pairs.iter().map(|pair| pair[0]));
        middle.extend(pairs.iter().map(|pair| pair[1]));
        outer.extend(odd_one);

        let count = outer.len().saturating_sub(REACH);
        out.resize(count, 0.0);
        if count > 0 {
            let (near, centre, taps) = (&outer[..count + REACH], &middle[PAIRS - 1..][..count], *taps);
            for index in 0..count {
                let pair = |pair: usize| taps[pair] * (near[index + PAIRS - 1 - pair] + near[index + PAIRS + pair]);
                out[index] = 0.5 * centre[index] + (pair(0) + pair(1)) + (pair(2) + pair(3));
            }
        }
        outer.drain(..count);
        middle.drain(..count);
    }
}
