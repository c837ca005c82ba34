//! Tells systemd that the station is ready, what it is doing, and that its receive loop still goes round.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::Context;
use sd_notify::NotifyState;

use super::receive_loop::ReceiveLoop;
use crate::status::{Board, StationState, Status};

/// The status and the heartbeat are looked at this often, or as often as the watchdog needs, within these limits.
const LONGEST_TICK: Duration = Duration::from_secs(1);
const SHORTEST_TICK: Duration = Duration::from_millis(10);
/// systemd asks for two. With more, one that comes late does no harm.
const PINGS_PER_TIMEOUT: u32 = 4;

/// The messages go from a thread of their own, because sending blocks if nobody reads the socket.
pub(super) struct Notifier {
    /// Nothing is ever sent: dropping this tells the thread to stop.
    running: Option<Sender<()>>,
}

impl Notifier {
    pub fn start(board: Board, receive_loop: ReceiveLoop) -> anyhow::Result<Self> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Self { running: None });
        }
        let (running, stopped) = mpsc::channel();
        let run = move || {
            if let Err(error) = notify(&board, &receive_loop, &stopped) {
                tracing::warn!("cannot notify systemd: {error}");
            }
        };
        std::thread::Builder::new().name("systemd".to_owned()).spawn(run).context("cannot start a thread")?;
        Ok(Self { running: Some(running) })
    }

    pub fn stop(&mut self) {
        self.running = None;
    }
}

/// Makes `systemctl status` say why the station has failed. The journal often loses a short-lived process's last lines.
pub(crate) fn tell_systemd_of(failure: &anyhow::Error) {
    let line = format!("Failed: {failure:#}").replace(char::is_control, " ");
    // The same words go to the log, so there is nothing to do if this fails.
    let _ = sd_notify::notify(&[NotifyState::Status(&line)]);
}

fn notify(board: &Board, receive_loop: &ReceiveLoop, stopped: &Receiver<()>) -> std::io::Result<()> {
    let ping_interval = sd_notify::watchdog_enabled().map(|timeout| timeout / PINGS_PER_TIMEOUT);
    let tick = ping_interval.map_or(LONGEST_TICK, |interval| interval.clamp(SHORTEST_TICK, LONGEST_TICK));
    let mut line = status_line(&board.status());
    sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(&line)])?;
    let mut last_ping: Option<(Instant, u64)> = None;
    while stopped.recv_timeout(tick) == Err(RecvTimeoutError::Timeout) {
        let heartbeat = receive_loop.heartbeat();
        // The watchdog is pinged only if the heartbeat has moved, so that systemd restarts a station whose loop hangs.
        let is_due =
            |interval| last_ping.map_or(heartbeat > 0, |(at, last)| heartbeat != last && at.elapsed() >= interval);
        if ping_interval.is_some_and(is_due) {
            sd_notify::notify(&[NotifyState::Watchdog])?;
            last_ping = Some((Instant::now(), heartbeat));
        }
        let new_line = status_line(&board.status());
        if new_line != line {
            line = new_line;
            sd_notify::notify(&[NotifyState::Status(&line)])?;
        }
    }
    sd_notify::notify(&[NotifyState::Stopping])
}

/// What `systemctl status` shows. It leaves out readings, so that it seldom changes.
fn status_line(status: &Status) -> String {
    let doing = match (status.state, status.mode) {
        (StationState::Receiving, Some(mode)) => {
            format!("Receiving {mode}, {}%", status.progress_percent.unwrap_or(0) / 10 * 10)
        }
        (StationState::Listening | StationState::Receiving, _) => "Listening".to_owned(),
        (StationState::Starting, _) => return "Starting".to_owned(),
        (StationState::NoRadio, _) => "No radio".to_owned(),
        (StationState::Stopped, _) => "Stopped".to_owned(),
    };
    let problems = status.parts().filter_map(|(part, health)| Some(format!(". {part}: {}", health.problem()?)));
    let line =
        format!("{doing}. Pictures since the start: {}{}", status.counters.pictures, problems.collect::<String>());
    // A new line would begin a new message.
    line.replace(char::is_control, " ")
}
