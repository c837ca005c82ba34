//! Slides that look alike, and receptions of them.

use std::ops::Range;

use image::{Rgb, RgbImage};

use super::envelope::Repeat;
use crate::receiver::{Input, Options, Receiver, Report};
use crate::simulate::{DIGIT_GLYPHS, Fade, Link, Transmission, add_noise, as_sent};
use crate::sstv::waveform::{HeardLine, Waveform};
use crate::sstv::{Mode, NoiseColour, Picture};

const RATE_HZ: f64 = 24_000.0;
/// The rows of a slide's number.
pub const NUMBER_ROWS: Range<usize> = 200..210;

pub fn robot36() -> &'static Mode {
    "robot36".parse().unwrap()
}

/// One of a series that differ only in a digit of 6 by 10 pixels.
pub fn slide(digit: usize) -> RgbImage {
    let glyph = DIGIT_GLYPHS[digit];
    let photograph = image::load_from_memory(include_bytes!("../../tests/pictures/astronaut.png")).unwrap();
    let mut slide = as_sent(robot36(), &photograph.into_rgb8());
    for (x, y, pixel) in
        slide.enumerate_pixels_mut().filter(|(x, y, _)| (270..300).contains(x) && (195..215).contains(y))
    {
        let (column, row) = (x.wrapping_sub(282) / 2, y.wrapping_sub(NUMBER_ROWS.start as u32) / 2);
        *pixel =
            Rgb(if column < 3 && row < 5 && glyph >> (14 - 3 * row - column) & 1 == 1 { [240; 3] } else { [20; 3] });
    }
    slide
}

pub fn of_rows(rgb: &[u8], rows: Range<usize>) -> &[u8] {
    &rgb[rows.start * 320 * 3..rows.end * 320 * 3]
}

/// What the decoder makes of a picture in Robot 36 over FM, with a deep fade round each of some rows.
pub fn receive(picture: &RgbImage, cnr_db: f64, faded_rows: &[usize], seed: u64) -> (Picture, Waveform) {
    let fade = |&row: &usize| Fade { at_seconds: 2.4 + 0.15 * row as f64, width_seconds: 4.0, depth_db: cnr_db + 20.0 };
    let fades = faded_rows.iter().map(fade).collect();
    let link = Link { rate_hz: RATE_HZ, cnr_db, fades, quiet_seconds: 1.0, seed, ..Link::default() };
    let transmission =
        Transmission { clock_error_ppm: 37.0 * (seed % 7) as f64 - 100.0, ..Transmission::new(robot36()) };
    let samples: Vec<f32> = link.iq(transmission.audio(picture, RATE_HZ)).flat_map(|z| [z.re, z.im]).collect();
    decode(Input::Iq { rate_hz: RATE_HZ, frequency_hz: link.frequency_hz, center_hz: link.frequency_hz }, &samples)
}

/// The first picture in some samples.
pub fn decode(input: Input, samples: &[f32]) -> (Picture, Waveform) {
    let mut receiver = Receiver::new(input, &Options { rows: false, ..Options::default() }).unwrap();
    let mut reports = [receiver.feed(samples), receiver.finish()].into_iter().flatten();
    let ended = reports.find_map(|report| if let Report::Ended(reception) = report { Some(reception) } else { None });
    ended.expect("no picture was found").develop_with_waveform()
}

/// The tone of a picture of random greys, each 4 ms wide, at a time in one of its lines.
pub(super) fn random_greys_hz(line: usize, ms: f64) -> f64 {
    1500.0 + 800.0 * fastrand::Rng::with_seed(1000 * line as u64 + (ms / 4.0) as u64).f64()
}

/// A reception in the shortest mode, made without the decoder: a tone of peak 1 in white noise, `late_samples` behind
/// its stated timing. `hz` gives the tone at a time in a line.
pub(super) fn synthetic(snr_db: f64, late_samples: usize, seed: u64, hz: impl Fn(usize, f64) -> f64) -> Repeat {
    let mode: &Mode = "bw8".parse().unwrap();
    let start_ms = Waveform::timing_on_clock(mode, 0).at(mode, 0.0);
    let tone = (0..Waveform::samples_on_clock(mode)).scan(0.0, |turns: &mut f64, sample| {
        let ms = ((sample as f64 - late_samples as f64) / 12.0 - start_ms).max(0.0);
        *turns += hz((ms / mode.line_ms()) as usize, ms % mode.line_ms()) / 12e3;
        Some((std::f64::consts::TAU * *turns).sin() as f32)
    });
    let snr = vec![10_f64.powf(snr_db / 10.0) as f32; Waveform::slots(mode)];
    let line = |line| Some(HeardLine { timing: Waveform::timing_on_clock(mode, line), snr: snr.clone() });
    Repeat::new(Waveform {
        mode,
        is_anchored: true,
        jitter_ms: 0.0,
        noise_colour: NoiseColour::WHITE,
        audio: add_noise(tone, 12e3, snr_db, seed).collect::<Vec<_>>().into(),
        lines: (0..mode.lines).map(line).collect(),
    })
}
