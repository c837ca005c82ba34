//! Runs the operator's program for each saved picture, one at a time.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;

use crate::archive::{Archive, Highlight, PictureId, Sidecar, Tidings};
use crate::logging;
use crate::status::{Board, Health};
use crate::util::files;
use crate::util::panics::lock;
use crate::util::process::{Ending, ProcessGroup};

/// More than a day of an event brings.
const MOST_WAITING: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HookSettings {
    pub program: String,
    pub arguments: Vec<String>,
    pub time_limit: Duration,
}

/// What the program reads.
#[derive(Serialize)]
struct Input<'a> {
    #[serde(flatten)]
    sidecar: &'a Sidecar,
    path: String,
    new_slide: bool,
    slide_improved: bool,
    slide_path: String,
}

pub(super) struct Hook {
    settings: HookSettings,
    board: Board,
    waiting: Receiver<(PictureId, Vec<u8>)>,
    pub backlog: Backlog,
}

/// The pictures for which the program waits to run, or is running. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Backlog(Arc<Mutex<BTreeSet<PictureId>>>);

impl Backlog {
    /// For a station that stops before the program has had them all.
    pub fn log_as_dropped(&self) {
        for id in lock(&self.0).iter() {
            tracing::warn!("on_picture has not finished for {id}, because the station stops");
        }
    }
}

/// The hook ends once this has been dropped and nothing waits.
pub(super) struct HookQueue {
    inputs: SyncSender<(PictureId, Vec<u8>)>,
    backlog: Backlog,
    board: Board,
}

impl HookQueue {
    /// It never waits.
    pub fn push(&self, archive: &Archive, Tidings { id, sidecar, slide, highlights }: &Tidings) {
        let path = |file: &str| files::absolute(&archive.file(file)).to_string_lossy().into_owned();
        let input = Input {
            sidecar,
            path: path(&id.relative_path()),
            new_slide: highlights.contains(&Highlight::NewSlide),
            slide_improved: highlights.contains(&Highlight::SlideImproved),
            slide_path: path(&slide.file),
        };
        let line = serde_json::to_string(&input).expect("the input is plain data") + "\n";
        lock(&self.backlog.0).insert(id.clone());
        if self.inputs.try_send((id.clone(), line.into())).is_err() {
            lock(&self.backlog.0).remove(id);
            report(
                &self.board,
                Err(format!("on_picture was not run for {id}, because {MOST_WAITING} pictures wait for it")),
            );
        }
    }
}

impl Hook {
    pub fn new(settings: HookSettings, board: Board) -> (Self, HookQueue) {
        board.update(|status| status.hook = Some(Health::OK));
        let (inputs, waiting) = mpsc::sync_channel(MOST_WAITING);
        let backlog = Backlog::default();
        (
            Self { settings, board: board.clone(), waiting, backlog: backlog.clone() },
            HookQueue { inputs, backlog, board },
        )
    }

    pub fn run(self) {
        // The arguments are left out of the problem: a webhook's address is a secret.
        let HookSettings { program, time_limit, .. } = &self.settings;
        for (id, input) in &self.waiting {
            let outcome = match self.call(&input) {
                Ok(Some(Ending::Status(0))) => Ok(()),
                Ok(Some(ending)) => Err(format!("{ending}; the log has what it said")),
                Ok(None) => Err(format!("was ended after {time_limit:?}; mend it, or raise output.on_picture_seconds")),
                Err(cause) => Err(format!("cannot be started: {cause}; install it, or correct output.on_picture")),
            };
            lock(&self.backlog.0).remove(&id);
            report(&self.board, outcome.map_err(|problem| format!("on_picture's program {program} {problem}")));
        }
    }

    fn call(&self, input: &[u8]) -> io::Result<Option<Ending>> {
        let HookSettings { program, arguments, time_limit } = &self.settings;
        let (said, output) = io::pipe()?;
        logging::relay(program.clone(), said)?;
        let mut child = ProcessGroup::spawn(
            Command::new(program).args(arguments).stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output),
        )?;
        let mut stdin = child.leader.stdin.take().expect("the input was piped");
        // A pipe holds far more than a sidecar, and a program need not read it.
        rustix::io::ioctl_fionbio(&stdin, true)?;
        let _ = stdin.write_all(input);
        drop(stdin);
        Ok(child.wait_for_all(*time_limit))
    }
}

fn report(board: &Board, outcome: Result<(), String>) {
    let has_failed = outcome.is_err();
    let health = outcome.map_or_else(Health::failing, |()| Health::OK);
    health.warn_if_new(board.status().hook.as_ref());
    board.update(|status| {
        status.hook = Some(health);
        status.counters.failed_hooks += u64::from(has_failed);
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, store_flat};
    use crate::status::Status;

    #[test]
    fn a_full_queue_and_a_missing_program_are_each_counted_and_told() {
        let ((_directory, archive), board) = (archive(), Board::new(Status::new("iss", jiff::Timestamp::UNIX_EPOCH)));
        let settings =
            HookSettings { program: "/no/such".into(), arguments: vec!["secret".into()], time_limit: Duration::ZERO };
        let (hook, queue) = Hook::new(settings, board.clone());
        let tidings = archive.tidings(&store_flat(&archive, "2026-11-09T00:00:00Z")).unwrap().unwrap();
        (0..=MOST_WAITING).for_each(|_| queue.push(&archive, &tidings));
        let problem = || board.status().hook.unwrap().problem().unwrap().to_owned();
        assert!(problem().contains("was not run") && board.status().counters.failed_hooks == 1);
        drop(queue);
        hook.run();
        assert!(problem().contains("/no/such cannot be started") && !problem().contains("secret"));
        assert_eq!(board.status().counters.failed_hooks, 1 + MOST_WAITING as u64);
    }
}
