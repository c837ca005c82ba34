//! Whether a radio is overloaded or starved of gain, and the cure.

use sstvd_core::receiver::ConverterReading;

const PERIOD_SECONDS: f32 = ConverterReading::PERIOD_SECONDS;
/// An overload is told once it has lasted this long in all. It is then held for this long after the last, so that a
/// neighbour that keys up now and then does not make it flap.
const OVERLOAD_SECONDS: f32 = 2.0;
const HOLD_SECONDS: f32 = 600.0;
/// With the floor less than this above the noise of rounding, the converter hides weak signals. It is the usual rule of
/// thumb, to raise the gain until the floor has risen by 6 to 9 dB.
const LEAST_RISE_DB: f32 = 8.0;
/// Whatever the step, no converter of a radio is this quiet with an antenna behind it.
const LEAST_FLOOR_DBFS: f32 = -95.0;
/// Starvation is told, and taken back, after this long, and taken back only by a floor this much higher.
const STARVATION_SECONDS: f32 = 10.0;
const STARVATION_HYSTERESIS_DB: f32 = 1.5;
/// After a peak above this there is no room for more gain, however low the floor.
const ROOMY_PEAK_DBFS: f32 = -9.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GainFault {
    Overloaded,
    Starved,
}

/// Who sets the gain, which decides the cure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "soapysdr"), allow(dead_code, reason = "only a radio has a gain to fix"))]
pub(crate) enum GainKind {
    /// sstvd does, so a fault shows only at an end of the range.
    Automatic,
    Fixed {
        is_highest: bool,
    },
    Tuner,
    /// The program or the radio that makes the samples.
    Elsewhere,
}

impl GainFault {
    /// The problem and its cure. `place` says on which frequency, or is empty.
    pub fn describe(self, kind: GainKind, place: &str) -> String {
        let cure = match (self, kind) {
            (Self::Overloaded, GainKind::Automatic) => {
                "even the lowest gain is too much, so take out the preamplifier, or add a filter or an attenuator"
            }
            (Self::Starved, GainKind::Automatic | GainKind::Fixed { is_highest: true }) => {
                "the gain is at its highest, so check the antenna, its cable and the power of any preamplifier"
            }
            (_, GainKind::Fixed { .. } | GainKind::Tuner) => {
                "set source.gain_db to \"auto\", or to the gain that `sstvd doctor` finds"
            }
            (Self::Overloaded, GainKind::Elsewhere) => "lower the gain or the volume where the samples are made",
            (Self::Starved, GainKind::Elsewhere) => {
                "connect the antenna, and raise the gain where the samples are made"
            }
        };
        match self {
            Self::Overloaded => format!("the radio is overloaded{place}, and its samples clip; {cure}"),
            Self::Starved => format!("the radio is starved of gain{place}, and cannot hear weak signals; {cure}"),
        }
    }
}

/// Whether one reading has too low a floor, and room for more gain.
pub(crate) fn is_starved(reading: &ConverterReading) -> bool {
    has_room(reading) && floor_margin_db(reading) < 0.0
}

fn has_room(reading: &ConverterReading) -> bool {
    reading.peak_dbfs.is_some_and(|peak_dbfs| peak_dbfs <= ROOMY_PEAK_DBFS)
}

/// Audio may well be silent, so it always has enough.
fn floor_margin_db(reading: &ConverterReading) -> f32 {
    let least_dbfs = (reading.rounding_dbfs + LEAST_RISE_DB).max(LEAST_FLOOR_DBFS);
    reading.floor_dbfs.map_or(f32::INFINITY, |floor_dbfs| floor_dbfs - least_dbfs)
}

/// Turns one band's readings into a verdict that does not flap.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct GainJudge {
    /// The time for which samples have clipped, and for how much longer that is held against the radio.
    clipped_seconds: f32,
    clipping_hold_seconds: f32,
    /// For how much longer a loud signal rules out more gain.
    loud_hold_seconds: f32,
    is_starved: bool,
    /// How long the readings have said the opposite of that.
    contrary_seconds: f32,
}

