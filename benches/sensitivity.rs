//! Picture quality against signal strength, beside the `sstv` and `slowrx` crates.
//!
//! `cargo bench --bench sensitivity` prints a table of PSNR, and saves the pictures side by side. sstvd gets the IQ
//! of a pass as it is. The others get it with the Doppler shift removed exactly, through a plain discriminator.
//! They also get full-range levels, which they assume, where sstvd gets the ISS's studio range.

mod support;

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::Result;
use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};
use num_complex::{Complex32, Complex64};
use sstvd::simulate::{Link, Transmission, as_sent, psnr_db};
use sstvd::{Decoder, Demodulator, Event, IqDecoder, Levels, Mode, Options};
use support::{PHOTOGRAPH, RATE_HZ, slowrx_crate, sstv_crate};

const CNRS_DB: [f64; 9] = [30.0, 20.0, 12.0, 9.0, 6.0, 3.0, 0.0, -2.0, -4.0];
/// The rows of the side-by-side picture. Its columns are the `sstv` crate, `slowrx` and sstvd.
const SHOWN_CNRS_DB: [f64; 3] = [12.0, 3.0, -2.0];
const SHOWN_WIDTH: u32 = 400;
const SHOWN_HEIGHT: u32 = 310;
/// Half the width of the plain receiver's filter: enough for the first two sidebands, as Carson's rule asks.
const HALF_WIDTH_HZ: f64 = 6250.0;

