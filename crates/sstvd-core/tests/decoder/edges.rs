//! The columns at each side of a picture, beside the sync and separator tones.

use sstvd_core::simulate::test_card;

use super::*;

const COLUMNS: usize = 6;

/// The root mean square error in the outermost columns of the worse side, over that inside.
fn edge_ratio(rgb: &[u8], sent: &RgbImage) -> f64 {
    let width = sent.width() as usize;
    let error = |columns: Range<usize>| {
        let pixels = |rgb: &[u8]| -> Vec<u8> {
            rgb.chunks(3 * width).flat_map(|row| &row[3 * columns.start..3 * columns.end]).copied().collect()
        };
        10_f64.powf(-psnr_db(&pixels(rgb), &pixels(sent)) / 20.0)
    };
    error(0..COLUMNS).max(error(width - COLUMNS..width)) / error(2 * COLUMNS..width - 2 * COLUMNS)
}

#[test]
fn the_edges_of_a_strong_robot_36_have_at_most_twice_the_error_inside_in_the_picture_and_the_preview() {
    let mode = mode("robot36");
    for sent in
        [photograph("astronaut"), photograph("rocket"), test_card(mode, 1)].map(|picture| as_sent(mode, &picture))
    {
        for snr_db in [80.0, 40.0, 30.0] {
            let audio: Vec<f32> = add_noise(plain("robot36").audio(&sent, RATE_HZ), RATE_HZ, snr_db, 1).collect();
            let events = events_with(&[audio, noise(0.2, 1)].concat(), |_| {});
            let rows = events
                .iter()
                .filter_map(|event| if let Event::Rows(rows) = event { Some(&rows.rgb[..]) } else { None });
            let preview = rows.collect::<Vec<_>>().concat();
            let ratios = [only(pictures(events)).rgb, preview].map(|rgb| edge_ratio(&rgb, &sent));
            assert!(ratios.iter().all(|&ratio| ratio <= 2.0), "{ratios:?} at {snr_db} dB");
        }
    }
}

#[test]
fn a_border_that_was_sent_is_kept() {
    for (slug, colour) in [("robot36", [255, 255, 255]), ("robot36", [220, 30, 30]), ("pd50", [0, 0, 0])] {
        let mut sent = RgbImage::from_pixel(320, mode(slug).height() as u32, image::Rgb([90, 120, 150]));
        sent.enumerate_pixels_mut().filter(|(x, ..)| !(5..315).contains(x)).for_each(|(.., pixel)| pixel.0 = colour);
        let picture = only(decode(&audio(&plain(slug), &sent)));
        for column in [2, 317] {
            let pixel = &picture.rgb[(100 * 320 + column) * 3..][..3];
            assert!(pixel.iter().zip(colour).all(|(got, sent)| got.abs_diff(sent) < 60), "{pixel:?} for {colour:?}");
        }
    }
}

#[test]
fn a_frame_of_any_colour_keeps_it_at_both_sides() {
    let (mode, mut random) = (mode("robot36"), fastrand::Rng::with_seed(1));
    for _ in 0..8 {
        let (colour, width) = ([(); 3].map(|()| random.u8(..)), random.u32(10..20));
        let mut sent = as_sent(mode, &photograph(random.choice(["astronaut", "rocket"]).unwrap()));
        for (x, _, pixel) in sent.enumerate_pixels_mut() {
            if x < width || x >= 320 - width {
                pixel.0 = colour;
            }
        }
        let picture = only(decode(&audio(&plain("robot36"), &sent)));
        for columns in [0..4, 316..320] {
            let pixels =
                || picture.rgb.chunks(3 * 320).flat_map(|row| row[3 * columns.start..3 * columns.end].chunks(3));
            let got =
                [0, 1, 2].map(|part| pixels().map(|pixel| usize::from(pixel[part])).sum::<usize>() / pixels().count());
            let is_near = got.iter().zip(colour).all(|(got, sent)| got.abs_diff(sent.into()) <= 15);
            assert!(is_near, "{got:?} for {colour:?}, {width} wide, in columns {columns:?}");
        }
    }
}
