//! `sstvd doctor`: tries each thing that a station needs, and says how to mend what fails.

pub(super) mod broker;
mod checklist;
mod directory;
mod gain;
mod samples;
pub(super) mod service;

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;

use jiff::Timestamp;

use self::checklist::Diagnosis;
pub(super) use self::checklist::{Checklist, Grade};
pub(super) use super::run::Args;
use crate::config::Config;
use crate::daemon::{Settings, inquiry};
use crate::orbit::{self, ElementSource, ElementSupply};
use crate::radio;

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let mut checklist = Checklist::default();
    match Config::load(args.config.as_deref()) {
        Err(error) => checklist.note("config", (Grade::Bad, error.to_string()))?,
        Ok(Config { path, settings }) => {
            let none = "there is none, so every key has its default; run `sstvd setup`";
            checklist.note(
                "config",
                path.as_ref().map_or((Grade::Doubtful, none.into()), |path| (Grade::Good, path.display().to_string())),
            )?;
            let running = check_radio(&mut checklist, &settings)?;
            if let Some(diagnosis) = bands(&settings) {
                checklist.note("bands", diagnosis)?;
            }
            let directory = match running.as_ref().and_then(|report| report.disk_problem.as_ref()) {
                Some(problem) => (Grade::Bad, format!("the station is running, but cannot save pictures: {problem}")),
                None => directory::check(&settings.output.directory),
            };
            checklist.note("directory", directory)?;
            if let Some(diagnosis) = path.as_deref().and_then(service::check) {
                checklist.note("service", diagnosis)?;
            }
            for diagnosis in broker::check(settings.mqtt.as_ref(), settings.orbit.is_some()) {
                checklist.note("broker", diagnosis)?;
            }
            if let Some(orbit) = &settings.orbit {
                checklist.note("orbit", elements(orbit))?;
                if !orbit.others.is_empty() && !matches!(settings.source, radio::Settings::Device(_)) {
                    let text = "only a radio can be retuned, so the other satellites are heard only on this source's frequency";
                    checklist.note("orbit", (Grade::Doubtful, text.to_owned()))?;
                }
            }
            if let Some(page) = settings.web {
                checklist.note("web", web(page.listen, running.is_some()))?;
            }
        }
    }
    Ok(if checklist.failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Returns what the station says of itself, if it is running.
pub(super) fn check_radio(
    checklist: &mut Checklist,
    settings: &Settings,
) -> anyhow::Result<Option<inquiry::RadioReport>> {
    let running = inquiry::ask(settings);
    match &running {
        Some(report) => samples::check_running(checklist, report)?,
        None => samples::check(checklist, &settings.source, &settings.decoder)?,
    }
    Ok(running)
}

/// `None` unless a radio is watching for the ISS on just one of its bands.
fn bands(settings: &Settings) -> Option<Diagnosis> {
    let radio::Settings::Device(radio) = &settings.source else { return None };
    let (watched, missed): (Vec<f64>, Vec<f64>) =
        orbit::ISS_FREQUENCIES_HZ.iter().partition(|hz| radio.frequencies_hz.contains(hz));
    let ([watched_hz], [missed_hz]) = (&watched[..], &missed[..]) else { return None };
    let text = format!(
        "only one band is watched, {:.3} MHz, so an event on {:.3} MHz would be missed; for both, run `sstvd setup`",
        watched_hz / 1e6,
        missed_hz / 1e6
    );
    Some((Grade::Doubtful, text))
}

fn elements(settings: &orbit::Settings) -> Diagnosis {
    match &settings.elements {
        // The provider limits how often it may be asked, and the station keeps that count.
        ElementSource::Download { url, .. } => {
            (Grade::Good, format!("the station will fetch elements from {url}; not tried"))
        }
        ElementSource::Given(_) => (Grade::Good, "the elements are built in".to_owned()),
        ElementSource::File(path) => {
            let warning = |sender: &orbit::Spacecraft| {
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
