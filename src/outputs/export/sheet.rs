//! All the slides of an event in one picture.

use image::imageops::{FilterType, replace, resize};
use image::{ImageFormat, Rgb, RgbImage};

use crate::archive::{Archive, encode_png};
use crate::best_of::Event;

/// SSTV is meant for a 4:3 screen, whatever the mode's count of pixels.
const CELL_WIDTH: u32 = 320;
const CELL_HEIGHT: u32 = 240;
const GAP: u32 = 8;
const BACKGROUND: Rgb<u8> = Rgb([7, 11, 22]);

/// A PNG. A slide that cannot be read leaves its cell empty.
pub(super) fn contact_sheet(archive: &Archive, event: &Event) -> Vec<u8> {
    let count = event.slides.len().max(1) as u32;
    let columns = f64::from(count).sqrt().ceil() as u32;
    let (width, height) = (GAP + columns * (CELL_WIDTH + GAP), GAP + count.div_ceil(columns) * (CELL_HEIGHT + GAP));
    let mut sheet = RgbImage::from_pixel(width, height, BACKGROUND);
    for (place, slide) in (0..).zip(&event.slides) {
        let png = slide.png(archive).unwrap_or_default();
        let Ok(picture) = image::load_from_memory_with_format(&png, ImageFormat::Png) else { continue };
        let cell = resize(&picture.into_rgb8(), CELL_WIDTH, CELL_HEIGHT, FilterType::Triangle);
        let (left, top) = (GAP + place % columns * (CELL_WIDTH + GAP), GAP + place / columns * (CELL_HEIGHT + GAP));
        replace(&mut sheet, &cell, left.into(), top.into());
    }
    let mut chunks =
        vec![("Title", format!("SSTV from {}, {} to {}", event.satellite, event.days.start(), event.days.end()))];
    chunks.extend(archive.operator.callsign.clone().map(|callsign| ("Author", callsign)));
    encode_png(width as usize, height as usize, &sheet, &chunks)
}
