//! Archives for the speed benchmark: one that holds a series, and a very large one.

use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

use crate::support::PHOTOGRAPH;

const SLIDES: u32 = 12;
const LARGE_DAYS: i32 = 1000;
const PICTURES_A_DAY: usize = 100;

/// Leaves `series/` with `slide.wav`, a further reception, and `large/` with `large.toml`.
pub fn make(sstvd: &str) -> Result<()> {
    let run = |arguments: String| -> Result<()> {
        let status =
            Command::new(sstvd).args(arguments.split(' ')).stdout(Stdio::null()).stderr(Stdio::null()).status()?;
        ensure!(status.success(), "{arguments} failed");
        Ok(())
    };
    // The slides differ in one small patch, so that no thumbnail rules any out. That is the slowest case.
    let photograph = image::open(PHOTOGRAPH)?.into_rgb8();
    for reception in 0..=2 * SLIDES {
        let mut slide = photograph.clone();
        let (left, top) = (40 + 12 * (reception % SLIDES), slide.height() - 12);
        (0..64).for_each(|pixel| slide[(left + pixel % 8, top + pixel / 8)] = image::Rgb([0; 3]));
        slide.save("slide.png")?;
        run(format!("simulate slide.png --snr 12 --seed {reception} --out slide.wav"))?;
        if reception < 2 * SLIDES {
            run("decode slide.wav --out series".to_owned())?;
        }
    }
    ensure!(fs::read_dir("series/best")?.count() == 3 * SLIDES as usize, "the slides were not kept apart and combined");

    // Housekeeping reads no file of these, apart from the newest.
    for day in 0..LARGE_DAYS {
        let day = jiff::civil::date(2020, 1, 1) + jiff::Span::new().days(day);
        fs::create_dir_all(format!("large/{day}"))?;
        for picture in 0..PICTURES_A_DAY {
            let name =
                format!("large/{day}/{}T{:02}{:02}00Z_pd120", day.strftime("%Y%m%d"), picture / 60, picture % 60);
            ["png", "unfiltered.png", "capture", "json"]
                .iter()
                .try_for_each(|end| fs::write(format!("{name}.{end}"), ""))?;
        }
    }
    Ok(fs::write("large.toml", "[source]\nfile = 'clean.wav'\n[output]\ndirectory = 'large'\nmax_size_mb = 1e6\n")?)
}

pub fn copy_series_to(directory: &str) -> Result<()> {
    ensure!(Command::new("cp").args(["-al", "series/.", directory]).status()?.success(), "the series cannot be copied");
    Ok(())
}
