//! Brings the radio's samples, whatever their rate, to blocks of the band that is searched: blanked, and transformed.
//!
//! One transform of each block serves both to survey the band and to cut out each carrier, as in an overlap-save
//! channeliser.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use sstvd_fft::{Fft, FftDirection, plan_fft};

use super::blanker::{self, CELL};
use super::block::{BIN_HZ, BLOCK, HOP, MARGIN, NARROW_IQ_RATE_HZ, TAPER, taper};
use super::guard::ChannelGuard;
use crate::dsp::{ComplexResampler, Mixer, Passband, median, vectorised};

/// The band's rate is one of these multiples of the narrow rate, whose transforms are quick.
const MULTIPLES: [usize; 8] = [1, 2, 3, 4, 5, 6, 8, 10];
/// The band is at least this wide if the radio's samples are, because a narrower one would smear a spark over more of
/// the signal.
const LEAST_BLANKING_RATE_HZ: f64 = 96_000.0;
/// The share of a rate that a filter can leave flat at a modest cost.
const FLAT_SHARE: f64 = 0.88;
/// A burst is blanked if it is shorter than about three quarters of this.
const BLANKER_REACH_SECONDS: f64 = 0.005;
/// The noise floors with and without blanking are compared at about this many bins.
const FLOOR_SAMPLES: usize = 512;
/// If less than this share of a block was blanked, the holes can do no harm, and that comparison is skipped.
const HARMLESS_SHARE: f32 = 0.001;

/// One block of the band, in the frequency domain.
pub(super) struct BandBlock {
    /// The part of its spectrum that is covered, from the lowest bin up, scaled so that a steady tone's bin has its
    /// amplitude. It is empty if no samples came.
    bins: Vec<Complex32>,
    first_bin: i32,
    /// For each [`CELL`] of samples at the narrow rate, the share that was neither blanked nor lost.
    pub kept: Vec<f32>,
}

impl BandBlock {
    /// The bins of `range`, counted from the nominal frequency. They must be covered.
    pub fn bins(&self, range: Range<i32>) -> &[Complex32] {
        &self.bins[(range.start - self.first_bin) as usize..][..range.len()]
    }
}

/// The bins of a block that lie in `hz`, counted from the nominal frequency.
pub(super) fn bins_in(hz: &Range<f32>) -> Range<i32> {
    (hz.start / BIN_HZ) as i32..(hz.end / BIN_HZ) as i32
}

/// Mixes the nominal frequency to 0 Hz, resamples, and cuts the result into overlapping blocks.
pub(super) struct Band {
    mixer: Mixer,
    mixed: [Vec<f32>; 2],
    resampler: Option<ComplexResampler>,
    /// The band's sample rate over the narrow rate.
    multiple: usize,
    covered_hz: Range<f32>,
    /// From the next block's first on, divided by a block's length to normalise its transform. They begin with a margin
    /// of zeros, so that the first hop starts at time zero.
    samples: Vec<Complex32>,
    fft: Arc<dyn Fft<f32>>,
    /// That of the latest block, with the nominal frequency first.
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    guard: ChannelGuard,
    /// Buffers of blocks that have been used.
    spare: Vec<Vec<Complex32>>,
}

impl Band {
    /// The nominal frequency lies `offset_hz` above the centre of the samples, and `reach_hz` is wanted on each side.
    pub fn new(rate_hz: f64, offset_hz: f64, reach_hz: f64) -> Self {
        let multiple = multiple_for(rate_hz, reach_hz);
        let band_hz = multiple as f64 * NARROW_IQ_RATE_HZ;
        let narrowest_hz = rate_hz.min(band_hz);
        let flat_hz = if rate_hz == band_hz { f64::MAX } else { reach_hz.min(FLAT_SHARE * narrowest_hz / 2.0) };
        let passband =
            Passband { low_hz: 0.0, high_hz: narrowest_hz / 2.0, transition_hz: narrowest_hz - 2.0 * flat_hz };
        let reach_hz = reach_hz.min(flat_hz);
        let fft = plan_fft(multiple * BLOCK, FftDirection::Forward);
        Self {
            mixer: Mixer::new(-offset_hz, rate_hz),
            mixed: Default::default(),
            resampler: (rate_hz != band_hz).then(|| ComplexResampler::new(rate_hz, band_hz, passband)),
            multiple,
            covered_hz: (-rate_hz / 2.0 - offset_hz).max(-reach_hz) as f32
                ..(rate_hz / 2.0 - offset_hz).min(reach_hz) as f32,
            samples: vec![Complex32::ZERO; multiple * MARGIN],
            spectrum: vec![Complex32::ZERO; fft.len()],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            guard: ChannelGuard::new(),
            spare: Vec::new(),
        }
    }

