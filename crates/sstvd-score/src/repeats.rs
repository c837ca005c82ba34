//! The groups that give the combiner two receptions. Adding two of one slide finds a picture, and adding two slides invents one.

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
