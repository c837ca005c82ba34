//! Runs best-of on a thread of its own, so that reading a live pipe does not wait for it.

use std::io;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use tracing::{info, warn};

use crate::archive::{PictureId, ReceptionId};
use crate::best_of::Combiner;
use crate::util::panics;
use crate::util::text::printable;

/// With this many pictures waiting, decoding waits too. A live source never gets so far ahead.
const MOST_WAITING: usize = 1024;

pub(super) struct CombinerThread {
    waiting: SyncSender<PictureId>,
    thread: JoinHandle<()>,
}

impl CombinerThread {
    pub fn start(combiner: Combiner) -> io::Result<Self> {
        let (waiting, ids) = mpsc::sync_channel(MOST_WAITING);
        let combine = move |id: PictureId| match panics::contain("best-of", || combiner.combine(&ReceptionId::own(id)))
        {
            Some(Ok(Some(best))) => {
                info!(
                    "combined with earlier receptions: {}",
                    printable(&combiner.archive.composite_path(&best).to_string_lossy())
                )
            }
            Some(Err(error)) => warn!("the picture is saved, but not combined with others: {error}"),
            Some(Ok(None)) | None => {}
        };
        let thread =
            thread::Builder::new().name("best-of".to_owned()).spawn(move || ids.into_iter().for_each(combine))?;
        Ok(Self { waiting, thread })
    }

    pub fn combine(&self, id: PictureId) {
        // The thread outlives this handle, and contains its own panics.
        let _ = self.waiting.send(id);
    }

    /// Waits until every picture has been combined.
    pub fn finish(self) {
        drop(self.waiting);
        let _ = self.thread.join();
    }
}
