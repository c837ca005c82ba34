//! Ctrl-C, which is how a live pipe is ended. It must not lose the picture in progress.

use std::io;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// Time to finish a picture on a Pi. A read from a pipe that has stalled would never see the request.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct Interrupt {
    signal: Arc<OnceLock<i32>>,
}

impl Interrupt {
    pub fn watch() -> io::Result<Self> {
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        let interrupt = Self { signal: Arc::default() };
        let watcher = Self { signal: interrupt.signal.clone() };
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            if let Some(signal) = signals.forever().next() {
                watcher.signal.get_or_init(|| signal);
                thread::sleep(GRACE);
                watcher.exit_if_asked();
            }
        })?;
        Ok(interrupt)
    }

    pub fn is_asked(&self) -> bool {
        self.signal.get().is_some()
    }

    /// Dies of the signal, so that a shell's loop stops too.
    pub fn exit_if_asked(&self) {
        if let Some(&signal) = self.signal.get() {
            // It fails only for a signal that it does not know.
            let _ = emulate_default_handler(signal);
        }
    }
}
