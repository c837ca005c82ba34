//! Picture quality against signal strength, beside the `sstv` and `slowrx` crates.
//!
//! `cargo bench --features bench-slowrx --bench sensitivity` prints a table of PSNR, and saves the pictures side by side.
//! sstvd gets the IQ of a pass as it is. The others get it with the Doppler shift removed exactly, through a plain discriminator.
//! They also get full-range levels, which they assume, where sstvd gets the ISS's studio range.
//!
//! It also draws the README's picture of rough air, and prints a table of up to eight repeats. An argument of `noise`, `town`
//! or `repeats` picks one part.

mod support;

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};
use num_complex::Complex32;
use sstvd::simulate::Interferer::{PowerLine, Spur};
use sstvd::simulate::{Flutter, Interference, Link, Transmission, as_sent, ordinary_receiver, psnr_db};
use sstvd::{Decoder, Demodulator, Event, IqDecoder, Levels, Mode, Options};
use support::{PHOTOGRAPH, RATE_HZ, slowrx_crate, sstv_crate};

const CNRS_DB: [f64; 9] = [30.0, 20.0, 12.0, 9.0, 6.0, 3.0, 0.0, -2.0, -4.0];
/// The rows of the side-by-side picture. Its columns are the `sstv` crate, `slowrx` and sstvd.
const SHOWN_CNRS_DB: [f64; 3] = [12.0, 3.0, -2.0];
const SHOWN_WIDTH: u32 = 400;
const SHOWN_HEIGHT: u32 = 310;

fn main() -> Result<()> {
    let photograph = image::open(PHOTOGRAPH)?.into_rgb8();
    let asked: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts = [("noise", white_noise as fn(&RgbImage) -> Result<()>), ("town", town), ("repeats", repeats)];
    let is_asked = |name: &str| asked.is_empty() || asked.iter().any(|asked| asked == name);
    parts.into_iter().filter(|(name, _)| is_asked(name)).try_for_each(|(_, part)| part(&photograph))
}

fn white_noise(photograph: &RgbImage) -> Result<()> {
    let mut sheet = RgbImage::from_pixel(3 * SHOWN_WIDTH + 8, 3 * SHOWN_HEIGHT + 8, Rgb([255; 3]));
    for (slug, frequency_hz) in [("pd120", 145.8e6), ("robot36", 437.55e6)] {
        let mode: &Mode = slug.parse()?;
        let sent = as_sent(mode, photograph);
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
            let plain = ordinary_receiver(&link, &link.iq(full_range.clone()).collect::<Vec<_>>());
            let plain: Vec<i16> = plain.iter().map(|sample| (sample * 4000.0) as i16).collect();
            let [ours, unfiltered] = receive(&link, &iq, frequency_hz, Demodulator::Estimator)?;
            let [discriminated, _] = receive(&link, &iq, frequency_hz, Demodulator::Discriminator)?;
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
    save(&sheet, "side-by-side.jpg")
}

/// A wandering spur, an arcing power line and flutter, through an ordinary receiver and, below that, through sstvd.
fn town(photograph: &RgbImage) -> Result<()> {
    let clean = Link {
        rate_hz: 240e3,
        offset_hz: -60e3,
        frequency_hz: 437.55e6,
        cnr_db: 6.0,
        closest_seconds: Some(24.0),
        quiet_seconds: 5.0,
        ..Link::default()
    };
    let with = |other| Link { interference: vec![other], ..clean.clone() };
    let links = [
        with(Interference::new(Spur { wander_hz: 400.0, hum_hz: 0.0 }, 1500.0, 4.0)),
        with(Interference::new(PowerLine, 0.0, 12.0)),
        Link { flutter: Some(Flutter { hz: 6.0, echo: 0.9 }), ..clean.clone() },
    ];
    let (sent, mut rows) = (as_sent(Mode::ROBOT36, photograph), [Vec::new(), Vec::new()]);
    for link in links {
        let audio = Transmission { vox: true, ..Transmission::new(Mode::ROBOT36) }.audio(&sent, link.rate_hz);
        let iq: Vec<_> = link.iq(audio).collect();
        let mut decoder = Decoder::new(RATE_HZ.into(), &Options::default())?;
        let [ordinary, _] = pictures([decoder.feed(&ordinary_receiver(&link, &iq)), decoder.finish()]);
        let [ours, _] = receive(&link, &iq, link.frequency_hz - link.offset_hz, Demodulator::Estimator)?;
        rows[0].push(ordinary);
        rows[1].push(ours);
    }
    let mut sheet = RgbImage::from_pixel(3 * SHOWN_WIDTH + 8, 2 * SHOWN_HEIGHT + 4, Rgb([255; 3]));
    (0..).zip(&rows).for_each(|(row, pictures)| show(&mut sheet, row, pictures));
    save(&sheet, "town.jpg")
}

/// Best-of is the archive's work, so this runs the program.
fn repeats(photograph: &RgbImage) -> Result<()> {
    println!("\nRepeats: PSNR in dB\n\n| Mode | CNR, dB | One | Two | Four | Eight |\n|---|---|---|---|---|---|");
    for (mode, cnr_db) in [(Mode::ROBOT36, 12), (Mode::ROBOT36, 3), (Mode::ROBOT36, -4), (Mode::PD120, 3)] {
        let (scratch, sent) = (tempfile::tempdir()?, as_sent(mode, photograph));
        let sstvd = |arguments: &[&str], more: String| -> Result<String> {
            let mut command = Command::new(env!("CARGO_BIN_EXE_sstvd"));
            let output = command.current_dir(&scratch).args(arguments).args(more.split(' ')).output()?;
            ensure!(output.status.success(), "{more}: {}", String::from_utf8_lossy(&output.stderr));
            Ok(String::from_utf8(output.stdout)?)
        };
        let mut cells = Vec::new();
        for count in 1..=8_u32 {
            sstvd(
                &["simulate", PHOTOGRAPH],
                format!("--mode {} --iq --cnr={cnr_db} --doppler --seed {count} --out pass.wav", mode.slug()),
            )?;
            let printed = sstvd(&["decode", "pass.wav"], format!("--out out --start 2026-01-0{count}T00:00:00Z"))?;
            let first = scratch.path().join(printed.split(' ').next().unwrap_or_default());
            let best = std::fs::read_dir(scratch.path().join("out/best"))
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path());
            let path = best.filter(|path| path.extension().is_some_and(|it| it == "png")).min().unwrap_or(first);
            if count.is_power_of_two() {
                cells.push(score(Some(&image::open(path)?.into_rgb8()), &sent));
            }
        }
        println!("| {mode} | {cnr_db} | {} |", cells.join(" | "));
    }
    Ok(())
}

fn save(sheet: &RgbImage, name: &str) -> Result<()> {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    sheet.save(&path)?;
    println!("\nThe pictures are in {}", path.display());
    Ok(())
}

fn receive(link: &Link, iq: &[Complex32], center_hz: f64, demodulator: Demodulator) -> Result<[Option<RgbImage>; 2]> {
    let mut options = Options::default();
    options.demodulator = demodulator;
    let mut decoder = IqDecoder::new(link.rate_hz, link.frequency_hz, center_hz, &options)?;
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
