//! The options of `sstvd decode`.

use std::num::NonZeroU8;
use std::path::PathBuf;

use clap::ValueEnum;
use jiff::Timestamp;
use sstvd_core::{Demodulator, Levels, Mode, Modulation, Options};

use crate::cli::values::{self, OriginArgs};
use crate::recording::{Hints, RawFormat};

#[derive(clap::Args)]
#[command(after_help = "\
Exits with 0 if there were pictures, 1 if there were none, and 2 if any file failed.

Examples:
  sstvd decode pass.wav memo.m4a --out pictures
  sstvd decode pass.cu8 --rate 1.024M --center 146.05M
  sstvd decode old-recordings --config /etc/sstvd/config.toml
  arecord -f S16_LE -r 48000 | sstvd decode -")]
pub(in crate::cli) struct Args {
    /// WAV, MP3, FLAC, Ogg, Opus, M4A, WebM, AIFF, SigMF, sdriq or raw samples, or a folder of them; '-' is stdin
    #[arg(value_name = "FILE", required = true)]
    pub(super) files: Vec<PathBuf>,
    /// The archive to add the pictures to [default: the config's output.directory, or else pictures]
    #[arg(short, long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
    /// Use this station's archive, position and channels
    #[arg(short, long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// Print each picture's sidecar and path as a line of JSON
    #[arg(long)]
    pub(super) json: bool,
    /// When the recording began, such as 2026-12-20T01:37:05Z [default: from the file]
    #[arg(long, value_name = "RFC3339", value_parser = values::time)]
    pub(super) start: Option<Timestamp>,
    #[command(flatten)]
    pub(super) origin: OriginArgs,
    /// Do not combine the pictures with earlier receptions
    #[arg(long)]
    pub(super) no_best: bool,

    /// The mode to look for where there is no header; `sstvd modes` lists them
    #[arg(long, value_name = "SLUG", value_parser = values::mode, help_heading = "Decoder")]
    pub(super) mode: Option<&'static Mode>,
    /// Ignore headers, and go by the rhythm of the lines
    #[arg(long, help_heading = "Decoder")]
    pub(super) no_header: bool,
    /// Do not filter noise from the pictures
    #[arg(long, help_heading = "Decoder")]
    pub(super) no_denoise: bool,
    /// The scale of the sender's codes: studio is 16 to 235, and full is 0 to 255
    #[arg(long, default_value = "auto", help_heading = "Decoder")]
    levels: LevelsChoice,
    /// How IQ is modulated; for a sideband, --frequency is the dial's
    #[arg(long, default_value = "fm", ignore_case = true, help_heading = "Decoder")]
    modulation: ModulationChoice,
    /// How FM is demodulated; the estimator hears weaker signals
    #[arg(long, default_value = "estimator", help_heading = "Decoder")]
    demodulator: DemodulatorChoice,

    /// The format of raw samples [default: from the extension]
    #[arg(long, help_heading = "Input")]
    format: Option<RawFormat>,
    /// Samples a second, for raw samples [default: from the name or metadata]
    #[arg(long, value_name = "HZ", value_parser = values::rate_hz, help_heading = "Input")]
    pub(super) rate: Option<f64>,
    /// The two channels of a WAV are I and Q
    #[arg(long, help_heading = "Input")]
    iq: bool,
    /// Q comes before I
    #[arg(long, help_heading = "Input")]
    swap_iq: bool,
    /// Samples a second, for a file that states a wrong rate
    #[arg(long, value_name = "HZ", value_parser = values::rate_hz, help_heading = "Input")]
    true_rate: Option<f64>,
    /// The frequency to listen to [default: each known downlink that the recording covers, and its centre]
    #[arg(long, value_name = "HZ", value_parser = values::frequency_hz, help_heading = "Input")]
    frequency: Option<f64>,
    /// The frequency at the centre of IQ [default: from the name or metadata, or else --frequency]
    #[arg(long, value_name = "HZ", value_parser = values::frequency_hz, help_heading = "Input")]
    center: Option<f64>,
    /// The channel of audio to listen to, where 1 is the left [default: the loudest]
    #[arg(long, value_name = "N", conflicts_with = "iq", help_heading = "Input")]
    channel: Option<NonZeroU8>,
}

#[derive(Clone, Copy, ValueEnum)]
enum LevelsChoice {
    Auto,
    Studio,
    Full,
}

#[derive(Clone, Copy, ValueEnum)]
enum ModulationChoice {
    Fm,
    Usb,
    Lsb,
}

#[derive(Clone, Copy, ValueEnum)]
enum DemodulatorChoice {
    Estimator,
    Discriminator,
}

impl Args {
    pub(super) fn hints(&self) -> Hints {
        Hints {
            format: self.format,
            rate_hz: self.rate,
            iq: self.iq,
            swap_iq: self.swap_iq,
            true_rate_hz: self.true_rate,
            frequency_hz: self.frequency,
            center_hz: self.center,
            channel: self.channel.map(|channel| usize::from(channel.get()) - 1),
        }
    }

    pub(super) fn options(&self) -> Options {
        let mut options = Options::default();
        options.mode = self.mode;
        options.headers = !self.no_header;
        options.levels = match self.levels {
            LevelsChoice::Auto => None,
            LevelsChoice::Studio => Some(Levels::Studio),
            LevelsChoice::Full => Some(Levels::Full),
        };
        options.denoise = !self.no_denoise;
        options.demodulator = match self.demodulator {
            DemodulatorChoice::Estimator => Demodulator::Estimator,
            DemodulatorChoice::Discriminator => Demodulator::Discriminator,
        };
        options.modulation = match self.modulation {
            ModulationChoice::Fm => Modulation::Fm,
            ModulationChoice::Usb => Modulation::Usb,
            ModulationChoice::Lsb => Modulation::Lsb,
        };
        options.rows = false;
        options
    }
}
