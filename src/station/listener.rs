//! Runs a receiver for each frequency, and sends what it reports where it belongs.

use std::sync::mpsc::{SyncSender, TrySendError};

use jiff::{SignedDuration, Timestamp};

use super::Outlets;
use super::darkroom::Negative;
use crate::orbit::Sighting;
use crate::receiver::{Activity, Input, Options, Receiver, Report, Signal};
use crate::source::live::{Block, Fault};
use crate::status::Spectra;

pub(super) struct Listener {
    options: Options,
    keep_iq: bool,
    outlets: Outlets,
    darkroom: SyncSender<Negative>,
    /// The first is the one in use. Each keeps what it has learnt of its frequency's spurs.
    channels: Vec<Channel>,
    recorded_at: Option<Timestamp>,
}

struct Channel {
    input: Input,
    receiver: Receiver,
}

impl Listener {
    pub fn new(options: Options, keep_iq: bool, outlets: Outlets, darkroom: SyncSender<Negative>) -> Self {
        Self { options, keep_iq, outlets, darkroom, channels: Vec::new(), recorded_at: None }
    }

    /// `recorded_at` is the source's. Fails only if no receiver can work with `input`.
    pub fn hear(&mut self, input: Input, block: &Block, recorded_at: Option<Timestamp>) -> Result<Activity, Fault> {
        self.recorded_at = recorded_at;
        if block.lost_seconds > 0.0 {
            self.lose(block.lost_seconds);
        }
        if self.channels.first().is_none_or(|channel| channel.input != input) {
            self.switch_to(input)?;
        }
        self.with_receiver(|receiver| receiver.feed(block.samples));

        let Outlets { board, tracker, .. } = &self.outlets;
        let receiver = &self.channels[0].receiver;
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
                let sighting = |signal: &Signal| Sighting { offset_hz: signal.offset_hz, cnr_db: signal.cnr_db };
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

    /// Ends the picture in progress. The darkroom closes once it has finished that.
    pub fn close(mut self) {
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
                if self.keep_iq {
                    receiver.keep_iq();
                }
                Channel { input, receiver }
            }
        };
        self.channels.insert(0, channel);
        Ok(())
    }

    fn with_receiver(&mut self, step: impl FnOnce(&mut Receiver) -> Vec<Report>) {
        let Some(Channel { input, receiver }) = self.channels.first_mut() else { return };
        let board = &self.outlets.board;
        for report in step(receiver) {
            match report {
                Report::Started(start) => {
                    tracing::info!("receiving {}", start.mode);
                    board.begin_picture(start.mode);
                }
                Report::Rows(rows) => board.add_rows(&rows),
                Report::Ended(reception) => {
                    board.end_picture();
                    // Counted back from now, so that neither a drifting crystal nor a clock set since matters.
                    let live_origin = || later(Timestamp::now(), -receiver.seconds());
                    let origin = self.recorded_at.unwrap_or_else(live_origin);
                    let negative = Negative { reception, origin, frequency_hz: frequency_hz(*input) };
                    hand_over(&self.darkroom, negative, self.recorded_at.is_some());
                }
            }
        }
    }
}

pub(crate) fn new_receiver(input: Input, options: &Options) -> Result<Receiver, Fault> {
    Receiver::new(input, options).map_err(|error| {
        Fault::Lasting(format!("{error}; check sample_rate_hz, frequency_hz and center_hz under [source]"))
    })
}

fn hand_over(darkroom: &SyncSender<Negative>, negative: Negative, can_wait: bool) {
    let handed = match darkroom.try_send(negative) {
        Err(TrySendError::Full(negative)) if can_wait => darkroom.send(negative).is_ok(),
        handed => handed.is_ok(),
    };
    if !handed {
        tracing::error!("a picture is lost, because those before it are still not saved; is the disk hanging?");
    }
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
