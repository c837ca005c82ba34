//! `sstvd setup`: asks what only the operator knows, checks it, and writes the config.

mod answers;
mod args;
mod dialogue;
mod file;
mod interview;
mod source;
mod summary;

use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, ensure};
use jiff::tz::TimeZone;

use self::answers::YesOrNo;
pub(super) use self::answers::{Bands, follow_cubesats};
pub(super) use self::args::Args;
use self::dialogue::Dialogue;
use self::file::ConfigFile;
use self::interview::Interview;
use super::doctor::service;
use super::output::print_line;
use super::passes::for_a_user;
use super::satellites::next_pass;
use crate::config::{self, Draft};
use crate::daemon::Settings;
use crate::orbit::{self, ElementSource};

/// The first line of a file that has been set up. Until then, setup proposes its own answers, and after it the file's.
const MARK: &str = "# `sstvd setup` has written some of these settings, and keeps all else that you write here.";

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let path = config::find(args.config.as_deref()).unwrap_or_else(|| config::DEFAULT_PATHS[0].into());
    let (file, text) = ConfigFile::open(&path)?;
    let mistaken = || format!("{} has a mistake; mend it, or delete the file to start afresh", path.display());
    config::parse(text.as_bytes()).with_context(mistaken)?;
    let is_first = !text.contains(MARK);
    let draft = Draft::new(&if is_first { format!("{MARK}\n\n{text}") } else { text })?;

    let dialogue = Dialogue { is_silent: args.yes };
    dialogue.say(format_args!(
        "This sets up {}. Enter takes the answer in brackets, and Ctrl-C changes nothing.",
        path.display()
    ))?;
    let old_password = draft.get("mqtt", "password");
    let draft = Interview { args, dialogue, draft, is_first }.conduct()?;
    let settings = draft.settings()?;
    dialogue.say(summary::summary(&draft, &settings))?;
    if dialogue.choose(None, "Save these settings?", YesOrNo::Yes)? == YesOrNo::No {
        return print_line("Nothing was changed.").map(|()| ExitCode::SUCCESS);
    }
    let has_new_password = draft.get("mqtt", "password").is_some_and(|password| Some(password) != old_password);
    let is_tightened =
        file.write(draft.text(), has_new_password).with_context(|| format!("cannot write {}", path.display()))?;
    print_line(format_args!("Saved {}.", path.display()))?;
    if is_tightened {
        print_line(
            "It holds a password now, so other users can no longer read it. If the station runs as another user, give the \
             file to that user's group.",
        )?;
    }
    // The elements are fetched first, since the station would otherwise be fetching them at the same moment.
    let outlook = outlook(&settings, !args.yes)?;
    start(&path)?;
    if let Some(page) = &settings.web {
        let link = draft
            .get("web", "url")
            .and_then(|url| url.try_into().ok())
            .unwrap_or(crate::outputs::web::link(page.listen));
        print_line(format_args!("The live page is at {link}"))?;
    }
    print_line(outlook)?;
    Ok(ExitCode::SUCCESS)
}

fn start(config: &Path) -> anyhow::Result<()> {
    if !service::reads(config) {
        return print_line(format_args!(
            "Start the station, or restart it, with: sstvd run --config {}",
            config.display()
        ));
    }
    let restarted = Command::new("systemctl").args(["restart", "sstvd.service"]).status();
    ensure!(restarted.is_ok_and(|it| it.success()), "the service did not restart; `systemctl status sstvd` says why");
    print_line("The station is running, and starts with this machine.")
}

fn outlook(settings: &Settings, may_download: bool) -> anyhow::Result<String> {
    let Some(orbit) = settings.orbit.clone() else {
        return Ok("With no position, no passes are predicted. The station listens all the time.".to_owned());
    };
    let is_at_hand = may_download || !matches!(orbit.elements, ElementSource::Download { .. });
    let orbit = orbit::Settings { elements: for_a_user(orbit.elements.clone()).unwrap_or(orbit.elements), ..orbit };
    Ok(match is_at_hand.then(|| next_pass(&orbit.main, &orbit, true)).flatten() {
        Some(pass) => format!(
            "The next pass of {} is at {}, {:.0}° high. It sends pictures only during events.",
            orbit.main.name,
            pass.rise.to_zoned_datetime(TimeZone::system()).strftime("%a %F %T %Z"),
            pass.max_elevation_deg
        ),
        None => "`sstvd passes` lists the next passes, once there are orbital elements.".to_owned(),
    })
}
