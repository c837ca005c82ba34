//! When the station has its radio, and the steps by which it takes the radio and gives it back. It does no I/O and reads
//! no clock: every time here is a running time.
//!
//! ```text
//! Closed ──before_listening──> Claiming ──> Open ──> Closing ──after_listening──> Closed
//! ```

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::radio_status;
use crate::passes::Need;
use crate::status::{Duty, Handover};
use crate::status::{Snapshot, StationState};

/// A file of elements is read at once. A download can take longer than this, and the station listens meanwhile.
const ELEMENTS_TIMEOUT: Duration = Duration::from_secs(5);
/// However long `before_listening` takes, the radio is tried from this long after, which is still before the rise.
const CLAIM_TIMEOUT: Duration = Duration::from_secs(30);
/// The radio stays open for this long after a pass, which allows for elements that are a week old, and after a picture,
/// since another may follow.
const LINGER: Duration = Duration::from_secs(30);
/// A sender on the ground must not keep the radio from its other user for longer than this after a pass.
const MOST_OVERTIME: Duration = Duration::from_secs(600);

/// What the config allows.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rules {
    pub only_in_passes: bool,
    pub may_pause: bool,
    /// Whether there is a `before_listening` or an `after_listening` to wait for.
    pub has_programs: bool,
}

/// What outlasts a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Kept {
    pub is_paused: bool,
    /// Whether the radio's other user is still to be told that it is free, as after a power cut in a pass.
    pub is_claimed: bool,
}

/// How the rest of the station stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    pub running: Duration,
    pub kept: Kept,
    /// A channel's picture does not count, since channels have only the time that the radio has to spare.
    pub is_receiving: bool,
    pub is_stopping: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Stage {
    #[default]
    Closed,
    Claiming {
        since: Duration,
    },
    Open,
    Closing,
}

#[derive(Debug, Default)]
pub(super) struct Schedule {
    rules: Rules,
    pub need: Need,
    stage: Stage,
    /// `None` until it is known.
    duty: Option<Duty>,
    /// This run's latest, and whether its program has run.
    handover: Option<(Handover, bool)>,
    last_pass: Option<Duration>,
    last_picture: Option<Duration>,
}

impl Schedule {
    pub fn new(rules: Rules) -> Self {
        Self { rules, ..Self::default() }
    }

    /// Returns a handover that has just begun, if anybody may want to hear of it.
    pub fn advance(&mut self, facts: Facts) -> Option<Handover> {
        let duty = self.choose_duty(facts)?;
        self.duty = Some(duty);
        let is_claimed = self.handover().map_or(facts.kept.is_claimed, |it| it.duty.listens());
        let (stage, is_handover) = match (self.stage, duty.listens()) {
            (Stage::Closed, true) => (Stage::Claiming { since: facts.running }, true),
            (Stage::Closed | Stage::Claiming { .. }, false) => (Stage::Closed, is_claimed),
            (Stage::Open, false) => (Stage::Closing, false),
            (stage, _) => (stage, false),
        };
        let Rules { only_in_passes, may_pause, has_programs } = self.rules;
        let handover = (is_handover && (only_in_passes || may_pause || has_programs))
            .then(|| Handover { number: self.handover().map_or(0, |last| last.number + 1), duty });
        if let Some(handover) = handover {
            self.handover = Some((handover, !has_programs));
        }
        self.stage = match stage {
            Stage::Claiming { since } if self.is_settled() || facts.running >= since + CLAIM_TIMEOUT => Stage::Open,
            stage => stage,
        };
        handover
    }

    /// The radio's thread has no source open.
    pub fn radio_closed(&mut self) {
        if self.stage == Stage::Closing {
            self.stage = Stage::Closed;
        }
    }

    /// The radio's thread has ended.
    pub fn radio_ended(&mut self) {
        self.stage = Stage::Closed;
    }

    /// The program of this handover has run, well or not.
    pub fn handed_over(&mut self, number: u64) {
        if let Some((handover, has_run)) = &mut self.handover {
            *has_run |= handover.number == number;
        }
    }

    fn handover(&self) -> Option<Handover> {
        self.handover.map(|(handover, _)| handover)
    }

    fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    /// Whether the radio is closed, and its other user has been told.
    pub fn has_given_back(&self) -> bool {
        self.handover.is_none_or(|(handover, has_run)| has_run && !handover.duty.listens())
    }

