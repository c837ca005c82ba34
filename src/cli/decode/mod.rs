//! `sstvd decode`: recordings to pictures in an archive.

mod args;
mod combiner;
mod heard;
mod interrupt;
mod progress;

use std::path::Path;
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
use crate::source::file::Recording;
use crate::sstv::Picture;
use crate::sstv::waveform::Waveform;
pub(super) use args::Args;
use combiner::Combiner;
use heard::Heard;
use interrupt::Interrupt;
use progress::Progress;

const EXIT_NO_PICTURE: u8 = 1;

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let interrupt = Interrupt::watch().context("cannot watch for Ctrl-C")?;
    let archive = Archive::new(&args.out);
    let combiner = (!args.no_best).then(|| Combiner::start(archive.clone(), args.options().treatment())).transpose()?;
    let mut decoding = Decoding { args, archive, combiner, interrupt, pictures: 0, failed: false };
    for path in &args.files {
        let name = if path == Path::new("-") { "standard input".into() } else { path.to_string_lossy() };
        if let Err(error) = decoding.decode(path, &name) {
            decoding.fail(&error.context(name.into_owned()));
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

impl Decoding<'_> {
    fn decode(&mut self, path: &Path, name: &str) -> anyhow::Result<()> {
        let mut recording = Recording::open_relayed(path, &self.args.hints(), |pipe| self.interrupt.relay(pipe))?;
        let input = recording.input();
        debug!("{name}: {}", describe(input));
        self.warn_of_unused_rate(name, input);
        let mut receiver = Receiver::new(input, &self.args.options())?;
        if recording.bytes().is_none() {
            // What comes down a pipe cannot be decoded again once the directory is mended.
            self.archive.check_writable()?;
        }
        let start = self.args.start.or(recording.start()).or_else(|| recording.start_by_modification());
        let of_recording = Circumstances {
            start: start.unwrap_or_else(Timestamp::now),
            frequency_hz: recording.frequency_hz().map(|hz| hz.round() as u64),
            elevation_deg: None,
            recording: path.file_name().filter(|name| *name != "-").map(|name| name.to_string_lossy().into_owned()),
        };

        let (mut progress, mut heard) = (Progress::new(name, &recording), Heard::new(input));
        let pictures_before = self.pictures;
        let outcome = loop {
            match (recording.read(), self.interrupt.is_asked()) {
                (Ok(Some(samples)), false) => {
                    let reports = receiver.feed(samples);
                    heard.note(&receiver);
                    self.handle(reports, &of_recording, &progress);
                    progress.advance(&recording, receiver.seconds());
                }
                (ended, _) => break ended.map(drop),
            }
        };
        // Also after an error: the picture so far is still a picture.
        self.handle(receiver.finish(), &of_recording, &progress);
        drop(progress);
        if recording.damaged_seconds() > 0.0 {
            warn!("{name}: {:.2} s of it is damaged, and was replaced with silence", recording.damaged_seconds());
        }
        if outcome.is_ok() && self.pictures == pictures_before {
            warn!("{name}: no picture in {}: {}", describe(input), heard.explain(&recording, self.args));
        }
        Ok(outcome?)
    }

    fn warn_of_unused_rate(&self, name: &str, input: Input) {
        let (Input::Audio { rate_hz } | Input::Iq { rate_hz, .. }) = input;
        if self.args.rate.is_some_and(|given_hz| given_hz != rate_hz) {
            warn!("{name}: its header says {rate_hz} samples a second, so --rate does not apply to it");
        }
    }

    fn handle(&mut self, reports: Vec<Report>, of_recording: &Circumstances, progress: &Progress) {
        for report in reports {
            match report {
                Report::Started(start) => progress.show(start.mode.name()),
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
                    self.pictures += 1;
                    progress.show("");
                    progress.hidden_during(|| {
                        self.save(&picture, waveform, of_recording).unwrap_or_else(|error| self.fail(&error))
                    });
                }
            }
        }
    }

    fn save(&self, picture: &Picture, waveform: Waveform, of_recording: &Circumstances) -> anyhow::Result<()> {
        let offset = Duration::try_from_secs_f64(picture.start_seconds).unwrap_or_default();
        let start = of_recording.start.checked_add(offset).unwrap_or(of_recording.start);
        let mut encoded = Encoded::new(picture, Circumstances { start, ..of_recording.clone() });
        encoded.keep_waveform(picture, &waveform);
        drop(waveform);
        let (id, sidecar) = self.archive.store(&encoded, false)?;
        let path = self.archive.path(&id);
        if self.args.json {
            print_line(serde_json::to_string(&JsonLine { path: &path.to_string_lossy(), sidecar: &sidecar })?)?;
        } else {
            print_line(format_args!("{}  {}", path.display(), summary(picture)))?;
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
