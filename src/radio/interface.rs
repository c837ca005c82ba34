//! What every source offers the station, and how it fails.

use std::time::Duration;

use jiff::Timestamp;
use sstvd_core::receiver::Input;

use super::channel::Port;
use super::settings::Gain;
use crate::radio::gain::GainKind;

/// How long a read waits for samples before it returns an empty block, so that its caller can notice a stop.
pub(super) const READ_TIMEOUT: Duration = Duration::from_millis(250);

/// A stream of samples. After a [`Fault`] it is of no more use: drop it, and open another.
pub(crate) trait Source {
    /// What to call it in a log.
    fn name(&self) -> String;

    /// What the samples are, at the present tuning.
    fn input(&self) -> Input;

    /// The next samples, or `None` once there will be no more.
    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault>;

    fn can_tune(&self, _frequency_hz: f64) -> bool {
        false
    }

    /// Moves to another frequency. No sample from the old one is read afterwards.
    fn tune(&mut self, _frequency_hz: f64) -> Result<(), Fault> {
        Err(Fault::Permanent(format!("{} cannot be retuned", self.name())))
    }

    /// Makes a channel's changes, and undoes those of the last. It is followed by [`Self::tune`].
    fn set_port(&mut self, port: &Port) -> Result<(), Fault> {
        match *port == Port::default() {
            true => Ok(()),
            false => Err(Fault::Transient(format!("{} has no antenna or settings to choose", self.name()))),
        }
    }

    /// Whether the frequencies of its [`Self::input`] already allow for the error of its crystal.
    fn is_calibrated(&self) -> bool {
        false
    }

    /// When the first sample was taken, for a recording. `None` for a live one.
    fn recorded_at(&self) -> Option<Timestamp> {
        None
    }

    /// Whether samples that are not read at once wait, as in a file or a pipe.
    fn can_wait(&self) -> bool {
        true
    }

    /// Who sets its gain, and the gain if that is fixed.
    fn gain(&self) -> (GainKind, Option<f32>) {
        (GainKind::Elsewhere, None)
    }

    /// The gains that it can be set to, in rising order. There are none, or at least two.
    fn gain_steps(&self) -> &[GainStep] {
        &[]
    }

    /// Sets one of those, and loses no sample. The blocks that may still come at the old gain say so.
    fn set_gain_step(&mut self, _step: usize) -> Result<(), Fault> {
        Err(Fault::Permanent(format!("{} has no gain to set", self.name())))
    }

    /// Settings that it did not take, but can work without.
    fn warnings(&self) -> &[String] {
        &[]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct GainStep {
    /// Its nominal gain.
    pub db: f32,
    pub setting: Gain,
}

/// The result of one read.
#[derive(Default)]
pub(crate) struct SampleBlock<'a> {
    /// Time that went by unsampled just before these samples.
    pub lost_seconds: f64,
    /// Time that the source let go by on purpose just before them: for a retune, or with its squelch closed.
    pub idle_seconds: f64,
    pub has_old_gain: bool,
    /// Mono audio, or I and Q in turn. Empty if nothing has come yet.
    pub samples: &'a [f32],
}

impl<'a> SampleBlock<'a> {
    pub fn unbroken(samples: &'a [f32]) -> Self {
        Self { samples, ..Self::default() }
    }

    /// How long the samples last.
    pub fn seconds(&self, input: Input) -> f64 {
        match input {
            Input::Audio { rate_hz } => self.samples.len() as f64 / rate_hz,
            Input::Iq { rate_hz, .. } => (self.samples.len() / 2) as f64 / rate_hz,
        }
    }
}

/// Why there are no samples, and the remedy.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// It may go away while the station runs, as when a dongle is plugged in again.
    #[error("{0}")]
    Transient(String),
    /// Trying again cannot help.
    #[error("{0}")]
    Permanent(String),
}
