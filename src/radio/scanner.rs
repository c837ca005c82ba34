//! Listening to several frequencies in turn: when to stay and when to move on.
//!
//! Time is counted in samples, so the scanner works at any speed. The dwells are as short as the receiver allows: a
//! look at a busy frequency and two retunes must fit in the two seconds that a picture on the other may lose.

use sstvd_core::receiver::Activity;

use super::scan_list::{ScanList, Stop};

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
    /// The frequencies to go round.
    entries: Vec<ScanEntry>,
    /// It may have left the round since the radio came to it.
    current: ScanEntry,
    clock_seconds: f64,
    visit: Visit,
}

#[derive(Clone, Copy)]
struct ScanEntry {
    stop: Stop,
    distrusted_until_seconds: f64,
    left_at_seconds: f64,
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
    /// It begins on the first frequency, of which there must be one.
    pub fn new(list: &ScanList) -> Self {
        let entries: Vec<_> = list.stops.iter().copied().map(ScanEntry::new).collect();
        Self { current: entries[0], entries, clock_seconds: 0.0, visit: Visit::default() }
    }

    pub fn frequency_hz(&self) -> f64 {
        self.current.stop.frequency_hz
    }

    /// Takes another round. Returns the frequency to move to, if the present one must be left at once.
    pub fn follow(&mut self, round: &ScanList) -> Option<f64> {
        let known = |stop: Stop| self.entries.iter().find(|entry| entry.stop.frequency_hz == stop.frequency_hz);
        let entry = |&stop: &Stop| known(stop).map_or(ScanEntry::new(stop), |entry| ScanEntry { stop, ..*entry });
        self.entries = round.stops.iter().map(entry).collect();
        if round.is_exclusive { self.return_to_round() } else { None }
    }

    /// Returns the frequency to move to, if the present one is not in the round.
    pub fn return_to_round(&mut self) -> Option<f64> {
        if self.place().is_none() { self.move_on() } else { None }
    }

    /// Takes what was heard in the last `seconds`. Returns the next frequency, if it is time to move.
    pub fn advance(&mut self, seconds: f64, activity: Activity) -> Option<f64> {
        self.clock_seconds += seconds;
        let (entry, visit) = (&mut self.current, &mut self.visit);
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
        if visit.seconds < dwell_seconds.max(entry.stop.least_seconds) {
            return None;
        }
        match visit.tones {
            Some(_) if trusted && visit.seconds >= TONES_DWELL_SECONDS => {
                entry.distrusted_until_seconds = self.clock_seconds + DISTRUST_SECONDS;
            }
            Some(_) => {}
            None => entry.distrusted_until_seconds = 0.0,
        }
        self.move_on()
    }

    /// `None` if no other frequency is due.
    fn move_on(&mut self) -> Option<f64> {
        let (left_hz, place, now) = (self.frequency_hz(), self.place(), self.clock_seconds);
        if let Some(place) = place {
            self.entries[place] = ScanEntry { stop: self.entries[place].stop, left_at_seconds: now, ..self.current };
        }
        let in_turn = self.entries.iter().cycle().skip(place.map_or(0, |place| place + 1)).take(self.entries.len());
        let due = in_turn.copied().find(|entry| now >= entry.left_at_seconds + entry.stop.rest_seconds);
        (self.current, self.visit) = (due.unwrap_or(self.current), Visit::default());
        Some(self.frequency_hz()).filter(|&hz| hz != left_hz)
    }

    fn place(&self) -> Option<usize> {
        self.entries.iter().position(|entry| entry.stop.frequency_hz == self.frequency_hz())
    }
}

impl ScanEntry {
    fn new(stop: Stop) -> Self {
        Self { stop, distrusted_until_seconds: 0.0, left_at_seconds: f64::NEG_INFINITY }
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

    fn round(frequencies_hz: &[f64], is_exclusive: bool) -> ScanList {
        ScanList { stops: frequencies_hz.iter().copied().map(Stop::at).collect(), is_exclusive }
    }

    fn scanner() -> Scanner {
        Scanner::new(&round(&[1.0, 2.0], false))
    }

    #[test]
    fn a_frequency_that_rests_gets_a_look_now_and_then_until_it_has_the_radio_alone() {
        let stops = vec![Stop { rest_seconds: 20.0, ..Stop::at(1.0) }, Stop { least_seconds: 1.5, ..Stop::at(2.0) }];
        let mut scanner = Scanner::new(&ScanList { stops, is_exclusive: false });
        assert!(visit(&mut scanner, |_| Quiet) < 0.5 && (20.0..22.0).contains(&visit(&mut scanner, |_| Quiet)));
        assert!(visit(&mut scanner, |_| Quiet) < 0.5 && scanner.frequency_hz() == 2.0);
        assert_eq!(scanner.follow(&round(&[1.0], true)), Some(1.0));
    }

    #[test]
    fn it_moves_on_from_quiet_and_from_voice_and_goes_round() {
        let mut scanner = scanner();
        assert!(visit(&mut scanner, |_| Quiet) < 0.5);
        assert_eq!(scanner.frequency_hz(), 2.0);
        assert!((1.1..1.2).contains(&visit(&mut scanner, |_| Carrier)));
        assert_eq!(scanner.frequency_hz(), 1.0);
        assert_eq!(Scanner::new(&round(&[1.0], false)).advance(60.0, Quiet), None);
    }

    #[test]
    fn a_picture_is_finished_after_its_satellite_has_set_but_not_once_the_main_one_has_risen() {
        let mut scanner = Scanner::new(&round(&[1.0], false));
        assert_eq!((scanner.follow(&round(&[1.0, 2.0], false)), scanner.advance(1.0, Quiet)), (None, Some(2.0)));
        assert_eq!((scanner.follow(&round(&[1.0], false)), scanner.advance(60.0, Picture)), (None, None));
        assert_eq!(scanner.follow(&round(&[1.0], true)), Some(1.0));
        assert_eq!((scanner.follow(&round(&[1.0], true)), scanner.advance(60.0, Quiet)), (None, None));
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
