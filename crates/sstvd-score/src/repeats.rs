//! The groups that give the combiner two receptions. Adding two of one slide finds a picture, and adding two slides invents one.

use std::f64::consts::TAU;
use std::ops::Range;

use image::{Rgb, RgbImage};
use num_complex::Complex32;
use sstvd_core::Mode;
use sstvd_core::simulate::{Fade, Link, write_text};

use crate::air::{Pass, any_link};
use crate::dice::Dice;
use crate::pictures::photograph;
use crate::sender::Sender;
use crate::trial::{Signal, Trial};

fn any_sender(dice: &mut Dice) -> (Sender, Link) {
    let mode = if dice.chance(0.1) { Mode::PD120 } else { Mode::ROBOT36 };
    let mut sender = Sender::in_mode(mode, dice);
    sender.transmission.header = true;
    (sender, any_link(0.0..1.0, dice))
}

/// Another pass of the same transmitter.
fn hear(sender: &mut Sender, transmitter: &Link, fades: Vec<Fade>, dice: &mut Dice) -> Pass {
    let Link { cnr_db, crystal_error_ppm, closest_seconds, seed, .. } = any_link(-3.0..25.0, dice);
    sender.transmission.clock_error_ppm = dice.between(-100.0..100.0);
    Pass::new(sender, Link { cnr_db, crystal_error_ppm, closest_seconds, seed, fades, ..transmitter.clone() })
}

/// Two receptions of one slide, each perhaps with a deep fade.
pub fn same_slide(dice: &mut Dice) -> Trial {
    let (mut sender, link) = any_sender(dice);
    let seconds = sender.mode().picture_seconds();
    let [first, second] = [(); 2].map(|()| {
        let fade = |at_seconds| Fade { at_seconds, width_seconds: 0.1 * seconds, depth_db: 35.0 };
        let fades = dice.perhaps(0.5, 8.0..seconds).map(fade).into_iter().collect();
        hear(&mut sender, &link, fades, dice)
    });
    let remark = format!("{}; and {}", first.remark, second.remark);
    Trial { signal: Signal::Pair([first.samples(), second.samples()]), expected: vec![first.expected], remark }
}

/// Two receptions of one slide, each with three bursts of packet radio in the picture's place.
pub fn packet_bursts(dice: &mut Dice) -> Trial {
    let (mut sender, link) = any_sender(dice);
    let [first, second] = [(); 2].map(|()| {
        let mut pass = hear(&mut sender, &link, Vec::new(), dice);
        for _ in 0..3 {
            let start_seconds = dice.between(pass.expected.seconds.start + 2.0..pass.expected.seconds.end - 2.0);
            send_packet(&mut pass, start_seconds..start_seconds + dice.between(0.3..1.2), dice);
        }
        pass
    });
    let remark = format!("{}; and {}", first.remark, second.remark);
    Trial { signal: Signal::Pair([first.samples(), second.samples()]), expected: vec![first.expected], remark }
}

/// Modulates the carrier with 1200 bits a second, as 1200 and 2200 Hz, for some `seconds`.
fn send_packet(pass: &mut Pass, seconds: Range<f64>, dice: &mut Dice) {
    let rate_hz = pass.link.rate_hz;
    let (mut tone_hz, mut tone_turns, mut turns) = (0.0, 0.0, 0.0);
    for index in (seconds.start * rate_hz) as usize..(seconds.end * rate_hz) as usize {
        if index.is_multiple_of((rate_hz / 1200.0) as usize) {
            tone_hz = dice.pick(&[1200.0, 2200.0]);
        }
        tone_turns += tone_hz / rate_hz;
        let hz = pass.link.carrier_hz(index as f64 / rate_hz) + pass.link.deviation_hz * (TAU * tone_turns).sin();
        turns = (turns + hz / rate_hz).fract();
        pass.iq[index] = Complex32::from_polar(pass.iq[index].norm(), (TAU * turns) as f32);
    }
}

