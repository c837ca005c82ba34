//! Random pictures to send: photographs, text and night skies.

use std::sync::LazyLock;

use image::{Rgb, RgbImage, imageops};
use sstvd_core::Mode;
use sstvd_core::simulate::{as_sent, test_card, write_text};

use crate::dice::Dice;

static PHOTOGRAPHS: LazyLock<[RgbImage; 2]> = LazyLock::new(|| {
    let files: [&[u8]; 2] =
        [include_bytes!("../../../tests/pictures/astronaut.png"), include_bytes!("../../../tests/pictures/rocket.png")];
    files.map(|png| image::load_from_memory(png).expect("it is a PNG").into_rgb8())
});

/// A picture of any kind, as a perfect decoder would save it.
pub fn any(mode: &Mode, dice: &mut Dice) -> RgbImage {
    let mut picture = match dice.whole(0..10) {
        0..5 => photograph(mode, dice),
        5 => test_card(mode, dice.whole(1..13) as u32),
        6 | 7 => with_text(photograph(mode, dice), dice),
        _ => night_sky(mode, dice),
    };
    if dice.chance(0.15) {
        let colour = dice.pick(&[[255; 3], [0; 3], [220, 30, 30], [20, 50, 160]]);
        add_frame(&mut picture, colour, dice.whole(2..9) as u32);
    }
    as_sent(mode, &picture)
}

/// Part of a photograph, perhaps mirrored, and perhaps with its colours changed round.
pub fn photograph(mode: &Mode, dice: &mut Dice) -> RgbImage {
    let whole = &PHOTOGRAPHS[dice.whole(0..PHOTOGRAPHS.len())];
    let share = dice.between(0.6..1.0);
    let [width, height] = [whole.width(), whole.height()].map(|pixels| (share * f64::from(pixels)) as u32);
    let [left, top] =
        [whole.width() - width, whole.height() - height].map(|room| dice.whole(0..room as usize + 1) as u32);
    let mut part = as_sent(mode, &imageops::crop_imm(whole, left, top, width, height).to_image());
    if dice.chance(0.5) {
        imageops::flip_horizontal_in_place(&mut part);
    }
    let turn = dice.pick(&[0, 0, 1, 2]);
    part.pixels_mut().for_each(|pixel| pixel.0.rotate_left(turn));
    part
}

/// Lines of digits, on the picture or on plain paper.
fn with_text(mut picture: RgbImage, dice: &mut Dice) -> RgbImage {
    let (ink, paper) = dice.pick(&[([255; 3], [10, 20, 70]), ([15; 3], [240; 3]), ([255, 230, 0], [0; 3])]);
    if dice.chance(0.5) {
        picture.pixels_mut().for_each(|pixel| pixel.0 = paper);
    }
    let mut top = dice.between(2.0..30.0);
    while top < f64::from(picture.height()) {
        let text: String = (0..dice.whole(4..30)).map(|_| dice.pick(b"0123456789 /") as char).collect();
        let cell = dice.between(1.6..5.0);
        write_text(&mut picture, &text, [dice.between(0.0..60.0) as f32, top as f32], cell as f32, ink);
        top += 6.0 * cell + dice.between(0.0..50.0);
    }
    picture
}

/// A disc of photograph in a nearly black sky, as a cubesat's camera sees the Moon or the Earth.
fn night_sky(mode: &Mode, dice: &mut Dice) -> RgbImage {
    let mut picture = photograph(mode, dice);
    let [width, height] = [picture.width(), picture.height()].map(f64::from);
    let (centre_x, centre_y) = (dice.between(0.0..width), dice.between(0.0..height));
    let (radius, sky) = (height * dice.between(0.05..0.5), dice.whole(0..12) as u8);
    for (x, y, pixel) in picture.enumerate_pixels_mut() {
        if (f64::from(x) - centre_x).hypot(f64::from(y) - centre_y) > radius {
            *pixel = Rgb([sky; 3]);
        }
    }
    picture
}

/// A photograph in a frame of any colour and width, as an event's slides often are.
pub fn framed(mode: &Mode, dice: &mut Dice) -> RgbImage {
    let mut picture = photograph(mode, dice);
    add_frame(&mut picture, [(); 3].map(|()| dice.whole(0..256) as u8), dice.whole(3..25) as u32);
    as_sent(mode, &picture)
}

pub fn add_frame(picture: &mut RgbImage, colour: [u8; 3], thickness: u32) {
    let (columns, rows) = (thickness..picture.width() - thickness, thickness..picture.height() - thickness);
    for (x, y, pixel) in picture.enumerate_pixels_mut() {
        if !columns.contains(&x) || !rows.contains(&y) {
            pixel.0 = colour;
        }
    }
}