    /// What to remember in place of `kept`. A pause that no command could end is forgotten.
    pub fn to_keep(&self, kept: Kept) -> Kept {
        Kept {
            is_paused: kept.is_paused && self.rules.may_pause,
            is_claimed: if self.handover.is_some() { !self.has_given_back() } else { kept.is_claimed },
        }
    }

    /// Tells the radio's thread, the programs and the status, and logs each change.
    pub fn show(&self, shown: &mut Snapshot) {
        (shown.is_radio_lent, shown.handover) = (!self.is_open(), self.handover());
        let status = &mut shown.status;
        let lending = match (self.stage, self.duty) {
            (_, Some(Duty::Stopped)) => return,
            (Stage::Closed, Some(Duty::Standby)) => Some((StationState::Standby, "standing by until the next pass")),
            (Stage::Closed, Some(Duty::Paused)) => Some((StationState::Paused, "paused until a command says ON")),
            _ => None,
        };
        if let Some((_, news)) = lending.filter(|(state, _)| *state != status.state) {
            tracing::info!("{news}, with the radio closed");
        }
        radio_status::show_lending(status, lending.map(|(state, _)| state));
        let warning = (self.duty == Some(Duty::NoElements)).then(|| {
            let cause = status.outlook.orbit_warning.as_deref().unwrap_or("there are no orbital elements yet");
            format!("the station listens between passes too, because it cannot tell when they are: {cause}")
        });
        if let (None, Some(warning)) = (&status.schedule_warning, &warning) {
            tracing::warn!("{warning}");
        }
        status.schedule_warning = warning;
    }

    fn is_settled(&self) -> bool {
        self.handover.is_none_or(|(_, has_run)| has_run)
    }

