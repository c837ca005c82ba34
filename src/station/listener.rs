//! Runs a receiver for each frequency, and sends what it reports where it belongs.

use std::sync::mpsc::{SyncSender, TrySendError};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::finisher::Job;
use super::{Outlets, Output};
use crate::orbit::Sighting;
use crate::panics;
use crate::receiver::{Activity, Emission, Input, Options, Receiver, Report};
use crate::source::live::{Fault, SampleBlock};
use crate::status::Spectra;

/// A source that can wait does so for this many times this long, which is less than counts as a hang.
const WAITS: u32 = 1000;
const WAIT: Duration = Duration::from_millis(25);

pub(super) struct Listener {
    options: Options,
    output: Output,
    outlets: Outlets,
    finisher: SyncSender<Job>,
    /// Whether the source loses nothing while it is not read.
    can_wait: bool,
    /// The first is the one in use. Each keeps what it has learnt of its frequency's spurs.
    channels: Vec<Channel>,
    recorded_at: Option<Timestamp>,
}

struct Channel {
    input: Input,
    receiver: Receiver,
}

impl Listener {
    pub fn new(options: Options, output: Output, outlets: Outlets, finisher: SyncSender<Job>) -> Self {
        Self { options, output, outlets, finisher, can_wait: false, channels: Vec::new(), recorded_at: None }
    }

    /// `recorded_at` and `can_wait` are the source's. Fails only if no receiver can work with `input`.
    pub fn hear(
        &mut self,
        input: Input,
        block: &SampleBlock,
        recorded_at: Option<Timestamp>,
        can_wait: bool,
    ) -> Result<Activity, Fault> {
        (self.recorded_at, self.can_wait) = (recorded_at, can_wait);
        if block.lost_seconds > 0.0 {
            self.lose(block.lost_seconds);
        }
        if self.channels.first().is_none_or(|channel| channel.input != input) {
            self.switch_to(input)?;
        }
        self.with_receiver(|receiver| receiver.feed(block.samples));

        let Outlets { board, tracker, .. } = &self.outlets;
        let Some(Channel { receiver, .. }) = self.channels.first().filter(|channel| channel.input == input) else {
            return Ok(Activity::Quiet);
        };
        let meter = receiver.meter();
        board.update(|status| (status.signal, status.frequency_hz) = (meter.into(), frequency_hz(input)));
        board.offer_spectra(|| Spectra { band: receiver.band(), audio: receiver.audio_spectrum() });
        // With audio, any hiss counts as a carrier.
        let least_signal = if matches!(input, Input::Iq { .. }) { Activity::Carrier } else { Activity::Tones };
        if let Some(tracker) = tracker.as_ref().filter(|_| recorded_at.is_none()) {
            let now = Timestamp::now();
            if meter.activity >= least_signal {
                tracker.heard_carrier(now);
            }
            if let Some(frequency_hz) = frequency_hz(input) {
                let sighting = |signal: &Emission| Sighting { offset_hz: signal.offset_hz, cnr_db: signal.cnr_db };
                tracker.surveyed(now, frequency_hz, &receiver.signals().iter().map(sighting).collect::<Vec<_>>());
            }
        }
        Ok(meter.activity)
    }

    /// Time has gone by with no samples.
    pub fn lose(&mut self, seconds: f64) {
        self.with_receiver(|receiver| match receiver.meter().activity {
            Activity::Quiet => receiver.finish(),
            _ => receiver.skip(seconds),
        });
    }

    /// Ends the picture in progress. The finisher ends once it has finished that.
    pub fn close(mut self) {
        self.can_wait = true;
        self.with_receiver(Receiver::finish);
    }

    fn switch_to(&mut self, input: Input) -> Result<(), Fault> {
        self.with_receiver(Receiver::finish);
        let known = self.channels.iter().position(|channel| frequency_hz(channel.input) == frequency_hz(input));
        // A different radio may have been plugged in, with another sample rate.
        let channel = match known.map(|index| self.channels.remove(index)).filter(|channel| channel.input == input) {
            Some(channel) => channel,
            None => {
                let mut receiver = new_receiver(input, &self.options)?;
                if self.output.keep_iq {
                    receiver.keep_iq();
                }
                if self.output.keep_undecoded {
                    receiver.keep_undecoded();
                }
                Channel { input, receiver }
            }
        };
        self.channels.insert(0, channel);
        Ok(())
    }

    /// After a panic, the picture in progress is saved if it can be, and the receiver makes way for a new one.
    fn with_receiver(&mut self, step: impl FnOnce(&mut Receiver) -> Vec<Report>) {
        let Some(Channel { input, receiver }) = self.channels.first_mut() else { return };
        let reports = panics::contain("receiving", || step(receiver));
        let has_panicked = reports.is_none();
        let reports = reports.or_else(|| panics::contain("ending its picture", || receiver.finish()));
        // Counted back from now, so that neither a drifting crystal nor a clock set since matters.
        let origin = self.recorded_at.unwrap_or_else(|| later(Timestamp::now(), -receiver.seconds()));
        let (frequency_hz, board) = (frequency_hz(*input), &self.outlets.board);
        for report in reports.unwrap_or_default() {
            match report {
                Report::Started(start) => {
                    tracing::info!("receiving {}", start.mode);
                    board.begin_picture(start.mode);
                }
                Report::Rows(rows) => board.add_rows(&rows),
                Report::Ended(reception) => {
                    board.end_picture();
                    if !self.hand_over(Job::Picture { reception, origin, frequency_hz }) {
                        tracing::error!("a picture is lost, because those before it are still not finished");
                        board.update(|status| status.counters.lost_pictures += 1);
                    }
                }
                Report::Undecoded { start_seconds, audio } => {
                    self.hand_over(Job::Undecoded { start: later(origin, start_seconds), audio });
                }
            }
        }
        if has_panicked {
            board.update(|status| status.counters.lost_pictures += u64::from(status.mode.is_some()));
            board.end_picture();
            self.channels.remove(0);
        }
    }

    /// Returns whether the finisher took the job.
    fn hand_over(&self, mut job: Job) -> bool {
        for _ in 0..WAITS {
            match self.finisher.try_send(job) {
                Err(TrySendError::Full(back)) if self.can_wait => job = back,
                sent => return sent.is_ok(),
            }
            std::thread::sleep(WAIT);
        }
        false
    }
}

pub(crate) fn new_receiver(input: Input, options: &Options) -> Result<Receiver, Fault> {
    Receiver::new(input, options).map_err(|error| {
        Fault::Permanent(format!("{error}; check sample_rate_hz, frequency_hz and center_hz under [source]"))
    })
}

fn frequency_hz(input: Input) -> Option<u64> {
    match input {
        Input::Audio { .. } => None,
        Input::Iq { frequency_hz, .. } => Some(frequency_hz.round() as u64),
    }
}

/// A recording's time can be anything, so this saturates.
pub(super) fn later(time: Timestamp, seconds: f64) -> Timestamp {
    SignedDuration::try_from_secs_f64(seconds).and_then(|span| time.checked_add(span)).unwrap_or(time)
}
