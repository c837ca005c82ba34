//! The status for machines: as a health check, and as Prometheus metrics.

use std::fmt::Display;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use crate::status::{Counters, SharedStatus, StationState, Status};

/// Fails if any part does. Stale orbital elements do not count, since reception does not depend on them.
pub(super) async fn health(State(status): State<SharedStatus>) -> (StatusCode, String) {
    let status = status.status();
    let problems: String =
        status.parts().filter_map(|(part, health)| Some(format!("{part}: {}\n", health.problem()?))).collect();
    if problems.is_empty() { (StatusCode::OK, "ok\n".to_owned()) } else { (StatusCode::SERVICE_UNAVAILABLE, problems) }
}

pub(super) async fn metrics(State(status): State<SharedStatus>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], exposition(&status.status()))
}

fn exposition(status: &Status) -> String {
    // Taken apart by name, so that a new counter cannot be forgotten here.
    let Counters {
        pictures,
        incomplete_pictures,
        lost_pictures,
        overflows,
        radio_faults,
        failed_hooks,
        slides,
        archived_pictures,
        unpublished_pictures,
        unsaved_pictures,
    } = status.counters;
    let Status { signal, outlook, .. } = status;
    let last_picture = status.last_picture.as_ref().map(|picture| picture.start.as_second());
    let next_pass = outlook.next_pass.map(|pass| pass.rise.as_second());
    let labels = format!("{{station=\"{}\",version=\"{}\"}}", escape(&status.station), status.version);

    let mut text = Exposition::default();
    text.family("info", "gauge", "The station's name and version.", [(labels, 1)]);
    text.gauge("start_time_seconds", "When the daemon started, in Unix time.", Some(status.started.as_second()));
    let parts =
        status.parts().map(|(part, health)| (format!("{{part=\"{part}\"}}"), u8::from(health.problem().is_none())));
    text.family("healthy", "gauge", "Whether each part works.", parts);
    text.gauge("receiving", "Whether a picture is arriving.", Some(u8::from(status.state == StationState::Receiving)));
    text.gauge("frequency_hertz", "Where the radio is listening.", status.frequency_hz);
    text.gauge("signal_level_dbfs", "The level in the channel.", signal.level_dbfs.filter(|db| db.is_finite()));
    text.gauge("gain_db", "The radio's gain.", status.gain_db);
    text.gauge("headroom_db", "How far the peaks are below full scale.", signal.headroom_db);
    text.gauge("signal_cnr_db", "The carrier-to-noise ratio in 12.5 kHz.", signal.cnr_db.filter(|db| db.is_finite()));
    text.gauge("carrier_offset_hertz", "Doppler plus tuning error.", signal.carrier_offset_hz);
    text.counter("pictures_total", "Pictures received.", pictures);
    text.counter("incomplete_pictures_total", "Pictures received with rows missing.", incomplete_pictures);
    text.counter("lost_pictures_total", "Pictures that were heard but could not be saved.", lost_pictures);
    text.counter("overflows_total", "Times that the radio lost samples.", overflows);
    text.counter("radio_faults_total", "Times that the radio failed.", radio_faults);
    text.counter("failed_hooks_total", "Pictures for which on_picture failed or was not run.", failed_hooks);
    text.gauge("slides", "The slides of the newest event.", Some(slides));
    text.gauge("archived_pictures", "Pictures in the archive.", Some(archived_pictures));
    text.gauge("unpublished_pictures", "Pictures that have not been published yet.", Some(unpublished_pictures));
    text.gauge("unsaved_pictures", "Pictures that the disk has refused so far.", Some(unsaved_pictures));
    text.gauge("last_picture_timestamp_seconds", "When the newest picture began, in Unix time.", last_picture);
    text.gauge("next_pass_timestamp_seconds", "When the next pass rises, in Unix time.", next_pass);
    text.gauge(
        "orbit_warning",
        "Whether the elements need attention.",
        Some(u8::from(outlook.orbit_warning.is_some())),
    );
    text.0
}

/// Prometheus's text format.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    /// A value that is unknown has no sample, as Prometheus advises.
    fn gauge(&mut self, name: &str, help: &str, value: Option<impl Display>) {
        self.family(name, "gauge", help, value.map(|value| (String::new(), value)));
    }

    fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.family(name, "counter", help, [(String::new(), value)]);
    }

    fn family(
        &mut self,
        name: &str,
        kind: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, impl Display)>,
    ) {
        self.0 += &format!("# HELP sstvd_{name} {help}\n# TYPE sstvd_{name} {kind}\n");
        self.0.extend(samples.into_iter().map(|(labels, value)| format!("sstvd_{name}{labels} {value}\n")));
    }
}

fn escape(label: &str) -> String {
    label.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_station_name_stays_inside_its_label() {
        let text = exposition(&Status::new("a\"} 1\nb\\", jiff::Timestamp::UNIX_EPOCH));
        assert!(text.contains(r#"sstvd_info{station="a\"} 1\nb\\",version="#), "{text}");
        assert!(text.lines().all(|line| line.starts_with("# ") || line.starts_with("sstvd_")), "{text}");
    }
}
