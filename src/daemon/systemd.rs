//! Tells systemd that the station is ready, what it is doing, and that its receive loop still goes round.

use std::io;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tokio::time::timeout;

use crate::outputs::{Feed, Output};
use crate::status::{Health, SharedStatus, StationState, Status};

/// The status and the heartbeat are looked at this often, or as often as the watchdog needs, within these limits.
const LONGEST_TICK: Duration = Duration::from_secs(1);
const SHORTEST_TICK: Duration = Duration::from_millis(10);
/// systemd asks for two. With more, one that comes late does no harm.
const PINGS_PER_TIMEOUT: u32 = 4;

pub(super) struct Notifier;

impl Notifier {
    pub fn if_supervised() -> Option<Self> {
        std::env::var_os("NOTIFY_SOCKET").map(|_| Self)
    }
}

impl Output for Notifier {
    const NAME: &'static str = "systemd";

    fn initial_health() -> Option<Health> {
        None
    }

    async fn run(self, feed: Feed) {
        if let Err(error) = notify(&feed.status).await {
            tracing::warn!("cannot notify systemd: {error}");
        }
    }
}

/// Makes `systemctl status` say why the station has failed. The journal often loses a short-lived process's last lines.
pub(crate) fn tell_systemd_of(failure: &anyhow::Error) {
    let line = format!("Failed: {failure:#}").replace(char::is_control, " ");
    // The same words go to the log, so there is nothing to do if this fails.
    let _ = sd_notify::notify(&[NotifyState::Status(&line)]);
}

async fn notify(status: &SharedStatus) -> io::Result<()> {
    let ping_interval = sd_notify::watchdog_enabled().map(|timeout| timeout / PINGS_PER_TIMEOUT);
    let tick = ping_interval.map_or(LONGEST_TICK, |interval| interval.clamp(SHORTEST_TICK, LONGEST_TICK));
    let mut line = status_line(&status.status());
    let first_line = line.clone();
    send(move || sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(&first_line)])).await?;
    let mut last_ping: Option<(Instant, u64)> = None;
    while timeout(tick, status.wait_until(|it| it.is_stopping)).await.is_err() {
        let (heartbeat, new_line) = status.read(|it| (it.heartbeat, status_line(&it.status)));
        // The watchdog is pinged only if the heartbeat has moved, so that systemd restarts a station whose loop hangs.
        let is_due =
            |interval| last_ping.map_or(heartbeat > 0, |(at, last)| heartbeat != last && at.elapsed() >= interval);
        if ping_interval.is_some_and(is_due) {
            send(|| sd_notify::notify(&[NotifyState::Watchdog])).await?;
            last_ping = Some((Instant::now(), heartbeat));
        }
        if new_line != line {
            line.clone_from(&new_line);
            send(move || sd_notify::notify(&[NotifyState::Status(&new_line)])).await?;
        }
    }
    send(|| sd_notify::notify(&[NotifyState::Stopping])).await
}

/// Sending blocks if nobody reads the socket.
async fn send(message: impl FnOnce() -> io::Result<()> + Send + 'static) -> io::Result<()> {
    tokio::task::spawn_blocking(message).await?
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
        (StationState::Standby, _) => "Standby until the next pass".to_owned(),
        (StationState::Paused, _) => "Paused".to_owned(),
        (StationState::Stopped, _) => "Stopped".to_owned(),
    };
    let problems = status.parts().filter_map(|(part, health)| Some(format!(". {part}: {}", health.problem()?)));
    let line =
        format!("{doing}. Pictures since the start: {}{}", status.counters.pictures, problems.collect::<String>());
    // A new line would begin a new message.
    line.replace(char::is_control, " ")
}
