//! Who sent a picture, and the evidence that it was not the ISS.

use std::sync::LazyLock;

use crate::spacecraft::{ISS_NAME, Spacecraft};

/// The ISS has sent on several frequencies in the satellite parts of 2 m and 70 cm. The first range begins a little lower,
/// since a recording may be centred beside its signal.
const SATELLITE_BANDS_HZ: [(f64, f64); 2] = [(145.75e6, 146e6), (435e6, 438e6)];
/// A frequency this near a cubesat's downlink is that downlink.
const DOWNLINK_SLACK_HZ: f64 = 10e3;
/// Lower than this it is some three minutes from the horizon, which is more than elements are out.
const LEAST_ELEVATION_DEG: f32 = -10.0;
/// A carrier that falls by this much in one picture is in orbit, whatever the elements and the clock say.
const PLAIN_DOPPLER_HZ: f32 = 200.0;
/// Every call sign of the ISS holds one of these: RS0ISS, OR4ISS, DP0ISS and IR0ISS hold the first.
const ISS_CALLSIGNS: [&str; 3] = ["ISS", "NA1SS", "GB1SS"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Sender {
    Satellite(String),
    Channel(String),
    /// It is known not to be the ISS.
    Other,
    /// It counts with the main satellite's pictures.
    #[default]
    Unknown,
}

impl Sender {
    /// From the fields of a sidecar. A kind that only a later version knows counts as unknown.
    pub(super) fn of(kind: Option<&str>, satellite: Option<&str>, channel: Option<&str>) -> Self {
        match (satellite, channel) {
            (Some(name), _) => Self::Satellite(name.to_owned()),
            (None, Some(name)) => Self::Channel(name.to_owned()),
            (None, None) if kind == Some("other") => Self::Other,
            (None, None) => Self::Unknown,
        }
    }

    /// The fields `sender`, `satellite` and `channel` of a sidecar.
    pub fn fields(&self) -> [Option<String>; 3] {
        let kind = match self {
            Self::Satellite(_) => "satellite",
            Self::Channel(_) => "channel",
            Self::Other => "other",
            Self::Unknown => "unknown",
        };
        [Some(kind), self.satellite(), self.channel()].map(|field| field.map(str::to_owned))
    }

    pub fn satellite(&self) -> Option<&str> {
        if let Self::Satellite(name) = self { Some(name) } else { None }
    }

    pub fn channel(&self) -> Option<&str> {
        if let Self::Channel(name) = self { Some(name) } else { None }
    }

    /// Whether its pictures are slides of some satellite's series.
    pub fn has_series(&self) -> bool {
        matches!(self, Self::Satellite(_) | Self::Unknown)
    }

    /// What the index knows it by.
    pub fn key(&self) -> String {
        match self {
            Self::Satellite(name) => format!("satellite/{name}"),
            Self::Channel(name) => format!("channel/{name}"),
            Self::Other => "other".to_owned(),
            Self::Unknown => "unknown".to_owned(),
        }
    }

    /// A sender that was taken to be the ISS, or not known, gives way to evidence against the ISS.
    pub fn weighed(self, evidence: &Evidence) -> Self {
        let may_be_iss = self == Self::Unknown || self.satellite() == Some(ISS_NAME);
        if may_be_iss && evidence.rules_out_iss() { Self::Other } else { self }
    }
}

/// Each part is `None` where it is not known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evidence<'a> {
    pub frequency_hz: Option<u64>,
    pub callsign: Option<&'a str>,
    /// The ISS's highest during the picture.
    pub elevation_deg: Option<f32>,
    /// The carrier's, at the start and at the end.
    pub offsets_hz: Option<[f32; 2]>,
}

impl Evidence<'_> {
    fn rules_out_iss(&self) -> bool {
        static CUBESATS_HZ: LazyLock<Vec<f64>> =
            LazyLock::new(|| Spacecraft::built_in().into_iter().flat_map(|it| it.frequencies_hz).collect());
        let frequency_hz = self.frequency_hz.map(|hz| hz as f64);
        let is_cubesat = |hz: f64| CUBESATS_HZ.iter().any(|downlink_hz| (hz - downlink_hz).abs() <= DOWNLINK_SLACK_HZ);
        let is_out_of_band = |hz: f64| !SATELLITE_BANDS_HZ.iter().any(|&(low, high)| (low..=high).contains(&hz));
        let signs_as_iss = self.callsign.map(|callsign| ISS_CALLSIGNS.iter().any(|part| callsign.contains(part)));
        // What the signal itself shows outweighs a clock, which may be wrong, and a dial, which may be behind a converter.
        let is_in_orbit = self.offsets_hz.is_some_and(|[start_hz, end_hz]| start_hz - end_hz >= PLAIN_DOPPLER_HZ);
        let is_overhead = is_in_orbit && self.elevation_deg.is_some_and(|degrees| degrees > 0.0);
        let is_down = self.elevation_deg.is_some_and(|degrees| degrees < LEAST_ELEVATION_DEG);
        frequency_hz.is_some_and(|hz| is_cubesat(hz) || is_out_of_band(hz) && !is_overhead)
            || signs_as_iss == Some(false)
            || is_down && !is_in_orbit && signs_as_iss.is_none()
    }
}

/// Whose reception a recording is by its name alone. `None` is our own.
pub(crate) fn receiver_by_name(recording: &str) -> Option<String> {
    recording.starts_with("satnogs_").then(|| "SatNOGS".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_evidence_rules_out_the_iss_and_none_overrules_another_name() {
        let none = Evidence::default();
        let (on, down) =
            (|hz| Evidence { frequency_hz: Some(hz), ..none }, Evidence { elevation_deg: Some(-79.0), ..none });
        for (evidence, is_ruled_out) in [
            (none, false),
            (on(145_800_000), false),
            (on(437_550_000), false),
            (on(437_800_000), false),
            (on(144_500_000), true),
            (on(14_230_000), true),
            (on(437_625_000), true),
            (Evidence { callsign: Some("RS0ISS"), ..none }, false),
            (Evidence { callsign: Some("NA1SS"), ..none }, false),
            (Evidence { callsign: Some("N0CALL"), ..none }, true),
            (Evidence { elevation_deg: Some(-5.0), ..none }, false),
            (down, true),
            (Evidence { offsets_hz: Some([400.0, 390.0]), ..down }, true),
            (Evidence { offsets_hz: Some([400.0, -900.0]), ..down }, false),
            (Evidence { callsign: Some("RS0ISS"), ..down }, false),
            (Evidence { offsets_hz: Some([400.0, -900.0]), ..on(28_800_000) }, true),
            (Evidence { offsets_hz: Some([400.0, 390.0]), elevation_deg: Some(20.0), ..on(28_800_000) }, true),
            (Evidence { offsets_hz: Some([400.0, -900.0]), elevation_deg: Some(20.0), ..on(28_800_000) }, false),
            (Evidence { offsets_hz: Some([400.0, -900.0]), elevation_deg: Some(20.0), ..on(437_625_000) }, true),
        ] {
            for sender in [Sender::Unknown, Sender::Satellite(ISS_NAME.into())] {
                let expected = if is_ruled_out { Sender::Other } else { sender.clone() };
                assert_eq!(sender.weighed(&evidence), expected, "{evidence:?}");
            }
            let cubesat = Sender::Satellite("UmKA-1".into());
            assert_eq!(cubesat.clone().weighed(&evidence), cubesat);
        }
    }
}
