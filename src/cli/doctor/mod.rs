//! `sstvd doctor`: tries each thing that a station needs, and says how to mend what fails.

mod directory;
mod samples;
mod service;

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;

use jiff::Timestamp;

use super::print_line;
pub(super) use super::run::Args;
use crate::config::Config;
use crate::mqtt::{self, Delivery};
use crate::orbit::{self, ElementSource, Supply};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Verdict {
    Good,
    /// The station works, but not as well as it could, or the doctor cannot tell.
    Doubtful,
    Bad,
}

/// A verdict, and what was found; for all but good ones, with the mend.
type Finding = (Verdict, String);

/// Prints findings as they come, since some take seconds.
#[derive(Default)]
struct Chart {
    failures: usize,
}

impl Chart {
    fn note(&mut self, subject: &str, (verdict, text): Finding) -> anyhow::Result<()> {
        self.failures += usize::from(verdict == Verdict::Bad);
        let mark = match verdict {
            Verdict::Good => "ok",
            Verdict::Doubtful => "warn",
            Verdict::Bad => "FAIL",
        };
        print_line(format!("{mark:4}  {subject:9}  {text}"))
    }
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let mut chart = Chart::default();
    match Config::load(args.config.as_deref()) {
        Err(error) => chart.note("config", (Verdict::Bad, error.to_string()))?,
        Ok(Config { path, settings }) => {
            let none = "there is none, so every key has its default; copy config.example.toml to config.toml";
            chart.note(
                "config",
                path.as_ref()
                    .map_or((Verdict::Doubtful, none.into()), |path| (Verdict::Good, path.display().to_string())),
            )?;
            samples::check(&mut chart, &settings.source, &settings.decoder)?;
            chart.note("directory", directory::check(&settings.output.directory))?;
            if let Some(finding) = path.and_then(|path| service::check(&path, &settings)) {
                chart.note("service", finding)?;
            }
            let no_broker = || (Verdict::Good, "not used: the config has no [mqtt] section".to_owned());
            chart.note("broker", settings.mqtt.as_ref().map_or_else(no_broker, broker))?;
            if let Some(orbit) = &settings.orbit {
                chart.note("orbit", elements(orbit))?;
            }
            if let Some(listen) = settings.web {
                chart.note("web", web(listen))?;
            }
        }
    }
    Ok(if chart.failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn broker(settings: &mqtt::Settings) -> Finding {
    let address = settings.address();
    match mqtt::probe(settings) {
        Err(error) => (Verdict::Bad, error.to_string()),
        Ok(Delivery::Everything) => {
            (Verdict::Good, format!("{address} takes the login, and passes on a picture's worth"))
        }
        Ok(Delivery::OnlySmallMessages) => (
            Verdict::Doubtful,
            format!(
                "{address} drops a message as large as a picture; raise its max_packet_size and message_size_limit to \
                 2000000, or set mqtt.max_packet_bytes to match them"
            ),
        ),
        Ok(Delivery::NoRetaining) => (
            Verdict::Bad,
            format!(
                "{address} refuses retained messages, which the station needs; set retain_available true in its config"
            ),
        ),
        Ok(Delivery::NoSubscribing(topic)) => (
            Verdict::Doubtful,
            format!("{address} refuses a subscription to {topic}; its ACL should let this user read that"),
        ),
        Ok(Delivery::Nothing) => (
            Verdict::Doubtful,
            format!(
                "{address} takes the login, but a message did not come back; its ACL should let this user read and write \
                 {}/{}/#",
                settings.topic_prefix, settings.station
            ),
        ),
    }
}

fn elements(settings: &orbit::Settings) -> Finding {
    match &settings.elements {
        // The provider limits how often it may be asked, and the station keeps that count.
        ElementSource::Download { url, .. } => {
            (Verdict::Good, format!("the station will fetch elements from {url}; not tried"))
        }
        ElementSource::File(path) => {
            let (mut supply, now) = (Supply::default(), Timestamp::now());
            supply.refresh(settings, now);
            supply
                .warning(now)
                .map_or((Verdict::Good, path.display().to_string()), |warning| (Verdict::Doubtful, warning))
        }
    }
}

fn web(listen: SocketAddr) -> Finding {
    match TcpListener::bind(listen) {
        Ok(_) => (Verdict::Good, format!("the page will be at http://{listen}/")),
        Err(cause) if cause.kind() == std::io::ErrorKind::AddrInUse => {
            (Verdict::Doubtful, format!("{listen} is in use; unless by this station, change the port in web.listen"))
        }
        Err(cause) => (Verdict::Bad, format!("cannot listen on {listen}: {cause}; change web.listen")),
    }
}
