//! Reads the picture that is to be sent.

use std::path::Path;

use anyhow::Context;
use image::{DynamicImage, ImageDecoder, ImageReader, Limits, RgbImage};

/// A 100-megapixel photograph.
const MAX_PICTURE_BYTES: u64 = 400 << 20;

/// A PNG or a JPEG, the right way up.
pub(super) fn read_picture(path: &Path) -> anyhow::Result<RgbImage> {
    let mut limits = Limits::default();
    limits.max_alloc = Some(MAX_PICTURE_BYTES);
    let mut decoder = ImageReader::open(path)?.with_guessed_format()?.into_decoder()?;
    limits.reserve(decoder.total_bytes()).context("it is over the limit of 400 MiB of pixels; scale it down")?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture.into_rgb8())
}

#[cfg(test)]
mod tests {
    use image::codecs::jpeg::JpegEncoder;
    use image::{ExtendedColorType, Rgb};

    use super::*;

    /// Wider than it is high, and white only at the top left.
    fn stored() -> RgbImage {
        RgbImage::from_fn(32, 16, |x, y| Rgb([if x < 8 && y < 8 { 255 } else { 0 }; 3]))
    }

    /// Exif with an orientation, and then a maker's name that points past the end, as editors often leave it.
    fn notes(orientation: u8) -> Vec<u8> {
        let turn = [0x01, 0x12, 0, 3, 0, 0, 0, 1, 0, orientation, 0, 0];
        let maker = [0x01, 0x0f, 0, 2, 0, 0, 0, 9, 0, 0, 1, 0];
        [&b"MM\0*\0\0\0\x08\0\x02"[..], &turn, &maker, &[0; 4]].concat()
    }

    fn png(notes: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, 32, 16);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header().unwrap();
        writer.write_chunk(png::chunk::eXIf, notes).unwrap();
        writer.write_image_data(&stored()).unwrap();
        writer.finish().unwrap();
        bytes
    }

    fn jpeg(notes: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        JpegEncoder::new(&mut bytes).encode(&stored(), 32, 16, ExtendedColorType::Rgb8).unwrap();
        [&bytes[..2], &[0xff, 0xe1, 0, notes.len() as u8 + 8], b"Exif\0\0", notes, &bytes[2..]].concat()
    }

    #[test]
    fn a_picture_is_turned_as_its_notes_say_and_left_as_it_is_if_they_make_no_sense() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (notes, size, (x, y)) in [
            (notes(1), (32, 16), (0, 0)),
            (notes(3), (32, 16), (31, 15)),
            (notes(6), (16, 32), (15, 0)),
            (notes(8), (16, 32), (0, 31)),
            (notes(9), (32, 16), (0, 0)),
            (b"no notes at all".to_vec(), (32, 16), (0, 0)),
        ] {
            for encode in [png, jpeg] {
                std::fs::write(&file, encode(&notes)).unwrap();
                let picture = read_picture(file.path()).unwrap();
                assert_eq!(picture.dimensions(), size, "{notes:?}");
                assert!(picture[(x, y)][0] > 200, "{notes:?}");
            }
        }
    }
}
