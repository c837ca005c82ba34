//! Audio from the `sstv` crate, so that a mistake shared by our encoder and decoder cannot hide.

use sstv::{Encoder, RgbPixel, Synthesizer, modes};

use super::*;

#[test]
fn another_encoders_pictures_are_read() {
    for (theirs, slug) in [
        (modes::ROBOT_36, "robot36"),
        (modes::PD_120, "pd120"),
        (modes::PD_180, "pd180"),
        (modes::MARTIN_2, "martin2"),
        (modes::SCOTTIE_2, "scottie2"),
    ] {
        let sent = as_sent(mode(slug), &soft("astronaut"));
        let pixels: Vec<_> = sent.pixels().map(|pixel| RgbPixel::new(pixel[0], pixel[1], pixel[2])).collect();
        let encoder = Encoder::new(theirs, pixels.into_iter()).unwrap();
        let audio: Vec<f32> = Synthesizer::new(encoder, 48_000).map(f32::from).collect();
        let mut decoder = Decoder::new(48_000.0, &Options::default()).unwrap();
        assert_whole(&only(pictures([decoder.feed(&audio), decoder.finish()].concat())), slug, &sent, 32.0);
    }
}
