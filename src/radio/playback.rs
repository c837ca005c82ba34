//! Samples from a recording.

use std::path::Path;

use jiff::Timestamp;
use sstvd_core::receiver::Input;

use super::interface::{Fault, SampleBlock, Source};
use crate::recording::{self, Hints, OptionNames, Recording};
use crate::util::text::printable;

/// A station's hints come from its config, so that is where an error's advice must point.
const CONFIG_KEYS: OptionNames = OptionNames {
    format: "source.format",
    rate: "source.sample_rate_hz",
    frequency: "source.frequency_hz",
    center: "source.center_hz",
    iq: "source.iq",
    channel: "source.channel",
};

pub(super) struct Playback {
    name: String,
    start: Timestamp,
    recording: Recording,
}

impl Playback {
    pub fn open(path: &Path, hints: &Hints) -> Result<Self, Fault> {
        let name = printable(&crate::util::files::absolute(path).to_string_lossy());
        let recording = Recording::open(path, hints).map_err(|error| unreadable(&name, error))?;
        Ok(Self { name, start: recording.start().unwrap_or_else(Timestamp::now), recording })
    }
}

impl Source for Playback {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn input(&self) -> Input {
        self.recording.input()
    }

    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault> {
        Ok(self.recording.read().map_err(|error| unreadable(&self.name, error))?.map(SampleBlock::unbroken))
    }

    fn recorded_at(&self) -> Option<Timestamp> {
        Some(self.start)
    }
}

fn unreadable(name: &str, error: recording::Error) -> Fault {
    let remedy = if matches!(error, recording::Error::Io(_)) { "; check source.file" } else { "" };
    Fault::Permanent(format!("{name}: {}{remedy}", error.message(&CONFIG_KEYS)))
}
