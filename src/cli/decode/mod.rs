//! `sstvd decode`: recordings to pictures in an archive.

mod args;
mod combiner;
mod heard;
mod interrupt;
mod mirror;
mod mislabel;
mod progress;
mod rollover;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use jiff::Timestamp;
use serde::Serialize;
use tracing::{debug, warn};

use super::{EXIT_ERROR, print_line, report};
use crate::archive::{Archive, Circumstances, Encoded, Sidecar};
use crate::panics;
use crate::receiver::{Input, Receiver, Report};
use crate::source::file::{self, Hints, Recording};
use crate::sstv::Picture;
use crate::sstv::waveform::Waveform;
use crate::text::printable;
pub(super) use args::Args;
use combiner::Combiner;
use heard::Heard;
use interrupt::Interrupt;
use mislabel::Mislabel;
use progress::Progress;

const EXIT_NO_PICTURE: u8 = 1;

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let interrupt = Interrupt::watch().context("cannot watch for Ctrl-C")?;
    let archive = Archive::new(&args.out);
    let combiner = (!args.no_best).then(|| Combiner::start(archive.clone(), args.options().treatment())).transpose()?;
    let mut decoding = Decoding { args, archive, combiner, interrupt, pictures: 0, failed: false };
    for files in rollover::recordings(&args.files, &args.hints()) {
        if let Err(error) = decoding.decode(files) {
            decoding.fail(&error);
        }
        if decoding.interrupt.is_asked() {
            break;
        }
    }
    decoding.combiner.take().into_iter().for_each(Combiner::finish);
    decoding.interrupt.exit_if_asked();
    Ok(ExitCode::from(match decoding {
        Decoding { failed: true, .. } => EXIT_ERROR,
        Decoding { pictures: 0, .. } => EXIT_NO_PICTURE,
        _ => 0,
    }))
}

/// One run of the command, over all its files.
struct Decoding<'a> {
    args: &'a Args,
    archive: Archive,
    combiner: Option<Combiner>,
    interrupt: Arc<Interrupt>,
    pictures: usize,
    failed: bool,
}

/// One reading of a recording, which may run through several files.
struct Pass<'a> {
    receiver: Receiver,
    heard: Heard,
    /// Of the recording's start.
    circumstances: Circumstances,
    /// Each file so far, with its start in seconds.
    files: Vec<(f64, &'a Path)>,
    /// Where the recording is not taken at its word.
    mislabel: Option<&'a Mislabel>,
}

