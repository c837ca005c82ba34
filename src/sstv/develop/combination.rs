//! Filters the weighted mean of several receptions of one picture.
//!
//! The mean of the unfiltered pictures has less noise than any of them, but only the narrow band that each was
//! read through. The filtered pictures have more detail, from feedback. So their mean is the guess, and the
//! unfiltered mean measures that guess's error.

use std::f32::consts::TAU;

use super::blocks::Overlap;
use super::junk::Junk;
use super::noise::{self, Conditions, RowNoise};
use super::reading::Reading;
use super::{denoise, is_noisy, render};
use crate::dsp::{mean, median, phasor, ramp};
use crate::sstv::colour::planes_of;
use crate::sstv::mode::Colour;
use crate::sstv::plane::Plane;
use crate::sstv::tone_filter::{ClearBand, ToneFilter};
use crate::sstv::{Levels, Mode};

/// How many pixels to each side the first reading's filter is taken to blur.
const BLUR_REACH: usize = 16;
/// This much of each end of a scan holds some of the neighbouring tones, which the guess knows nothing of.
const EDGE_SECONDS: f32 = 0.0014;
/// A row with these shares of the usual signal-to-noise ratio is trusted not at all, and fully. In a fade the
/// unfiltered rows are full of clicks, which the filtered ones have already lost.
const FADED_SHARES: (f32, f32) = (0.1, 0.4);
/// How much of the luma's and the chroma's noise power reaches red, green and blue.
const LUMA_TO_RGB: f32 = 1.36;
const CHROMA_TO_RGB: [f32; 3] = [2.5, 0.8, 4.1];

/// Several receptions, averaged with the same weights before and after each was filtered.
#[derive(Clone, Copy)]
pub(crate) struct Combination<'a> {
    pub mode: &'a Mode,
    pub unfiltered_rgb: &'a [u8],
    pub filtered_rgb: &'a [u8],
    /// Each row's total signal-to-noise ratio, or `None` if it never came.
    pub row_snr: &'a [Option<f32>],
    pub receptions: usize,
}

