//! Pictures to send, and a measure of how well they arrive.

use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};

use crate::sstv::Mode;
use crate::sstv::colour::luma;
use crate::sstv::mode::Colour;

/// `picture` at the mode's size, and grey or with doubled rows where the mode is: what a perfect decoder saves.
pub fn as_sent(mode: &Mode, picture: &RgbImage) -> RgbImage {
    let (width, height, rows) = (mode.width() as u32, mode.height() as u32, mode.plane_rows(0) as u32);
    let scaled = imageops::resize(picture, width, rows, FilterType::Lanczos3);
    RgbImage::from_fn(width, height, |x, y| {
        let pixel = *scaled.get_pixel(x, y * rows / height);
        if mode.colour == Colour::Grey { Rgb([luma(pixel.0.map(f32::from)).round() as u8; 3]) } else { pixel }
    })
}

/// The peak signal-to-noise ratio of two equally long runs of pixel bytes.
pub fn psnr_db(a: &[u8], b: &[u8]) -> f64 {
    assert_eq!(a.len(), b.len(), "the pictures differ in size");
    let squares: u64 = a.iter().zip(b).map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
    10.0 * (255.0 * 255.0 * a.len() as f64 / squares as f64).log10()
}

/// One of a series of slides, like an ISS event's: they share a frame and a caption, and differ in their
/// number and their planet.
pub fn test_card(mode: &Mode, number: u32) -> RgbImage {
    /// Drawn this much too large and then scaled down, for smooth edges.
    const OVERSAMPLING: u32 = 2;
    let (width, height) = (mode.width() as u32 * OVERSAMPLING, mode.height() as u32 * OVERSAMPLING);
    let label = format!("{:02}/12", number % 100);
    let drawn = RgbImage::from_fn(width, height, |x, y| {
        let (x, y) = (x as f32 / width as f32, y as f32 / height as f32);
        Rgb(
            if lettering("SSTVD", (x - 0.05) / 0.02, (y - 0.035) / 0.02)
                || lettering(&label, (x - 0.67) / 0.014, (y - 0.045) / 0.016)
            {
                [245, 245, 235]
            } else if y < 0.17 {
                [20, 50, 120]
            } else if y > 0.88 {
                BARS[(x * BARS.len() as f32) as usize]
            } else {
                scene(x, y, number)
            },
        )
    });
    as_sent(mode, &drawn)
}

/// The colour bars along the bottom of a test card.
const BARS: [[u8; 3]; 8] = [
    [235, 235, 235],
    [210, 200, 40],
    [40, 200, 200],
    [40, 190, 50],
    [200, 50, 190],
    [200, 40, 40],
    [40, 50, 200],
    [10, 10, 10],
];

/// A lit, banded planet above a blue horizon, at a place given in shares of the width and height. The numbers are
/// chosen only for their looks.
fn scene(x: f32, y: f32, number: u32) -> [u8; 3] {
    // Steps of the golden angle put each slide's planet far from its neighbours' in place and in hue.
    let turn = number as f32 * 2.4;
    let (across, down) = ((x - 0.5 - 0.24 * turn.cos()) / 0.17, (y - 0.44 - 0.03 * turn.sin()) / 0.22);
    let depth = 1.0 - across * across - down * down;
    let altitude = (x - 0.5).hypot(y - 2.3) - 1.6;
    let colour = if depth > 0.0 {
        let light = (0.15 + 0.75 * depth.sqrt() - 0.35 * (across + down)).clamp(0.05, 1.0);
        let bands = 0.82 + 0.18 * (down * 11.0 + (across * 3.0 + turn).sin() * 1.5).sin();
        [0.0, 2.1, 4.2].map(|hue: f32| (185.0 + 65.0 * (turn + hue).cos()) * light * bands)
    } else if altitude < 0.0 {
        let cloud = ((x * 23.0 + (y * 50.0 + turn).sin() * 2.0).sin() * (y * 70.0 + x * 9.0).sin()).max(0.0);
        [30.0, 95.0, 175.0].map(|sea| sea + (240.0 - sea) * cloud)
    } else {
        [70.0, 140.0, 230.0].map(|glow| 0.06 * glow + glow * (-altitude * 35.0).exp())
    };
    colour.map(|value| value as u8)
}

/// Writes digits and a few letters, each 3 by 5 cells of `cell` pixels, from a top left corner.
pub fn write_text(picture: &mut RgbImage, text: &str, [left, top]: [f32; 2], cell: f32, colour: [u8; 3]) {
    for (x, y, pixel) in picture.enumerate_pixels_mut() {
        if lettering(text, (x as f32 - left) / cell, (y as f32 - top) / cell) {
            pixel.0 = colour;
        }
    }
}

/// The digits 0 to 9, in 3 by 5 cells. Each octal digit of a glyph is one of its rows, from the top.
const DIGIT_GLYPHS: [u16; 10] =
    [0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71122, 0o75757, 0o75717];

/// Whether `text`, in letters of 3 by 5 cells, covers the given place.
fn lettering(text: &str, column: f32, row: f32) -> bool {
    if column < 0.0 || !(0.0..5.0).contains(&row) {
        return false;
    }
    let (column, row) = (column as usize, row as usize);
    let glyph: u16 = match text.as_bytes().get(column / 4) {
        Some(digit @ b'0'..=b'9') => DIGIT_GLYPHS[usize::from(digit - b'0')],
        Some(b'S') => 0o34216,
        Some(b'T') => 0o72222,
        Some(b'V') => 0o55552,
        Some(b'D') => 0o65556,
        Some(b'/') => 0o11244,
        _ => 0,
    };
    column % 4 < 3 && glyph >> (14 - 3 * row - column % 4) & 1 == 1
}
