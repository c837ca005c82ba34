//! Scores the receiver on several hundred random receptions, and prints a table beside a baseline.
//!
//! Each group draws its trials from the seed, so two builds meet the very same signals.

mod air;
mod backgrounds;
mod dice;
mod impostors;
mod judge;
mod pictures;
mod recordings;
mod repeats;
mod sender;
mod sound;
mod table;
mod trial;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use rayon::prelude::*;

use dice::Dice;
use judge::Outcome;
use table::Row;
use trial::Trial;

/// The figures of the default seed.
const BASELINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/baseline.md");

/// Each group's name, how many trials it has, and how one is drawn.
type Group = (&'static str, u64, fn(&mut Dice) -> Trial);

const GROUPS: [Group; 26] = [
    ("strong", 48, air::strong),
    ("weak", 48, air::weak),
    ("faint", 48, air::faint),
    ("framed", 40, air::framed),
    ("neighbours", 40, air::neighbours),
    ("sensors", 20, air::sensors),
    ("fades", 48, air::fades),
    ("lost-samples", 32, air::lost_samples),
    ("retuned", 24, air::retuned),
    ("telemetry", 16, air::telemetry),
    ("nothing-sent", 32, air::nothing_sent),
    ("impostors", 200, impostors::any),
    ("audio", 64, sound::hiss),
    ("audio-handheld", 24, sound::handheld),
    ("audio-rough", 80, sound::rough),
    ("audio-recorder", 32, sound::recorder),
    ("audio-dialect", 24, sound::dialect),
    ("audio-thin-frame", 24, sound::thin_frame),
    ("audio-cut", 128, sound::cut),
    ("audio-paused", 32, sound::paused),
    ("audio-two", 48, sound::two_in_a_row),
    ("repeats", 32, repeats::same_slide),
    ("packet", 12, repeats::packet_bursts),
    ("halves", 16, repeats::halves),
    ("look-alikes", 32, repeats::different_slides),
    ("blank-overlap", 12, repeats::blank_overlap),
];

/// Scores the receiver on several hundred random receptions
#[derive(Parser)]
#[command(name = "scripts/score")]
struct Args {
    /// The groups to run, or all if none is named
    groups: Vec<String>,
    /// Picks the trials. The committed baseline is that of the default
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Also score the audio recordings in this folder, which ffmpeg must be able to read
    #[arg(long, value_name = "DIR")]
    recordings: Option<PathBuf>,
    /// Also score passes laid over the IQ in this folder: .cu8 files with no SSTV, named like NAME_250k.cu8 for their rate
    #[arg(long, value_name = "DIR")]
    backgrounds: Option<PathBuf>,
    /// Compare with this table, in place of the committed one
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Write the table to this file, as a baseline
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Print each trial, and save its pictures in this folder
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Run only the trial of this number in each group. With --keep, save its samples too, for `sstvd decode`
    #[arg(long, value_name = "N")]
    trial: Option<u64>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let from_folders = recordings::GROUPS.map(|group| group.0).into_iter().chain([backgrounds::GROUP]);
    let names: Vec<&str> = GROUPS.iter().map(|group| group.0).chain(from_folders).collect();
    for name in &args.groups {
        ensure!(names.contains(&name.as_str()), "no group is called {name}; choose from {}", names.join(", "));
    }
    let baseline = match &args.baseline {
        Some(path) => read(path)?,
        None if args.seed == 1 => read(Path::new(BASELINE))?,
        None => String::new(),
    };
    if let Some(folder) = &args.keep {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let recorded = args.recordings.as_deref().map(recordings::read_folder).transpose()?;
    let backgrounds = args.backgrounds.as_deref().map(backgrounds::read_folder).transpose()?;

    println!("{}", table::heading());
    let mut saved = table::heading() + "\n";
    let mut score = |name: &str, trials: u64, draw: &(dyn Fn(u64, &mut Dice) -> Trial + Sync)| -> Result<()> {
        if args.groups.is_empty() || args.groups.iter().any(|asked| asked == name) {
            let row = run_group(&args, name, trials, draw)?;
            println!("{}", row.beside(&baseline));
            saved += &(row.beside("") + "\n");
        }
        Ok(())
    };
    for (name, trials, draw) in GROUPS {
        score(name, trials, &|_, dice| draw(dice))?;
    }
    if let Some(recorded) = &recorded {
        for (name, each, draw) in recordings::GROUPS {
            score(name, each * recorded.len() as u64, &|number, dice| draw(&recorded[(number / each) as usize], dice))?;
        }
    }
    if let Some(all) = &backgrounds {
        let each = backgrounds::TRIALS_EACH;
        score(backgrounds::GROUP, each * all.len() as u64, &|number, dice| all[(number / each) as usize].trial(dice))?;
    }
    if let Some(path) = &args.save {
        fs::write(path, saved).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn run_group(args: &Args, name: &str, trials: u64, draw: &(dyn Fn(u64, &mut Dice) -> Trial + Sync)) -> Result<Row> {
    let run = |number: u64| -> Result<Outcome> {
        let trial = draw(number, &mut Dice::new(args.seed, name, number));
        let (outcome, pictures) = trial.run();
        if let Some(folder) = &args.keep {
            eprintln!("{name}-{number}: {outcome}; {}", trial.remark);
            trial.save(&pictures, &folder.join(format!("{name}-{number}")))?;
            if args.trial.is_some() {
                trial.save_samples(&folder.join(format!("{name}-{number}")))?;
            }
        }
        Ok(outcome)
    };
    let numbers = args.trial.map_or(0..trials, |number| number..trials.min(number.saturating_add(1)));
    let outcomes: Vec<Outcome> = numbers.into_par_iter().map(run).collect::<Result<_>>()?;
    Ok(Row::new(name, &outcomes))
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}
