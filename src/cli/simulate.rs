//! `sstvd simulate`: a picture to a recording of it, as audio or as IQ.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail, ensure};
use image::{DynamicImage, ImageDecoder, ImageReader, Limits, RgbImage};

use super::print_line;
use super::values::{self, within};
use crate::samples::{RawFormat, wav};
use crate::simulate::{Callsign, Fade, Interference, Interferer, Link, Transmission, add_noise, test_card};
use crate::sstv::{Levels, Mode};

/// Silence, or noise, before and after audio.
const QUIET_SECONDS: f64 = 0.5;
const AUDIO_PEAK: f32 = 0.8;
const MIN_AUDIO_RATE_HZ: f64 = 6_000.0;
const MAX_RATE_HZ: f64 = 20e6;
/// Room for an FM signal's sidebands on either side of its carrier.
const SIDEBANDS_HZ: f64 = 3_000.0;
/// The levels that interference may have, over the carrier.
const LEVELS_DB: RangeInclusive<f64> = -60.0..=60.0;
/// A 100-megapixel photograph.
const MAX_PICTURE_BYTES: u64 = 400 << 20;
const WRITE_BYTES: usize = 64 << 10;

#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  sstvd simulate photo.jpg --mode robot36 --out photo.wav
  sstvd simulate --iq --cnr 3 --doppler --fade 60,8,20 --out pass.wav
  sstvd simulate --rate 240k --cnr 6 --neighbour -12500,14 --sparks 120,0 --crystal-error 45 --out town.cu8"
)]
pub(super) struct Args {
    /// A PNG or JPEG, stretched to the mode's size [default: a test card]
    picture: Option<PathBuf>,
    /// The file to write: WAV, or raw samples by its extension; '-' is stdout
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
    /// The mode; `sstvd modes` lists them
    #[arg(long, value_name = "SLUG", default_value = "pd120", value_parser = values::mode)]
    mode: &'static Mode,
    /// The test card's number
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "picture")]
    card: u32,
    /// Write raw samples in this format
    #[arg(long)]
    format: Option<RawFormat>,
    /// Samples a second
    #[arg(long, value_name = "HZ", default_value = "48000", value_parser = values::rate_hz)]
    rate: f64,
    /// Picks the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Send this FSK ID after the picture
    #[arg(long, value_name = "TEXT", help_heading = "Sender")]
    callsign: Option<Callsign>,
    /// Leave out the header
    #[arg(long, help_heading = "Sender")]
    no_header: bool,
    /// Send codes from 0 to 255, as QSSTV does, and not from 16 to 235
    #[arg(long, help_heading = "Sender")]
    full_range: bool,
    /// Make every line this much too long
    #[arg(long, value_name = "PPM", default_value_t = 0.0, value_parser = within(-2e4..=2e4), help_heading = "Sender")]
    clock_error: f64,
    /// Shift every tone
    #[arg(long, value_name = "HZ", default_value_t = 0.0, value_parser = within(-6e2..=6e2), help_heading = "Sender")]
    tone_offset: f64,

    /// Add noise: the signal-to-noise ratio in 2.5 kHz
    #[arg(long, value_name = "DB", value_parser = within(-30.0..=120.0), help_heading = "Audio")]
    snr: Option<f64>,

    #[command(flatten)]
    radio: Radio,
}

