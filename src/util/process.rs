//! A child process with all that it starts.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

/// How long a program gets to end by itself, as to let go of a radio, before it is killed.
pub(crate) const GRACE_PERIOD: Duration = Duration::from_millis(500);
const EXIT_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A group of its own lets a whole pipeline be ended, and keeps Ctrl-C from it. It is ended when this is dropped.
pub(crate) struct ProcessGroup {
    pub leader: Child,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Ending {
    #[error("ended with status {0}")]
    Status(i32),
    #[error("was ended by a signal")]
    Signal,
}

impl ProcessGroup {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        Ok(Self { leader: command.env_remove("NOTIFY_SOCKET").process_group(0).spawn()? })
    }

    /// `None` if the leader still runs after `timeout`. It is not reaped, so that its id cannot be reused before its group
    /// is killed.
    pub fn wait(&self, timeout: Duration) -> Option<Ending> {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let deadline = Instant::now() + timeout;
        while Instant::now() < deadline {
            if let Ok(Some(status)) = waitid(WaitId::Pid(Pid::from_child(&self.leader)), options) {
                return Some(status.exit_status().map_or(Ending::Signal, Ending::Status));
            }
            std::thread::sleep(EXIT_POLL_INTERVAL);
        }
        None
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // Errors mean that the processes have gone already.
        let group = Pid::from_child(&self.leader);
        let _ = kill_process_group(group, Signal::TERM);
        self.wait(GRACE_PERIOD);
        let _ = kill_process_group(group, Signal::KILL);
        let _ = self.leader.wait();
    }
}
