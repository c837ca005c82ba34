//! What the radio did in each second of a pass.

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::orbit::Pass;

/// Samples come in bursts, and a record begins at the first tick after the rise, so a gap this short is no outage.
const JITTER_SECONDS: u32 = 2;
/// A radio that goes round several frequencies is back within this, which is soon enough for any picture.
const ROUND_SECONDS: u32 = 10;

/// Where a second had several of these, the last counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RadioUse {
    /// The station was not running.
    Off,
    /// It ran, or may have, but left no record.
    Unknown,
    /// The source was open, and gave nothing.
    #[default]
    NoSamples,
    Starting,
    /// It was on another satellite's frequency, or on a channel.
    Elsewhere,
    Silent,
    Listening,
    Starved,
    Overloaded,
    WrongRate,
    Standby,
    Paused,
    Failed,
}

/// Seconds in a row with one use, counted from the rise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub from_s: u32,
    pub to_s: u32,
    pub radio: RadioUse,
}

impl Span {
    pub fn seconds(&self) -> u32 {
        self.to_s.saturating_sub(self.from_s)
    }

    /// Whether it is only how listening looks from close up.
    fn is_negligible(&self) -> bool {
        match self.radio {
            RadioUse::Unknown | RadioUse::NoSamples => self.seconds() <= JITTER_SECONDS,
            RadioUse::Elsewhere => self.seconds() <= ROUND_SECONDS,
            _ => false,
        }
    }
}

#[derive(Clone)]
pub(super) struct Timeline {
    rise: Timestamp,
    seconds: Vec<RadioUse>,
}

impl Timeline {
    /// A pass in which the station was off.
    pub fn new(pass: &Pass) -> Self {
        let length = pass.set.duration_since(pass.rise).as_secs_f64().round().max(1.0);
        Self { rise: pass.rise, seconds: vec![RadioUse::Off; length as usize] }
    }

    /// What the spans leave out is not known. The entries of release 0.3 have none.
    pub fn of_spans(pass: &Pass, spans: &[Span]) -> Self {
        let mut timeline = Self::new(pass);
        timeline.seconds.fill(RadioUse::Unknown);
        for span in spans {
            timeline.part(span.from_s as usize..span.to_s as usize).fill(span.radio);
        }
        timeline
    }

    /// Notes a use in each second that `during` touches.
    pub fn mark(&mut self, during: Range<Timestamp>, radio: RadioUse) {
        let [start, end] = [during.start, during.end].map(|time| time.duration_since(self.rise).as_secs_f64());
        for second in self.part(start.floor() as usize..end.ceil() as usize) {
            *second = radio.max(*second);
        }
    }

    /// They cover the pass. A negligible one goes to the span before it, or at the rise to the one after it.
    pub fn spans(&self) -> Vec<Span> {
        let mut spans: Vec<Span> = Vec::new();
        for run in self.seconds.chunk_by(|a, b| a == b) {
            let from_s = spans.last().map_or(0, |last| last.to_s);
            let span = Span { from_s, to_s: from_s + run.len() as u32, radio: run[0] };
            match &mut spans[..] {
                [first] if first.is_negligible() => *first = Span { from_s: 0, ..span },
                [.., last] if last.radio == span.radio || span.is_negligible() => last.to_s = span.to_s,
                _ => spans.push(span),
            }
        }
        spans
    }

    fn part(&mut self, seconds: Range<usize>) -> &mut [RadioUse] {
        let end = seconds.end.min(self.seconds.len());
        &mut self.seconds[seconds.start.min(end)..end]
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::RadioUse::{Elsewhere, Failed, Listening, NoSamples, Off, Unknown};
    use super::*;
    use crate::orbit::testing::high_pass;

    #[test]
    fn a_round_of_frequencies_is_listening_but_a_long_visit_and_any_fault_show() {
        let (pass, at) = (high_pass(), |seconds| high_pass().rise + SignedDuration::from_secs(seconds));
        let mut timeline = Timeline::new(&pass);
        for (seconds, radio) in [
            (-60..500, NoSamples),
            (1..300, Elsewhere),
            (4..100, Listening),
            (105..200, Listening),
            (150..151, Failed),
            (302..500, Listening),
        ] {
            timeline.mark(at(seconds.start)..at(seconds.end), radio);
        }
        let spans = timeline.spans();
        let ends: Vec<_> = spans.iter().map(|span| (span.radio, span.to_s)).collect();
        let due = [(Listening, 150), (Failed, 151), (Listening, 200), (Elsewhere, 302), (Listening, 500), (Off, 645)];
        assert_eq!(ends, due);
        assert_eq!(Timeline::of_spans(&pass, &spans).spans(), spans);
        assert_eq!(Timeline::of_spans(&pass, &[]).spans(), [Span { from_s: 0, to_s: 645, radio: Unknown }]);
    }
}