    /// The part of what was wanted that the samples reach, from the nominal frequency.
    pub fn covered_hz(&self) -> Range<f32> {
        self.covered_hz.clone()
    }

    pub fn push(&mut self, iq: &[[f32; 2]]) {
        self.mixer.process(iq, &mut self.mixed);
        let parts = match &mut self.resampler {
            Some(resampler) => resampler.process_parts(&self.mixed),
            None => self.mixed.each_ref().map(Vec::as_slice),
        };
        let start = self.samples.len();
        self.samples.resize(start + parts[0].len(), Complex32::ZERO);
        join_scaled(parts, 1.0 / self.spectrum.len() as f32, &mut self.samples[start..]);
    }

    /// Inserts zeros for lost samples. They count as holes in the blocks that they fall in.
    pub fn skip(&mut self, seconds: f64) {
        let count = (seconds * self.multiple as f64 * NARROW_IQ_RATE_HZ).round() as usize;
        self.samples.extend(std::iter::repeat_n(Complex32::ZERO, count));
    }

    /// Blanks and transforms the next block, once all of its samples have come. The channel at `guarded_hz` is also kept
    /// clear of longer bursts.
    pub fn next_block(&mut self, guarded_hz: Option<f32>) -> Option<BandBlock> {
        let length = self.spectrum.len();
        let powers = blanker::cell_powers(self.samples.get(..length)?);
        let mut holes: Vec<usize> = (0..powers.len()).filter(|&cell| powers[cell] == 0.0).collect();
        let (covered, mut bins) = (bins_in(&self.covered_hz), Vec::new());
        // Each retune is followed by several blocks of nothing.
        if holes.len() < powers.len() {
            let reach = (BLANKER_REACH_SECONDS * self.multiple as f64 * NARROW_IQ_RATE_HZ) as usize / CELL;
            let bursts = blanker::find_bursts(&powers, reach);
            holes.extend(self.transform_blanked_if_better(bursts));
            match guarded_hz {
                Some(offset_hz) => self.guard_channel(offset_hz, &powers, &mut holes),
                None => self.guard.release(),
            }
            let lowest = covered.start.rem_euclid(length as i32) as usize;
            bins = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(covered.len()));
            bins.clear();
            bins.extend(&self.spectrum[lowest..length.min(lowest + covered.len())]);
            bins.extend(&self.spectrum[..covered.len() - bins.len()]);
        }
        let mut kept = vec![1.0; BLOCK / CELL];
        holes.iter().for_each(|cell| {
            kept[cell / self.multiple] = (kept[cell / self.multiple] - 1.0 / self.multiple as f32).max(0.0)
        });
        self.samples.drain(..self.multiple * HOP);
        Some(BandBlock { bins, first_bin: covered.start, kept })
    }

    /// Gives a block's buffer back, to be used again.
    pub fn recycle(&mut self, block: BandBlock) {
        self.spare.extend(Some(block.bins).filter(|bins| bins.capacity() > 0));
    }

    /// Transforms a block without its `bursts`, and returns those that were blanked.
    ///
    /// A strong neighbour whose envelope is not constant trips any blanker, and the holes then splatter it over the
    /// band. So the block is transformed unblanked too, and whichever has the lower floor is kept.
    fn transform_blanked_if_better(&mut self, bursts: Vec<usize>) -> Vec<usize> {
        let share = bursts.len() as f32 / (self.spectrum.len() / CELL) as f32;
        if share < HARMLESS_SHARE {
            self.transform(&bursts);
            return bursts;
        }
        self.transform(&[]);
        let whole_floor = self.floor();
        self.transform(&bursts);
        if self.floor() < whole_floor * (1.0 - share) {
            return bursts;
        }
        self.transform(&[]);
        Vec::new()
    }

    /// The median power of the spectrum's covered bins.
    fn floor(&self) -> f32 {
        let covered = bins_in(&self.covered_hz);
        let indices = covered.clone().step_by(covered.len() / FLOOR_SAMPLES + 1);
        median(indices.map(|index| self.spectrum[index.rem_euclid(self.spectrum.len() as i32) as usize].norm_sqr()))
    }

    /// Adds the bursts on a channel to a block's `holes`, and if there are any, transforms it again without them.
    fn guard_channel(&mut self, offset_hz: f32, powers: &[f32], holes: &mut Vec<usize>) {
        let bursts = self.guard.find_bursts(&self.spectrum, powers, offset_hz);
        if bursts.is_empty() {
            return;
        }
        holes.extend(bursts.into_iter().flat_map(|cell| cell * self.multiple..(cell + 1) * self.multiple));
        holes.sort_unstable();
        holes.dedup();
        self.transform(holes);
    }

    /// Makes the spectrum that of the next block, with some cells blanked.
    fn transform(&mut self, blanked: &[usize]) {
        self.spectrum.copy_from_slice(&self.samples[..self.multiple * BLOCK]);
        blanker::zero(&mut self.spectrum, blanked);
        taper(&mut self.spectrum, self.multiple * TAPER);
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
    }
}

