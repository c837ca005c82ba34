//! Fine measurements of one sync pulse: its pitch, its time and its noise.

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::dsp::{History, Observation, argmax, correlate, mean, peak_offset, phasor};
use crate::sstv::mode::{SyncPulse, Tone, ToneRange};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{RATE_HZ, SAMPLES_PER_MS};

/// Room on each side of the pulse for its porch and for the search.
const ROOM_MS: f64 = 8.0;
/// The edges are timed through a wide filter, which keeps them sharp. The pitch and noise are measured through
/// a narrow one, which keeps the neighbouring pixels out.
const WIDE_HALF_WIDTH_HZ: f32 = 2000.0;
const NARROW_HALF_WIDTH_HZ: f32 = 800.0;
/// Only this much of the pulse's end is matched, since a tuning error turns the rest out of phase.
const MATCHED_MS: f64 = 9.5;
/// A sender with no porch may have a shorter pulse than the mode's too, so only this much of that is matched. Its first
/// pixels are not quite one tone, and can move the match by a good part of a cycle, which is the second.
const PORCHLESS_MATCHED_MS: f64 = 4.0;
const PIXELS_DEVIATION_MS: f64 = 0.4;
/// A filter blurs the pulse into the unknown pixels beside it for this long.
const BLUR_MS: f64 = 0.2;
/// The tone after a pulse is measured from the first of these times after it to the last, as the phase gained by the
/// samples up to the second. It is not black if it is this many standard deviations higher, and the last
/// on top.
const FIRST_PIXELS_MS: [f64; 3] = [0.4, 1.1, 1.7];
const CLEAR_DEVIATIONS: f32 = 3.0;
const LEAST_RISE_HZ: f32 = 30.0;
/// No measurement is better than this, since the pixels nearby disturb it.
const LEAST_DEVIATION_MS: f64 = 0.012;
const LEAST_DEVIATION_HZ: f64 = 1.5;
/// The pulse's noise is measured this far in from each end, past the narrow filter's ringing, and its power this far.
const NOISE_TRIM_MS: f64 = 1.3;
const POWER_TRIM_MS: f64 = 1.0;
/// No more than this share of a short pulse is trimmed from each end.
const MOST_TRIM_SHARE: f64 = 0.3;
/// A pulse is never taken to be cleaner than this, 70 dB.
const LEAST_NOISE_RATIO: f32 = 1e-7;
/// However short the pulse, its variance is taken to have this many degrees of freedom.
const LEAST_DEGREES_OF_FREEDOM: f32 = 0.5;

/// The audio round one pulse.
pub(super) struct PulseAudio {
    pulse: SyncPulse,
    band: ToneRange,
    first_ms: f64,
    /// Both are shifted down by `centre_hz`.
    wide: Vec<Complex32>,
    narrow: Vec<Complex32>,
    centre_hz: f32,
}

impl PulseAudio {
    pub fn subcarrier(pulse: SyncPulse) -> Subcarrier {
        Subcarrier::new(pulse.ms + 2.0 * ROOM_MS)
    }

    pub fn new(
        subcarrier: &mut Subcarrier,
        audio: &History<f32>,
        pulse: SyncPulse,
        band: ToneRange,
        at_ms: f64,
        offset_hz: f32,
    ) -> Self {
        subcarrier.load(audio, at_ms - ROOM_MS);
        let first_ms = subcarrier.time_ms(0.0);
        let sync_hz = band.sync_hz as f32 + offset_hz;
        let wide = subcarrier.tone(ToneFilter::new(sync_hz, WIDE_HALF_WIDTH_HZ)).samples.to_vec();
        let narrow = subcarrier.tone(ToneFilter::new(sync_hz, NARROW_HALF_WIDTH_HZ));
        Self { pulse, band, first_ms, wide, narrow: narrow.samples.to_vec(), centre_hz: narrow.centre_hz }
    }

    /// The noise in one hertz over the signal, from how much the pulse's amplitude varies. Noise moves the
    /// amplitude as much as the phase, and errors of pitch and timing do not move it at all.
    pub fn noise_per_hz(&self, at_ms: f64) -> f32 {
        let inside = self.inside(at_ms, NOISE_TRIM_MS);
        let level = mean(inside.iter().map(|z| z.norm_sqr().sqrt()));
        let variance = mean(inside.iter().map(|z| (z.norm_sqr().sqrt() - level).powi(2)));
        let width_hz = ToneFilter::new(self.centre_hz, NARROW_HALF_WIDTH_HZ).noise_width_hz();
        // Bessel's correction: taking out the mean took one of the few independent samples with it.
        let independent = inside.len() as f32 * width_hz / RATE_HZ as f32;
        let ratio = 2.0 * variance * independent / (independent - 1.0).max(LEAST_DEGREES_OF_FREEDOM) / (level * level);
        (if ratio.is_finite() { ratio.max(LEAST_NOISE_RATIO) } else { 1.0 }) / width_hz
    }

