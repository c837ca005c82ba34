//! A small picture of the band through one pass, with the rise at the top and the lowest frequency at the left.

use image::ExtendedColorType;
use image::codecs::png::PngEncoder;
use image::{ImageEncoder, ImageFormat};
use sstvd_core::dsp::median;
use sstvd_core::receiver::BandView;

const WIDTH: usize = 96;
const HEIGHT: usize = 48;
/// A pixel is the strongest that its place has been, from this far above the noise to this far, in this many shades. The
/// noise itself is one shade, so that the file is small.
const RANGE_DB: (f32, f32) = (4.0, 24.0);
const SHADES: f32 = 15.0;
/// The shade of noise. Rows that were not listened to stay black.
const NOISE_CODE: u8 = 45;

pub(super) struct Waterfall(Vec<u8>);

impl Default for Waterfall {
    fn default() -> Self {
        Self(vec![0; WIDTH * HEIGHT])
    }
}

impl Waterfall {
    pub fn from_png(png: &[u8]) -> Option<Self> {
        let pixels = image::load_from_memory_with_format(png, ImageFormat::Png).ok()?.into_luma8().into_raw();
        (pixels.len() == WIDTH * HEIGHT).then_some(Self(pixels))
    }

    /// Draws the range that is searched, as it was at a share of the pass.
    pub fn draw(&mut self, share: f32, BandView { spectrum, search_hz }: &BandView) {
        let row = &mut self.0[WIDTH * ((share * HEIGHT as f32) as usize).min(HEIGHT - 1)..][..WIDTH];
        let bin_of = |hz: f32| (((hz - spectrum.first_hz) / spectrum.step_hz) as usize).min(spectrum.power_db.len());
        let Some(searched @ [_, ..]) = spectrum.power_db.get(bin_of(search_hz.start)..bin_of(search_hz.end)) else {
            return;
        };
        let floor_db = median(searched.iter().copied());
        for (column, pixel) in row.iter_mut().enumerate() {
            let bins = column * searched.len() / WIDTH..((column + 1) * searched.len()).div_ceil(WIDTH);
            let db = searched[bins].iter().fold(floor_db, |most, &db| most.max(db)) - floor_db;
            let shade = (SHADES * (db - RANGE_DB.0) / (RANGE_DB.1 - RANGE_DB.0)).clamp(0.0, SHADES).floor();
            *pixel = (*pixel).max(NOISE_CODE + (shade / SHADES * f32::from(u8::MAX - NOISE_CODE)) as u8);
        }
    }

    pub fn to_png(&self) -> Vec<u8> {
        let mut png = Vec::new();
        PngEncoder::new(&mut png)
            .write_image(&self.0, WIDTH as u32, HEIGHT as u32, ExtendedColorType::L8)
            .expect("writing to memory cannot fail");
        png
    }
}

#[cfg(test)]
mod tests {
    use sstvd_core::receiver::Spectrum;

    use super::*;

    #[test]
    fn a_carrier_is_drawn_at_its_time_and_frequency_and_survives_the_file() {
        let power_db = (0..400).map(|bin| if bin == 250 { -30.0 } else { -60.0 }).collect();
        let band =
            BandView { spectrum: Spectrum { first_hz: -20e3, step_hz: 100.0, power_db }, search_hz: -10e3..10e3 };
        let mut waterfall = Waterfall::default();
        waterfall.draw(0.5, &band);
        let pixels = Waterfall::from_png(&waterfall.to_png()).unwrap().0;
        let at = |row: usize, column: usize| pixels[WIDTH * row + column];
        assert_eq!([at(24, 72), at(24, 10), at(23, 72)], [u8::MAX, NOISE_CODE, 0]);
    }
}
