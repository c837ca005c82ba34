//! A child process with all that it starts.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, test_kill_process_group, waitpgid};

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

    /// How the leader ended, or `None` if it still runs after `timeout`.
    pub fn wait_for_leader(&mut self, timeout: Duration) -> Option<Ending> {
        poll(timeout, || self.leader_ending())
    }

    /// How the leader ended, or `None` if any process of the group still runs after `timeout`.
    pub fn wait_for_all(&mut self, timeout: Duration) -> Option<Ending> {
        let group = Pid::from_child(&self.leader);
        poll(timeout, || {
            let ending = self.leader_ending()?;
            // As a container's first process we inherit the orphans, which stay in the group until they are reaped.
            while let Ok(Some(_)) = waitpgid(group, WaitOptions::NOHANG) {}
            test_kill_process_group(group).is_err().then_some(ending)
        })
    }

    fn leader_ending(&mut self) -> Option<Ending> {
        Some(self.leader.try_wait().ok()??.code().map_or(Ending::Signal, Ending::Status))
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        for (patience, signal) in [(Duration::ZERO, Signal::TERM), (GRACE_PERIOD, Signal::KILL)] {
            if self.wait_for_all(patience).is_some() {
                return;
            }
            // An error means that the processes have just gone.
            let _ = kill_process_group(Pid::from_child(&self.leader), signal);
        }
        let _ = self.leader.wait();
    }
}

/// Looks at least once.
fn poll<T>(timeout: Duration, mut look: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + timeout;
    loop {
        let found = look();
        if found.is_some() || Instant::now() >= deadline {
            return found;
        }
        std::thread::sleep(EXIT_POLL_INTERVAL);
    }
}