/// The same, but only some of the picture's height arrives, after its header.
fn hear_part(sender: &mut Sender, transmitter: &Link, part: Range<f64>, dice: &mut Dice) -> Pass {
    let mut pass = hear(sender, transmitter, Vec::new(), dice);
    let Range { start, end } = pass.expected.seconds;
    let sample = |share: f64| ((start + share * (end - start)) * pass.link.rate_hz) as usize;
    for lost in [sample(part.start.min(0.03))..sample(part.start), sample(part.end)..sample(1.0)] {
        pass.iq[lost].fill(Complex32::ZERO);
    }
    pass
}

/// The upper and the lower part of one photograph, which overlap by a tenth to a third of its height, anywhere.
pub fn halves(dice: &mut Dice) -> Trial {
    let (mut sender, link) = any_sender(dice);
    sender.picture = photograph(sender.mode(), dice);
    let (from, overlap) = (dice.between(0.1..0.6), dice.between(0.1..0.33));
    let [upper, lower] = [0.0..from + overlap, from..1.0].map(|part| hear_part(&mut sender, &link, part, dice));
    let remark = format!("{overlap:.2} from {from:.2}; {}; and {}", upper.remark, lower.remark);
    Trial { signal: Signal::Pair([upper.samples(), lower.samples()]), expected: vec![upper.expected], remark }
}

/// The upper part of one picture and the lower part of another, which overlap only in a plain sky.
pub fn blank_overlap(dice: &mut Dice) -> Trial {
    let (mut sender, link) = any_sender(dice);
    let (ground, shade, fall) =
        (photograph(sender.mode(), dice), dice.between(0.0..250.0), dice.perhaps(0.5, 0.0..1.0));
    let [upper, lower] = [(0.0..0.25, 0.0..0.7), (0.75..1.0, 0.3..1.0)].map(|(shown, heard)| {
        sender.picture = RgbImage::from_fn(ground.width(), ground.height(), |x, y| {
            let down = f64::from(y) / f64::from(ground.height());
            if shown.contains(&down) {
                ground[(x, y)]
            } else {
                Rgb([(shade * (1.0 - down * fall.unwrap_or(0.0))) as u8; 3])
            }
        });
        hear_part(&mut sender, &link, heard, dice)
    });
    let remark = format!("{}; and {}", upper.remark, lower.remark);
    Trial { signal: Signal::Pair([upper.samples(), lower.samples()]), expected: Vec::new(), remark }
}

/// Two slides that differ only in a digit, 8 to 12 pixels high, anywhere.
pub fn different_slides(dice: &mut Dice) -> Trial {
    let (mut sender, link) = any_sender(dice);
    let mut blank = photograph(sender.mode(), dice);
    let cell = dice.between(1.6..2.4);
    let last_left = f64::from(blank.width()) - 3.0 * cell - 1.0;
    let left = if dice.chance(0.3) { last_left } else { dice.between(4.0..last_left) };
    let top = dice.between(2.0..f64::from(blank.height()) - 14.0);
    for (x, y, pixel) in blank.enumerate_pixels_mut() {
        if (-12.0..12.0).contains(&(f64::from(x) - left)) && (-2.0..14.0).contains(&(f64::from(y) - top)) {
            pixel.0 = [0; 3];
        }
    }
    let (digit, ink) = (dice.whole(0..10), dice.pick(&[[255; 3], [255, 230, 0]]));
    let digits = [digit, (digit + dice.whole(1..10)) % 10];
    let [first, second] = digits.map(|digit| {
        sender.picture = blank.clone();
        write_text(&mut sender.picture, &digit.to_string(), [left as f32, top as f32], cell as f32, ink);
        hear(&mut sender, &link, Vec::new(), dice)
    });
    let remark =
        format!("{digits:?} at {left:.0}, {top:.0} in cells of {cell:.1}; {}; and {}", first.remark, second.remark);
    Trial { signal: Signal::Pair([first.samples(), second.samples()]), expected: Vec::new(), remark }
}
