//! CPU time and peak memory of whole runs, beside the `sstv` crate, and with `--features bench-slowrx` beside `slowrx`.
//!
//! `cargo bench --bench speed` prints a table. It fails only if a job takes too much memory, or if ten times the input
//! takes much more than ten times as long: any other figure depends on the processor.
//!
//! Every job is a child process that reads a file and writes a PNG. A busy machine is slower at some moments than at
//! others, so each job runs between two runs of a reference job, and the median of those paired ratios counts.

#[path = "support/archives.rs"]
mod archives;
mod support;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::process::{Command, ExitCode, Stdio};

use Measure::{PercentOfCore, Seconds, TenfoldOf, Times};
use anyhow::{Context, Result, ensure};
use sstvd::simulate::{Link, noisy_town};
use support::{PHOTOGRAPH, sstv_crate};
use wait4::Wait4;

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const ROUNDS: usize = 9;
/// Ten times, and a margin for the noise of timing.
const MOST_TENFOLD_RATIO: f64 = 12.0;
/// Seconds and shares of a core are scaled to a machine on which the `sstv` crate takes this long.
const NOMINAL_SSTV_CRATE_SECONDS: f64 = 0.11;
/// The rate that the daemon picks on an RTL-SDR.
const LISTENING_RATE_HZ: f64 = 240_000.0;
const LISTENING_SECONDS: f64 = 120.0;
const WAV_HEADER_BYTES: usize = 44;

const SSTV_CRATE: &str = "--peer sstv";
const NOISY: &str = "decode noisy.wav";
/// Without `--frequency`, `decode` would try every known downlink that the file covers.
const LISTENING: &str = "decode noise.cu8 --rate 240000 --center 145860000 --frequency 145800000";

#[rustfmt::skip]
const JOBS: &[Job] = &[
    Job::new("`sstv` crate, PD120 WAV", SSTV_CRATE, Times(SSTV_CRATE)),
    #[cfg(feature = "bench-slowrx")]
    Job::new("`slowrx` crate, the same", "--peer slowrx", Times(SSTV_CRATE)),
    Job::new("sstvd, the same, `--no-denoise`", "decode clean.wav --no-denoise", Times(SSTV_CRATE)).within_mib(80.0),
    Job::new("sstvd, noisy, full quality", NOISY, Times(SSTV_CRATE)).within_mib(80.0),
    Job::new("sstvd, 960 kS/s IQ at CNR 6 dB", "decode pass.cu8 --rate 960000 --center 146000000", Times(SSTV_CRATE))
        .within_mib(80.0),
    Job::new("sstvd, listening to noise on 2 m", LISTENING, PercentOfCore).within_mib(32.0),
    Job::new("The same on 70 cm", "decode noise.cu8 --rate 240000 --center 437610000 --frequency 437550000", PercentOfCore)
        .within_mib(32.0),
    Job::new("A noisy town on 70 cm", "decode noise-town.cu8 --rate 240000 --center 437610000 --frequency 437550000", PercentOfCore)
        .within_mib(32.0),
    Job::new("Ten times the noise, over one", "decode noise-10.cu8 --rate 240000 --center 145860000 --frequency 145800000", TenfoldOf(LISTENING))
        .within_mib(32.0),
    Job::new("Ten noisy pictures, over one", "decode noisy-10.s16 --rate 48000 --no-best", TenfoldOf(NOISY)).within_mib(80.0),
    Job::new("A PD120 decoded and added to a series of 12", "decode slide.wav", Seconds).within_mib(80.0),
    Job::new("A run that stores one beside 100,000", "run --config large.toml", Seconds).within_mib(80.0),
];

struct Job {
    name: &'static str,
    arguments: &'static str,
    measure: Measure,
    most_mib: Option<f64>,
}

impl Job {
    const fn new(name: &'static str, arguments: &'static str, measure: Measure) -> Self {
        Self { name, arguments, measure, most_mib: None }
    }

    const fn within_mib(self, most_mib: f64) -> Self {
        Self { most_mib: Some(most_mib), ..self }
    }
}

