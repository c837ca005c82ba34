//! Saves each picture heard in raw audio on standard input.
//!
//! ```sh
//! arecord -f S16_LE -r 48000 -t raw | cargo run --release --example raw_audio
//! ```

use std::error::Error;
use std::io::{Read, stdin};

use sstvd::{Decoder, Event, Options};

const RATE_HZ: f64 = 48_000.0;
const BLOCK_BYTES: u64 = 9600;

fn main() -> Result<(), Box<dyn Error>> {
    let mut decoder = Decoder::new(RATE_HZ, &Options::default())?;
    loop {
        let mut bytes = Vec::new();
        let has_ended = stdin().take(BLOCK_BYTES).read_to_end(&mut bytes)? == 0;
        let samples: Vec<f32> = bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair).into()).collect();
        for event in if has_ended { decoder.finish() } else { decoder.feed(&samples) } {
            match event {
                Event::Start(start) => println!("{} at {:.1} s", start.mode, start.start_seconds),
                Event::Picture(picture) => {
                    let (mode, path) =
                        (picture.mode, format!("{:.0}s_{}.png", picture.start_seconds, picture.mode.slug()));
                    image::save_buffer(
                        &path,
                        &picture.rgb,
                        mode.width() as u32,
                        mode.height() as u32,
                        image::ColorType::Rgb8,
                    )?;
                    println!("saved {path}: {} of {} rows", picture.rows_received(), mode.height());
                }
                _ => {}
            }
        }
        if has_ended {
            return Ok(());
        }
    }
}