vectorised! {
    fn join_scaled(parts: [&[f32]; 2], scale: f32, samples: &mut [Complex32]) {
        for (sample, (re, im)) in samples.iter_mut().zip(parts[0].iter().zip(parts[1])) {
            *sample = Complex32::new(re * scale, im * scale);
        }
    }
}

/// The least multiple that holds what is wanted, or else all the samples have. A whole ratio to their rate is
/// preferred, since it is much the cheapest.
fn multiple_for(rate_hz: f64, reach_hz: f64) -> usize {
    let least_hz = (2.0 * reach_hz / FLAT_SHARE).max(LEAST_BLANKING_RATE_HZ).min(rate_hz);
    let mut enough = MULTIPLES.into_iter().filter(|&multiple| multiple as f64 * NARROW_IQ_RATE_HZ >= least_hz);
    let whole = enough.clone().find(|&multiple| rate_hz % (multiple as f64 * NARROW_IQ_RATE_HZ) == 0.0);
    whole.or(enough.next()).unwrap_or(MULTIPLES[MULTIPLES.len() - 1])
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::dsp::argmax;
    use crate::simulate::Noise;

    fn second_block(mut band: Band, rate_hz: f64, mut sample: impl FnMut(f64) -> Complex32) -> BandBlock {
        let iq: Vec<[f32; 2]> =
            (0..rate_hz as usize / 2).map(|index| sample(index as f64 / rate_hz)).map(|z| [z.re, z.im]).collect();
        band.push(&iq);
        band.next_block(None).and_then(|_| band.next_block(None)).unwrap()
    }

    #[test]
    fn a_tone_lands_in_its_bin_with_its_amplitude_at_any_rate() {
        for (rate_hz, offset_hz, bin) in
            [(240e3, -60e3, -9000), (250e3, -62.5e3, 9000), (960e3, 2e5, 1), (44_100.0, 0.0, -3000)]
        {
            let hz = offset_hz + f64::from(bin) * f64::from(BIN_HZ);
            let band = Band::new(rate_hz, offset_hz, 62e3);
            let covered = bins_in(&band.covered_hz());
            let block = second_block(band, rate_hz, |seconds| Complex32::cis((TAU * (hz * seconds).fract()) as f32));
            let (peak, amplitude) = argmax(covered, |index| block.bins(index..index + 1)[0].norm()).unwrap();
            assert!(
                peak == bin && (amplitude - (1.0 - TAPER as f32 / BLOCK as f32)).abs() < 0.01,
                "{rate_hz}: {peak}, {amplitude}"
            );
        }
    }

    #[test]
    fn a_neighbour_with_a_peaky_envelope_is_not_blanked() {
        let mut noise = Noise::new(1);
        // Eight carriers 500 Hz apart, which peak together every 2 ms.
        let comb = |seconds: f64| {
            (0..8)
                .map(|line| Complex32::cis((TAU * (f64::from(line) * 500.0 * seconds).fract()) as f32))
                .sum::<Complex32>()
        };
        let block = second_block(Band::new(240e3, 0.0, 62e3), 240e3, |seconds| noise.sample() + comb(seconds) * 30.0);
        assert!(block.kept.iter().all(|&kept| kept == 1.0));
    }
}
