//! The library's decoders, on simulated signals.

mod edges;
mod faults;
mod hiccups;
mod modes;
mod other_encoder;
mod phantoms;
mod properties;
mod radio;
mod sideband;
mod town;

use std::ops::Range;

use image::{RgbImage, imageops};
use sstvd_core::simulate::{Transmission, add_noise, as_sent, psnr_db};
use sstvd_core::{Decoder, Event, Mode, Options, Picture};

const RATE_HZ: f64 = 12_000.0;

fn mode(slug: &str) -> &'static Mode {
    slug.parse().unwrap()
}

/// `astronaut` or `rocket`.
fn photograph(name: &str) -> RgbImage {
    image::open(format!("{}/../../tests/pictures/{name}.png", env!("CARGO_MANIFEST_DIR"))).unwrap().into_rgb8()
}

/// Blurred, so that the PSNR shows a wrong decode and not a lack of bandwidth.
fn soft(name: &str) -> RgbImage {
    imageops::fast_blur(&photograph(name), 3.0)
}

/// At Robot 36's size, so that it is not scaled again each time that it is sent or compared.
fn small(picture: RgbImage) -> RgbImage {
    as_sent(Mode::ROBOT36, &picture)
}

fn plain(slug: &str) -> Transmission {
    Transmission::new(mode(slug))
}

fn audio(transmission: &Transmission, picture: &RgbImage) -> Vec<f32> {
    transmission.audio(picture, RATE_HZ).collect()
}

fn samples(seconds: f64) -> usize {
    (seconds * RATE_HZ) as usize
}

/// Noise as strong as a tone.
fn noise(seconds: f64, seed: u64) -> Vec<f32> {
    add_noise(std::iter::repeat_n(0.0, samples(seconds)), RATE_HZ, 3.0, seed).collect()
}

fn sine(hz: f64, index: usize) -> f32 {
    (std::f64::consts::TAU * hz * index as f64 / RATE_HZ).sin() as f32
}

fn pictures(events: impl IntoIterator<Item = Event>) -> Vec<Picture> {
    events
        .into_iter()
        .filter_map(|event| if let Event::Picture(picture) = event { Some(picture) } else { None })
        .collect()
}

fn events_with(audio: &[f32], change: impl FnOnce(&mut Options)) -> Vec<Event> {
    let mut options = Options::default();
    change(&mut options);
    let mut decoder = Decoder::new(RATE_HZ, &options).unwrap();
    [decoder.feed(audio), decoder.finish()].concat()
}

fn decode(audio: &[f32]) -> Vec<Picture> {
    pictures(events_with(audio, |options| options.rows = false))
}

#[track_caller]
fn only(mut pictures: Vec<Picture>) -> Picture {
    assert_eq!(pictures.len(), 1, "{pictures:#?}");
    pictures.remove(0)
}

/// The PSNR over some rows, leaving out the sides, where a filter blurs in the neighbouring tones.
fn rows_psnr_db(picture: &Picture, sent: &RgbImage, rows: Range<usize>) -> f64 {
    let row_bytes = picture.mode.width() * 3;
    let inner = |rgb: &[u8]| -> Vec<u8> {
        rows.clone().flat_map(|row| &rgb[row * row_bytes + 12..(row + 1) * row_bytes - 12]).copied().collect()
    };
    psnr_db(&inner(&picture.rgb), &inner(&as_sent(picture.mode, sent)))
}

#[track_caller]
fn assert_rows(picture: &Picture, sent: &RgbImage, rows: Range<usize>, least_db: f64) {
    let psnr_db = rows_psnr_db(picture, sent, rows.clone());
    assert!(psnr_db >= least_db, "{psnr_db:.1} dB in rows {rows:?} of {picture:?}");
}

#[track_caller]
fn assert_whole(picture: &Picture, slug: &str, sent: &RgbImage, least_db: f64) {
    assert_eq!(picture.mode.slug(), slug);
    assert!(picture.is_complete(), "{picture:?}");
    assert_rows(picture, sent, 0..picture.mode.height(), least_db);
}
