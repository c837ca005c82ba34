//! Real recordings. Nobody knows what was sent, so each is damaged, and compared with its own undamaged decode.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use sstvd_core::Picture;
use sstvd_core::encoding::Encoding;
use sstvd_core::receiver::AUDIO_RATE_HZ as RATE_HZ;
use sstvd_core::simulate::add_noise;

use crate::dice::Dice;
use crate::judge::Expected;
use crate::sender::place_of_fault;
use crate::trial::{Samples, Signal, Trial};

/// Each group's name, how many trials it has for each recording, and how one is drawn.
type Group = (&'static str, u64, fn(&Recording, &mut Dice) -> Trial);

pub const GROUPS: [Group; 2] = [("recorded-cut", 6, cut), ("recorded-noisier", 2, noisier)];
const ENDINGS: [&str; 7] = ["wav", "flac", "mp3", "ogg", "opus", "m4a", "aiff"];

pub struct Recording {
    name: String,
    audio: Vec<f32>,
    expected: Vec<Expected>,
}

/// The audio files of a folder, in the order of their names.
pub fn read_folder(folder: &Path) -> Result<Vec<Recording>> {
    let entries = fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| {
        path.extension().is_some_and(|own| ENDINGS.iter().any(|ending| own.eq_ignore_ascii_case(ending)))
    });
    paths.sort();
    ensure!(!paths.is_empty(), "{} has no file that ends in one of {}", folder.display(), ENDINGS.join(", "));
    paths.par_iter().map(|path| read(path).with_context(|| format!("cannot read {}", path.display()))).collect()
}

fn read(path: &Path) -> Result<Recording> {
    let mut ffmpeg = Command::new("ffmpeg");
    // An absolute path cannot be taken for an option or a URL.
    ffmpeg.args(["-nostdin", "-v", "error", "-i"]).arg(path.canonicalize()?);
    let output = ffmpeg.args(["-ac", "1", "-ar", &RATE_HZ.to_string(), "-f", "f32le", "-"]).output();
    let output = output.context("cannot run ffmpeg; install it")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    let mut audio = Vec::new();
    Encoding::F32.decode(&output.stdout, &mut audio);
    let expected = Samples::audio(audio.clone()).pictures().into_iter().map(as_expected).collect();
    Ok(Recording { name: path.display().to_string(), audio, expected })
}

fn as_expected(picture: Picture) -> Expected {
    let is_due: Vec<bool> = picture.row_snr_db.iter().map(Option::is_some).collect();
    let first_row = is_due.iter().position(|&came| came).unwrap_or(0);
    let end_row = is_due.iter().rposition(|&came| came).unwrap_or(0) + 1;
    let row_seconds = (picture.end_seconds - picture.start_seconds) / (end_row - first_row) as f64;
    let top_seconds = picture.start_seconds - first_row as f64 * row_seconds;
    let seconds = top_seconds..top_seconds + picture.height() as f64 * row_seconds;
    Expected { mode: picture.mode, rgb: picture.rgb, is_due, seconds }
}

/// It loses 10 to 100 ms.
fn cut(recording: &Recording, dice: &mut Dice) -> Trial {
    let (mut audio, mut expected) = (recording.audio.clone(), recording.expected.clone());
    let seconds = expected.last().map_or(0.0..audio.len() as f64 / RATE_HZ, |picture| picture.seconds.clone());
    let start = place_of_fault(&(seconds.start.max(0.0)..seconds.end.min(audio.len() as f64 / RATE_HZ)), dice);
    let lost = start..start + dice.between(0.01..0.1);
    let [first, end] = [lost.start, lost.end].map(|seconds| ((seconds * RATE_HZ) as usize).min(audio.len()));
    audio.drain(first..end);
    expected.iter_mut().for_each(|picture| picture.spoil(lost.clone()));
    Trial {
        signal: Signal::One(Samples::audio(audio)),
        expected,
        remark: format!("{}, lost {lost:.3?}", recording.name),
    }
}

/// It gains hiss, 3 to 15 dB below its own level.
fn noisier(recording: &Recording, dice: &mut Dice) -> Trial {
    let count = recording.audio.len().max(1) as f64;
    let mean = recording.audio.iter().map(|&sample| f64::from(sample)).sum::<f64>() / count;
    let power = recording.audio.iter().map(|&sample| (f64::from(sample) - mean).powi(2)).sum::<f64>() / count;
    // The noise is set against a tone of peak 1, whose power is a half.
    let (below_db, level_db) = (dice.between(3.0..15.0), 10.0 * (2.0 * power).log10());
    let audio = add_noise(recording.audio.iter().copied(), RATE_HZ, below_db - level_db, dice.seed()).collect();
    let remark = format!("{}, with hiss {below_db:.1} dB down", recording.name);
    Trial { signal: Signal::One(Samples::audio(audio)), expected: recording.expected.clone(), remark }
}
