//! Pictures to send, and how near a saved picture is to one.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use image::RgbImage;
use sstvd::Mode;
use sstvd::simulate::{self, as_sent, psnr_db};

pub fn mode(slug: &str) -> &'static Mode {
    slug.parse().unwrap()
}

/// `astronaut` or `rocket`.
pub fn photograph(name: &str) -> RgbImage {
    read(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/pictures/{name}.png")))
}

/// Each card is drawn once, since that takes as long as decoding it.
pub fn test_card(mode: &'static Mode, number: u32) -> RgbImage {
    static DRAWN: Mutex<BTreeMap<(&str, u32), RgbImage>> = Mutex::new(BTreeMap::new());
    DRAWN.lock().unwrap().entry((mode.slug(), number)).or_insert_with(|| simulate::test_card(mode, number)).clone()
}

pub fn read(path: impl AsRef<Path>) -> RgbImage {
    image::open(&path).unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display())).into_rgb8()
}

/// The PSNR of a saved picture against what a perfect decoder would have saved.
pub fn psnr_of_file(path: impl AsRef<Path>, mode: &Mode, sent: &RgbImage) -> f64 {
    psnr_db(&read(path), &as_sent(mode, sent))
}
