//! CPU time and peak memory of whole runs, beside the `sstv` and `slowrx` crates.
//!
//! `cargo bench --bench speed` prints a table, and fails if a limit is broken. Every job is a child process that
//! reads a file and writes a PNG. The jobs take turns, and each one's quickest run counts.

#[path = "support/archives.rs"]
mod archives;
mod support;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, ensure};
use sstvd::simulate::Interferer::{Hotspot, PowerLine, Sparks, Spur, Voice};
use sstvd::simulate::{Interference, Link};
use support::{PHOTOGRAPH, slowrx_crate, sstv_crate};
use wait4::Wait4;

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const ROUNDS: usize = 5;
/// The rate that the daemon picks on an RTL-SDR.
const LISTENING_RATE_HZ: f64 = 240_000.0;
const LISTENING_SECONDS: f64 = 120.0;
const WAV_HEADER_BYTES: usize = 44;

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

    let this = std::env::current_exe()?;
    let decode = |arguments: &str| (Path::new(SSTVD), format!("decode --out out {arguments}"));
    let jobs = [
        (&*this, "--peer sstv".to_owned()),
        (&*this, "--peer slowrx".to_owned()),
        decode("clean.wav --no-denoise"),
        decode("noisy.wav"),
        decode("pass.cu8 --rate 960000 --center 146000000"),
        decode("noise.cu8 --rate 240000 --center 145860000"),
        decode("noise.cu8 --rate 240000 --center 437610000 --frequency 437550000"),
        decode("noise-town.cu8 --rate 240000 --center 437610000 --frequency 437550000"),
        decode("noise-10.cu8 --rate 240000 --center 145860000"),
        decode("noisy-10.s16 --rate 48000 --no-best"),
        decode("slide.wav"),
        (Path::new(SSTVD), "run --config large.toml".to_owned()),
    ];
    let mut best = [Usage { cpu_seconds: f64::MAX, peak_mib: 0.0 }; 12];
    for _ in 0..ROUNDS {
        for ((program, arguments), best) in jobs.iter().zip(&mut best) {
            let usage = measure(program, arguments)?;
            *best = Usage {
                cpu_seconds: best.cpu_seconds.min(usage.cpu_seconds),
                peak_mib: best.peak_mib.max(usage.peak_mib),
            };
        }
    }

    let [sstv, slowrx, clean, noisy, chain, listening, uhf, town, long_listening, long_noisy, series, large] = best;
    let percent = |usage: Usage| 100.0 * usage.cpu_seconds / LISTENING_SECONDS;
    let times = |usage: Usage, other: Usage| usage.cpu_seconds / other.cpu_seconds;
    let unlimited = f64::INFINITY;
    let rows = [
        ("`sstv` crate, PD120 WAV", sstv, 1.0, "x", unlimited, unlimited),
        ("`slowrx` crate, the same", slowrx, times(slowrx, sstv), "x", unlimited, unlimited),
        ("sstvd, the same, `--no-denoise`", clean, times(clean, sstv), "x", 1.0, 80.0),
        ("sstvd, noisy, full quality", noisy, times(noisy, sstv), "x", 2.0, 80.0),
        ("sstvd, 960 kS/s IQ at CNR 6 dB", chain, times(chain, sstv), "x", 7.0, 80.0),
        ("sstvd, listening to noise on 2 m", listening, percent(listening), "% of a core", 0.4, 32.0),
        ("The same on 70 cm", uhf, percent(uhf), "% of a core", 0.4, 32.0),
        ("A noisy town on 70 cm", town, percent(town), "% of a core", 3.0, 32.0),
        ("Ten times the noise", long_listening, times(long_listening, listening), "x one", 12.0, 32.0),
        ("Ten noisy pictures", long_noisy, times(long_noisy, noisy), "x one", 12.0, 80.0),
        ("A PD120 decoded and added to a series of 12", series, series.cpu_seconds, "s", 1.0, 80.0),
        ("A run that stores one beside 100,000", large, large.cpu_seconds, "s", 1.0, 80.0),
    ];
    println!("| Job | CPU | Relative | Peak memory | Within limits |\n|---|---|---|---|---|");
    let mut all_within = true;
    for (name, Usage { cpu_seconds, peak_mib }, relative, unit, most, most_mib) in rows {
        let within = relative <= most && peak_mib <= most_mib;
        let verdict = if most.is_finite() {
            format!("{} ({most} {unit}, {most_mib} MiB)", if within { "yes" } else { "NO" })
        } else {
            String::new()
        };
        println!("| {name} | {cpu_seconds:.2} s | {relative:.2} {unit} | {peak_mib:.0} MiB | {verdict} |");
        all_within &= within;
    }
    Ok(if all_within { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn run_peer(name: &str) -> Result<()> {
    let wav = fs::read("clean.wav")?;
    let samples = wav[WAV_HEADER_BYTES..].as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair));
    let picture = if name == "sstv" { sstv_crate(samples) } else { slowrx_crate(samples) };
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

    let town = vec![
        Interference::new(Sparks { per_second: 120.0 }, 0.0, 0.0),
        Interference::new(PowerLine, 0.0, 6.0),
        Interference::new(Spur { wander_hz: 400.0, hum_hz: 0.0 }, 1500.0, 4.0),
        Interference::new(Spur { wander_hz: 0.0, hum_hz: 400.0 }, 9000.0, 6.0),
        Interference::new(Voice, -12_500.0, 14.0),
        Interference::new(Hotspot, 25_000.0, 14.0),
    ];
    for (name, interference) in [("noise.cu8", Vec::new()), ("noise-town.cu8", town)] {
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

fn measure(program: &Path, arguments: &str) -> Result<Usage> {
    fs::create_dir_all("out")?;
    if arguments.ends_with("slide.wav") {
        archives::copy_series_to("out")?;
    }
    let used = Command::new(program)
        .args(arguments.split(' '))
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
