//! Ctrl-C, which is how a live pipe is ended. It must not lose the picture in progress.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// A request not seen in this time never will be: the read is from a pipe that has stalled.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Interrupt {
    signal: OnceLock<i32>,
    seen: AtomicBool,
}

impl Interrupt {
    pub fn watch() -> io::Result<Arc<Self>> {
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        let interrupt = Arc::new(Self::default());
        let watched = interrupt.clone();
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            for signal in signals.forever() {
                // A second signal does not wait for the picture.
                if watched.signal.set(signal).is_err() {
                    watched.exit_if_asked();
                }
                thread::sleep(PATIENCE);
                if !watched.seen.load(Ordering::Relaxed) {
                    watched.exit_if_asked();
                }
            }
        })?;
        Ok(interrupt)
    }

    /// Once this says yes, the caller has as long as it needs.
    pub fn is_asked(&self) -> bool {
        let asked = self.signal.get().is_some();
        self.seen.store(asked, Ordering::Relaxed);
        asked
    }

    /// Dies of the signal, so that a shell's loop stops too.
    pub fn exit_if_asked(&self) {
        if let Some(&signal) = self.signal.get() {
            // It fails only for a signal that it does not know.
            let _ = emulate_default_handler(signal);
        }
    }
}