    fn choose_duty(&mut self, Facts { running, kept, is_receiving, is_stopping }: Facts) -> Option<Duty> {
        self.last_pass = (self.need == Need::Pass).then_some(running).or(self.last_pass);
        self.last_picture = is_receiving.then_some(running).or(self.last_picture);
        let is_within = |last: Option<Duration>, span| last.is_some_and(|last| running < last + span);
        // Elements that come in the middle of a picture end a wait for them, and not the picture.
        let is_in_overtime =
            is_within(self.last_picture, LINGER) && self.last_pass.is_none_or(|last| running < last + MOST_OVERTIME);
        Some(match self.need {
            _ if is_stopping => Duty::Stopped,
            _ if kept.is_paused && self.rules.may_pause => Duty::Paused,
            _ if !self.rules.only_in_passes => Duty::Always,
            Need::Unread if running < ELEMENTS_TIMEOUT => return None,
            Need::Unread | Need::Unknown => Duty::NoElements,
            _ if is_within(self.last_pass, LINGER) || is_in_overtime && self.is_open() => Duty::Pass,
            _ => Duty::Standby,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Duty::{Always, NoElements, Pass, Paused, Standby, Stopped};
    use super::*;

    const PASSES: Rules = Rules { only_in_passes: true, may_pause: true, has_programs: false };

    /// What holds in one second.
    #[derive(Clone, Copy, Debug, Default)]
    struct Second {
        need: Need,
        is_paused: bool,
        is_receiving: bool,
        is_stopping: bool,
        is_program_stuck: bool,
    }

    /// A schedule whose radio closes, and whose programs end, within the second.
    struct Run {
        schedule: Schedule,
        kept: Kept,
        handovers: Vec<(u64, Duty)>,
        open_seconds: Vec<u64>,
    }

    fn run(rules: Rules, kept: Kept, seconds: u64, at: impl Fn(u64) -> Second) -> Run {
        let mut run = Run { schedule: Schedule::new(rules), kept, handovers: Vec::new(), open_seconds: Vec::new() };
        for second in 0..seconds {
            let Second { need, is_paused, is_receiving, is_stopping, is_program_stuck } = at(second);
            (run.schedule.need, run.kept.is_paused) = (need, is_paused);
            for _ in 0..3 {
                let facts = Facts { running: Duration::from_secs(second), kept: run.kept, is_receiving, is_stopping };
                run.handovers.extend(run.schedule.advance(facts).map(|it| (second, it.duty)));
                run.kept = run.schedule.to_keep(run.kept);
                run.schedule.radio_closed();
                if let Some(handover) = run.schedule.handover().filter(|_| !is_program_stuck) {
                    run.schedule.handed_over(handover.number);
                }
            }
            run.open_seconds.extend(run.schedule.is_open().then_some(second));
        }
        run
    }

    /// The radio is needed from 100 s to 200 s.
    fn one_pass(second: u64) -> Second {
        Second { need: if (100..=200).contains(&second) { Need::Pass } else { Need::Nothing }, ..Second::default() }
    }

    #[test]
    fn each_course_of_events_gives_its_handovers() {
        type Case = (&'static str, Rules, fn(u64) -> Second, &'static [(u64, Duty)]);
        let always = Rules { only_in_passes: false, ..PASSES };
        let cases: [Case; 10] = [
            ("a pass", PASSES, one_pass, &[(100, Pass), (230, Standby)]),
            (
                "a late picture",
                PASSES,
                |s| Second { is_receiving: (220..=300).contains(&s), ..one_pass(s) },
                &[(100, Pass), (330, Standby)],
            ),
            (
                "a sender that never stops",
                PASSES,
                |s| Second { is_receiving: s > 150, ..one_pass(s) },
                &[(100, Pass), (800, Standby)],
            ),
            (
                "a pause in a picture",
                PASSES,
                |s| Second { is_receiving: s < 151, is_paused: (150..160).contains(&s), ..one_pass(s) },
                &[(100, Pass), (150, Paused), (160, Pass), (230, Standby)],
            ),
            ("a pause in standby", PASSES, |s| Second { is_paused: s > 50, ..one_pass(s) }, &[]),
            ("elements that never come", PASSES, |_| Second::default(), &[(5, NoElements)]),
            (
                "elements that come in a picture",
                PASSES,
                |s| Second {
                    need: if s < 50 { Need::Unknown } else { Need::Nothing },
                    is_receiving: s <= 70,
                    ..Second::default()
                },
                &[(0, NoElements), (100, Standby)],
            ),
            ("a stop", always, |s| Second { is_stopping: s >= 9, ..one_pass(s) }, &[(0, Always), (9, Stopped)]),
            (
                "a pause that is not allowed",
                Rules { may_pause: false, has_programs: true, ..always },
                |s| Second { is_paused: true, ..one_pass(s) },
                &[(0, Always)],
            ),
            ("a radio that is never shared", Rules::default(), |s| Second { is_stopping: s >= 9, ..one_pass(s) }, &[]),
        ];
        for (name, rules, at, handovers) in cases {
            assert_eq!(run(rules, Kept::default(), 1000, at).handovers, handovers, "{name}");
        }
    }

    #[test]
    fn the_radio_waits_for_the_program_but_not_for_ever() {
        let rules = Rules { has_programs: true, ..PASSES };
        for (stuck_until, opens) in [(0, 100), (107, 107), (999, 130)] {
            let at = |second| Second { is_program_stuck: second < stuck_until, ..one_pass(second) };
            assert_eq!(run(rules, Kept::default(), 150, at).open_seconds[0], opens);
        }
    }

    #[test]
    fn a_radio_that_a_power_cut_left_claimed_is_given_back_at_the_next_start() {
        let rules = Rules { has_programs: true, ..PASSES };
        let in_the_pass = run(rules, Kept::default(), 150, one_pass).kept;
        let in_the_program =
            run(rules, Kept::default(), 250, |s| Second { is_program_stuck: s > 200, ..one_pass(s) }).kept;
        for kept in [in_the_pass, in_the_program] {
            let next = run(rules, kept, 50, one_pass);
            assert_eq!((&next.handovers[..], next.kept), (&[(0, Standby)][..], Kept::default()));
        }
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(64))]

        #[test]
        fn handovers_take_turns_and_the_radio_is_open_in_every_pass_and_in_no_pause(
            spans in prop::collection::vec((0..4_usize, prop::bool::weighted(0.3), any::<bool>()), 20),
            has_programs: bool,
        ) {
            let at = |second: u64| {
                let (need, is_paused, is_receiving) = spans[second as usize / 20];
                let need = [Need::Unknown, Need::Pass, Need::Nothing, Need::Nothing][need];
                Second { need, is_paused, is_receiving, ..Second::default() }
            };
            let Run { handovers, open_seconds, .. } = run(Rules { has_programs, ..PASSES }, Kept::default(), 400, at);
            prop_assert!(handovers.iter().enumerate().all(|(index, (_, duty))| duty.listens() == (index % 2 == 0)));
            for second in (0..400).filter(|&second| at(second).is_paused || at(second).need != Need::Nothing) {
                prop_assert_eq!(open_seconds.contains(&second), !at(second).is_paused, "at {} s", second);
            }
        }
    }
}
