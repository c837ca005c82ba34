//! The listener's states, and the one table that changes them.
//!
//! ```text
//! Searching -> Following <-> Coasting          A picture is followed in every state but Searching.
//!     ^          |    ^         |              Nothing ends it but its own last line, its signal's long absence,
//!     |          |    +-> Contested            another picture that has been proved, or the end of the input.
//!     |          v              |
//!     +------ Closing <---------+
//! ```

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ListenerState {
    /// There is no picture.
    Searching,
    /// A picture's pulses come where they are due.
    Following,
    /// They do not. Its clock runs on, and its rhythm is sought at every other phase.
    Coasting,
    /// Another picture has been proved, and waits to see whether this one comes back.
    Contested,
    /// Its last line is past, and a call sign may follow.
    Closing,
}

/// What a newly proved track is to the picture in progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    /// It has the picture's rhythm and a header of its own, so the picture must be over.
    Successor,
    /// It has the picture's rhythm, and no header. The review decides whose lines they are.
    Continuation,
    /// Anything else: a new picture, or a station that talks over this one.
    Unrelated,
}

/// What can change the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StateEvent {
    /// A candidate has been proved to be a picture.
    Proved(Relation),
    /// The picture's latest pulses were where they were due.
    PulsesHeard,
    /// They were not.
    PulsesMissed,
    /// The picture has had all of its mode's lines.
    LastLinePassed,
    /// The signal has been gone too long, or the time for a call sign is up.
    WaitOver,
    /// The review found that no more of the picture's lines are coming.
    FoundOver,
    /// The picture's pulses came back while a rival waited.
    PictureReturned,
    /// They did not, so the rival takes over.
    RivalPrevailed,
    InputEnded,
}

/// What the listener does on a change of state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    None,
    /// End any picture where the proved track begins, and follow that.
    Begin,
    /// Move the picture onto the proved track's lines.
    TakeUp,
    /// Keep the proved track as the rival.
    HoldRival,
    DropRival,
    /// End the picture where the rival begins, and follow that.
    PromoteRival,
    /// Ask the review whether the picture is over.
    Review,
    /// Hand the picture on, and follow any other that the review found after it.
    HandOn,
    /// Hand on the picture, and all that came after it.
    Flush,
}

impl ListenerState {
    /// The state after `event`, and what to do about it.
    pub fn after(self, event: StateEvent) -> (Self, Action) {
        use ListenerState::*;
        use Relation::*;
        use StateEvent::*;
        match (self, event) {
            (_, InputEnded) => (Searching, Action::Flush),
            (Searching, Proved(_))
            | (Following | Coasting | Closing, Proved(Successor))
            | (Closing, Proved(Unrelated)) => (Following, Action::Begin),
            (Following | Coasting, Proved(Unrelated)) => (Contested, Action::HoldRival),
            (Following | Coasting, Proved(Continuation)) => (Following, Action::TakeUp),
            (Following, PulsesMissed) => (Coasting, Action::None),
            // A picture leaves Closing when the review finds it to be of a mode with more lines.
            (Coasting | Closing, PulsesHeard) => (Following, Action::None),
            (Following | Coasting, LastLinePassed) => (Closing, Action::None),
            (Coasting | Closing, WaitOver) => (self, Action::Review),
            (Coasting | Closing, FoundOver) => (Searching, Action::HandOn),
            (Contested, PictureReturned) => (Following, Action::DropRival),
            (Contested, RivalPrevailed | WaitOver) => (Following, Action::PromoteRival),
            _ => (self, Action::None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::ListenerState::*;
    use super::Relation::*;
    use super::StateEvent::*;
    use super::*;

    const STATES: [ListenerState; 5] = [Searching, Following, Coasting, Contested, Closing];

    /// `None` means that the event changes nothing.
    type Transition = Option<(ListenerState, Action)>;

    /// Each row is an event, and each column one of [`STATES`].
    #[rustfmt::skip]
    const TABLE: [(StateEvent, [Transition; 5]); 11] = {
        const BEGIN: Transition = Some((Following, Action::Begin));
        const TAKE_UP: Transition = Some((Following, Action::TakeUp));
        const HOLD: Transition = Some((Contested, Action::HoldRival));
        const DROP: Transition = Some((Following, Action::DropRival));
        const PROMOTE: Transition = Some((Following, Action::PromoteRival));
        const HAND_ON: Transition = Some((Searching, Action::HandOn));
        const FLUSH: Transition = Some((Searching, Action::Flush));
        const fn to(state: ListenerState) -> Transition { Some((state, Action::None)) }
        const fn review(state: ListenerState) -> Transition { Some((state, Action::Review)) }
        [
            //                      Searching  Following     Coasting          Contested  Closing
            (Proved(Successor),    [BEGIN,     BEGIN,        BEGIN,            None,      BEGIN]),
            (Proved(Continuation), [BEGIN,     TAKE_UP,      TAKE_UP,          None,      None]),
            (Proved(Unrelated),     [BEGIN,     HOLD,         HOLD,             None,      BEGIN]),
            (PulsesHeard,          [None,      None,         to(Following),    None,      to(Following)]),
            (PulsesMissed,         [None,      to(Coasting), None,             None,      None]),
            (LastLinePassed,       [None,      to(Closing),  to(Closing),      None,      None]),
            (WaitOver,             [None,      None,         review(Coasting), PROMOTE,   review(Closing)]),
            (FoundOver,            [None,      None,         HAND_ON,          None,      HAND_ON]),
            (PictureReturned,      [None,      None,         None,             DROP,      None]),
            (RivalPrevailed,       [None,      None,         None,             PROMOTE,   None]),
            (InputEnded,           [FLUSH,     FLUSH,        FLUSH,            FLUSH,     FLUSH]),
        ]
    };

    fn every_step() -> impl Iterator<Item = (ListenerState, StateEvent, (ListenerState, Action))> {
        TABLE.into_iter().flat_map(|(event, _)| STATES.map(|state| (state, event, state.after(event))))
    }

    #[test]
    fn every_event_in_every_state_does_what_the_table_says() {
        for (event, row) in TABLE {
            for (state, expected) in STATES.into_iter().zip(row) {
                assert_eq!(state.after(event), expected.unwrap_or((state, Action::None)), "{event:?} in {state:?}");
            }
        }
    }

    #[test]
    fn no_picture_is_left_without_being_handed_on() {
        for (state, event, (next, action)) in every_step().filter(|(state, ..)| *state != Searching) {
            assert_eq!(next == Searching, matches!(action, Action::HandOn | Action::Flush), "{event:?} in {state:?}");
        }
    }

    #[test]
    fn there_is_a_rival_only_while_contested() {
        for (state, event, (next, action)) in every_step() {
            let lets_go = matches!(action, Action::DropRival | Action::PromoteRival | Action::Flush);
            let has_rival = action == Action::HoldRival || (state == Contested && !lets_go);
            assert_eq!(next == Contested, has_rival, "{event:?} in {state:?}");
        }
    }
}
