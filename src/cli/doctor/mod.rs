//! `sstvd doctor`: tries each thing that a station needs, and says how to mend what fails.

mod checklist;
mod directory;
mod samples;
mod service;

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;

use jiff::Timestamp;

use self::checklist::{Checklist, Diagnosis, Grade};
pub(super) use super::run::Args;
use crate::config::Config;
use crate::mqtt::{self, Delivery};
use crate::orbit::{self, ElementSource, ElementSupply};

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
            samples::check(&mut checklist, &settings.source, &settings.decoder)?;
            checklist.note("directory", directory::check(&settings.output.directory))?;
            if let Some(diagnosis) = path.and_then(|path| service::check(&path, &settings)) {
                checklist.note("service", diagnosis)?;
            }
            let no_broker = || (Grade::Good, "not used: the config has no [mqtt] section".to_owned());
            checklist.note("broker", settings.mqtt.as_ref().map_or_else(no_broker, broker))?;
            if let Some(orbit) = &settings.orbit {
                checklist.note("orbit", elements(orbit))?;
            }
            if let Some(listen) = settings.web {
                checklist.note("web", web(listen))?;
            }
        }
    }
    Ok(if checklist.failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn broker(settings: &mqtt::Settings) -> Diagnosis {
    let address = settings.address();
    match mqtt::probe(settings) {
        Err(error) => (Grade::Bad, error.to_string()),
        Ok(Delivery::Everything) => {
            (Grade::Good, format!("{address} takes the login, and passes on a picture's worth"))
        }
        Ok(Delivery::OnlySmallMessages) => (
            Grade::Doubtful,
            format!(
                "{address} drops a message as large as a picture; raise its max_packet_size and message_size_limit to \
                 2000000, or set mqtt.max_packet_bytes to match them"
            ),
        ),
        Ok(Delivery::NoRetaining) => (
            Grade::Bad,
            format!(
                "{address} refuses retained messages, which the station needs; set retain_available true in its config"
            ),
        ),
        Ok(Delivery::NoSubscribing(topic)) => (
            Grade::Doubtful,
            format!("{address} refuses a subscription to {topic}; its ACL should let this user read that"),
        ),
        Ok(Delivery::Nothing) => (
            Grade::Doubtful,
            format!(
                "{address} takes the login, but a message did not come back; its ACL should let this user read and write \
                 {}/{}/#",
                settings.topic_prefix, settings.station
            ),
        ),
    }
}

fn elements(settings: &orbit::Settings) -> Diagnosis {
    match &settings.elements {
        // The provider limits how often it may be asked, and the station keeps that count.
        ElementSource::Download { url, .. } => {
            (Grade::Good, format!("the station will fetch elements from {url}; not tried"))
        }
        ElementSource::File(path) => {
            let (mut supply, now) = (ElementSupply::default(), Timestamp::now());
            supply.refresh(settings, now);
            supply.warning(now).map_or((Grade::Good, path.display().to_string()), |warning| (Grade::Doubtful, warning))
        }
    }
}

fn web(listen: SocketAddr) -> Diagnosis {
    match TcpListener::bind(listen) {
        Ok(_) => (Grade::Good, format!("the page will be at http://{listen}/")),
        Err(cause) if cause.kind() == std::io::ErrorKind::AddrInUse => {
            (Grade::Doubtful, format!("{listen} is in use; unless by this station, change the port in web.listen"))
        }
        Err(cause) => (Grade::Bad, format!("cannot listen on {listen}: {cause}; change web.listen")),
    }
}
