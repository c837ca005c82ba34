//! Runs the operator's program for each saved picture, one at a time.

use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::task::spawn_blocking;

use super::feed::{Feed, Output, OutputEvent};
use super::notification::{Compared, HighlightKind, Notification};
use crate::archive::{self, Archive, Sidecar};
use crate::logging;
use crate::status::Health;
use crate::util::files;
use crate::util::process::{Ending, ProcessGroup};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HookSettings {
    pub program: String,
    pub arguments: Vec<String>,
    pub time_limit: Duration,
}

/// What the program reads.
#[derive(Serialize)]
struct Input {
    #[serde(flatten)]
    sidecar: Sidecar,
    path: String,
    new_slide: bool,
    slide_improved: bool,
    slide_path: String,
}

pub(crate) struct Hook {
    settings: HookSettings,
    archive: Archive,
}

impl Output for Hook {
    const NAME: &'static str = "hook";

    fn takes(notification: &Notification) -> bool {
        matches!(notification, Notification::Compared(_))
    }

    /// A run that a stop cuts short is not acknowledged, so it is made again at the next start.
    async fn run(self, mut feed: Feed) {
        let hook = Arc::new(self);
        while let Some(entry) = feed.next().await {
            if let Notification::Compared(picture) = entry.notification.clone() {
                let hook = Arc::clone(&hook);
                let outcome = spawn_blocking(move || hook.run_for(&picture)).await;
                let problem =
                    outcome.unwrap_or_else(|_| Err("on_picture failed, which is a bug in sstvd".to_owned())).err();
                if problem.is_some() {
                    feed.report(OutputEvent::HookFailed);
                }
                feed.report(OutputEvent::Health(Health::of(problem)));
            }
            feed.acknowledge(&entry);
        }
    }
}

impl Hook {
    pub fn new(settings: HookSettings, archive: Archive) -> Self {
        Self { settings, archive }
    }

    /// The error is the problem to show. It leaves out the arguments, since a webhook's address is a secret.
    fn run_for(&self, picture: &Compared) -> Result<(), String> {
        let input = self.input(picture).map_err(|error| format!("on_picture was not run: {error}"))?;
        let HookSettings { program, time_limit, .. } = &self.settings;
        let problem = match self.call(&archive::to_json(&input)) {
            Ok(Some(Ending::Status(0))) => return Ok(()),
            Ok(Some(ending)) => format!("{ending}; the log has what it said"),
            Ok(None) => format!("was ended after {time_limit:?}; mend it, or raise output.on_picture_seconds"),
            Err(cause) => format!("cannot be started: {cause}; install it, or correct output.on_picture"),
        };
        Err(format!("on_picture's program {program} {problem}"))
    }

    fn input(&self, Compared { picture, slide_file, highlights }: &Compared) -> archive::Result<Input> {
        let path = |file: &str| files::absolute(&self.archive.file(file)).to_string_lossy().into_owned();
        Ok(Input {
            sidecar: self.archive.sidecar(picture)?,
            path: path(&picture.relative_path()),
            new_slide: highlights.contains(&HighlightKind::NewSlide),
            slide_improved: highlights.contains(&HighlightKind::SlideImproved),
            slide_path: path(slide_file),
        })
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, store_flat};

    #[test]
    fn a_missing_program_is_named_without_its_arguments() {
        let (_directory, archive) = archive();
        let picture = store_flat(&archive, "2026-11-09T00:00:00Z");
        let settings =
            HookSettings { program: "/no/such".into(), arguments: vec!["secret".into()], time_limit: Duration::ZERO };
        let compared = Compared { slide_file: picture.relative_path(), picture, highlights: Vec::new() };
        let problem = Hook::new(settings, archive).run_for(&compared).unwrap_err();
        assert!(problem.contains("/no/such cannot be started") && !problem.contains("secret"), "{problem}");
    }
}
