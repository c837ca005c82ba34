//! `sstvd doctor`: tries each thing that a station needs, and says how to mend what fails.

mod broker;
mod checklist;
mod directory;
mod gain;
mod samples;
mod service;

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;

use jiff::Timestamp;

use self::checklist::{Checklist, Diagnosis, Grade};
pub(super) use super::run::Args;
use crate::config::Config;

use crate::orbit::{self, ElementSource, ElementSupply};
use crate::station::inquiry;

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let mut checklist = Checklist::default();
    match Config::load(args.config.as_deref()) {
        Err(error) => checklist.note("config", (Grade::Bad, error.to_string()))?,
        Ok(Config { path, settings }) => {
            let none = "there is none, so every key has its default; copy config.example.toml to config.toml";
            checklist.note(
                "config",
                path.as_ref().map_or((Grade::Doubtful, none.into()), |path| (Grade::Good, path.display().to_string())),
            )?;
            let running = inquiry::ask(&settings);
            match &running {
                Some(report) => samples::check_running(&mut checklist, report)?,
                None => samples::check(&mut checklist, &settings.source, &settings.decoder)?,
            }
            checklist.note("directory", directory::check(&settings.output.directory))?;
            if let Some(diagnosis) = path.and_then(|path| service::check(&path, &settings)) {
                checklist.note("service", diagnosis)?;
            }
            for diagnosis in broker::check(settings.mqtt.as_ref(), settings.orbit.is_some()) {
                checklist.note("broker", diagnosis)?;
            }
            if let Some(orbit) = &settings.orbit {
                checklist.note("orbit", elements(orbit))?;
                if !orbit.others.is_empty() && !matches!(settings.source, crate::source::live::Settings::Device(_)) {
                    let text = "only a radio can be retuned, so the other satellites are heard only on this source's frequency";
                    checklist.note("orbit", (Grade::Doubtful, text.to_owned()))?;
                }
            }
            if let Some(listen) = settings.web {
                checklist.note("web", web(listen, running.is_some()))?;
            }
        }
    }
    Ok(if checklist.failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn elements(settings: &orbit::Settings) -> Diagnosis {
    match &settings.elements {
        // The provider limits how often it may be asked, and the station keeps that count.
        ElementSource::Download { url, .. } => {
            (Grade::Good, format!("the station will fetch elements from {url}; not tried"))
        }
        ElementSource::Given(_) => (Grade::Good, "the elements are built in".to_owned()),
        ElementSource::File(path) => {
            let warning = |sender: &orbit::Sender| {
                let (mut supply, now) = (ElementSupply::default(), Timestamp::now());
                supply.refresh(sender, settings, now);
                let name = if *sender == settings.main { String::new() } else { format!("{}: ", sender.name) };
                Some(name + &supply.warning(now)?)
            };
            settings
                .senders()
                .find_map(warning)
                .map_or((Grade::Good, path.display().to_string()), |it| (Grade::Doubtful, it))
        }
    }
}

fn web(listen: SocketAddr, is_running: bool) -> Diagnosis {
    match TcpListener::bind(listen) {
        Ok(_) => (Grade::Good, format!("the page will be at http://{listen}/")),
        Err(cause) if cause.kind() == std::io::ErrorKind::AddrInUse && is_running => {
            (Grade::Good, format!("{listen} is in use, as it is while the station runs"))
        }
        Err(cause) if cause.kind() == std::io::ErrorKind::AddrInUse => {
            (Grade::Doubtful, format!("{listen} is in use; change the port in web.listen"))
        }
        Err(cause) => (Grade::Bad, format!("cannot listen on {listen}: {cause}; change web.listen")),
    }
}
