//! Draws what befalls a station in a pass, and holds the logbook's sentence to it.

use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;

use super::RadioUse::{self, *};
use super::pass_log::{PassEvent, PassLog};
use super::{Logbook, Observation, RadioState};
use crate::orbit::ElementSupply;
use crate::orbit::testing::{high_pass, iss, seeded, settings};

/// What can befall it, with the words that name that.
const TROUBLES: [(RadioUse, &str); 10] = [
    (Off, "station was off"),
    (Starting, "was starting"),
    (NoSamples, "gave no samples"),
    (Failed, "was not working"),
    (Paused, "was paused"),
    (Standby, "in standby"),
    (Silent, "input was silent"),
    (WrongRate, "wrong rate"),
    (Overloaded, "was overloaded"),
    (Starved, "too little gain"),
];
/// How far a time may be out, since the loop looks once a second and samples come in bursts.
const SLACK_SECONDS: i64 = 3;

/// Runs a station through the pass, and a little before and after it, and gives the sentence.
fn sentence(drawn: impl Fn(i64) -> RadioUse, signal_at: i64, is_killed: bool, phase_ms: i64) -> String {
    let pass = high_pass();
    let at = |second: i64| pass.rise + SignedDuration::from_millis(1000 * second + phase_ms);
    let (mut logbook, mut station) = (Logbook::default(), None::<(PassLog, Timestamp)>);
    logbook.open(at(-10));
    for second in -10..800 {
        let (now, radio) = (at(second), drawn(second));
        if radio == Off {
            if let Some((mut log, _)) = station.take().filter(|_| !is_killed) {
                log.enter_so_far(&mut logbook, now);
            }
            continue;
        }
        let (log, started) = station.get_or_insert_with(|| {
            let mut log = PassLog::new(settings().main, settings());
            log.take_elements(ElementSupply::of(iss()));
            (log, now)
        });
        let has_samples = matches!(radio, Listening | Silent | WrongRate | Overloaded | Starved);
        let observed = has_samples.then(|| Observation {
            hears_signal: second == signal_at,
            is_silent: radio == Silent,
            has_wrong_rate: radio == WrongRate,
            is_overloaded: radio == Overloaded,
            is_starved: radio == Starved,
            ..Observation::of_quiet(now, 1.0)
        });
        let state = RadioState {
            problem: (radio == Failed).then(|| "another program has it".to_owned()),
            doing: if has_samples { NoSamples } else { radio },
            running: now.duration_since(*started),
            ..RadioState::default()
        };
        if let [.., PassEvent::Ended(report)] = &log.advance(now, &state, observed.as_slice(), Some(&mut logbook))[..] {
            return report.summary.clone();
        }
    }
    logbook.past(Timestamp::MAX).first().map_or_else(|| "it was not entered".to_owned(), |it| it.report.summary.clone())
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn no_sentence_contradicts_what_befell_the_station(
        troubles in prop::collection::vec((0..TROUBLES.len(), 5..600_i64, 10..250_i64), 0..4),
        signal_at in 5..1200_i64,
        is_killed: bool,
        phase_ms in 0..1000_i64,
    ) {
        let pass = high_pass();
        let [peak, length] = [pass.peak, pass.set].map(|time| time.duration_since(pass.rise).as_secs());
        // The station is running again by the set, so that it reports the pass.
        let drawn = |second: i64| {
            let trouble = troubles.iter().find(|(_, from, lasting)| (*from..(from + lasting).min(length - 5)).contains(&second));
            trouble.map_or(Listening, |(kind, ..)| TROUBLES[*kind].0)
        };
        let sentence = sentence(drawn, signal_at, is_killed, phase_ms);
        let seconds_of = |radio| (0..length).filter(move |&second| drawn(second) == radio);
        // A kill loses up to a minute of the record, and the sentence then says that it has none.
        let has_lost_record = is_killed && seconds_of(Off).count() > 0;
        prop_assert!(has_lost_record || !sentence.contains("no record"), "{sentence}");

        for (radio, words) in TROUBLES {
            let seconds: Vec<i64> = seconds_of(radio).collect();
            let Some((_, clause)) = sentence.split_once(words) else {
                let lasts = |second: &i64| (0..=2 * SLACK_SECONDS).all(|later| drawn(second + later) == radio);
                prop_assert!(has_lost_record || !seconds.iter().any(lasts), "{radio:?} is left out of: {sentence}");
                continue;
            };
            prop_assert!(!seconds.is_empty(), "{radio:?} is made up in: {sentence}");
            let (stated, when) = clause.strip_prefix(" for ").unwrap().split_once(" s ").unwrap();
            let error = stated.parse::<i64>().unwrap() - seconds.len() as i64;
            let most_error = 2 * SLACK_SECONDS * troubles.len() as i64;
            prop_assert!(error <= most_error && (has_lost_record || -error <= most_error), "{radio:?}: {sentence}");
            let near_peak = (peak - SLACK_SECONDS..=peak + SLACK_SECONDS).filter(|second| seconds.contains(second)).count();
            if when.starts_with("over") || when.starts_with("in all") {
                prop_assert!(near_peak > 0, "{radio:?}: {sentence}");
            } else {
                prop_assert!(has_lost_record || near_peak <= 2 * SLACK_SECONDS as usize, "{radio:?}: {sentence}");
                prop_assert!(!when.starts_with("before") || seconds[0] <= peak + SLACK_SECONDS, "{sentence}");
                prop_assert!(!when.starts_with("after") || seconds[seconds.len() - 1] >= peak - SLACK_SECONDS, "{sentence}");
            }
        }

        let longest_trouble = |around: std::ops::Range<i64>| {
            let is_troubled: Vec<bool> = around.map(|second| drawn(second) != Listening).collect();
            is_troubled.split(|it| !it).map(<[bool]>::len).max().unwrap_or(0) as i64
        };
        prop_assert!(!sentence.contains("the radio was working") || longest_trouble(0..length) <= SLACK_SECONDS, "{sentence}");
        prop_assert!(!sentence.contains("antenna") || longest_trouble(peak - 50..peak + 50) <= SLACK_SECONDS, "{sentence}");
        let was_heard = signal_at < length && matches!(drawn(signal_at), Listening | Silent | WrongRate | Overloaded | Starved);
        let says_heard = sentence.starts_with("Tones");
        prop_assert!(says_heard == was_heard || (has_lost_record && was_heard) || signal_at.abs_diff(length) < 2, "{sentence}");
        prop_assert!(!troubles.is_empty() || was_heard || says_heard || sentence.contains("antenna"), "{sentence}");
    }
}
