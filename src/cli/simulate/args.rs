//! The options of `sstvd simulate`, and the sender and the radio link that they describe.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::ensure;
use sstvd_core::simulate::{Callsign, Fade, Interference, Interferer, Link, Transmission};
use sstvd_core::{Levels, Mode};

use super::write::is_stdout;
use crate::cli::values::{self, within};
use crate::recording::RawFormat;

const MIN_AUDIO_RATE_HZ: f64 = 6_000.0;
const MAX_RATE_HZ: f64 = 20e6;
/// Room for an FM signal's sidebands on either side of its carrier.
const SIDEBANDS_HZ: f64 = 3_000.0;
/// The levels that interference may have, over the carrier.
const LEVELS_DB: RangeInclusive<f64> = -60.0..=60.0;

#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  sstvd simulate photo.jpg --mode robot36 --out photo.wav
  sstvd simulate --iq --cnr 3 --doppler --fade 60,8,20 --out pass.wav
  sstvd simulate --rate 240k --cnr 6 --neighbour -12500,14 --sparks 120,0 --crystal-error 45 --out town.cu8"
)]
pub(in crate::cli) struct Args {
    /// A PNG or JPEG, stretched to the mode's size [default: a test card]
    pub(super) picture: Option<PathBuf>,
    /// The file to write: WAV, or raw samples by its extension; '-' is stdout
    #[arg(short, long, value_name = "FILE")]
    pub(super) out: PathBuf,
    /// The mode; `sstvd modes` lists them
    #[arg(long, value_name = "SLUG", default_value = "pd120", value_parser = values::mode)]
    pub(super) mode: &'static Mode,
    /// The test card's number
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "picture")]
    pub(super) card: u32,
    /// Write raw samples in this format
    #[arg(long)]
    format: Option<RawFormat>,
    /// Samples a second
    #[arg(long, value_name = "HZ", default_value = "48000", value_parser = values::rate_hz)]
    pub(super) rate: f64,
    /// Picks the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(super) seed: u64,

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
    pub(super) snr: Option<f64>,

    #[command(flatten)]
    iq_args: IqArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "IQ")]
struct IqArgs {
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

impl Args {
    /// `None` for WAV.
    pub(super) fn raw_format(&self) -> anyhow::Result<Option<RawFormat>> {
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

    pub(super) fn is_iq(&self, raw: Option<RawFormat>) -> bool {
        raw.map_or(self.iq_args.iq, RawFormat::is_iq)
    }

    pub(super) fn check(&self, is_iq: bool) -> anyhow::Result<()> {
        let IqArgs { iq, cnr, doppler, ref fade, ref neighbour, sparks, crystal_error, frequency, center, deviation } =
            self.iq_args;
        let has_impairments = doppler || !fade.is_empty() || !neighbour.is_empty() || sparks.is_some();
        let wants_iq = has_impairments || cnr.or(crystal_error).or(frequency).or(center).or(deviation).is_some();
        ensure!(is_iq || !iq, "--iq writes a WAV file; for raw IQ, choose cu8, cs8, cs16 or cf32");
        ensure!(is_iq || !wants_iq, "the options under IQ in --help do not apply to audio; add --iq, or use --snr");
        ensure!(!is_iq || self.snr.is_none(), "--snr is for audio; for IQ, give --cnr");
        ensure!(
            (MIN_AUDIO_RATE_HZ..=MAX_RATE_HZ).contains(&self.rate) && self.rate.fract() == 0.0,
            "--rate must be a whole number from {MIN_AUDIO_RATE_HZ} to {MAX_RATE_HZ}"
        );
        Ok(())
    }

    pub(super) fn transmission(&self) -> Transmission {
        Transmission {
            header: !self.no_header,
            callsign: self.callsign.clone(),
            levels: if self.full_range { Levels::Full } else { Levels::Studio },
            // The same crystal times the samples.
            clock_error_ppm: self.clock_error + self.iq_args.crystal_error.unwrap_or(0.0),
            tone_offset_hz: (self.tone_offset, self.tone_offset),
            ..Transmission::new(self.mode)
        }
    }

    pub(super) fn link(&self, audio_seconds: f64) -> anyhow::Result<Link> {
        let (iq_args, usual) = (&self.iq_args, Link::default());
        let frequency_hz = iq_args.frequency.unwrap_or(usual.frequency_hz);
        let link = Link {
            rate_hz: self.rate,
            cnr_db: iq_args.cnr.unwrap_or(f64::INFINITY),
            deviation_hz: iq_args.deviation.unwrap_or(usual.deviation_hz),
            frequency_hz,
            offset_hz: frequency_hz - iq_args.center.unwrap_or(frequency_hz),
            closest_seconds: iq_args.doppler.then_some(usual.quiet_seconds + audio_seconds / 2.0),
            fades: iq_args.fade.clone(),
            crystal_error_ppm: iq_args.crystal_error.unwrap_or(0.0),
            interference: iq_args.neighbour.iter().chain(&iq_args.sparks).copied().collect(),
            seed: self.seed,
            ..usual
        };
        let neighbours_hz = iq_args.neighbour.iter().map(|neighbour| link.nominal_hz() + neighbour.offset_hz);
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
