//! Runs `before_listening` and `after_listening`, one at a time.

use tokio::task::spawn_blocking;

use super::feed::{Feed, Output, OutputEvent};
use super::program::Program;
use crate::status::{Handover, Health};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct HandoverPrograms {
    pub before_listening: Option<Program>,
    pub after_listening: Option<Program>,
}

impl HandoverPrograms {
    /// `None` if there is neither.
    pub fn if_any(&self) -> Option<Self> {
        (*self != Self::default()).then(|| self.clone())
    }

    async fn run_for(&self, handover: Handover) -> Result<(), String> {
        let program = if handover.duty.listens() { &self.before_listening } else { &self.after_listening };
        let Some(program) = program.clone() else { return Ok(()) };
        let outcome = spawn_blocking(move || program.run(&handover.event())).await;
        outcome.unwrap_or_else(|_| Err("running a program failed, which is a bug in sstvd".to_owned()))
    }
}

impl Output for HandoverPrograms {
    const NAME: &'static str = "handover";

    /// It follows the latest handover, and not the journal, since an old one must never be acted on.
    async fn run(self, feed: Feed) {
        let mut last: Option<Handover> = None;
        // One for each program, so that one that works does not hide the other's failure.
        let mut problems = [None, None];
        while feed.unless_closed(feed.status.wait_until(|it| it.handover != last)).await.is_some() {
            let Some(handover) = feed.status.read(|it| it.handover).filter(|it| Some(*it) != last) else { return };
            let listens = handover.duty.listens();
            if last.replace(handover).is_none_or(|last| last.duty.listens() != listens) {
                problems[usize::from(!listens)] = self.run_for(handover).await.err();
                feed.report(OutputEvent::Health(Health::of(problems.iter().flatten().next().cloned())));
            }
            feed.report(OutputEvent::HandedOver(handover.number));
        }
    }
}