impl Combination<'_> {
    pub fn denoise(self) -> Vec<u8> {
        let mode = self.mode;
        let planes = |rgb: &[u8]| planes_of(mode, rgb, Levels::Studio);
        let measured = planes(self.unfiltered_rgb);
        if !is_noisy(self.row_snr, &measured) {
            return self.unfiltered_rgb.to_vec();
        }
        let per_plane = |plane| {
            let conditions = |shared: &[Option<f32>]| {
                let snr = mean(shared.iter().copied().collect::<Option<Vec<_>>>()?);
                let filter = ToneFilter::for_picture(mode, 0.0, snr / self.receptions as f32, ClearBand::WIDEST);
                Some((filter, noise::of_first_reading(Conditions { mode, plane, snr, junk: &Junk::default(), filter })))
            };
            self.row_snr.chunks(mode.height() / mode.plane_rows(plane)).map(conditions).map(Option::unzip).unzip()
        };
        let (filters, noise): (Vec<Vec<_>>, Vec<Vec<_>>) = (0..mode.planes()).map(per_plane).unzip();

        let guess = planes(self.filtered_rgb);
        let blurred: Vec<Plane> =
            (0..guess.len()).map(|plane| blur(&guess[plane], mode.pixel_rate_hz(plane), &filters[plane])).collect();
        let mut expected = render::paint(mode, &blurred, Levels::Studio, self.row_snr);
        self.add_clipping_bias(&mut expected, &noise);
        let usual_snr = median(self.row_snr.iter().flatten().copied());
        let correct = |(plane, (mut error, expected)): (usize, (Plane, Plane))| {
            error.codes.iter_mut().zip(expected.codes).for_each(|(code, expected)| *code -= expected);
            let edge = (EDGE_SECONDS * mode.pixel_rate_hz(plane)) as usize;
            let sharing = mode.height() / error.height();
            for (row, snr) in error.codes.chunks_exact_mut(mode.width()).zip(self.row_snr.iter().step_by(sharing)) {
                let trust = ramp(snr.unwrap_or(0.0) / usual_snr, FADED_SHARES.0, FADED_SHARES.1);
                row.iter_mut().for_each(|code| *code *= trust);
                row[..edge].fill(0.0);
                row[mode.width() - edge..].fill(0.0);
            }
            // Outside the filter's band the error is not measured, and would only build up from pass to pass.
            let mut corrected = blur(&error, mode.pixel_rate_hz(plane), &filters[plane]);
            corrected.codes.iter_mut().zip(&guess[plane].codes).for_each(|(code, guess)| *code += guess);
            corrected
        };
        let corrected = measured.into_iter().zip(planes(&expected)).enumerate().map(correct).collect();

        let reading = Reading::new(mode.colour, corrected, noise);
        let estimate = denoise::improve(&reading, &guess, Overlap::Dense);
        render::paint(mode, &denoise::finish(&reading, &estimate), Levels::Studio, self.row_snr)
    }

    /// Noise that is clipped at black or white makes the mean of many pictures greyer than the truth.
    fn add_clipping_bias(self, rgb: &mut [u8], noise: &[Vec<Option<RowNoise>>]) {
        let mode = self.mode;
        for (row, pixels) in rgb.chunks_exact_mut(mode.width() * 3).enumerate() {
            let variance = |plane: usize| {
                noise[plane][row * noise[plane].len() / mode.height()].map_or(0.0, |noise| noise[0])
                    * self.receptions as f32
            };
            let deviations = [0, 1, 2].map(|channel| {
                match mode.colour {
                    Colour::Rgb => variance(channel),
                    Colour::Grey => LUMA_TO_RGB * variance(0),
                    Colour::YCbCr => LUMA_TO_RGB * variance(0) + CHROMA_TO_RGB[channel] * variance(1),
                }
                .sqrt()
                .max(0.1)
            });
            for (byte, deviation) in pixels.iter_mut().zip(deviations.iter().cycle()) {
                // The mean of what Gaussian noise carries past a limit, to within 0.02 deviations.
                let overshoot = |room: f32| 0.4 * deviation * (1.0 - room / deviation / 3.0).max(0.0).powi(4);
                let value = f32::from(*byte);
                *byte = (value + overshoot(value) - overshoot(255.0 - value) + 0.5) as u8;
            }
        }
    }
}

/// What the first reading would have made of `plane`, with the given filter in each row.
fn blur(plane: &Plane, pixel_rate_hz: f32, filters: &[Option<ToneFilter>]) -> Plane {
    const STEPS: usize = 2 * BLUR_REACH;
    let mut blurred = plane.clone();
    for (row, filter) in filters.iter().enumerate().filter_map(|(row, filter)| Some((row, (*filter)?))) {
        let cycles: [f32; STEPS] = std::array::from_fn(|step| (step as f32 + 0.5) / (2 * STEPS) as f32);
        let gains = cycles.map(|cycles| filter.modulation_gain(cycles * pixel_rate_hz));
        let tap = |index: usize| {
            mean((0..STEPS).map(|step| gains[step] * phasor(TAU * cycles[step] * index.abs_diff(BLUR_REACH) as f32).re))
        };
        let taps: Vec<f32> = (0..=2 * BLUR_REACH).map(tap).collect();
        let total: f32 = taps.iter().sum();
        let codes = plane.row(row);
        let padded = [&[codes[0]; BLUR_REACH], codes, &[codes[codes.len() - 1]; BLUR_REACH]].concat();
        let out = blurred.row_mut(row);
        out.fill(0.0);
        for (index, tap) in taps.iter().enumerate() {
            out.iter_mut().zip(&padded[index..]).for_each(|(out, code)| *out += code * (tap / total));
        }
    }
    blurred
}