    /// The tuning error, from the phase gained between the pulse's first third and its last.
    pub fn offset_hz(&self, at_ms: f64, near_hz: f32, trim_ms: f64, noise_per_hz: f32) -> Observation {
        let inside = self.inside(at_ms, trim_ms);
        let step = self.radians_per_sample(self.band.sync_hz, near_hz);
        let third = inside.len().div_ceil(3);
        let sum = |first: usize| -> Complex32 {
            (first..first + third).map(|index| inside[index] * phasor(-step * index as f32)).sum()
        };
        let (first, middle, last) = (sum(0), sum((inside.len() - third) / 2), sum(inside.len() - third));
        let radians = (middle * first.conj()).arg() + (last * middle.conj()).arg();
        let [each_seconds, apart_seconds] =
            [third, (inside.len() - third).max(1)].map(|samples| samples as f64 / RATE_HZ);
        let hz_per_radian = 1.0 / (std::f64::consts::TAU * apart_seconds);
        let variance = f64::from(noise_per_hz) / each_seconds * hz_per_radian.powi(2);
        Observation {
            value: f64::from(near_hz) + f64::from(radians) * hz_per_radian,
            variance: variance + LEAST_DEVIATION_HZ.powi(2),
        }
    }

    /// The tone that follows the pulse, if it is clearly higher than black and so no porch.
    pub fn first_pixels(&self, at_ms: f64, offset_hz: f32, noise_per_hz: f32) -> Option<Tone> {
        let [start, middle, end] = FIRST_PIXELS_MS.map(|ms| self.index(at_ms + self.pulse.ms + ms));
        let turn: Complex32 =
            self.wide[start..middle].iter().zip(&self.wide[start + end - middle..]).map(|(a, b)| b * a.conj()).sum();
        // The phase is unambiguous over the range of the picture tones, about their middle.
        let (lag, centre_hz) = ((end - middle) as f32, self.band.centre_hz());
        let hz_per_radian = RATE_HZ as f32 / TAU / lag;
        let hz = centre_hz
            + f64::from((turn * phasor(-self.radians_per_sample(centre_hz, offset_hz) * lag)).arg() * hz_per_radian);
        let deviation_hz = (noise_per_hz * RATE_HZ as f32 / (middle - start) as f32).sqrt() * hz_per_radian;
        (hz > self.band.black_hz + f64::from(CLEAR_DEVIATIONS * deviation_hz + LEAST_RISE_HZ))
            .then_some(Tone { hz, ms: FIRST_PIXELS_MS[2] })
    }

