//! Limits how often the status and the preview are published.

use std::time::{Duration, Instant};

use crate::status::{Monitor, PreviewCanvas, Signal, SignalKind, StationState, Status};

const PREVIEW_INTERVAL: Duration = Duration::from_secs(3);
/// How often readings alone are sent: during a picture, while anything else is heard or a satellite is up, and otherwise.
const RECEIVING_INTERVAL: Duration = Duration::from_secs(1);
const SIGNAL_INTERVAL: Duration = Duration::from_secs(5);
const IDLE_INTERVAL: Duration = Duration::from_secs(60);

/// What was last sent, and when. With the default, everything is due.
#[derive(Default)]
pub(super) struct Throttle {
    status: Option<(Instant, Status)>,
    /// A preview is known by its serial and its number of rows.
    preview: Option<(Instant, (u64, usize))>,
}

impl Throttle {
    /// Readings change all the time, and Home Assistant writes each one to its database. So they wait for their interval,
    /// and any other change is due at once.
    pub fn is_status_due(&self, status: &Status) -> bool {
        let Some((sent, last)) = &self.status else { return true };
        let interval = match status.state {
            StationState::Receiving => RECEIVING_INTERVAL,
            _ if status.overhead.is_some() => SIGNAL_INTERVAL,
            _ if status.signal.heard != SignalKind::Nothing || last.signal.heard != SignalKind::Nothing => {
                SIGNAL_INTERVAL
            }
            _ => IDLE_INTERVAL,
        };
        sent.elapsed() >= interval || without_readings(status) != without_readings(last)
    }

    pub fn status_sent(&mut self, status: Status) {
        self.status = Some((Instant::now(), status));
    }

    /// A copy of the preview, if it has changed and its interval has passed. It then counts as sent.
    pub fn take_due_preview(&mut self, monitor: &Monitor) -> Option<PreviewCanvas> {
        if self.preview.is_some_and(|(sent, _)| sent.elapsed() < PREVIEW_INTERVAL) {
            return None;
        }
        let stage = |preview: &PreviewCanvas| (preview.serial, preview.rows_done);
        let is_new = |preview: &PreviewCanvas| self.preview.is_none_or(|(_, sent)| sent != stage(preview));
        let preview =
            monitor.preview(|preview| (preview.rows_done > 0 && is_new(preview)).then(|| preview.clone()))??;
        self.preview = Some((Instant::now(), stage(&preview)));
        Some(preview)
    }
}

fn without_readings(status: &Status) -> Status {
    let mut status = status.clone();
    (status.signal, status.frequency_hz, status.progress_percent) = (Signal::default(), None, None);
    if let Some(overhead) = &mut status.overhead {
        (overhead.azimuth_deg, overhead.elevation_deg, overhead.doppler_hz) = (0.0, 0.0, 0);
    }
    status.channel = None;
    // Where the radio goes round several bands, the gain changes with each.
    status.gain_db = status.gain_db.filter(|_| status.frequencies_hz.len() == 1);
    status
}
