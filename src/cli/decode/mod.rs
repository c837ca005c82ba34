//! `sstvd decode`: recordings to pictures in an archive.

mod args;
mod attempt;
mod combiner;
mod finished;
mod folders;
mod interrupt;
mod mirror;
mod mislabel;
mod origin;
mod paths;
mod progress;
mod rollover;
mod summary;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use jiff::Timestamp;
use sstvd_core::Picture;
use sstvd_core::combine::Capture;
use sstvd_core::receiver::{Input, Receiver, Report};
use tracing::{debug, info, warn};

use super::output::{EXIT_ERROR, EXIT_NO_PICTURE};
use crate::archive::{Archive, Circumstances, PictureId, index};
use crate::best_of::Combiner;
use crate::config::Config;
use crate::logging::report;
use crate::recording::{self, Hints, Recording};
use crate::util::panics;
pub(super) use args::Args;
use attempt::Attempt;
use combiner::CombinerThread;
use finished::FinishedPicture;
use interrupt::Interrupt;
use mislabel::{Mislabel, may_be_at_wrong_speed};
use origin::Origins;
use paths::{can_be_reread, name_of};
use progress::FileProgress;
use summary::SignalSummary;

/// Bounds the memory of the pictures that wait in [`Decoding::held`].
const MOST_HELD: usize = 16;
const DEFAULT_DIRECTORY: &str = "pictures";

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    crate::util::heap::reuse_large_blocks();
    let interrupt = Interrupt::watch().context("cannot watch for Ctrl-C")?;
    let mut station = args.config.as_deref().map(|path| Config::load(Some(path))).transpose()?.map(|it| it.settings);
    let configured = station.as_ref().map(|it| it.output.directory.clone());
    let directory = args.out.clone().or(configured).unwrap_or_else(|| DEFAULT_DIRECTORY.into());
    station.iter_mut().for_each(|station| station.output.directory.clone_from(&directory));
    let archive = station.as_ref().map_or_else(|| Archive::new(&directory), |station| station.archive());
    let combiner = Combiner { archive: archive.clone(), treatment: (&args.options()).into() };
    let has_best_of = !args.no_best && station.as_ref().is_none_or(|it| it.output.best_of);
    let mut decoding = Decoding {
        args,
        archive,
        origins: Origins::new(args, station.as_ref()),
        combiner: has_best_of.then(|| CombinerThread::start(combiner)).transpose()?,
        interrupt,
        held: Vec::new(),
        stored: Vec::new(),
        pictures: 0,
        failed: false,
    };
    let (hints, mut paths) = (args.hints(), Vec::new());
    for path in &args.files {
        match folders::recordings_at(path, &hints, &directory) {
            Ok(found) => paths.extend(found),
            Err(error) => decoding.fail(&error),
        }
    }
    let (has_folder, mut done) = (args.files.iter().any(|path| path.is_dir()), 0);
    for files in rollover::recordings(&paths, &hints) {
        if has_folder {
            info!("{} of {}: {}", done + 1, paths.len(), name_of(&files[0]));
        }
        done += files.len();
        if let Err(error) = decoding.decode(files) {
            decoding.fail(&error);
        }
        if decoding.interrupt.is_requested() {
            break;
        }
    }
    if let Some(combiner) = decoding.combiner.take() {
        combiner.finish();
    }
    decoding.interrupt.exit_if_requested();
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
    origins: Origins<'a>,
    combiner: Option<CombinerThread>,
    interrupt: Arc<Interrupt>,
    /// Pictures that wait until it is known whether their recording is at the wrong speed.
    held: Vec<FinishedPicture>,
    /// The pictures that this recording has added.
    stored: Vec<PictureId>,
    pictures: usize,
    failed: bool,
}

