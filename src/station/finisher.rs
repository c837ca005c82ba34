//! Finishes each picture and queues it for the disk. It touches no disk itself, so none can hold it up.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use sstvd_core::receiver::{AUDIO_RATE_HZ, NARROW_IQ_RATE_HZ, Reception};

use super::outlets::Outlets;
use super::settings::Output;
use super::stall::JobCounter;
use super::time::later;
use super::unsaved::Unsaved;
use crate::archive::{Circumstances, Encoded, Undecoded};
use crate::orbit::{Attribution, HeardPicture};

/// Finishing takes a small part of the time that a picture takes to come, so more than one waits only behind a source
/// that is faster than real time.
const MOST_WAITING: usize = 4;
/// A transmitter that sends tones all day must not wear the SD card.
const MOST_UNDECODED_A_DAY: usize = 12;
const DAY: Duration = Duration::from_secs(24 * 3600);

pub(super) enum FinishingJob {
    Picture {
        reception: Box<Reception>,
        /// When the receiver's clock read zero.
        origin: Timestamp,
        frequency_hz: Option<u64>,
        gain_db: Option<f32>,
    },
    /// Tones that gave no picture.
    Undecoded { start: Timestamp, audio: Vec<f32> },
}

pub(super) struct Finisher {
    output: Output,
    outlets: Outlets,
    unsaved: Unsaved,
    waiting: Receiver<FinishingJob>,
    pub jobs: JobCounter,
    undecoded_at: Vec<Instant>,
}

impl Finisher {
    pub fn new(output: Output, outlets: Outlets, unsaved: Unsaved) -> (Self, SyncSender<FinishingJob>) {
        let (sender, waiting) = mpsc::sync_channel(MOST_WAITING);
        (Self { output, outlets, unsaved, waiting, jobs: JobCounter::default(), undecoded_at: Vec::new() }, sender)
    }

    /// Works until the radio has stopped and nothing waits.
    pub fn run(mut self) {
        while let Ok(job) = self.waiting.recv() {
            match job {
                FinishingJob::Picture { reception, origin, frequency_hz, gain_db } => {
                    let known = Circumstances {
                        start: origin,
                        frequency_hz,
                        gain_db,
                        satellite: None,
                        elevation_deg: None,
                        recording: None,
                    };
                    self.finish(reception, known)
                }
                FinishingJob::Undecoded { start, audio } => self.keep_undecoded_tones(start, &audio),
            }
        }
    }

    /// The start in `circumstances` is that of the receiver's clock.
    fn finish(&self, reception: Box<Reception>, circumstances: Circumstances) {
        let origin = circumstances.start;
        match self.jobs.run("finishing a picture", || self.encode(&reception, circumstances)) {
            Some(encoded) => {
                drop(reception);
                self.unsaved.push(encoded);
            }
            None => {
                self.outlets.board.update(|status| status.counters.lost_pictures += 1);
                if self.output.keep_undecoded {
                    let start = later(origin, reception.audio_start_seconds());
                    let audio = Undecoded::new(start, reception.audio(), AUDIO_RATE_HZ as u32);
                    self.unsaved.push_undecoded("a picture could not be finished", audio);
                }
            }
        }
    }

    fn encode(&self, reception: &Reception, circumstances: Circumstances) -> Encoded {
        let (picture, capture) = reception.develop_with_capture();
        let [start, end] =
            [picture.start_seconds, picture.end_seconds].map(|seconds| later(circumstances.start, seconds));
        let offsets_hz = picture.carrier.map(|carrier| [carrier.start_offset_hz, carrier.end_offset_hz]);
        let heard = HeardPicture { during: start..end, frequency_hz: circumstances.frequency_hz, offsets_hz };
        let Attribution { satellite, elevation_deg } =
            self.outlets.tracker.as_ref().map(|tracker| tracker.attribute(&heard)).unwrap_or_default();
        let elevation_deg = elevation_deg.map(|degrees| degrees as f32);
        let mut encoded = Encoded::new(
            &picture,
            Circumstances { start, satellite, elevation_deg, ..circumstances },
            &self.outlets.archive.operator,
        );
        encoded.keep_capture(&picture, &capture);
        if self.output.keep_audio {
            encoded.keep_audio(reception.audio(), AUDIO_RATE_HZ as u32);
        }
        if let Some(iq) = reception.iq() {
            encoded.keep_iq(iq, NARROW_IQ_RATE_HZ as u32);
        }
        encoded
    }

    fn keep_undecoded_tones(&mut self, start: Timestamp, audio: &[f32]) {
        self.undecoded_at.retain(|at| at.elapsed() < DAY);
        if self.undecoded_at.len() < MOST_UNDECODED_A_DAY {
            self.undecoded_at.push(Instant::now());
            let audio = Undecoded::new(start, audio, AUDIO_RATE_HZ as u32);
            self.unsaved.push_undecoded("tones like SSTV gave no picture", audio);
        }
    }
}

/// However the finisher ends, the writer learns that nothing more will come.
impl Drop for Finisher {
    fn drop(&mut self) {
        self.unsaved.close();
    }
}

#[cfg(test)]
mod tests {
    use sstvd_core::receiver::Input;
    use sstvd_core::simulate::{Transmission, test_card};
    use sstvd_core::testing;

    use super::super::writer::Writer;
    use super::*;
    use crate::archive::testing::archive;
    use crate::recording::{Hints, Recording};
    use crate::status::{Board, Status};

    fn reception(samples: &[f32]) -> Box<Reception> {
        testing::reception(Input::Audio { rate_hz: 12e3 }, samples)
    }

    #[test]
    fn a_panic_costs_one_picture_which_is_counted_and_kept_as_audio_that_decodes() {
        let ((directory, archive), board) = (archive(), Board::new(Status::new("iss", Timestamp::UNIX_EPOCH)));
        let outlets = Outlets { archive: archive.clone(), board: board.clone(), outbox: None, tracker: None };
        let (unsaved, (requests, _housekeeper)) = (Unsaved::new(board.clone(), None), mpsc::sync_channel(8));
        let (finisher, jobs) = Finisher::new(crate::config::defaults().output, outlets.clone(), unsaved.clone());
        let mode = "bw8".parse().unwrap();
        let audio: Vec<f32> = Transmission::new(mode).audio(&test_card(mode, 1), 12e3).collect();
        let mut damaged = reception(&audio);
        testing::damage(&mut damaged);
        for reception in [damaged, reception(&audio)] {
            jobs.send(FinishingJob::Picture {
                reception,
                origin: Timestamp::UNIX_EPOCH,
                frequency_hz: None,
                gain_db: None,
            })
            .unwrap();
        }
        drop(jobs);
        finisher.run();
        Writer::new(outlets, unsaved, requests).run(mpsc::channel().0).unwrap();

        assert_eq!((archive.list().unwrap().len(), board.status().counters.lost_pictures), (1, 1));
        let kept = std::fs::read_dir(directory.path().join("undecoded")).unwrap().next().unwrap().unwrap().path();
        let mut recording = Recording::open(&kept, &Hints::default()).unwrap();
        let samples: Vec<f32> =
            std::iter::from_fn(|| recording.read().unwrap().map(<[f32]>::to_vec)).flatten().collect();
        assert!(reception(&samples).develop().is_complete());
    }
}