/// What a job's CPU time is stated in.
#[derive(Clone, Copy)]
enum Measure {
    /// That of the job with these arguments.
    Times(&'static str),
    /// The same, where that job has a tenth of the input.
    TenfoldOf(&'static str),
    PercentOfCore,
    Seconds,
}

impl Measure {
    fn unit(self) -> &'static str {
        match self {
            Times(_) | TenfoldOf(_) => "x",
            PercentOfCore => "% of a core",
            Seconds => "s",
        }
    }
}

#[derive(Clone, Copy)]
struct Usage {
    cpu_seconds: f64,
    peak_mib: f64,
}

fn main() -> Result<ExitCode> {
    if let [_, flag, peer] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--peer"
    {
        run_peer(peer)?;
        return Ok(ExitCode::SUCCESS);
    }
    let scratch = tempfile::tempdir()?;
    std::env::set_current_dir(&scratch)?;
    make_inputs()?;
    archives::make(SSTVD)?;

    println!("| Job | CPU | Relative | Peak memory | Within limits |\n|---|---|---|---|---|");
    let mut all_within = true;
    for &Job { name, arguments, measure, most_mib } in JOBS {
        let (Usage { cpu_seconds, peak_mib }, figure) = run_rounds(arguments, measure)?;
        let unit = measure.unit();
        let most_ratio = matches!(measure, TenfoldOf(_)).then_some(MOST_TENFOLD_RATIO);
        let verdict = most_mib.map_or(String::new(), |most_mib| {
            let within = peak_mib <= most_mib && most_ratio.is_none_or(|most| figure <= most);
            all_within &= within;
            let growth = most_ratio.map(|most| format!("{most} {unit}, ")).unwrap_or_default();
            format!("{} ({growth}{most_mib} MiB)", if within { "yes" } else { "NO" })
        });
        println!("| {name} | {cpu_seconds:.2} s | {figure:.2} {unit} | {peak_mib:.0} MiB | {verdict} |");
    }
    Ok(if all_within { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The job's least CPU time and its highest peak of memory, and its figure by that measure.
fn run_rounds(arguments: &str, measure: Measure) -> Result<(Usage, f64)> {
    let (other, runs_per_unit) = match measure {
        Times(other) | TenfoldOf(other) => (other, 1.0),
        PercentOfCore => (SSTV_CRATE, LISTENING_SECONDS / 100.0 / NOMINAL_SSTV_CRATE_SECONDS),
        Seconds => (SSTV_CRATE, 1.0 / NOMINAL_SSTV_CRATE_SECONDS),
    };
    let reference = || run(other).map(|usage| runs_per_unit * usage.cpu_seconds);
    let (mut usage, mut ratios) = (Usage { cpu_seconds: f64::MAX, peak_mib: 0.0 }, Vec::new());
    let mut before = reference()?;
    for _ in 0..ROUNDS {
        let (Usage { cpu_seconds, peak_mib }, after) = (run(arguments)?, reference()?);
        usage = Usage { cpu_seconds: usage.cpu_seconds.min(cpu_seconds), peak_mib: usage.peak_mib.max(peak_mib) };
        ratios.push(2.0 * cpu_seconds / (before + after));
        before = after;
    }
    ratios.sort_by(f64::total_cmp);
    Ok((usage, ratios[ROUNDS / 2]))
}

fn run_peer(name: &str) -> Result<()> {
    let wav = fs::read("clean.wav")?;
    let samples = wav[WAV_HEADER_BYTES..].as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair));
    let picture = match name {
        "sstv" => sstv_crate(samples),
        #[cfg(feature = "bench-slowrx")]
        "slowrx" => support::slowrx_crate(samples),
        _ => None,
    };
    Ok(picture.context("the peer found no picture")?.save("peer.png")?)
}

/// Everything is streamed to disk, since a child's peak memory starts from its parent's.
fn make_inputs() -> Result<()> {
    let simulate = |arguments: &str| -> Result<()> {
        let status = Command::new(SSTVD)
            .args(["simulate", PHOTOGRAPH])
            .args(arguments.split(' '))
            .stdout(Stdio::null())
            .status()?;
        ensure!(status.success(), "simulate {arguments} failed");
        Ok(())
    };
    simulate("--out clean.wav")?;
    simulate("--out noisy.wav --snr 12")?;
    simulate("--out pass.cu8 --rate 960000 --center 146000000 --cnr 6 --doppler")?;

    let mut pictures = File::create("noisy-10.s16")?;
    for seed in 0..10 {
        simulate(&format!("--out one.s16 --snr 12 --seed {seed}"))?;
        io::copy(&mut File::open("one.s16")?, &mut pictures)?;
    }

    for (name, interference) in [("noise.cu8", Vec::new()), ("noise-town.cu8", noisy_town())] {
        let (rate_hz, quiet_seconds) = (LISTENING_RATE_HZ, LISTENING_SECONDS);
        let link = Link { rate_hz, offset_hz: -60e3, cnr_db: 6.0, quiet_seconds, interference, ..Link::default() };
        let mut noise = BufWriter::new(File::create(name)?);
        for sample in link.iq(std::iter::empty()).take((quiet_seconds * rate_hz) as usize) {
            noise.write_all(&[sample.re, sample.im].map(|value| (value * 127.5 + 128.0) as u8))?;
        }
        noise.flush()?;
    }
    let mut long = File::create("noise-10.cu8")?;
    for _ in 0..10 {
        io::copy(&mut File::open("noise.cu8")?, &mut long)?;
    }
    Ok(())
}

fn run(arguments: &str) -> Result<Usage> {
    let program = if arguments.starts_with("--peer") { std::env::current_exe()? } else { SSTVD.into() };
    fs::create_dir_all("out")?;
    if arguments.ends_with("slide.wav") {
        archives::copy_series_to("out")?;
    }
    let used = Command::new(program)
        .args(arguments.split(' '))
        .args(["--out", "out"].iter().filter(|_| arguments.starts_with("decode")))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?
        .wait4()?;
    fs::remove_dir_all("out")?;
    // `decode` exits with 1 when it finds no picture.
    ensure!(
        used.status.code() == Some(arguments.contains(" noise").into()),
        "`{arguments}` ended with {}",
        used.status
    );
    Ok(Usage {
        cpu_seconds: (used.rusage.utime + used.rusage.stime).as_secs_f64(),
        peak_mib: used.rusage.maxrss as f64 / f64::from(1 << 20),
    })
}
