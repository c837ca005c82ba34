//! Between a mode's planes and RGB pixels, by ITU-R BT.601.

use super::mode::Colour;
use super::plane::Plane;
use super::{Levels, Mode};
use crate::dsp::vectorised;

/// Neutral chroma, and the grey of a row that never came.
pub(crate) const NEUTRAL: f32 = 128.0;
pub(crate) const STUDIO_BLACK: f32 = 16.0;
pub(crate) const STUDIO_WHITE: f32 = 235.0;
const STUDIO_CHROMA_SPAN: f32 = 224.0;

const RED_WEIGHT: f32 = 0.299;
const BLUE_WEIGHT: f32 = 0.114;
const GREEN_WEIGHT: f32 = 1.0 - RED_WEIGHT - BLUE_WEIGHT;
/// What B-Y and R-Y are divided by, so that each spans the same range as luma.
const BLUE_SPAN: f32 = 2.0 * (1.0 - BLUE_WEIGHT);
const RED_SPAN: f32 = 2.0 * (1.0 - RED_WEIGHT);

pub(crate) fn luma([red, green, blue]: [f32; 3]) -> f32 {
    RED_WEIGHT * red + GREEN_WEIGHT * green + BLUE_WEIGHT * blue
}

impl Levels {
    /// The code of black, and how many codes of luma and of chroma make one step of a pixel's byte.
    fn scale(self) -> (f32, f32, f32) {
        match self {
            Self::Studio => (STUDIO_BLACK, (STUDIO_WHITE - STUDIO_BLACK) / 255.0, STUDIO_CHROMA_SPAN / 255.0),
            Self::Full => (0.0, 1.0, 1.0),
        }
    }
}

/// The planes that a sender makes of a picture at the mode's size. Rows that share a scan are averaged.
pub(crate) fn planes_of(mode: &Mode, rgb: &[u8], levels: Levels) -> Vec<Plane> {
    let (black, luma_gain, chroma_gain) = levels.scale();
    let code = |pixel: [f32; 3], plane: usize| match (mode.colour, plane) {
        (Colour::Rgb, _) => pixel[plane],
        (_, 0) => black + luma(pixel) * luma_gain,
        (_, 1) => NEUTRAL + (pixel[2] - luma(pixel)) / BLUE_SPAN * chroma_gain,
        _ => NEUTRAL + (pixel[0] - luma(pixel)) / RED_SPAN * chroma_gain,
    };
    let plane = |index| {
        let codes = rgb.as_chunks::<3>().0.iter().map(|pixel| code(pixel.map(f32::from), index)).collect();
        Plane { width: mode.width(), codes }.with_rows_merged_to(mode.plane_rows(index))
    };
    (0..mode.planes()).map(plane).collect()
}

vectorised! {
    /// Turns one row of each plane into pixels. A grey mode reads only the first.
    pub(crate) fn paint_row(colour: Colour, levels: Levels, rows: [&[f32]; 3], rgb: &mut [u8]) {
        let (black, luma_gain, chroma_gain) = levels.scale();
        let codes = rows[0].iter().zip(rows[1]).zip(rows[2]);
        for (pixel, ((&first, &second), &third)) in rgb.as_chunks_mut::<3>().0.iter_mut().zip(codes) {
            let luma = (first - black) * (1.0 / luma_gain);
            let blue = (second - NEUTRAL) * (BLUE_SPAN / chroma_gain);
            let red = (third - NEUTRAL) * (RED_SPAN / chroma_gain);
            let green = -(RED_WEIGHT * red + BLUE_WEIGHT * blue) * (1.0 / GREEN_WEIGHT);
            let values = match colour {
                Colour::Rgb => [first, second, third],
                Colour::Grey => [luma; 3],
                Colour::YCbCr => [luma + red, luma + green, luma + blue],
            };
            *pixel = [(values[0] + 0.5) as u8, (values[1] + 0.5) as u8, (values[2] + 0.5) as u8];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn red_has_its_published_codes_and_is_painted_back() {
        for (levels, due) in [(Levels::Studio, [81.0, 90.0, 240.0]), (Levels::Full, [76.0, 85.0, 255.0])] {
            let planes = planes_of(Mode::ROBOT36, &[255, 0, 0].repeat(320 * 240), levels);
            assert!(planes.iter().zip(due).all(|(plane, due)| (plane.codes[0] - due).abs() < 0.51), "{levels:?}");
            let mut pixel = [9; 3];
            paint_row(Colour::YCbCr, levels, [0, 1, 2].map(|plane| planes[plane].row(0)), &mut pixel);
            assert_eq!(pixel, [255, 0, 0]);
        }
    }
}
