//! What the tests of this crate and of the daemon share: slides that look alike, receptions of them, and a model of a
//! dongle at a site.

mod site;

use std::ops::Range;

use image::RgbImage;

pub use self::site::{Site, SiteAir};
use crate::combine::Capture;
use crate::receiver::{Input, Options, Receiver, Reception, Report};
use crate::simulate::{Fade, Link, Transmission, add_noise, as_sent, write_text};
use crate::sstv::{FoundBy, Levels, Mode, Picture, Rows};

const RATE_HZ: f64 = 24_000.0;
/// The rows of a slide's number.
pub const NUMBER_ROWS: Range<usize> = 200..210;

/// One of a series of Robot 36 slides that differ only in a digit of 6 by 10 pixels.
pub fn numbered(photograph: &RgbImage, digit: usize) -> RgbImage {
    let mut slide = as_sent(Mode::ROBOT36, photograph);
    for (x, y) in (270..300).flat_map(|x| (195..215).map(move |y| (x, y))) {
        slide[(x, y)].0 = [20; 3];
    }
    write_text(&mut slide, &digit.to_string(), [282.0, NUMBER_ROWS.start as f32], 2.0, [240; 3]);
    slide
}

/// Some rows of a Robot 36 picture.
pub fn of_rows(rgb: &[u8], rows: Range<usize>) -> &[u8] {
    &rgb[rows.start * 320 * 3..rows.end * 320 * 3]
}

/// What the decoder makes of a picture in Robot 36 over FM, with a deep fade round each of some rows.
pub fn receive(picture: &RgbImage, cnr_db: f64, faded_rows: &[usize], seed: u64) -> (Picture, Capture) {
    let fade = |&row: &usize| Fade { at_seconds: 2.4 + 0.15 * row as f64, width_seconds: 4.0, depth_db: cnr_db + 20.0 };
    let fades = faded_rows.iter().map(fade).collect();
    let link = Link { rate_hz: RATE_HZ, cnr_db, fades, quiet_seconds: 1.0, seed, ..Link::default() };
    let transmission =
        Transmission { clock_error_ppm: 37.0 * (seed % 7) as f64 - 100.0, ..Transmission::new(Mode::ROBOT36) };
    let samples = link.iq(transmission.audio(picture, RATE_HZ)).values().to_end();
    decode(Input::Iq { rate_hz: RATE_HZ, frequency_hz: link.frequency_hz, center_hz: link.frequency_hz }, &samples)
}

/// The first picture in some samples, before it is finished.
pub fn reception(input: Input, samples: &[f32]) -> Box<Reception> {
    let mut receiver = Receiver::new(input, &Options { rows: false, ..Options::default() }).unwrap();
    let mut reports = [receiver.feed(samples), receiver.finish()].into_iter().flatten();
    let ended = reports.find_map(|report| if let Report::Ended(reception) = report { Some(reception) } else { None });
    ended.expect("no picture was found")
}

/// The same, finished.
pub fn decode(input: Input, samples: &[f32]) -> (Picture, Capture) {
    reception(input, samples).develop_with_capture()
}

/// Makes finishing panic, as a bug would.
pub fn damage(reception: &mut Reception) {
    reception.marked.heard.clear();
}

/// Moves where a capture says that its lines lie.
pub fn mistime(capture: &mut Capture, ms: f64) {
    capture.lines.iter_mut().flatten().for_each(|line| line.timing.sync_ms += ms);
}

/// Adds noise to a capture, and has it claim a perfect signal.
pub fn overclaim(capture: &mut Capture) {
    capture.audio = add_noise(capture.audio.items().iter().copied(), 12e3, 20.0, 3).collect::<Vec<_>>().into();
    capture.lines.iter_mut().flatten().for_each(|line| line.snr.fill(1e6));
}

/// Rows of a preview.
pub fn rows(rows: Range<usize>, rgb: Vec<u8>) -> Rows {
    Rows { rows, rgb }
}

/// A complete Robot 36 picture of one shade.
pub fn flat(shade: u8) -> Picture {
    Picture {
        mode: Mode::ROBOT36,
        rgb: vec![shade; 320 * 240 * 3],
        unfiltered_rgb: None,
        row_snr_db: vec![Some(20.0); 240],
        start_seconds: 1.0,
        end_seconds: 37.0,
        found_by: FoundBy::Header,
        levels: Levels::Studio,
        callsign: None,
        tone_offset_hz: 0.0,
        clock_error_ppm: 0.0,
        carrier: None,
        joins: Vec::new(),
    }
}