#[derive(clap::Args)]
#[command(next_help_heading = "IQ")]
struct Radio {
    /// Write the WAV as narrow-FM IQ
    #[arg(long)]
    iq: bool,
    /// Add noise: the carrier-to-noise ratio in 12.5 kHz
    #[arg(long, value_name = "DB", value_parser = within(-30.0..=120.0))]
    cnr: Option<f64>,
    /// Add the Doppler shift of a pass that is nearest in the middle of the picture
    #[arg(long)]
    doppler: bool,
    /// A fade: its middle and its width in seconds, and its depth in dB; can be repeated
    #[arg(long, value_name = "AT,WIDTH,DEPTH", value_parser = fade)]
    fade: Vec<Fade>,
    /// Add a voice on FM: its distance in Hz, and its level in dB over the carrier; can be repeated
    #[arg(long, value_name = "OFFSET,LEVEL", value_parser = neighbour, allow_hyphen_values = true)]
    neighbour: Vec<Interference>,
    /// Add sparks: how many a second, and their mean level in 12.5 kHz, in dB over the carrier
    #[arg(long, value_name = "RATE,LEVEL", value_parser = sparks)]
    sparks: Option<Interference>,
    /// Make the receiver's crystal this much too fast, which puts every signal low
    #[arg(long, value_name = "PPM", value_parser = within(-500.0..=500.0))]
    crystal_error: Option<f64>,
    /// The transmitter's frequency [default: 145800000]
    #[arg(long, value_name = "HZ", value_parser = values::frequency_hz)]
    frequency: Option<f64>,
    /// The frequency at the centre of the samples [default: the transmitter's]
    #[arg(long, value_name = "HZ", value_parser = values::frequency_hz)]
    center: Option<f64>,
    /// The peak deviation [default: 3500]
    #[arg(long, value_name = "HZ", value_parser = within(100.0..=20e3))]
    deviation: Option<f64>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let raw = args.raw_format()?;
    let is_iq = raw.map_or(args.radio.iq, RawFormat::is_iq);
    args.check(is_iq)?;
    let picture = match &args.picture {
        Some(path) => read_picture(path).with_context(|| format!("cannot read {} as PNG or JPEG", path.display()))?,
        None => test_card(args.mode, args.card),
    };
    let audio = args.transmission().audio(&picture, args.rate);
    let rate_hz = args.rate as u32;
    if is_iq {
        let link = args.link(audio.len() as f64 / args.rate)?;
        let center_hz = u32::try_from((link.frequency_hz - link.offset_hz) as u64).ok();
        let layout = wav::Layout { rate_hz, iq: Some(wav::Tuning { center_hz, start: None }) };
        write(&args.out, raw, &layout, link.iq(audio).flat_map(|z| [z.re, z.im]))?;
    } else {
        let quiet = std::iter::repeat_n(0.0, (QUIET_SECONDS * args.rate) as usize);
        let snr_db = args.snr.unwrap_or(f64::INFINITY);
        // Three and a half standard deviations of the noise fit under the peak, with the tone.
        let noise_rms = (0.5 * args.rate / 2.0 / 2500.0 * 10_f64.powf(-snr_db / 10.0)).sqrt();
        let gain = AUDIO_PEAK / (1.0 + 3.5 * noise_rms as f32);
        let noisy = add_noise(quiet.clone().chain(audio).chain(quiet), args.rate, snr_db, args.seed);
        write(&args.out, raw, &wav::Layout { rate_hz, iq: None }, noisy.map(|value| value * gain))?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Args {
    /// `None` for WAV.
    fn raw_format(&self) -> anyhow::Result<Option<RawFormat>> {
        let extension = self.out.extension().unwrap_or_default().to_string_lossy();
        let format = self.format.or(RawFormat::of_extension(&extension));
        ensure!(
            format.is_some() || extension.eq_ignore_ascii_case("wav") || is_stdout(&self.out),
            "{} does not say what to write; end its name in .wav, .cu8, .cs8, .cs16, .cf32, .s16 or .f32, \
         or give --format",
            self.out.display()
        );
        Ok(format)
    }

    fn check(&self, is_iq: bool) -> anyhow::Result<()> {
        let Radio { iq, cnr, doppler, ref fade, ref neighbour, sparks, crystal_error, frequency, center, deviation } =
            self.radio;
        let has_troubles = doppler || !fade.is_empty() || !neighbour.is_empty() || sparks.is_some();
        let wants_iq = has_troubles || cnr.or(crystal_error).or(frequency).or(center).or(deviation).is_some();
        ensure!(is_iq || !iq, "--iq writes a WAV file; for raw IQ, choose cu8, cs8, cs16 or cf32");
        ensure!(is_iq || !wants_iq, "the options under IQ in --help do not apply to audio; add --iq, or use --snr");
        ensure!(!is_iq || self.snr.is_none(), "--snr is for audio; for IQ, give --cnr");
        ensure!(
            (MIN_AUDIO_RATE_HZ..=MAX_RATE_HZ).contains(&self.rate) && self.rate.fract() == 0.0,
            "--rate must be a whole number from {MIN_AUDIO_RATE_HZ} to {MAX_RATE_HZ}"
        );
        Ok(())
    }

    fn transmission(&self) -> Transmission {
        Transmission {
            header: !self.no_header,
            callsign: self.callsign.clone(),
            levels: if self.full_range { Levels::Full } else { Levels::Studio },
            // The same crystal times the samples.
            clock_error_ppm: self.clock_error + self.radio.crystal_error.unwrap_or(0.0),
            tone_offset_hz: (self.tone_offset, self.tone_offset),
            ..Transmission::new(self.mode)
        }
    }

    fn link(&self, audio_seconds: f64) -> anyhow::Result<Link> {
        let (radio, usual) = (&self.radio, Link::default());
        let frequency_hz = radio.frequency.unwrap_or(usual.frequency_hz);
        let link = Link {
            rate_hz: self.rate,
            cnr_db: radio.cnr.unwrap_or(f64::INFINITY),
            deviation_hz: radio.deviation.unwrap_or(usual.deviation_hz),
            frequency_hz,
            offset_hz: frequency_hz - radio.center.unwrap_or(frequency_hz),
            closest_seconds: radio.doppler.then_some(usual.quiet_seconds + audio_seconds / 2.0),
            fades: radio.fade.clone(),
            crystal_error_ppm: radio.crystal_error.unwrap_or(0.0),
            interference: radio.neighbour.iter().chain(&radio.sparks).copied().collect(),
            seed: self.seed,
            ..usual
        };
        let neighbours_hz = radio.neighbour.iter().map(|neighbour| link.nominal_hz() + neighbour.offset_hz);
        let carriers_hz = neighbours_hz.chain([link.carrier_hz(0.0), link.carrier_hz(audio_seconds)]);
        let furthest_hz = carriers_hz.map(f64::abs).fold(0.0, f64::max);
        let needed_hz = 2.0 * (furthest_hz + link.deviation_hz + SIDEBANDS_HZ);
        ensure!(needed_hz <= self.rate, "the signal needs a --rate of {needed_hz:.0} or more, or a nearer --center");
        Ok(link)
    }
}

fn fade(text: &str) -> Result<Fade, &'static str> {
    match numbers(text, [0.0..=1e4, f64::MIN_POSITIVE..=1e4, 0.0..=1e4]) {
        Some([at_seconds, width_seconds, depth_db]) => Ok(Fade { at_seconds, width_seconds, depth_db }),
        None => Err("give three positive numbers, such as 60,8,20 for a fade at 60 s, 8 s wide and 20 dB deep"),
    }
}

fn neighbour(text: &str) -> Result<Interference, &'static str> {
    match numbers(text, [-MAX_RATE_HZ..=MAX_RATE_HZ, LEVELS_DB]) {
        Some([offset_hz, level_db]) => Ok(Interference::new(Interferer::Voice, offset_hz, level_db)),
        None => Err("give a distance in Hz and a level from -60 to 60 dB, such as -12500,14"),
    }
}

