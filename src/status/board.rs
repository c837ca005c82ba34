//! The station's shared state: its threads write to it, and MQTT and the page read it whenever they like.
//!
//! It holds only the latest of everything. Nothing is queued for a reader, so no reader can make a writer wait for
//! longer than a copy takes, or make memory grow.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use sstvd_core::receiver::{BandView, Spectrum};
use sstvd_core::{Mode, Rows};

use super::fields::{StationState, Status};
use super::preview::PreviewCanvas;
use crate::orbit::Logbook;
use crate::util::panics;

/// However many people look, spectra are computed no more often than this.
const SPECTRA_INTERVAL: Duration = Duration::from_millis(100);
/// Spectra older than this show a signal that has gone.
const SPECTRA_LIFETIME: Duration = Duration::from_secs(2);

/// One line of the waterfall, and the audio beside it.
pub(crate) struct Spectra {
    /// This and the band are `None` for a source of audio.
    pub frequency_hz: Option<u64>,
    pub band: Option<BandView>,
    pub audio: Spectrum,
}

/// A handle on the board. Clones share it.
#[derive(Clone)]
pub(crate) struct Board(Arc<Mutex<Latest>>);

struct Latest {
    status: Status,
    preview: Option<PreviewCanvas>,
    spectra: Option<(Instant, Arc<Spectra>)>,
    spectra_wanted: bool,
    logbook: Logbook,
}

impl Board {
    pub fn new(status: Status) -> Self {
        Self(Arc::new(Mutex::new(Latest {
            status,
            preview: None,
            spectra: None,
            spectra_wanted: false,
            logbook: Logbook::default(),
        })))
    }

    pub fn status(&self) -> Status {
        self.lock().status.clone()
    }

    pub fn logbook(&self) -> Logbook {
        self.lock().logbook.clone()
    }

    /// Changes the status. The board is locked meanwhile, so `change` should only assign.
    pub fn update(&self, change: impl FnOnce(&mut Status)) {
        change(&mut self.lock().status);
    }

    /// Starts a new preview, and sets the state, mode and progress.
    pub fn begin_picture(&self, mode: &'static Mode) {
        let latest = &mut *self.lock();
        let serial = latest.preview.as_ref().map_or(0, |preview| preview.serial) + 1;
        latest.preview = Some(PreviewCanvas::new(serial, mode));
        latest.status.state = StationState::Receiving;
        latest.status.mode = Some(mode.slug());
        latest.status.progress_percent = Some(0);
    }

    /// Adds rows to the preview, and advances the progress.
    pub fn add_rows(&self, rows: &Rows) {
        let latest = &mut *self.lock();
        if let Some(preview) = &mut latest.preview {
            preview.paint(rows);
            latest.status.progress_percent = Some(preview.progress_percent());
        }
    }

    /// Goes back to listening. The preview stays until the next picture, so that readers can fetch its last rows.
    pub fn end_picture(&self) {
        self.update(|status| {
            if status.state == StationState::Receiving {
                status.state = StationState::Listening;
            }
            status.mode = None;
            status.progress_percent = None;
        });
    }

    /// Reads the latest preview, if there has been one. The board is locked meanwhile, so `read` should only copy.
    pub fn preview<T>(&self, read: impl FnOnce(&PreviewCanvas) -> T) -> Option<T> {
        self.lock().preview.as_ref().map(read)
    }

    /// Calls `compute` only if somebody has asked for spectra since it last did.
    pub fn offer_spectra(&self, compute: impl FnOnce() -> Spectra) {
        {
            let mut latest = self.lock();
            let fresh = latest.spectra.as_ref().is_some_and(|(at, _)| at.elapsed() < SPECTRA_INTERVAL);
            if fresh || !std::mem::take(&mut latest.spectra_wanted) {
                return;
            }
        }
        let spectra = Arc::new(compute());
        self.lock().spectra = Some((Instant::now(), spectra));
    }

    /// The latest spectra, if they are recent. Asking is what causes the next ones to be computed.
    pub fn ask_for_spectra(&self) -> Option<Arc<Spectra>> {
        let mut latest = self.lock();
        latest.spectra_wanted = true;
        let (at, spectra) = latest.spectra.as_ref()?;
        (at.elapsed() < SPECTRA_LIFETIME).then(|| Arc::clone(spectra))
    }

    /// A reader that panicked has damaged nothing, and must not stop reception.
    fn lock(&self) -> MutexGuard<'_, Latest> {
        panics::lock(&self.0)
    }
}
