//! Second-order recursive filters, which stand for a radio's analogue ones.

use std::f64::consts::{PI, SQRT_2};

use num_complex::Complex64;

pub(super) struct Biquad {
    zeros: [f64; 3],
    poles: [f64; 2],
    state: [f64; 2],
}

impl Biquad {
    pub fn new(zeros: [f64; 3], poles: [f64; 2]) -> Self {
        Self { zeros, poles, state: [0.0; 2] }
    }

    pub fn low_pass(hz: f64, rate_hz: f64) -> Self {
        Self::butterworth(hz / rate_hz, |k| [k * k, 2.0 * k * k, k * k])
    }

    pub fn high_pass(hz: f64, rate_hz: f64) -> Self {
        Self::butterworth(hz / rate_hz, |_| [1.0, -2.0, 1.0])
    }

    /// By the bilinear transform.
    fn butterworth(cycles_per_sample: f64, zeros: impl Fn(f64) -> [f64; 3]) -> Self {
        let k = (PI * cycles_per_sample).tan();
        let scale = 1.0 / (1.0 + SQRT_2 * k + k * k);
        Self::new(zeros(k).map(|zero| zero * scale), [2.0 * (k * k - 1.0) * scale, (1.0 - SQRT_2 * k + k * k) * scale])
    }

    /// The gain at the frequency at which one sample's delay is this turn.
    pub fn gain(&self, delay: Complex64) -> f64 {
        let Self { zeros, poles, .. } = self;
        ((zeros[0] + delay * (zeros[1] + delay * zeros[2])) / (1.0 + delay * (poles[0] + delay * poles[1]))).norm()
    }

    pub fn process(&mut self, input: f64) -> f64 {
        let Self { zeros, poles, state } = *self;
        let output = zeros[0] * input + state[0];
        // The offset keeps a decaying state out of the subnormal numbers, which are very slow.
        self.state = [zeros[1] * input - poles[0] * output + state[1], zeros[2] * input - poles[1] * output + 1e-15];
        output
    }

    pub fn cascade(sections: &mut [Self], input: f64) -> f64 {
        sections.iter_mut().fold(input, |sample, section| section.process(sample))
    }
}
