//! `sstvd simulate`: a picture to a recording of it, as audio or as IQ.

mod args;
mod picture;
mod write;

use std::process::ExitCode;

use anyhow::Context;
use sstvd_core::simulate::{recording, test_card};

use crate::recording::wav;
pub(super) use args::Args;
use picture::read_picture;
use write::write;

/// Silence, or noise, before and after audio.
const QUIET_SECONDS: f64 = 0.5;
const AUDIO_PEAK: f32 = 0.8;
/// This many standard deviations of the noise fit under the peak with the tone, so that samples seldom clip.
const NOISE_HEADROOM: f32 = 3.5;
/// The bandwidth in which `--snr` is stated.
const SNR_BANDWIDTH_HZ: f64 = 2500.0;

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let raw = args.raw_format()?;
    let is_iq = args.is_iq(raw);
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
        let layout = wav::Layout { rate_hz, iq: Some(wav::AuxiChunk { center_hz, start: None }) };
        write(&args.out, raw, &layout, link.iq(audio).values(), 1.0)?;
    } else {
        let snr_db = args.snr.unwrap_or(f64::INFINITY);
        // A tone of amplitude 1 has a power of 0.5, and white noise fills the band up to half the rate.
        let noise_rms = (0.5 * args.rate / 2.0 / SNR_BANDWIDTH_HZ * 10_f64.powf(-snr_db / 10.0)).sqrt();
        let gain = AUDIO_PEAK / (1.0 + NOISE_HEADROOM * noise_rms as f32);
        let noisy = recording(audio, args.rate, QUIET_SECONDS, snr_db, args.seed);
        write(&args.out, raw, &wav::Layout { rate_hz, iq: None }, noisy, gain)?;
    }
    Ok(ExitCode::SUCCESS)
}
