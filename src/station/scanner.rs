//! Listening to several frequencies in turn: when to stay and when to move on.
//!
//! Time is counted in samples, so the scanner works at any speed. The dwells are as short as the receiver allows: a
//! look at a busy frequency and two retunes must fit in the two seconds that a picture on the other may lose.

use sstvd_core::receiver::Activity;

/// How long the receiver needs to notice a carrier.
const QUIET_DWELL_SECONDS: f64 = 0.4;
/// How long it needs to tell SSTV from voice and packets.
const CARRIER_DWELL_SECONDS: f64 = 1.1;
/// How long it may need to confirm a picture.
const TONES_DWELL_SECONDS: f64 = 16.0;
/// Weak tones come and go.
const TONES_HANG_SECONDS: f64 = 1.5;
/// Tones that gave no picture are passed over for this long, or until they stop, so that they cannot own the radio.
const DISTRUST_SECONDS: f64 = 120.0;

pub(super) struct Scanner {
    entries: Vec<ScanEntry>,
    current: usize,
    clock_seconds: f64,
    visit: Visit,
}

struct ScanEntry {
    frequency_hz: f64,
    distrusted_until_seconds: f64,
}

/// Times are in seconds since the visit began.
#[derive(Default)]
struct Visit {
    seconds: f64,
    heard_carrier: bool,
    /// When tones were first and last heard.
    tones: Option<(f64, f64)>,
}

impl Scanner {
    /// `None` where there is nothing to choose between.
    pub fn new(frequencies_hz: &[f64]) -> Option<Self> {
        let entry = |&frequency_hz| ScanEntry { frequency_hz, distrusted_until_seconds: 0.0 };
        let entries: Vec<_> = frequencies_hz.iter().map(entry).collect();
        (entries.len() > 1).then(|| Self { entries, current: 0, clock_seconds: 0.0, visit: Visit::default() })
    }

    pub fn frequency_hz(&self) -> f64 {
        self.entries[self.current].frequency_hz
    }

    /// Takes what was heard in the last `seconds`. Returns the next frequency, if it is time to move.
    pub fn advance(&mut self, seconds: f64, activity: Activity) -> Option<f64> {
        self.clock_seconds += seconds;
        let (entry, visit) = (&mut self.entries[self.current], &mut self.visit);
        if activity == Activity::Picture {
            *visit = Visit::default();
            entry.distrusted_until_seconds = 0.0;
            return None;
        }
        visit.seconds += seconds;
        visit.heard_carrier |= activity >= Activity::Carrier;
        if activity == Activity::Tones {
            visit.tones = Some((visit.tones.map_or(visit.seconds, |(first, _)| first), visit.seconds));
        }
        let trusted = self.clock_seconds >= entry.distrusted_until_seconds;
        let dwell_seconds = match visit.tones {
            Some((first, last)) if trusted => (first + TONES_DWELL_SECONDS).min(last + TONES_HANG_SECONDS),
            _ if visit.heard_carrier => CARRIER_DWELL_SECONDS,
            _ => QUIET_DWELL_SECONDS,
        };
        if visit.seconds < dwell_seconds {
            return None;
        }
        match visit.tones {
            Some(_) if trusted && visit.seconds >= TONES_DWELL_SECONDS => {
                entry.distrusted_until_seconds = self.clock_seconds + DISTRUST_SECONDS;
            }
            Some(_) => {}
            None => entry.distrusted_until_seconds = 0.0,
        }
        self.visit = Visit::default();
        self.current = (self.current + 1) % self.entries.len();
        Some(self.frequency_hz())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::Activity::{Carrier, Picture, Quiet, Tones};
    use super::*;

    const BLOCK_SECONDS: f64 = 0.068;

    /// How long the scanner stays, given what it hears at each time into the visit.
    fn visit(scanner: &mut Scanner, heard: impl Fn(f64) -> Activity) -> f64 {
        let mut times = (1..10_000).map(|block| f64::from(block) * BLOCK_SECONDS);
        times.find(|&seconds| scanner.advance(BLOCK_SECONDS, heard(seconds)).is_some()).unwrap()
    }

    fn scanner() -> Scanner {
        Scanner::new(&[1.0, 2.0]).unwrap()
    }

    #[test]
    fn it_moves_on_from_quiet_and_from_voice_and_goes_round() {
        let mut scanner = scanner();
        assert!(visit(&mut scanner, |_| Quiet) < 0.5);
        assert_eq!(scanner.frequency_hz(), 2.0);
        assert!((1.1..1.2).contains(&visit(&mut scanner, |_| Carrier)));
        assert_eq!(scanner.frequency_hz(), 1.0);
        assert!(Scanner::new(&[1.0]).is_none());
    }

    #[test]
    fn it_stays_through_flickering_tones_and_the_whole_picture() {
        let heard = |seconds: f64| match seconds {
            ..1.0 => Carrier,
            ..14.0 if (seconds as u32).is_multiple_of(2) => Quiet,
            ..14.0 => Tones,
            ..300.0 => Picture,
            _ => Quiet,
        };
        assert!((300.0..301.0).contains(&visit(&mut scanner(), heard)));
    }

    #[test]
    fn tones_that_give_no_picture_hold_it_once_and_again_only_after_they_have_stopped() {
        let mut scanner = scanner();
        let mut round = |heard| (visit(&mut scanner, |_| heard), visit(&mut scanner, |_| Quiet)).0;
        assert!(round(Tones) >= TONES_DWELL_SECONDS);
        assert!(round(Tones) < 1.2 && round(Tones) < 1.2);
        round(Quiet);
        assert!(round(Tones) >= TONES_DWELL_SECONDS);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn without_tones_two_retunes_and_a_visit_fit_in_two_seconds(busy: [bool; 32]) {
            let heard = |seconds: f64| if busy[(seconds / BLOCK_SECONDS) as usize] { Carrier } else { Quiet };
            prop_assert!(visit(&mut scanner(), heard) + 4.0 * BLOCK_SECONDS < 2.0);
        }
    }
}