impl Decoding<'_> {
    /// Decodes one recording. If that gives no picture to trust, and its signal suggests a wrong label, it is read
    /// again with the label corrected.
    fn decode(&mut self, files: &[PathBuf]) -> anyhow::Result<()> {
        let (hints, pictures_before, name) = (self.args.hints(), self.pictures, name_of(&files[0]));
        self.stored.clear();
        let read = self.read(files, &hints, None);
        let mut advice = String::new();
        if let (Ok((recording, summary)), true) = (&read, self.pictures == pictures_before) {
            for mislabel in Mislabel::suspected(recording, summary, &hints) {
                let (cause, option) = mislabel.describe();
                if can_be_reread(&files[0]) && !self.interrupt.is_requested() {
                    // The first reading had no error, so one now only shows that the suspicion was wrong.
                    let _ = self.read(files, &mislabel.correct(hints.clone()), Some(mislabel));
                }
                if self.pictures > pictures_before {
                    warn!("{name}: {cause}, so it was read with {option}");
                    self.held.clear();
                    break;
                }
                if !(mislabel.is_a_guess() && can_be_reread(&files[0])) {
                    advice += &format!("; if {cause}, give {option}");
                }
            }
        }
        for finished in std::mem::take(&mut self.held) {
            self.save(finished);
        }
        let (recording, summary) = read?;
        if self.pictures == pictures_before {
            warn!(
                "{name}: no picture in {}: {}{advice}",
                describe(recording.input()),
                summary.explain(&recording, self.args)
            );
        }
        Ok(())
    }

    /// Returns the last file, and what was heard in them all.
    fn read(
        &mut self,
        files: &[PathBuf],
        hints: &Hints,
        mislabel: Option<Mislabel>,
    ) -> anyhow::Result<(Recording, SignalSummary)> {
        let interrupt = Arc::clone(&self.interrupt);
        let open = |path| Recording::open_relayed(path, hints, |pipe| interrupt.relay(pipe));
        let mut recording = open(&files[0]).context(name_of(&files[0]))?;
        let mut attempt = self.begin(&recording, &files[0], mislabel).context(name_of(&files[0]))?;
        let mut outcome = Ok(());
        for (index, path) in files.iter().enumerate() {
            let opened = if index == 0 { Ok(()) } else { open(path).map(|next| recording = next) };
            let read = opened.and_then(|()| self.read_file(&mut recording, path, &mut attempt));
            // A file that fails does not stop the others.
            if let Err(error) = std::mem::replace(&mut outcome, read.context(name_of(path))) {
                self.fail(&error);
            }
        }
        // The receiver is finished even after an error, so that the picture so far is saved.
        self.handle(attempt.receiver.finish(), &attempt, None);
        outcome.map(|()| (recording, attempt.summary))
    }

    fn begin<'a>(&self, recording: &Recording, path: &Path, mislabel: Option<Mislabel>) -> anyhow::Result<Attempt<'a>> {
        let (input, name) = (recording.input(), name_of(path));
        debug!("{name}: {}", describe(input));
        if mislabel.is_none() && self.args.hints().true_rate_hz.is_none() {
            self.warn_of_unused_rate(&name, input);
        }
        let receiver = Receiver::new(input, &self.args.options())?;
        if recording.bytes().is_none() {
            // What comes down a pipe cannot be decoded again once the directory is mended.
            self.archive.check_writable()?;
        }
        if mislabel.is_none() && self.args.start.is_none() && recording.is_dated_only_by_day() {
            warn!("{name}: its name gives only the day, so the time of day is a guess; --start gives the true one");
        }
        // What comes down a pipe is taken to be live.
        let (known, guessed) = (self.args.start.or(recording.start()), recording.start_by_modification());
        let circumstances = Circumstances {
            start: known.or(guessed).unwrap_or_else(Timestamp::now),
            start_is_guess: known.is_none() && guessed.is_some(),
            frequency_hz: recording.frequency_hz().map(|hz| hz.round() as u64),
            ..Circumstances::default()
        };
        Ok(Attempt {
            input,
            can_be_reread: can_be_reread(path),
            receiver,
            summary: SignalSummary::new(input),
            circumstances,
            files: Vec::new(),
            mislabel,
        })
    }

    fn read_file<'a>(
        &mut self,
        recording: &mut Recording,
        path: &'a Path,
        attempt: &mut Attempt<'a>,
    ) -> Result<(), recording::Error> {
        let name = name_of(path);
        let mut progress = FileProgress::new(&name, recording);
        attempt.files.push((attempt.receiver.seconds(), path));
        let outcome = loop {
            match (recording.read(), self.interrupt.is_requested()) {
                (Ok(Some(samples)), false) => {
                    let reports = attempt.receiver.feed(samples);
                    attempt.summary.note(&attempt.receiver, samples);
                    self.handle(reports, attempt, Some(&progress));
                    progress.advance(recording, attempt.receiver.seconds());
                }
                (ended, _) => break ended.map(drop),
            }
        };
        drop(progress);
        if recording.damaged_seconds() > 0.0 && attempt.mislabel.is_none() {
            warn!("{name}: {:.2} s of it is damaged, and was replaced with silence", recording.damaged_seconds());
        }
        outcome
    }

    fn warn_of_unused_rate(&self, name: &str, input: Input) {
        let rate_hz = input.rate_hz();
        if self.args.rate.is_some_and(|given_hz| given_hz != rate_hz) {
            warn!(
                "{name}: its header says {rate_hz} samples a second, so --rate does not apply to it; if the header is wrong, give --true-rate"
            );
        }
    }

    fn handle(&mut self, reports: Vec<Report>, attempt: &Attempt, progress: Option<&FileProgress>) {
        for report in reports {
            match report {
                Report::Started(start) => {
                    if let Some(progress) = progress {
                        progress.show(start.mode.name());
                    }
                }
                Report::Withdrawn => progress.iter().for_each(|progress| progress.show("")),
                Report::Rows(_) | Report::Undecoded { .. } => {}
                Report::Ended(reception) => {
                    let finished = panics::contain("finishing a picture", || reception.develop_with_capture());
                    // The reception's audio is the largest thing in memory, so it is freed before the picture is
                    // encoded.
                    drop(reception);
                    if let Some(progress) = progress {
                        progress.show("");
                    }
                    match (finished, progress) {
                        (Some(finished), Some(progress)) => progress.hidden_during(|| self.take(finished, attempt)),
                        (Some(finished), None) => self.take(finished, attempt),
                        (None, _) => self.failed = true,
                    }
                }
            }
        }
    }

    /// Saves a picture, unless it may come from reading the recording wrongly: then it is held back or dropped.
    fn take(&mut self, (picture, capture): (Picture, Capture), attempt: &Attempt) {
        if attempt.summary.is_iq_read_as_audio()
            || attempt.mislabel.is_some_and(|mislabel| !mislabel.is_proved_by(&picture))
        {
            return;
        }
        let circumstances = self.origins.complete(&picture, attempt.circumstances_at(picture.start_seconds));
        let finished = FinishedPicture::new(&picture, capture, circumstances, &self.archive.operator);
        if attempt.mislabel.is_none() && self.held.len() < MOST_HELD && may_be_at_wrong_speed(&picture, attempt.input) {
            if attempt.can_be_reread {
                return self.held.push(finished);
            }
            warn!(
                "this picture's tones are 8% off pitch; if it is garbled, the rate is mislabelled, so give --true-rate"
            );
        }
        self.save(finished);
    }

    fn save(&mut self, finished: FinishedPicture) {
        self.pictures += 1;
        // Storing goes by the index, and reports whatever is wrong with the directory.
        if self.pictures == 1 && self.archive.exists() {
            let _ = index::refresh(&self.archive);
        }
        match finished.store(&self.archive, &self.stored, self.args.json) {
            Ok((id, is_new)) => {
                self.stored.extend(is_new.then(|| id.clone()));
                if let Some(combiner) = &self.combiner {
                    combiner.combine(id);
                }
            }
            Err(error) => self.fail(&error),
        }
    }

    fn fail(&mut self, error: &anyhow::Error) {
        report(error);
        self.failed = true;
    }
}

fn describe(input: Input) -> String {
    match input {
        Input::Audio { rate_hz } => format!("audio at {} kHz", rate_hz / 1e3),
        Input::Iq { rate_hz, frequency_hz, center_hz } => {
            format!("IQ at {} kS/s round {:.3} MHz, on {:.3} MHz", rate_hz / 1e3, center_hz / 1e6, frequency_hz / 1e6)
        }
    }
}