fn sparks(text: &str) -> Result<Interference, &'static str> {
    match numbers(text, [0.1..=5000.0, LEVELS_DB]) {
        Some([per_second, level_db]) => Ok(Interference::new(Interferer::Sparks { per_second }, 0.0, level_db)),
        None => Err("give a rate from 0.1 to 5000 a second and a level from -60 to 60 dB, such as 120,0"),
    }
}

/// Numbers between commas, each within its range.
fn numbers<const COUNT: usize>(text: &str, ranges: [RangeInclusive<f64>; COUNT]) -> Option<[f64; COUNT]> {
    let parts: [&str; COUNT] = text.split(',').collect::<Vec<_>>().try_into().ok()?;
    let numbers = parts.into_iter().zip(ranges).map(|(part, range)| within(range)(part.trim()).ok());
    numbers.collect::<Option<Vec<f64>>>()?.try_into().ok()
}

fn read_picture(path: &Path) -> anyhow::Result<RgbImage> {
    let mut limits = Limits::default();
    limits.max_alloc = Some(MAX_PICTURE_BYTES);
    let mut decoder = ImageReader::open(path)?.with_guessed_format()?.into_decoder()?;
    limits.reserve(decoder.total_bytes()).context("it is over the limit of 400 MiB of pixels; scale it down")?;
    // A phone stores a photograph as its sensor lay, and notes which way is up.
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture.into_rgb8())
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

fn write(
    path: &Path,
    raw: Option<RawFormat>,
    layout: &wav::Layout,
    values: impl Iterator<Item = f32>,
) -> anyhow::Result<()> {
    // Every source of samples here knows its length.
    let header = if raw.is_some() { Vec::new() } else { layout.header(values.size_hint().1.map(|count| count as u64)) };
    let format = raw.unwrap_or(wav::Layout::FORMAT);
    if !is_stdout(path) {
        let written = File::create(path).and_then(|file| stream(file, header, format, values));
        written.with_context(|| format!("cannot write {}", path.display()))?;
        return print_line(path.display());
    }
    if io::stdout().is_terminal() {
        bail!("samples would garble the terminal; pipe them to a program, or give --out a file's name");
    }
    super::unless_reader_left(stream(io::stdout().lock(), header, format, values))
}

fn stream(
    mut sink: impl Write,
    mut bytes: Vec<u8>,
    format: RawFormat,
    values: impl Iterator<Item = f32>,
) -> io::Result<()> {
    for value in values {
        format.encode(value, &mut bytes);
        if bytes.len() >= WRITE_BYTES {
            sink.write_all(&bytes)?;
            bytes.clear();
        }
    }
    sink.write_all(&bytes).and_then(|()| sink.flush())
}
