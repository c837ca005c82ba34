//! Finishes each picture and stores it, and keeps trying for as long as the disk refuses.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use jiff::Timestamp;

use super::curator::Chore;
use super::listener::later;
use super::{Outlets, Output};
use crate::archive::{self, Circumstances, Encoded, PictureId, Sidecar, warn_of};
use crate::mqtt::{Parcel, Ticket};
use crate::receiver::{AUDIO_RATE_HZ, NARROW_IQ_RATE_HZ, Reception};
use crate::status::{Health, LastPicture};

/// Finishing takes a small part of the time that a picture takes to come, so more than one waits only if the disk hangs.
const MAX_NEGATIVES: usize = 8;
/// About two days of an ISS event, in at most 64 MB.
const MAX_UNSAVED: usize = 32;
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// A picture that has ended, and is yet to be developed.
pub(super) struct Negative {
    pub reception: Box<Reception>,
    /// When the receiver's clock read zero.
    pub origin: Timestamp,
    pub frequency_hz: Option<u64>,
}

pub(super) struct Darkroom {
    output: Output,
    outlets: Outlets,
    negatives: Receiver<Negative>,
    curator: SyncSender<Chore>,
    /// Pictures that the disk refused, oldest first, each with its place in the outbox.
    unsaved: VecDeque<(Arc<Encoded>, Option<Ticket>)>,
    problem: Option<String>,
}

impl Darkroom {
    pub fn new(output: Output, outlets: Outlets, curator: SyncSender<Chore>) -> (Self, SyncSender<Negative>) {
        let newest = warn_of(outlets.archive.page(None, 1)).and_then(|mut page| page.pop());
        let last_picture = newest.and_then(|id| Some(last_picture(&id, warn_of(outlets.archive.sidecar(&id))?)));
        outlets.board.update(|status| status.last_picture = last_picture);
        let (sender, negatives) = mpsc::sync_channel(MAX_NEGATIVES);
        (Self { output, outlets, negatives, curator, unsaved: VecDeque::new(), problem: None }, sender)
    }

    /// Works until the radio has stopped and nothing waits.
    pub fn run(mut self) -> anyhow::Result<()> {
        // A disk that would refuse the first picture should be known of months before.
        self.retry();
        loop {
            let patience = if self.problem.is_some() { RETRY_INTERVAL } else { Duration::MAX };
            match self.negatives.recv_timeout(patience) {
                Ok(negative) => self.finish(negative),
                Err(RecvTimeoutError::Timeout) => self.retry(),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        if !self.unsaved.is_empty() {
            self.retry();
        }
        if let Some(problem) = self.problem.filter(|_| !self.unsaved.is_empty()) {
            tracing::error!("stopping with {} of the pictures not saved: {problem}", self.unsaved.len());
        }
        Ok(())
    }

    fn finish(&mut self, negative: Negative) {
        let Negative { reception, origin, frequency_hz } = negative;
        let picture = reception.develop();
        let [start, end] = [picture.start_seconds, picture.end_seconds].map(|seconds| later(origin, seconds));
        let elevation_deg = self.outlets.tracker.as_ref().and_then(|tracker| {
            tracker.heard_picture(start, end);
            tracker.elevation_deg(start, end).map(|degrees| degrees as f32)
        });
        let circumstances = Circumstances { start, frequency_hz, elevation_deg, recording: None };
        let mut encoded = Encoded::new(&picture, circumstances.clone());
        if self.output.keep_audio {
            encoded.keep_audio(reception.audio(), AUDIO_RATE_HZ as u32);
        }
        if let Some(iq) = reception.iq() {
            encoded.keep_iq(iq, NARROW_IQ_RATE_HZ as u32);
        }
        drop(reception);

        if !self.unsaved.is_empty() {
            self.retry();
        }
        let outbox = self.outlets.outbox.clone();
        match self.store(&encoded, outbox.is_some()) {
            Ok(id) => _ = outbox.map(|outbox| outbox.owe(Parcel::Stored(id))),
            Err(error) => {
                // Without the kept samples, which are many times its size.
                let encoded = Arc::new(Encoded::new(&picture, circumstances));
                let ticket = outbox.map(|outbox| outbox.owe(Parcel::Unsaved(Arc::clone(&encoded))));
                self.hold(encoded, ticket);
                self.report(Some(error));
            }
        }
        self.outlets.board.update(|status| {
            status.counters.pictures += 1;
            status.counters.incomplete_pictures += u64::from(!picture.is_complete());
        });
    }

    fn hold(&mut self, encoded: Arc<Encoded>, ticket: Option<Ticket>) {
        if self.unsaved.len() == MAX_UNSAVED {
            tracing::error!("the oldest unsaved picture is given up: only {MAX_UNSAVED} are kept in memory");
            if let (Some((_, Some(oldest))), Some(outbox)) = (self.unsaved.pop_front(), &self.outlets.outbox) {
                outbox.remove(oldest);
            }
        }
        self.unsaved.push_back((encoded, ticket));
        tracing::warn!("a picture could not be saved, and waits in memory");
        // Retention may be able to make room.
        let _ = self.curator.try_send(Chore::Prune);
    }

    /// Stores what is unsaved or, if nothing is, tries the disk.
    fn retry(&mut self) {
        let mut failure = if self.unsaved.is_empty() { self.outlets.archive.check_writable().err() } else { None };
        for (encoded, ticket) in std::mem::take(&mut self.unsaved) {
            let debt = ticket.zip(self.outlets.outbox.as_ref()).filter(|(ticket, outbox)| outbox.is_owed(*ticket));
            match self.store(&encoded, debt.is_some()) {
                // The broker may have taken it during the store.
                Ok(id) if debt.is_some_and(|(ticket, outbox)| !outbox.stored(ticket, &id)) => {
                    warn_of(self.outlets.archive.settle(&id));
                }
                Ok(_) => {}
                Err(error) => {
                    self.unsaved.push_back((encoded, ticket));
                    failure = Some(error);
                }
            }
        }
        self.report(failure);
    }

    fn store(&self, encoded: &Encoded, owed: bool) -> Result<PictureId, archive::Error> {
        let (id, sidecar) = self.outlets.archive.store(encoded, owed)?;
        let Sidecar { rows_received, height, snr_db, .. } = sidecar;
        let path = self.outlets.archive.path(&id);
        tracing::info!("saved {}: {rows_received} of {height} rows, SNR {snr_db:.0} dB", path.display());
        let last_picture = last_picture(&id, sidecar);
        self.outlets.board.update(|status| status.last_picture = Some(last_picture));
        if self.curator.try_send(Chore::Combine(id.clone())).is_err() {
            tracing::warn!("best-of has fallen behind, and passes over {}", path.display());
        }
        Ok(id)
    }

    fn report(&mut self, failure: Option<archive::Error>) {
        let problem = failure.map(|error| error.to_string());
        match (&self.problem, &problem) {
            (None, Some(problem)) => tracing::warn!("{problem}"),
            (Some(_), None) => tracing::info!("the output directory can be written again"),
            _ => {}
        }
        self.outlets.board.update(|status| {
            status.disk = problem.as_ref().map_or(Health::OK, Health::failing);
            status.counters.unsaved_pictures = self.unsaved.len() as u64;
        });
        self.problem = problem;
    }
}

fn last_picture(id: &PictureId, sidecar: Sidecar) -> LastPicture {
    let Sidecar { start, mode, complete, callsign, .. } = sidecar;
    LastPicture { file: id.relative_path(), start, mode, complete, callsign }
}