fn main() -> Result<()> {
    let photograph = image::open(PHOTOGRAPH)?.into_rgb8();
    let mut sheet = RgbImage::from_pixel(3 * SHOWN_WIDTH + 8, 3 * SHOWN_HEIGHT + 8, Rgb([255; 3]));
    for (slug, frequency_hz) in [("pd120", 145.8e6), ("robot36", 437.55e6)] {
        let mode: &Mode = slug.parse()?;
        let sent = as_sent(mode, &photograph);
        let [audio, full_range] = [Levels::Studio, Levels::Full]
            .map(|levels| Transmission { vox: true, levels, ..Transmission::new(mode) }.audio(&sent, RATE_HZ.into()));
        let print = |name: &str, pictures: &[Option<RgbImage>]| {
            let cells: Vec<String> = pictures.iter().map(|picture| score(picture.as_ref(), &sent)).collect();
            println!("| {name} | {} |", cells.join(" | "));
        };
        println!("\n{mode} on {} MHz: PSNR in dB\n", frequency_hz / 1e6);
        println!(
            "| CNR, dB | `sstv` | `slowrx` | sstvd | sstvd, unfiltered | sstvd, discriminator |\n|---|---|---|---|---|---|"
        );

        let clean: Vec<f32> = audio.clone().chain(std::iter::repeat_n(0.0, RATE_HZ as usize)).collect();
        let mut decoder = Decoder::new(RATE_HZ.into(), &Options::default())?;
        let [ours, unfiltered] = pictures([decoder.feed(&clean), decoder.finish()]);
        let pcm = || {
            full_range.clone().map(|sample| (sample * 16_000.0) as i16).chain(std::iter::repeat_n(0, RATE_HZ as usize))
        };
        print("Clean audio", &[sstv_crate(pcm()), slowrx_crate(pcm()), ours.clone(), unfiltered, ours]);

        for cnr_db in CNRS_DB {
            let closest_seconds = Some(mode.picture_seconds() / 2.0);
            let link = Link { cnr_db, frequency_hz, offset_hz: 400.0, closest_seconds, ..Link::default() };
            let iq: Vec<Complex32> = link.iq(audio.clone()).collect();
            let plain = plain_receiver(&link, &link.iq(full_range.clone()).collect::<Vec<_>>());
            let [ours, unfiltered] = receive(&link, &iq, Demodulator::Estimator)?;
            let [discriminated, _] = receive(&link, &iq, Demodulator::Discriminator)?;
            let results = [
                sstv_crate(plain.iter().copied()),
                slowrx_crate(plain.iter().copied()),
                ours,
                unfiltered,
                discriminated,
            ];
            print(&cnr_db.to_string(), &results);
            if let Some(row) = SHOWN_CNRS_DB.iter().position(|&shown| shown == cnr_db).filter(|_| slug == "pd120") {
                show(&mut sheet, row as u32, &results[..3]);
            }
        }
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("side-by-side.jpg");
    sheet.save(&path)?;
    println!("\nThe pictures are in {}", path.display());
    Ok(())
}

fn receive(link: &Link, iq: &[Complex32], demodulator: Demodulator) -> Result<[Option<RgbImage>; 2]> {
    let mut options = Options::default();
    options.demodulator = demodulator;
    let mut decoder = IqDecoder::new(link.rate_hz, link.frequency_hz, link.frequency_hz, &options)?;
    let values: Vec<f32> = iq.iter().flat_map(|sample| [sample.re, sample.im]).collect();
    Ok(pictures([decoder.feed(&values), decoder.finish()]))
}

/// The first picture, filtered and unfiltered.
fn pictures(events: [Vec<Event>; 2]) -> [Option<RgbImage>; 2] {
    let picture = events
        .into_iter()
        .flatten()
        .find_map(|event| if let Event::Picture(picture) = event { Some(picture) } else { None });
    let Some(picture) = picture else { return [None, None] };
    let unfiltered = picture.unfiltered_rgb.unwrap_or_else(|| picture.rgb.clone());
    [picture.rgb, unfiltered]
        .map(|rgb| RgbImage::from_raw(picture.mode.width() as u32, picture.mode.height() as u32, rgb))
}

/// A textbook receiver that is always exactly on frequency: filter, discriminator, de-emphasis, audio filter.
fn plain_receiver(link: &Link, iq: &[Complex32]) -> Vec<i16> {
    let mut cycles = 0.0;
    let centre = |(index, sample): (usize, &Complex32)| {
        cycles += link.carrier_hz(index as f64 / link.rate_hz) / link.rate_hz;
        Complex64::new(sample.re.into(), sample.im.into()) * Complex64::cis(-TAU * cycles)
    };
    let channel = band_pass(&iq.iter().enumerate().map(centre).collect::<Vec<_>>(), 0.0, HALF_WIDTH_HZ);
    let (decay, mut level) = ((-1.0 / (750e-6 * link.rate_hz)).exp(), 0.0);
    let de_emphasise = |pair: &[Complex64]| {
        level = decay * level + (pair[1] * pair[0].conj()).arg();
        level
    };
    let audio = band_pass(&channel.windows(2).map(de_emphasise).collect::<Vec<f64>>(), 500.0, 3400.0);
    audio.iter().map(|sample| (sample * 4000.0) as i16).collect()
}

fn band_pass<T: Copy + std::ops::Mul<f64, Output = T> + std::iter::Sum>(
    samples: &[T],
    low_hz: f64,
    high_hz: f64,
) -> Vec<T> {
    const REACH: i32 = 64;
    let tap = |index: i32| {
        // Half a sample off centre, so that no tap needs the limit of sin(x) / x.
        let time = f64::from(index) + 0.5;
        let low_pass = |hz: f64| (TAU * hz / f64::from(RATE_HZ) * time).sin() / time;
        (low_pass(high_hz) - low_pass(low_hz)) * (1.0 + (TAU / 2.0 * time / f64::from(REACH)).cos()) / TAU
    };
    let taps: Vec<f64> = (-REACH..REACH).map(tap).collect();
    samples
        .windows(taps.len())
        .map(|window| window.iter().zip(&taps).map(|(&sample, &tap)| sample * tap).sum())
        .collect()
}

/// The best PSNR over shifts of up to two pixels, leaving out four at each side: a radio's delay is no fault.
fn score(picture: Option<&RgbImage>, sent: &RgbImage) -> String {
    let Some(picture) = picture.filter(|picture| picture.dimensions() == sent.dimensions()) else {
        return "none".to_owned();
    };
    let inner =
        |picture: &RgbImage, left| imageops::crop_imm(picture, left, 0, sent.width() - 8, sent.height()).to_image();
    format!("{:.1}", (2..=6).map(|left| psnr_db(&inner(picture, left), &inner(sent, 4))).fold(0.0, f64::max))
}

fn show(sheet: &mut RgbImage, row: u32, pictures: &[Option<RgbImage>]) {
    let nothing = RgbImage::from_pixel(1, 1, Rgb([40; 3]));
    for (column, picture) in (0..).zip(pictures) {
        let scaled =
            imageops::resize(picture.as_ref().unwrap_or(&nothing), SHOWN_WIDTH, SHOWN_HEIGHT, FilterType::Lanczos3);
        imageops::replace(sheet, &scaled, (column * (SHOWN_WIDTH + 4)).into(), (row * (SHOWN_HEIGHT + 4)).into());
    }
}
