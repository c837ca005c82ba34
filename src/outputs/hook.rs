//! Runs the operator's program for each saved picture, one at a time.

use std::sync::Arc;

use serde::Serialize;
use tokio::task::spawn_blocking;

use super::feed::{Feed, Output, OutputEvent};
use super::notification::{Compared, HighlightKind, Notification};
use super::program::Program;
use crate::archive::{self, Archive, Sidecar};
use crate::status::Health;
use crate::util::files;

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
    program: Program,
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
    pub fn new(program: Program, archive: Archive) -> Self {
        Self { program, archive }
    }

    /// The error is the problem to show.
    fn run_for(&self, picture: &Compared) -> Result<(), String> {
        self.program.run(&self.input(picture).map_err(|error| format!("on_picture was not run: {error}"))?)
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
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::testing::{archive, store_flat};

    #[test]
    fn a_missing_program_is_named_without_its_arguments() {
        let (_directory, archive) = archive();
        let picture = store_flat(&archive, "2026-11-09T00:00:00Z");
        let program = Program {
            key: "output.on_picture".into(),
            program: "/no/such".into(),
            arguments: vec!["secret".into()],
            time_limit: std::time::Duration::ZERO,
        };
        let compared = Compared { slide_file: picture.relative_path(), picture, highlights: Vec::new() };
        let problem = Hook::new(program, archive).run_for(&compared).unwrap_err();
        assert!(problem.contains("/no/such cannot be started") && !problem.contains("secret"), "{problem}");
    }
}
