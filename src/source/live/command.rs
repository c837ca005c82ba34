//! Samples from the standard output of a child process.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use sstvd_core::receiver::Input;

use super::interface::{Fault, READ_TIMEOUT, SampleBlock, Source};
use super::settings::CommandSettings;
use crate::logging;
use crate::samples::SampleReader;

/// Long enough for a program to open a radio or a network stream.
const STALL_TIMEOUT: Duration = Duration::from_secs(7);
/// How long a program gets to let go of its radio before it is killed.
const GRACE_PERIOD: Duration = Duration::from_millis(500);
const EXIT_POLL_INTERVAL: Duration = Duration::from_millis(20);
/// The largest pipe that Linux gives an ordinary user by default.
#[cfg(target_os = "linux")]
const PIPE_BYTES: usize = 1 << 20;

pub(super) struct CommandSource {
    settings: CommandSettings,
    child: Child,
    samples: SampleReader<PipeWithTimeout>,
    last_samples: Instant,
}

impl CommandSource {
    pub fn start(settings: &CommandSettings) -> Result<Self, Fault> {
        let CommandSettings { program, arguments, format, .. } = settings;
        let mut child = Command::new(program)
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .env_remove("NOTIFY_SOCKET")
            // A group of its own, so that a whole pipeline can be ended, and so that Ctrl-C reaches only the station.
            .process_group(0)
            .spawn()
            .map_err(|cause| {
                Fault::Transient(format!("cannot start {program}: {cause}; install it, or correct source.command"))
            })?;
        let output = child.stdout.take().expect("the output was piped");
        if let Err(cause) = logging::relay(program.clone(), child.stderr.take().expect("the errors were piped")) {
            tracing::warn!("cannot log what {program} says: {cause}");
        }
        // The usual 64 KiB last only 16 ms at 2 MS/s. If a larger pipe is refused, the usual one is used.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&output, PIPE_BYTES);
        let samples = SampleReader::new(PipeWithTimeout(output), format.encoding(), format.channels());
        Ok(Self { settings: settings.clone(), child, samples, last_samples: Instant::now() })
    }
}

impl Source for CommandSource {
    /// The arguments are left out: they may hold a password.
    fn name(&self) -> String {
        self.settings.program.clone()
    }

    fn input(&self) -> Input {
        let CommandSettings { format, rate_hz, frequency_hz, center_hz, .. } = self.settings;
        if format.is_iq() { Input::Iq { rate_hz, frequency_hz, center_hz } } else { Input::Audio { rate_hz } }
    }

    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault> {
        let problem = match self.samples.read() {
            Ok(Some(samples)) => {
                self.last_samples = Instant::now();
                return Ok(Some(SampleBlock::unbroken(samples)));
            }
            Ok(None) => format!("{}; the log has what it said, or run it by hand to see why", await_exit(&self.child)),
            Err(error) if error.kind() != io::ErrorKind::TimedOut => format!("cannot be read: {error}"),
            Err(_) if self.last_samples.elapsed() < STALL_TIMEOUT => return Ok(Some(SampleBlock::default())),
            Err(_) => format!(
                "wrote nothing for {} s; it must write samples to its standard output, with any squelch off",
                STALL_TIMEOUT.as_secs()
            ),
        };
        Err(Fault::Transient(format!("{} {problem}", self.settings.program)))
    }
}

impl Drop for CommandSource {
    fn drop(&mut self) {
        // Errors mean that the processes have gone already.
        let group = Pid::from_child(&self.child);
        let _ = kill_process_group(group, Signal::TERM);
        await_exit(&self.child);
        let _ = kill_process_group(group, Signal::KILL);
        let _ = self.child.wait();
    }
}

/// Gives the child a moment to end, and says how it did. It is not reaped, so that its id cannot be reused before its
/// group is killed.
fn await_exit(child: &Child) -> String {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let deadline = Instant::now() + GRACE_PERIOD;
    while Instant::now() < deadline {
        if let Ok(Some(status)) = waitid(WaitId::Pid(Pid::from_child(child)), options) {
            return match status.exit_status() {
                Some(code) => format!("ended with status {code}"),
                None => "was ended by a signal".to_owned(),
            };
        }
        std::thread::sleep(EXIT_POLL_INTERVAL);
    }
    "closed its output".to_owned()
}

/// A pipe whose reads time out.
struct PipeWithTimeout(ChildStdout);

impl io::Read for PipeWithTimeout {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let timeout = Timespec::try_from(READ_TIMEOUT).map_err(io::Error::other)?;
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&timeout))? {
            0 => Err(io::ErrorKind::TimedOut.into()),
            _ => self.0.read(buffer),
        }
    }
}
