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

/// Sends a photograph in Robot 36 with a frame of any colour, and gives the worst error of the mean colour in each side's
/// outermost columns.
fn frame_error(width: u32, columns: usize, random: &mut fastrand::Rng) -> usize {
    let colour = [(); 3].map(|()| random.u8(..));
    let mut sent = small(photograph(random.choice(["astronaut", "rocket"]).unwrap()));
    sent.enumerate_pixels_mut().filter(|(x, ..)| !(width..320 - width).contains(x)).for_each(|(.., it)| it.0 = colour);
    let picture = only(decode(&audio(&plain("robot36"), &sent)));
    let error = |first: usize, part: usize| {
        let codes = picture.rgb.chunks(3 * 320).flat_map(|row| row[3 * first..].chunks(3).take(columns));
        (codes.map(|pixel| usize::from(pixel[part])).sum::<usize>() / (240 * columns)).abs_diff(colour[part].into())
    };
    (0..3).map(|part| error(0, part).max(error(320 - columns, part))).max().unwrap()
}

#[test]
fn a_frame_of_any_colour_keeps_it_at_both_sides() {
    let mut random = fastrand::Rng::with_seed(1);
    let errors = [(); 8].map(|()| frame_error(random.u32(10..20), 4, &mut random));
    assert!(errors.iter().all(|&error| error <= 15), "{errors:?}");
}

#[test]
fn a_thin_frame_is_seldom_taken_for_the_blur_of_the_tone_beside_it() {
    let mut random = fastrand::Rng::with_seed(1);
    let errors = [(); 24].map(|()| frame_error(random.u32(4..6), 2, &mut random));
    assert!(errors.iter().filter(|&&error| error > 30).count() <= 3, "{errors:?}");
}

#[test]
fn a_frame_of_two_or_three_pixels_keeps_its_colour() {
    let mut random = fastrand::Rng::with_seed(2);
    let errors = [(); 24].map(|()| frame_error(random.u32(2..4), 2, &mut random));
    assert!(errors.iter().filter(|&&error| error > 30).count() <= 1, "{errors:?}");
}
