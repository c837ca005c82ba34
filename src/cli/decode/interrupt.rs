//! Ctrl-C, which is how a live pipe is ended. It must not lose the picture in progress.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// If the main thread has not noticed a signal in this time, the process exits anyway. That thread is then blocked,
/// opening a named pipe that has no writer yet.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

/// How soon a relay notices a signal.
const RELAY_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
/// What a pipe holds by default on Linux.
const RELAY_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Interrupt {
    signal: OnceLock<i32>,
    seen: AtomicBool,
}

impl Interrupt {
    pub fn watch() -> io::Result<Arc<Self>> {
        let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP)))?;
        let interrupt = Arc::new(Self::default());
        let watched = interrupt.clone();
        thread::Builder::new().name("signals".to_owned()).spawn(move || {
            for signal in signals.forever() {
                // A second signal does not wait for the picture.
                if watched.signal.set(signal).is_err() {
                    let _ = emulate_default_handler(signal);
                }
                let unanswered = watched.clone();
                // If there can be no thread, a second signal still ends the process.
                let _ = thread::Builder::new().name("deadline".to_owned()).spawn(move || {
                    thread::sleep(ANSWER_TIMEOUT);
                    if !unanswered.seen.load(Ordering::Relaxed) {
                        unanswered.exit_if_requested();
                    }
                });
            }
        })?;
        Ok(interrupt)
    }

    /// Copies `stream` into a new pipe that is closed when a signal comes, so that a blocked read ends.
    pub fn relay(self: &Arc<Self>, mut stream: File) -> io::Result<File> {
        let (interrupt, (reader, mut writer)) = (Arc::clone(self), io::pipe()?);
        let mut copy = move || -> io::Result<()> {
            let mut buffer = vec![0; RELAY_BYTES];
            while interrupt.signal.get().is_none() {
                if poll(&mut [PollFd::new(&stream, PollFlags::IN)], Some(&RELAY_TIMEOUT)).unwrap_or(0) > 0 {
                    match stream.read(&mut buffer)? {
                        0 => break,
                        count => writer.write_all(&buffer[..count])?,
                    }
                }
            }
            Ok(())
        };
        thread::Builder::new().name("relay".to_owned()).spawn(move || match copy() {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => tracing::warn!("the input ends early: {error}"),
            _ => {}
        })?;
        Ok(OwnedFd::from(reader).into())
    }

    /// Whether a signal has come. Once the caller has seen that, the timeout no longer applies, and it can finish its
    /// picture.
    pub fn is_requested(&self) -> bool {
        let asked = self.signal.get().is_some();
        self.seen.store(asked, Ordering::Relaxed);
        asked
    }

    /// If a signal has come, ends the process by that signal's default action, so that a shell's loop stops too.
    pub fn exit_if_requested(&self) {
        if let Some(&signal) = self.signal.get() {
            // It fails only for a signal that it does not know.
            let _ = emulate_default_handler(signal);
        }
    }
}

/// Whether the process was started with this signal ignored, as `nohup` does for the hang-up. It should then stay
/// ignored.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 == 1)
}