impl GainJudge {
    /// `can_lower` and `can_raise` say whether sstvd's own control still has a step that way.
    pub fn advance(&mut self, reading: &ConverterReading, can_lower: bool, can_raise: bool) {
        let run_down = |seconds: f32| (seconds - PERIOD_SECONDS).max(0.0);
        if reading.is_clipping() && !can_lower {
            (self.clipped_seconds, self.clipping_hold_seconds) = (self.clipped_seconds + PERIOD_SECONDS, HOLD_SECONDS);
        } else if self.clipping_hold_seconds == 0.0 {
            self.clipped_seconds = 0.0;
        }
        self.clipping_hold_seconds = run_down(self.clipping_hold_seconds);
        self.loud_hold_seconds = if has_room(reading) { run_down(self.loud_hold_seconds) } else { HOLD_SECONDS };

        let needed_db = if self.is_starved { STARVATION_HYSTERESIS_DB } else { 0.0 };
        let seems_starved = !can_raise && self.loud_hold_seconds == 0.0 && floor_margin_db(reading) < needed_db;
        self.contrary_seconds =
            if seems_starved == self.is_starved { 0.0 } else { self.contrary_seconds + PERIOD_SECONDS };
        if self.contrary_seconds >= STARVATION_SECONDS {
            (self.is_starved, self.contrary_seconds) = (seems_starved, 0.0);
        }
    }

    pub fn fault(&self) -> Option<GainFault> {
        if self.clipped_seconds >= OVERLOAD_SECONDS {
            Some(GainFault::Overloaded)
        } else {
            self.is_starved.then_some(GainFault::Starved)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::GainFault::{Overloaded, Starved};
    use super::*;

    /// The verdicts in turn over an hour, given the peak and the floor at each second.
    fn verdicts(levels: fn(u32) -> (f32, f32)) -> Vec<Option<GainFault>> {
        let mut judge = GainJudge::default();
        let verdict = |tenth: u32| {
            let (peak_dbfs, floor_dbfs) = levels(tenth / 10);
            let reading =
                ConverterReading { peak_dbfs: Some(peak_dbfs), floor_dbfs: Some(floor_dbfs), rounding_dbfs: -50.0 };
            judge.advance(&reading, false, false);
            judge.fault()
        };
        let mut verdicts: Vec<_> = (0..36_000).map(verdict).collect();
        verdicts.dedup();
        verdicts
    }

    #[test]
    fn a_fault_is_told_once_and_taken_back_once() {
        assert_eq!(verdicts(|_| (-25.0, -35.0)), [None]);
        assert_eq!(verdicts(|second| (if second == 9 { 6.0 } else { -25.0 }, -35.0)), [None], "one packet");
        assert_eq!(verdicts(|second| (if second % 300 < 5 { 6.0 } else { -25.0 }, -35.0)), [None, Some(Overloaded)]);
        assert_eq!(verdicts(|second| (if second < 60 { 6.0 } else { -25.0 }, -35.0)), [None, Some(Overloaded), None]);
        assert_eq!(verdicts(|second| (-35.0, if second % 60 < 30 { -42.5 } else { -41.5 })), [None, Some(Starved)]);
        assert_eq!(verdicts(|second| (-35.0, if second < 60 { -46.0 } else { -35.0 })), [None, Some(Starved), None]);
        assert_eq!(verdicts(|second| (if second % 60 < 5 { -2.0 } else { -35.0 }, -46.0)), [None], "it has no room");
    }

    #[test]
    fn floats_are_starved_by_their_level_alone() {
        let at =
            |dbfs| ConverterReading { peak_dbfs: Some(dbfs + 10.0), floor_dbfs: Some(dbfs), rounding_dbfs: -150.0 };
        assert!(is_starved(&at(-105.0)) && !is_starved(&at(-80.0)));
    }
}
