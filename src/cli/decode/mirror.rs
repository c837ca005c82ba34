//! Looks for a signal at the image frequency, on the other side of the centre, where it lies if I and Q are swapped.
//! The method is an averaged periodogram, compared with its median.

use num_complex::Complex32;
use sstvd_core::dsp::{Periodogram, median};
use sstvd_core::receiver::Input;

/// The spectrum's bins, here called cells, are about as wide as a channel, so that a carrier falls in one or two.
const CELL_HZ: f64 = 8000.0;
/// A spectrum is measured only this often, to save time.
const INTERVAL_SECONDS: f64 = 0.1;
/// Each spectrum takes up to this many samples for each cell.
const SAMPLES_PER_CELL: usize = 16;
/// This many spectra are averaged for each decision.
const AVERAGED_SPECTRA: usize = 30;
/// A cell with this many times the median power holds a signal. That is a carrier about 5 dB below the noise.
const LEAST_RATIO: f32 = 1.4;
/// How far Doppler and a crystal can move a carrier, as a share of its frequency.
const SEARCH_SHARE: f64 = 124e-6;
/// The three middle cells are left out, so even a narrow band is cut into this many.
const LEAST_CELLS: usize = 8;

pub(super) struct MirrorDetector {
    periodogram: Periodogram,
    cells: Vec<usize>,
    totals: Vec<f32>,
    spectra: usize,
    due_seconds: f64,
    pub has_signal: bool,
}

impl MirrorDetector {
    /// `None` where a swap would do no harm.
    pub fn new(input: Input) -> Option<Self> {
        let Input::Iq { rate_hz, frequency_hz, center_hz } = input else { return None };
        let count = ((rate_hz / CELL_HZ) as usize).next_power_of_two().max(LEAST_CELLS);
        let hz = |cell: usize| (cell as f64 / count as f64 - 0.5) * rate_hz;
        let (offset_hz, reach_hz) = (frequency_hz - center_hz, SEARCH_SHARE * frequency_hz.abs());
        // The cells at the middle hold the radio's own DC.
        let is_mirror = |&cell: &usize| {
            (hz(cell) + offset_hz).abs() < reach_hz
                && (hz(cell) - offset_hz).abs() > reach_hz / 2.0
                && cell.abs_diff(count / 2) > 1
        };
        let cells: Vec<usize> = (0..count).filter(is_mirror).collect();
        let (periodogram, totals) = (Periodogram::new(count), vec![0.0; count]);
        (!cells.is_empty()).then_some(Self {
            periodogram,
            cells,
            totals,
            spectra: 0,
            due_seconds: 0.0,
            has_signal: false,
        })
    }

    pub fn measure(&mut self, iq: &[f32], seconds: f64) {
        if seconds < self.due_seconds || iq.len() < 2 * self.totals.len() || self.has_signal {
            return;
        }
        let samples =
            iq.as_chunks().0.iter().take(SAMPLES_PER_CELL * self.totals.len()).map(|&[i, q]| Complex32::new(i, q));
        let mut powers = vec![0.0; self.totals.len()];
        self.periodogram.measure(&samples.collect::<Vec<_>>(), &mut powers);
        self.totals.iter_mut().zip(powers).for_each(|(total, power)| *total += power);
        (self.spectra, self.due_seconds) = (self.spectra + 1, seconds + INTERVAL_SECONDS);
        if self.spectra == AVERAGED_SPECTRA {
            let floor = median(self.totals.iter().copied());
            self.has_signal = self.cells.iter().any(|&cell| self.totals[cell] > LEAST_RATIO * floor);
            self.spectra = 0;
            self.totals.fill(0.0);
        }
    }
}
