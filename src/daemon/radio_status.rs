//! What the radio's events do to the status.

use std::time::Duration;

use crate::passes::{RadioState, RadioUse};
use crate::radio::{RadioEvent, Reading};
use crate::status::{Health, Signal, StationState, Status};

/// The state stays as it is once the station has stopped.
pub(super) fn apply(status: &mut Status, event: &RadioEvent) {
    let before = status.state;
    match event {
        RadioEvent::Working { source, sample_problem, .. } => {
            (status.radio, status.source) = (Health::of(sample_problem.clone()), Some(source.clone()));
            status.state = if status.mode.is_some() { StationState::Receiving } else { StationState::Listening };
        }
        RadioEvent::SampleProblem(problem) => status.radio = Health::of(problem.clone()),
        RadioEvent::Fault(problem) => {
            status.counters.radio_faults +=
                u64::from(matches!(before, StationState::Listening | StationState::Receiving));
            (status.state, status.radio) = (StationState::NoRadio, Health::failing(problem));
            (status.signal, status.gain_db) = (Signal::default(), None);
        }
        RadioEvent::Overflow => status.counters.overflows += 1,
        RadioEvent::Reading(Reading { signal, frequency_hz, channel, gain_db, .. }) => {
            status.channel = channel.as_ref().map(|channel| channel.name.clone());
            (status.signal, status.frequency_hz, status.gain_db) = (*signal, *frequency_hz, *gain_db);
        }
        RadioEvent::Frequencies(frequencies_hz) => status.frequencies_hz.clone_from(frequencies_hz),
        RadioEvent::PictureStarted(mode) => {
            (status.state, status.mode, status.progress_percent) =
                (StationState::Receiving, Some(mode.slug()), Some(0));
        }
        RadioEvent::Progress(percent) => status.progress_percent = Some(*percent),
        RadioEvent::PictureEnded => end_picture(status),
        RadioEvent::PictureLost => status.counters.lost_pictures += 1,
        RadioEvent::ReceiverFailed => {
            status.counters.lost_pictures += u64::from(status.mode.is_some());
            end_picture(status);
        }
        RadioEvent::Alive | RadioEvent::Closed | RadioEvent::Gain(..) => {}
    }
    if before == StationState::Stopped {
        status.state = before;
    }
}

/// Shows the state of a station that has closed its radio on purpose, which is healthy. Once that is over it is starting,
/// until the radio reports.
pub(super) fn show_lending(status: &mut Status, lending: Option<StationState>) {
    match (lending, status.state) {
        (Some(state), _) => {
            (status.state, status.radio, status.signal) = (state, Health::OK, Signal::default());
            (status.frequency_hz, status.channel, status.gain_db) = (None, None, None);
        }
        (None, StationState::Standby | StationState::Paused) => status.state = StationState::Starting,
        (None, _) => {}
    }
}

pub(super) fn for_logbook(status: &Status, running: Duration) -> RadioState {
    let doing = match status.state {
        StationState::Starting => RadioUse::Starting,
        StationState::Listening | StationState::Receiving if status.channel.is_some() => RadioUse::Elsewhere,
        StationState::Listening | StationState::Receiving => RadioUse::NoSamples,
        StationState::NoRadio => RadioUse::Failed,
        StationState::Standby => RadioUse::Standby,
        StationState::Paused => RadioUse::Paused,
        StationState::Stopped => RadioUse::Off,
    };
    RadioState {
        faults: status.counters.radio_faults,
        problem: status.radio.problem().filter(|_| doing == RadioUse::Failed).map(str::to_owned),
        doing,
        running: running.try_into().unwrap_or_default(),
    }
}

fn end_picture(status: &mut Status) {
    (status.mode, status.progress_percent) = (None, None);
    if status.state == StationState::Receiving {
        status.state = StationState::Listening;
    }
}
