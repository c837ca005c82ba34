//! A random transmission, and what a perfect decoder would make of the part that arrives.

use std::ops::Range;

use image::RgbImage;
use sstvd_core::simulate::{Audio, Transmission};
use sstvd_core::{Levels, Mode};

use crate::dice::Dice;
use crate::judge::Expected;
use crate::pictures;

/// Without a header these cannot be told from another mode, or cannot be found at all.
const NEED_A_HEADER: [&str; 7] = ["martin3", "martin4", "scottie3", "scottie4", "bw12", "bw24", "avt90"];
/// A longer mode than this is drawn less often, in inverse proportion to its length, to keep the score quick.
const USUAL_SECONDS: f64 = 30.0;

pub struct Sender {
    pub transmission: Transmission,
    pub picture: RgbImage,
}

impl Sender {
    /// The ISS's two modes are drawn half of the time.
    pub fn any(dice: &mut Dice) -> Self {
        let mut mode = match dice.whole(0..10) {
            0..4 => Some(Mode::ROBOT36),
            4 => Some(Mode::PD120),
            _ => None,
        };
        loop {
            if let Some(mode) = mode {
                return Self::in_mode(mode, dice);
            }
            let other = &Mode::all()[dice.whole(0..Mode::all().len())];
            mode = dice.chance(USUAL_SECONDS / other.picture_seconds()).then_some(other);
        }
    }

    /// The same in a mode with sync pulses, which alone can show where samples were lost.
    pub fn with_syncs(dice: &mut Dice) -> Self {
        std::iter::repeat_with(|| Self::any(dice)).find(|it| it.mode().slug() != "avt90").expect("the draws never end")
    }

    pub fn in_mode(mode: &'static Mode, dice: &mut Dice) -> Self {
        let mut sender = Self {
            transmission: Transmission {
                vox: dice.chance(0.5),
                levels: if dice.chance(0.15) { Levels::Full } else { Levels::Studio },
                clock_error_ppm: dice.between(-100.0..100.0),
                ..Transmission::new(mode)
            },
            picture: pictures::any(mode, dice),
        };
        sender.transmission.header = !(sender.can_go_without_header() && dice.chance(0.15));
        sender
    }

    pub fn mode(&self) -> &'static Mode {
        self.transmission.mode
    }

    pub fn can_go_without_header(&self) -> bool {
        !NEED_A_HEADER.contains(&self.mode().slug())
    }

    /// The audio, and what it should give if it starts `start_seconds` into a recording.
    pub fn send(&self, rate_hz: f64, start_seconds: f64) -> (Audio, Expected) {
        let audio = self.transmission.audio(&self.picture, rate_hz);
        let end_seconds = start_seconds + audio.len() as f64 / rate_hz;
        let gaps_seconds = self.transmission.gaps_seconds();
        let length_seconds =
            (self.mode().picture_seconds() + gaps_seconds) * (1.0 + self.transmission.clock_error_ppm * 1e-6);
        let seconds = end_seconds - length_seconds..end_seconds;
        (audio, Expected::new(self.mode(), self.picture.to_vec(), seconds))
    }

    pub fn remark(&self) -> String {
        let Transmission { mode, header, levels, porch, line_gap_ms, .. } = &self.transmission;
        let [header, porch] = [header, porch].map(|is_sent| if *is_sent { "a" } else { "no" });
        format!("{mode}, {levels:?}, {header} header, {porch} porch, gaps of {line_gap_ms:.1} ms")
    }
}

/// When a fault begins: anywhere in the picture, and more often than that near one of its ends.
pub fn place_of_fault(seconds: &Range<f64>, dice: &mut Dice) -> f64 {
    match dice.whole(0..5) {
        0 => seconds.start + dice.between(0.0..1.5),
        1 => seconds.end - dice.between(0.0..1.5),
        _ => dice.between(seconds.clone()),
    }
}
