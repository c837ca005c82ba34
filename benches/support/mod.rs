//! The other decoders, behind one face, and the picture that both benchmarks send.

use image::RgbImage;

pub const PHOTOGRAPH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pictures/astronaut.png");
pub const RATE_HZ: u32 = 48_000;

pub fn sstv_crate(samples: impl Iterator<Item = i16>) -> Option<RgbImage> {
    let image = sstv::Decoder::new(samples, RATE_HZ).decode()?;
    let rgb = image.pixels().iter().flat_map(|pixel| [pixel.red(), pixel.green(), pixel.blue()]).collect();
    RgbImage::from_raw(image.width() as u32, image.height() as u32, rgb)
}

#[cfg(feature = "bench-slowrx")]
pub fn slowrx_crate(samples: impl Iterator<Item = i16>) -> Option<RgbImage> {
    let mut decoder = slowrx::SstvDecoder::new(RATE_HZ).expect("slowrx takes 48 kHz");
    // It finishes a picture only once audio has followed it.
    let mut samples =
        samples.map(|sample| f32::from(sample) / 32_768.0).chain(std::iter::repeat_n(0.0, 5 * RATE_HZ as usize));
    let blocks =
        std::iter::from_fn(|| Some(samples.by_ref().take(8192).collect::<Vec<_>>()).filter(|block| !block.is_empty()));
    blocks.flat_map(|block| decoder.process(&block)).find_map(|event| match event {
        slowrx::SstvEvent::ImageComplete { image, .. } => {
            RgbImage::from_raw(image.width, image.height, image.pixels.into_flattened())
        }
        _ => None,
    })
}
