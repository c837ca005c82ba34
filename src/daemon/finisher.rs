//! The worker that finishes each picture and makes its files in memory. It touches no disk, so none can hold it up.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use sstvd_core::receiver::{AUDIO_RATE_HZ, NARROW_IQ_RATE_HZ};

use super::event::{Event, EventSender, Worker};
use super::settings::Output;
use crate::archive::{Circumstances, Encoded, Operator, Sender, Undecoded};
use crate::passes::{Attribution, HeardPicture};
use crate::radio::{self, Heard, TimedReception};
use crate::util::time::later;

/// A transmitter that sends tones all day must not wear the SD card.
const MOST_UNDECODED_A_DAY: usize = 12;
const DAY: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Finisher {
    pub output: Output,
    pub source: radio::Settings,
    pub operator: Operator,
    pub events: EventSender,
    /// The loop's answer to each [`Event::Developed`].
    pub attributions: Receiver<Attribution>,
}

impl Finisher {
    /// Works until the radio has stopped and nothing waits.
    pub fn run(&self, waiting: Receiver<Heard>) {
        let mut undecoded_at: Vec<Instant> = Vec::new();
        for heard in waiting {
            match heard {
                Heard::Picture(picture) => self.finish(picture),
                Heard::Undecoded { start, audio } => {
                    undecoded_at.retain(|at| at.elapsed() < DAY);
                    if undecoded_at.len() < MOST_UNDECODED_A_DAY {
                        undecoded_at.push(Instant::now());
                        self.keep_undecoded("tones like SSTV gave no picture", start, &audio);
                    }
                }
            }
        }
    }

    fn finish(&self, picture: TimedReception) {
        if let Some(encoded) = self.events.while_busy(Worker::Finisher, "finishing a picture", || self.encode(&picture))
        {
            drop(picture);
            return self.events.send(Event::Finished(Arc::new(encoded)));
        }
        self.events.send(Event::NotFinished);
        if self.output.keep_undecoded {
            let start = later(picture.origin, picture.reception.audio_start_seconds());
            self.keep_undecoded("a picture could not be finished", start, picture.reception.audio());
        }
    }

    fn encode(
        &self,
        &TimedReception { ref reception, origin, frequency_hz, ref channel, gain_db }: &TimedReception,
    ) -> Encoded {
        let (picture, capture) = if channel.as_ref().is_none_or(|channel| channel.keep_capture) {
            let (picture, capture) = reception.develop_with_capture();
            (picture, Some(capture))
        } else {
            (reception.develop(), None)
        };
        let start = later(origin, picture.start_seconds);
        let frequency_hz = frequency_hz.or(self.source.given_frequency_hz().map(|hz| hz.round() as u64));
        let Attribution { sender, elevation_deg } = match channel {
            Some(channel) => Attribution { sender: Sender::Channel(channel.name.clone()), elevation_deg: None },
            None => {
                let heard = HeardPicture::new(&picture, start, frequency_hz, self.source.can_retune());
                self.events.send(Event::Developed(heard));
                self.attributions.recv().unwrap_or_default()
            }
        };
        let elevation_deg = elevation_deg.map(|degrees| degrees as f32);
        let circumstances =
            Circumstances { start, frequency_hz, gain_db, sender, elevation_deg, ..Circumstances::default() };
        let mut encoded = Encoded::new(&picture, circumstances, &self.operator);
        if let Some(capture) = capture {
            encoded.keep_capture(&picture, &capture);
        }
        if self.output.keep_audio {
            encoded.keep_audio(reception.audio(), AUDIO_RATE_HZ as u32);
        }
        if let Some(iq) = reception.iq() {
            encoded.keep_iq(iq, NARROW_IQ_RATE_HZ as u32);
        }
        encoded
    }

    fn keep_undecoded(&self, reason: &'static str, start: Timestamp, audio: &[f32]) {
        self.events.send(Event::Undecoded(reason, Undecoded::new(start, audio, AUDIO_RATE_HZ as u32)));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use sstvd_core::receiver::{Input, Reception};
    use sstvd_core::simulate::{Transmission, test_card};
    use sstvd_core::testing;

    use super::*;
    use crate::archive::testing::archive;
    use crate::recording::{Hints, Recording};

    fn reception(samples: &[f32]) -> Box<Reception> {
        testing::reception(Input::Audio { rate_hz: 12e3 }, samples)
    }

    #[test]
    fn a_panic_costs_one_picture_which_is_counted_and_kept_as_audio_that_decodes() {
        let ((jobs, waiting), (sender, events)) = (mpsc::channel(), mpsc::sync_channel(16));
        let mode = "bw8".parse().unwrap();
        let audio: Vec<f32> = Transmission::new(mode).audio(&test_card(mode, 1), 12e3).collect();
        let mut damaged = reception(&audio);
        testing::damage(&mut damaged);
        for reception in [damaged, reception(&audio)] {
            let picture = TimedReception {
                reception,
                origin: Timestamp::UNIX_EPOCH,
                frequency_hz: None,
                channel: None,
                gain_db: None,
            };
            jobs.send(Heard::Picture(picture)).unwrap();
        }
        drop(jobs);
        let (crate::daemon::Settings { output, source, .. }, attributions) =
            (crate::config::defaults(), mpsc::channel().1);
        Finisher { output, source, operator: Operator::default(), events: EventSender(sender), attributions }
            .run(waiting);

        let events: Vec<_> = events.iter().filter(|it| !matches!(it, Event::Busy(..) | Event::Developed(_))).collect();
        let [Event::NotFinished, Event::Undecoded(_, kept), Event::Finished(_)] = &events[..] else {
            panic!("other events")
        };
        let (_directory, archive) = archive();
        let mut recording = Recording::open(&kept.store(&archive).unwrap(), &Hints::default()).unwrap();
        let samples: Vec<f32> =
            std::iter::from_fn(|| recording.read().unwrap().map(<[f32]>::to_vec)).flatten().collect();
        assert!(reception(&samples).develop().is_complete());
    }
}
