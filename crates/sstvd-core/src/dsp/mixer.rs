//! A complex mixer with its numerically controlled oscillator.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::vectorised;

/// The oscillator is a table of this many steps, turned to its exact phase at each pass. So no error
/// builds up, and no sample waits for the one before.
const TABLE_LENGTH: usize = 512;

/// Shifts a complex stream by a fixed frequency, and splits it into its real and imaginary parts.
pub(crate) struct Mixer {
    table: [Vec<f32>; 2],
    cycles_per_pass: f64,
    pass_start_cycles: f64,
    position: usize,
}

impl Mixer {
    pub fn new(shift_hz: f64, rate_hz: f64) -> Self {
        let cycles_per_sample = shift_hz / rate_hz;
        let steps = (0..TABLE_LENGTH).map(|step| Complex64::cis(TAU * cycles_per_sample * step as f64));
        let (real, imaginary) = steps.map(|step| (step.re as f32, step.im as f32)).unzip();
        Self {
            table: [real, imaginary],
            cycles_per_pass: cycles_per_sample * TABLE_LENGTH as f64,
            pass_start_cycles: 0.0,
            position: 0,
        }
    }

    /// Replaces the contents of `out` with the shifted `input`, which is pairs of real and imaginary parts.
    pub fn process(&mut self, input: &[[f32; 2]], out: &mut [Vec<f32>; 2]) {
        let [real, imaginary] = out;
        real.resize(input.len(), 0.0);
        imaginary.resize(input.len(), 0.0);
        let mut done = 0;
        while done < input.len() {
            let count = (input.len() - done).min(TABLE_LENGTH - self.position);
            let turn = Complex32::cis((TAU * self.pass_start_cycles) as f32);
            let table = self.table.each_ref().map(|part| &part[self.position..]);
            mix(&input[done..done + count], table, turn, &mut real[done..], &mut imaginary[done..]);
            done += count;
            self.position = (self.position + count) % TABLE_LENGTH;
            if self.position == 0 {
                self.pass_start_cycles = (self.pass_start_cycles + self.cycles_per_pass).fract();
            }
        }
    }
}

vectorised! {
    fn mix(input: &[[f32; 2]], table: [&[f32]; 2], turn: Complex32, real: &mut [f32], imaginary: &mut [f32]) {
        let steps = table[0].iter().zip(table[1]);
        for ((&[re, im], (&cosine, &sine)), (real, imaginary)) in input.iter().zip(steps).zip(real.iter_mut().zip(imaginary)) {
            let shifted = Complex32::new(re, im) * (Complex32::new(cosine, sine) * turn);
            (*real, *imaginary) = (shifted.re, shifted.im);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_stays_exact_across_blocks() {
        let mut mixer = Mixer::new(-12_345.678, 250_000.0);
        let mut out = Default::default();
        for _ in 0..1000 {
            mixer.process(&[[0.0, 2.0]; 777], &mut out);
        }
        let exact = Complex64::new(0.0, 2.0) * Complex64::cis(TAU * -12_345.678 / 250_000.0 * 776_999.0);
        assert!((Complex64::new(out[0][776].into(), out[1][776].into()) - exact).norm() < 1e-5);
    }
}
