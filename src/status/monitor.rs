//! What the radio sees, for people to watch: the picture in progress, and the spectra. Only the radio's thread writes it.
//!
//! It holds only the latest of each. Nothing is queued for a reader, so no reader can make the radio wait for longer than a
//! copy takes, or make memory grow.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use sstvd_core::receiver::{BandView, Spectrum};
use sstvd_core::{Mode, Rows};

use super::preview::PreviewCanvas;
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

/// Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Monitor(Arc<Mutex<Latest>>);

#[derive(Default)]
struct Latest {
    preview: Option<PreviewCanvas>,
    spectra: Option<(Instant, Arc<Spectra>)>,
    spectra_wanted: bool,
}

impl Monitor {
    /// Starts a new preview. It stays until the next, so that readers can fetch its last rows.
    pub fn begin_picture(&self, mode: &'static Mode, channel: Option<String>) {
        let preview = &mut self.lock().preview;
        *preview = Some(PreviewCanvas::new(preview.as_ref().map_or(0, |preview| preview.serial) + 1, mode, channel));
    }

    /// Returns how much of the picture has now gone by, in percent.
    pub fn add_rows(&self, rows: &Rows) -> u8 {
        self.lock().preview.as_mut().map_or(0, |preview| {
            preview.paint(rows);
            preview.progress_percent()
        })
    }

    /// Reads the latest preview, if there has been one. The monitor is locked meanwhile, so `read` should only copy.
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
