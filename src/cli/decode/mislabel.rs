//! The usual ways in which a recording is not what it says, for when it gave no picture.

use sstvd_core::receiver::Input;
use sstvd_core::{FoundBy, Picture, describe};

use super::summary::SignalSummary;
use crate::recording::{Hints, Recording, likely_frequencies_hz};

/// Sound cards run at one of two families of rates, and software mistakes one for the other.
const RATE_PAIRS_HZ: [[f64; 2]; 4] =
    [[11_025.0, 12_000.0], [22_050.0, 24_000.0], [44_100.0, 48_000.0], [88_200.0, 96_000.0]];

/// A suspected error in a recording's label.
#[derive(Clone, Copy)]
pub(super) enum Mislabel {
    /// Its signal is on another of the downlinks that it covers.
    Frequency {
        frequency_hz: f64,
        center_hz: f64,
    },
    SwappedIq,
    IqAsAudio,
    Rate {
        labelled_hz: f64,
        true_hz: f64,
    },
}

impl Mislabel {
    /// The corrections that the signal gives a reason to try.
    pub fn suspected(recording: &Recording, summary: &SignalSummary, hints: &Hints) -> Vec<Self> {
        let mut suspected = Vec::new();
        // These come first, since a signal on another downlink can also look like a mirror image.
        if let (Input::Iq { rate_hz, center_hz, .. }, None) = (recording.input(), hints.frequency_hz) {
            let others_hz = likely_frequencies_hz(center_hz, rate_hz).into_iter().skip(1);
            suspected.extend(others_hz.map(|frequency_hz| Self::Frequency { frequency_hz, center_hz }));
        }
        if summary.has_mirror_signal() && !hints.swap_iq {
            suspected.push(Self::SwappedIq);
        }
        if recording.may_be_iq() {
            suspected.push(Self::IqAsAudio);
        }
        if let (Input::Audio { rate_hz }, None) = (recording.input(), hints.true_rate_hz)
            && let Some(true_hz) = other_rate_hz(rate_hz)
            && summary.has_tones()
        {
            suspected.push(Self::Rate { labelled_hz: rate_hz, true_hz });
        }
        suspected
    }

    /// The hints with which the recording is read as this suspects it to be.
    pub fn correct(self, hints: Hints) -> Hints {
        match self {
            Self::Frequency { frequency_hz, center_hz } => {
                Hints { frequency_hz: Some(frequency_hz), center_hz: Some(center_hz), ..hints }
            }
            Self::SwappedIq => Hints { swap_iq: true, ..hints },
            Self::IqAsAudio => Hints { iq: true, ..hints },
            Self::Rate { true_hz, .. } => Hints { true_rate_hz: Some(true_hz), ..hints },
        }
    }

    /// What is wrong, and the option that corrects it.
    pub fn describe(self) -> (String, String) {
        match self {
            Self::Frequency { frequency_hz, .. } => {
                (format!("its signal is on {} MHz", frequency_hz / 1e6), format!("--frequency {frequency_hz}"))
            }
            Self::SwappedIq => ("its I and Q are swapped".into(), "--swap-iq".into()),
            Self::IqAsAudio => ("its channels are I and Q".into(), "--iq".into()),
            Self::Rate { labelled_hz, true_hz } => (
                format!("its true rate is {true_hz} samples a second, and not {labelled_hz}"),
                format!("--true-rate {true_hz}"),
            ),
        }
    }

    /// Whether it is only another place to look, which no sign in the signal points to.
    pub fn is_a_guess(self) -> bool {
        matches!(self, Self::Frequency { .. })
    }

    /// Whether a picture shows that this correction is right. At another speed the line period could fit some other
    /// mode, so only a header proves a rate.
    pub fn is_proved_by(self, picture: &Picture) -> bool {
        !matches!(self, Self::Rate { .. }) || picture.found_by == FoundBy::Header
    }
}

/// Whether a picture could be another mode's at the wrong speed: it has no header, and its pulses are as far off pitch as the
/// other rate would put them.
pub(super) fn may_be_at_wrong_speed(picture: &Picture, input: Input) -> bool {
    // How near the measured offset of the sync tone must be to the one that the wrong rate would cause.
    const SLACK_HZ: f64 = 25.0;
    let Input::Audio { rate_hz } = input else { return false };
    let offset_hz = |true_hz: f64| describe::sync_hz(picture.mode) * (rate_hz / true_hz - 1.0);
    let fits = |true_hz: f64| (f64::from(picture.tone_offset_hz) - offset_hz(true_hz)).abs() < SLACK_HZ;
    picture.found_by == FoundBy::Rhythm && other_rate_hz(rate_hz).is_some_and(fits)
}

fn other_rate_hz(rate_hz: f64) -> Option<f64> {
    RATE_PAIRS_HZ.into_iter().find(|pair| pair.contains(&rate_hz))?.into_iter().find(|&hz| hz != rate_hz)
}
