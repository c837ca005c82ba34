//! Turns planes into pixels, on the right scale.

use super::quality::RowSnr;
use crate::dsp::mean;
use crate::sstv::colour::{NEUTRAL, STUDIO_BLACK, STUDIO_WHITE, paint_row};
use crate::sstv::mode::Colour;
use crate::sstv::plane::Plane;
use crate::sstv::{Levels, Mode};

/// Luma is judged in cells of this many pixels, which ringing and noise do not carry out of range.
const CELL_WIDTH: usize = 16;
const CELL_HEIGHT: usize = 4;
/// How far beyond studio range a cell must be, in codes and in deviations of its noise.
const MARGIN_CODES: f32 = 5.0;
const MARGIN_PER_NOISE: f32 = 12.0;
/// Full range ends at most 20 codes beyond studio range. A cell that is this much further out than the margin is interference.
const MOST_BEYOND_CODES: f32 = 22.0;
/// Rows weaker than this are not judged.
const LEAST_SNR: f32 = 4.0;
/// The share of cells out of range that proves a full-range sender.
const FULL_RANGE_SHARE: f32 = 0.004;

/// Sharpening grows by this much for each pixel of the filter's blur. Found by trial.
const SHARPENING_PER_PIXEL: f32 = 0.075;
/// No filter is narrower, and a picture with no lines has none.
const LEAST_HALF_WIDTH_HZ: f32 = 500.0;
/// Theory gives a twelfth, and a radio's audio filter takes a little more.
const MOST_SHARPENING: f32 = 0.12;
/// A row lies a quarter of a chroma row from its chroma, and the slope is measured across two.
const CHROMA_SLOPE_SHARE: f32 = 0.25 / 2.0;

/// Studio range, unless flat areas are blacker than its black or whiter than its white.
pub(super) fn detect_levels(luma: &Plane, snr: &[Option<f32>]) -> Levels {
    let (mut cells, mut outside) = (0, 0);
    for (band, snr) in luma.codes.chunks_exact(luma.width * CELL_HEIGHT).zip(snr.chunks_exact(CELL_HEIGHT)) {
        let weakest = snr.iter().map(|snr| snr.unwrap_or(0.0)).fold(f32::MAX, f32::min);
        if weakest < LEAST_SNR {
            continue;
        }
        let margin = MARGIN_CODES + MARGIN_PER_NOISE / weakest.sqrt();
        // The cells at the sides are left out, since a timing error puts the sync pulse in them.
        for left in (CELL_WIDTH..luma.width - CELL_WIDTH).step_by(CELL_WIDTH) {
            let level = mean(band.chunks_exact(luma.width).flat_map(|row| &row[left..left + CELL_WIDTH]).copied());
            let beyond = (STUDIO_BLACK - level).max(level - STUDIO_WHITE);
            cells += 1;
            outside += usize::from((margin..margin + MOST_BEYOND_CODES).contains(&beyond));
        }
    }
    if outside as f32 > FULL_RANGE_SHARE * cells as f32 { Levels::Full } else { Levels::Studio }
}

/// Whether each row of the picture came, as its signal-to-noise ratio. A row needs its luma, or all three colours.
pub(super) fn picture_rows(mode: &Mode, snr: &RowSnr) -> Vec<Option<f32>> {
    let needed = &snr[..if mode.colour == Colour::Rgb { 3 } else { 1 }];
    let row = |row: usize| {
        let noise: Option<f32> =
            needed.iter().map(|plane| plane[row * plane.len() / mode.height()].map(f32::recip)).sum();
        noise.map(|noise| needed.len() as f32 / noise)
    };
    (0..mode.height()).map(row).collect()
}

/// Aperture correction, with a three-tap filter. It makes up for the softening that comes
/// from sending each pixel as a steady tone and reading it as a mean.
/// Over all frequencies the two cancel, so the loss is greater the fewer of them the filter passed.
pub(super) fn sharpen(mode: &Mode, planes: &[Plane], half_width_hz: f32) -> Vec<Plane> {
    let sharpened = |(index, plane): (usize, &Plane)| {
        let blur_pixels = mode.pixel_rate_hz(index) / half_width_hz.max(LEAST_HALF_WIDTH_HZ);
        let amount = (SHARPENING_PER_PIXEL * blur_pixels).min(MOST_SHARPENING);
        let mut sharp = plane.clone();
        for (sharp, row) in sharp.codes.chunks_exact_mut(plane.width).zip(plane.codes.chunks_exact(plane.width)) {
            for ((sharp, left), right) in sharp[1..].iter_mut().zip(row).zip(&row[2..]) {
                *sharp += amount * (2.0 * *sharp - left - right);
            }
        }
        sharp
    };
    planes.iter().enumerate().map(sharpened).collect()
}

/// The picture's pixels. Rows that never came are grey.
pub(super) fn paint(mode: &Mode, planes: &[Plane], levels: Levels, rows: &[Option<f32>]) -> Vec<u8> {
    let mut rgb = vec![NEUTRAL as u8; mode.width() * mode.height() * 3];
    let mut codes = [(); 3].map(|()| vec![0.0; mode.width()]);
    for (row, rgb) in rgb.chunks_exact_mut(mode.width() * 3).enumerate().filter(|&(row, _)| rows[row].is_some()) {
        for (plane, codes) in planes.iter().zip(&mut codes) {
            let own = row * plane.height() / mode.height();
            codes.copy_from_slice(plane.row(own));
            if plane.height() < planes[0].height() {
                // Two rows share this chroma as their mean. Its slope tells each which way it differs.
                let (above, below) = (plane.row(own.saturating_sub(1)), plane.row((own + 1).min(plane.height() - 1)));
                let share = if row % 2 == 0 { -CHROMA_SLOPE_SHARE } else { CHROMA_SLOPE_SHARE };
                codes
                    .iter_mut()
                    .zip(above.iter().zip(below))
                    .for_each(|(code, (above, below))| *code += share * (below - above));
            }
        }
        paint_row(mode.colour, levels, codes.each_ref().map(Vec::as_slice), rgb);
    }
    rgb
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_codes_between_the_two_ranges_prove_full_range() {
        let levels = |code: f32| detect_levels(&Plane::filled(320, 8, code), &[Some(1e4); 8]);
        assert_eq!([16.0, 235.0, -60.0].map(levels), [Levels::Studio; 3]);
        assert_eq!([0.0, 255.0].map(levels), [Levels::Full; 2]);
    }

    #[test]
    fn sharpening_keeps_a_ramp_and_lifts_the_finest_detail_by_its_stated_gain() {
        let sharp = |codes: Vec<f32>| sharpen(Mode::PD120, &[Plane { width: 3, codes }], 1000.0)[0].codes[1];
        assert_eq!(sharp(vec![10.0, 20.0, 30.0]), 20.0);
        assert_eq!(sharp(vec![-1.0, 1.0, -1.0]), 1.0 + 4.0 * MOST_SHARPENING);
    }
}
