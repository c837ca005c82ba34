//! Samples from the standard output of a child process.

use std::io;
use std::process::{ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use sstvd_core::receiver::Input;

use super::interface::{Fault, READ_TIMEOUT, SampleBlock, Source};
use super::settings::CommandSettings;
use crate::logging;
use crate::recording::SampleReader;
use crate::util::process::{GRACE_PERIOD, ProcessGroup};

/// Long enough for a program to open a radio or a network stream.
const STALL_TIMEOUT: Duration = Duration::from_secs(7);
/// The largest pipe that Linux gives an ordinary user by default.
#[cfg(target_os = "linux")]
const PIPE_BYTES: usize = 1 << 20;

pub(super) struct CommandSource {
    settings: CommandSettings,
    child: ProcessGroup,
    samples: SampleReader<PipeWithTimeout>,
    /// When it started, last wrote, or was last reported as squelched.
    heard_until: Instant,
    state: Flow,
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    /// It has written nothing yet.
    Starting,
    Writing,
    /// It has written audio, and now writes nothing.
    Squelched,
}

impl CommandSource {
    pub fn start(settings: &CommandSettings) -> Result<Self, Fault> {
        let CommandSettings { program, arguments, format, .. } = settings;
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = ProcessGroup::spawn(&mut command).map_err(|cause| {
            Fault::Transient(format!("cannot start {program}: {cause}; install it, or correct source.command"))
        })?;
        let output = child.leader.stdout.take().expect("the output was piped");
        if let Err(cause) = logging::relay(program.clone(), child.leader.stderr.take().expect("the errors were piped"))
        {
            tracing::warn!("cannot log what {program} says: {cause}");
        }
        // The usual 64 KiB last only 16 ms at 2 MS/s. If a larger pipe is refused, the usual one is used.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&output, PIPE_BYTES);
        let samples = SampleReader::new(PipeWithTimeout(output), format.encoding(), format.channels());
        Ok(Self { settings: settings.clone(), child, samples, heard_until: Instant::now(), state: Flow::Starting })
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
                (self.heard_until, self.state) = (Instant::now(), Flow::Writing);
                return Ok(Some(SampleBlock::unbroken(samples)));
            }
            Ok(None) => {
                let ending = self
                    .child
                    .wait_for_leader(GRACE_PERIOD)
                    .map_or("closed its output".to_owned(), |it| it.to_string());
                format!("{ending}; the log has what it said, or run it by hand to see why")
            }
            Err(error) if error.kind() != io::ErrorKind::TimedOut => format!("cannot be read: {error}"),
            Err(_) if self.state != Flow::Squelched && self.heard_until.elapsed() < STALL_TIMEOUT => {
                return Ok(Some(SampleBlock::default()));
            }
            // IQ has no squelch, so there the program has hung, as `rtl_sdr` does when its dongle is unplugged.
            Err(_) if self.state != Flow::Starting && !self.settings.format.is_iq() => {
                let idle_seconds = std::mem::replace(&mut self.heard_until, Instant::now()).elapsed().as_secs_f64();
                self.state = Flow::Squelched;
                return Ok(Some(SampleBlock { idle_seconds, ..SampleBlock::default() }));
            }
            Err(_) => format!(
                "wrote nothing for {} s; it must write samples to its standard output, or this lasts until its squelch first opens",
                STALL_TIMEOUT.as_secs()
            ),
        };
        Err(Fault::Transient(format!("{} {problem}", self.settings.program)))
    }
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