    /// The pulse's start, by a matched filter for the pulse and its porch together, or the `pixels` that stand in for
    /// that. Their phases meet at the edge between them, which times that edge far better than the step in pitch does.
    pub fn start_ms(
        &self,
        near_ms: f64,
        reach_ms: f64,
        pixels: Option<Tone>,
        offset_hz: f32,
        noise_per_hz: f32,
    ) -> Observation {
        let porch = pixels.or(self.pulse.porch);
        let (matched_ms, least_deviation_ms) = if pixels.is_some() {
            (PORCHLESS_MATCHED_MS, PIXELS_DEVIATION_MS)
        } else {
            (MATCHED_MS, LEAST_DEVIATION_MS)
        };
        let samples = |ms: f64| (ms * SAMPLES_PER_MS).round() as usize;
        let blur_ms = if porch.is_some() { BLUR_MS } else { 0.0 };
        let (pulse_ms, porch_ms) =
            ((self.pulse.ms - blur_ms).min(matched_ms), porch.map_or(0.0, |porch| porch.ms - blur_ms));
        let porch_hz = porch.map_or(self.band.black_hz, |porch| porch.hz);
        let wave = |hz: f64, from_edge: f32| phasor(-self.radians_per_sample(hz, offset_hz) * from_edge);
        let before = (0..samples(pulse_ms)).rev().map(|index| wave(self.band.sync_hz, -0.5 - index as f32));
        let template: Vec<Complex32> =
            before.chain((0..samples(porch_ms)).map(|index| wave(porch_hz, 0.5 + index as f32))).collect();

        // Limiting, as far as the noise allows, keeps a louder tone from drawing the match toward itself.
        let power = mean(self.inside(near_ms, POWER_TRIM_MS).iter().map(Complex32::norm_sqr));
        let softness = power * (2.0 * (2.0 * WIDE_HALF_WIDTH_HZ) * noise_per_hz) + f32::MIN_POSITIVE;
        let limited: Vec<Complex32> = self.wide.iter().map(|z| z / (z.norm_sqr() + softness).sqrt()).collect();
        let fit = |edge: usize| correlate(&limited[edge - samples(pulse_ms)..], &template).norm_sqr();
        let near = self.index(near_ms + self.pulse.ms);
        let (edge, _) = argmax(near - samples(reach_ms)..=near + samples(reach_ms), fit).unwrap_or((near, 0.0));
        let edge = edge as f64 - 0.5 + f64::from(peak_offset([edge - 1, edge, edge + 1].map(fit)));

        // The Cramér-Rao bound on a tone's phase is the noise density over twice its energy, for the pulse and for the porch.
        let phase_variance = f64::from(noise_per_hz) * (1000.0 / 2.0) * (1.0 / pulse_ms + 1.0 / porch_ms.max(BLUR_MS));
        let ms_per_radian = 1000.0 / (std::f64::consts::TAU * (porch_hz - self.band.sync_hz));
        let variance = phase_variance * ms_per_radian.powi(2) + least_deviation_ms.powi(2);
        Observation { value: self.first_ms + edge / SAMPLES_PER_MS - self.pulse.ms, variance }
    }

    fn radians_per_sample(&self, hz: f64, offset_hz: f32) -> f32 {
        TAU * (hz as f32 + offset_hz - self.centre_hz) / RATE_HZ as f32
    }

    /// The sample nearest to a moment, kept far enough from the ends for any search.
    fn index(&self, ms: f64) -> usize {
        let room = (ROOM_MS + MATCHED_MS / 2.0) as usize * SAMPLES_PER_MS as usize;
        (((ms - self.first_ms) * SAMPLES_PER_MS).round() as usize).clamp(room, self.wide.len() - room)
    }

    fn inside(&self, at_ms: f64, trim_ms: f64) -> &[Complex32] {
        let trim_ms = trim_ms.min(MOST_TRIM_SHARE * self.pulse.ms);
        let first = self.index(at_ms + trim_ms).min(self.narrow.len() - (self.pulse.ms * SAMPLES_PER_MS) as usize);
        &self.narrow[first..][..((self.pulse.ms - 2.0 * trim_ms) * SAMPLES_PER_MS) as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::SNR_BANDWIDTH_HZ;
    use crate::sstv::marked_audio::Mark;
    use crate::sstv::testing::{flat_capture, root_mean_square};

    #[test]
    fn pitch_and_time_scatter_as_much_as_their_stated_variances_and_the_noise_is_the_true_one() {
        let (marked, noise_per_hz) = (flat_capture(1900.0, 30.0), 1.0 / 30.0 / SNR_BANDWIDTH_HZ);
        let (pulse, band) = (marked.mode.sync().unwrap(), marked.mode.band);
        let mut subcarrier = PulseAudio::subcarrier(pulse);
        let measure = |mark: &Mark| {
            let audio = PulseAudio::new(&mut subcarrier, &marked.audio, pulse, band, mark.at_ms + 0.4, 0.0);
            let deviations = |got: Observation, due: f64| ((got.value - due) / got.variance.sqrt()) as f32;
            [
                deviations(audio.offset_hz(mark.at_ms, 20.0, 1.0, noise_per_hz), 0.0),
                deviations(audio.start_ms(mark.at_ms + 0.4, 1.0, None, 0.0, noise_per_hz), mark.at_ms),
                (audio.noise_per_hz(mark.at_ms) / noise_per_hz).sqrt(),
            ]
        };
        let measures: Vec<[f32; 3]> = marked.marks.iter().map(measure).collect();
        let ratios = [0, 1, 2].map(|kind| root_mean_square(measures.iter().map(|all| all[kind])));
        assert!(ratios.iter().all(|ratio| (0.7..1.4).contains(ratio)), "{ratios:?}");
    }
}
