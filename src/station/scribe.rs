//! Reads and writes what the station remembers beside its pictures: the gains and the logbook.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use crate::orbit::{Clock, Logbook};
use crate::radio::gain::GainMemory;

const LOOK_INTERVAL: Duration = Duration::from_secs(2);
/// A gain that follows a busy neighbour must not wear the SD card. The first few changes are saved at once, so that a
/// new station's gains outlast a power cut.
const GAIN_INTERVAL: Duration = Duration::from_secs(1800);
const PROMPT_GAIN_SAVES: u32 = 8;

pub(super) struct Scribe {
    /// `None` for a station that remembers nothing.
    pub state_directory: Option<PathBuf>,
    pub gains: GainMemory,
    /// `None` without a position.
    pub logbook: Option<Logbook>,
    pub clock: Clock,
}

impl Scribe {
    /// `opened` is dropped once the gains have been read. It saves for the last time when `running` is dropped.
    pub fn run(self, opened: Sender<()>, running: &Receiver<()>) {
        self.state_directory.iter().for_each(|directory| self.gains.load(directory));
        drop(opened);
        self.logbook.iter().for_each(|logbook| logbook.open(self.state_directory.as_deref(), self.clock.now()));
        let Some(directory) = &self.state_directory else { return };
        let (mut gain_saves, mut gains_saved_at, mut is_failing) = (0, Instant::now(), false);
        loop {
            let is_last = running.recv_timeout(LOOK_INTERVAL) != Err(RecvTimeoutError::Timeout);
            let is_due = is_last || gain_saves < PROMPT_GAIN_SAVES || gains_saved_at.elapsed() >= GAIN_INTERVAL;
            let gains = if is_due { self.gains.save_if_changed(directory) } else { Ok(false) };
            if let Ok(true) = gains {
                (gain_saves, gains_saved_at) = (gain_saves.saturating_add(1), Instant::now());
            }
            let saved = gains.and(self.logbook.iter().try_for_each(|logbook| logbook.save(directory)));
            if let Some(cause) = saved.as_ref().err().filter(|_| !is_failing) {
                tracing::warn!(
                    "the gains and the logbook wait in memory: cannot write in {}: {cause}",
                    directory.display()
                );
            }
            is_failing = saved.is_err();
            if is_last {
                return;
            }
        }
    }
}