impl Decoding<'_> {
    /// A recording that gives no picture is read again, if what was heard suggests that it is mislabelled.
    fn decode(&mut self, files: &[PathBuf]) -> anyhow::Result<()> {
        let (hints, pictures_before, name) = (self.args.hints(), self.pictures, name_of(&files[0]));
        let (recording, heard) = self.read(files, &hints, None)?;
        if self.pictures > pictures_before {
            return Ok(());
        }
        let mut explanation = heard.explain(&recording, self.args);
        for mislabel in Mislabel::suspected(&recording, &heard, &hints) {
            let Mislabel { cause, option, .. } = &mislabel;
            if recording.bytes().is_some() && files[0] != Path::new("-") && !self.interrupt.is_asked() {
                // The first reading had no error, so one now only shows that the suspicion was wrong.
                let _ = self.read(files, &mislabel.hints, Some(&mislabel));
            }
            if self.pictures > pictures_before {
                warn!("{name}: {cause}, so it was read with {option}");
                return Ok(());
            }
            explanation += &format!("; if {cause}, give {option}");
        }
        warn!("{name}: no picture in {}: {explanation}", describe(recording.input()));
        Ok(())
    }

    /// Returns the last file, and what was heard in them all.
    fn read(
        &mut self,
        files: &[PathBuf],
        hints: &Hints,
        mislabel: Option<&Mislabel>,
    ) -> anyhow::Result<(Recording, Heard)> {
        let interrupt = Arc::clone(&self.interrupt);
        let open = |path| Recording::open_relayed(path, hints, |pipe| interrupt.relay(pipe));
        let mut recording = open(&files[0]).context(name_of(&files[0]))?;
        let mut pass = self.begin(&recording, &name_of(&files[0]), mislabel).context(name_of(&files[0]))?;
        let mut outcome = Ok(());
        for (index, path) in files.iter().enumerate() {
            let opened = if index == 0 { Ok(()) } else { open(path).map(|next| recording = next) };
            let read = opened.and_then(|()| self.read_file(&mut recording, path, &mut pass));
            // A file that fails does not stop the others.
            if let Err(error) = std::mem::replace(&mut outcome, read.context(name_of(path))) {
                self.fail(&error);
            }
        }
        // Also after an error: the picture so far is still a picture.
        self.handle(pass.receiver.finish(), &pass, None);
        outcome.map(|()| (recording, pass.heard))
    }

    fn begin<'a>(&self, recording: &Recording, name: &str, mislabel: Option<&'a Mislabel>) -> anyhow::Result<Pass<'a>> {
        let input = recording.input();
        debug!("{name}: {}", describe(input));
        if mislabel.is_none() && self.args.hints().true_rate_hz.is_none() {
            self.warn_of_unused_rate(name, input);
        }
        let receiver = Receiver::new(input, &self.args.options())?;
        if recording.bytes().is_none() {
            // What comes down a pipe cannot be decoded again once the directory is mended.
            self.archive.check_writable()?;
        }
        let start = self.args.start.or(recording.start()).or_else(|| recording.start_by_modification());
        let circumstances = Circumstances {
            start: start.unwrap_or_else(Timestamp::now),
            frequency_hz: recording.frequency_hz().map(|hz| hz.round() as u64),
            elevation_deg: None,
            recording: None,
        };
        Ok(Pass { receiver, heard: Heard::new(input), circumstances, files: Vec::new(), mislabel })
    }

    fn read_file<'a>(
        &mut self,
        recording: &mut Recording,
        path: &'a Path,
        pass: &mut Pass<'a>,
    ) -> Result<(), file::Error> {
        let name = name_of(path);
        let mut progress = Progress::new(&name, recording);
        pass.files.push((pass.receiver.seconds(), path));
        let outcome = loop {
            match (recording.read(), self.interrupt.is_asked()) {
                (Ok(Some(samples)), false) => {
                    let reports = pass.receiver.feed(samples);
                    pass.heard.note(&pass.receiver, samples);
                    self.handle(reports, pass, Some(&progress));
                    progress.advance(recording, pass.receiver.seconds());
                }
                (ended, _) => break ended.map(drop),
            }
        };
        drop(progress);
        if recording.damaged_seconds() > 0.0 && pass.mislabel.is_none() {
            warn!("{name}: {:.2} s of it is damaged, and was replaced with silence", recording.damaged_seconds());
        }
        outcome
    }

    fn warn_of_unused_rate(&self, name: &str, input: Input) {
        let (Input::Audio { rate_hz } | Input::Iq { rate_hz, .. }) = input;
        if self.args.rate.is_some_and(|given_hz| given_hz != rate_hz) {
            warn!(
                "{name}: its header says {rate_hz} samples a second, so --rate does not apply to it; if the header is wrong, give --true-rate"
            );
        }
    }

    fn handle(&mut self, reports: Vec<Report>, pass: &Pass, progress: Option<&Progress>) {
        for report in reports {
            match report {
                Report::Started(start) => progress.iter().for_each(|progress| progress.show(start.mode.name())),
                Report::Rows(_) | Report::Undecoded { .. } => {}
                Report::Ended(reception) => {
                    let Some((picture, waveform)) =
                        panics::contain("finishing a picture", || reception.develop_with_waveform())
                    else {
                        self.failed = true;
                        continue;
                    };
                    // Its audio is the largest thing in memory.
                    drop(reception);
                    progress.iter().for_each(|progress| progress.show(""));
                    if pass.mislabel.is_none_or(|mislabel| mislabel.is_proved_by(&picture)) {
                        self.pictures += 1;
                        let save = || self.save(&picture, waveform, pass).unwrap_or_else(|error| self.fail(&error));
                        match progress {
                            Some(progress) => progress.hidden_during(save),
                            None => save(),
                        }
                    }
                }
            }
        }
    }

    fn save(&self, picture: &Picture, waveform: Waveform, pass: &Pass) -> anyhow::Result<()> {
        let offset = Duration::try_from_secs_f64(picture.start_seconds).unwrap_or_default();
        let start = pass.circumstances.start.checked_add(offset).unwrap_or(pass.circumstances.start);
        let file = pass.files.iter().rfind(|(seconds, _)| *seconds <= picture.start_seconds.max(0.0));
        let name = file.and_then(|(_, path)| path.file_name()).filter(|name| *name != "-");
        let recording = name.map(|name| name.to_string_lossy().into_owned());
        let mut encoded = Encoded::new(picture, Circumstances { start, recording, ..pass.circumstances });
        encoded.keep_waveform(picture, &waveform);
        drop(waveform);
        let (id, sidecar) = self.archive.store(&encoded, false)?;
        let path = self.archive.path(&id);
        if self.args.json {
            print_line(serde_json::to_string(&JsonLine { path: &path.to_string_lossy(), sidecar: &sidecar })?)?;
        } else {
            print_line(format_args!("{}  {}", printable(&path.to_string_lossy()), summary(picture)))?;
        }
        self.combiner.iter().for_each(|combiner| combiner.combine(id.clone()));
        Ok(())
    }

    fn fail(&mut self, error: &anyhow::Error) {
        report(error);
        self.failed = true;
    }
}

#[derive(Serialize)]
struct JsonLine<'a> {
    path: &'a str,
    #[serde(flatten)]
    sidecar: &'a Sidecar,
}

fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { printable(&path.to_string_lossy()) }
}

fn summary(picture: &Picture) -> String {
    let (mode, rows, snr_db) = (picture.mode, picture.rows_received(), picture.snr_db());
    let from = picture.callsign.as_ref().map(|callsign| format!(", from {callsign}")).unwrap_or_default();
    format!("{mode}, {rows} of {} rows, SNR {snr_db:.0} dB{from}", mode.height())
}

fn describe(input: Input) -> String {
    match input {
        Input::Audio { rate_hz } => format!("audio at {} kHz", rate_hz / 1e3),
        Input::Iq { rate_hz, frequency_hz, center_hz } => {
            format!("IQ at {} kS/s round {:.3} MHz, on {:.3} MHz", rate_hz / 1e3, center_hz / 1e6, frequency_hz / 1e6)
        }
    }
}
