//! `sstvd run`: the daemon.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::config::Config;
use crate::station::{Course, Ending, Station, TICK};
use crate::status::Status;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The config file [default: ./config.toml, or else /etc/sstvd/config.toml]
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let Config { path, settings } = Config::load(args.config.as_deref())?;
    let config = path.map_or_else(|| "no config, so every default".to_owned(), |path| path.display().to_string());
    let directory = std::path::absolute(&settings.output.directory)?;
    tracing::info!("sstvd {} with {config}; pictures go to {}", env!("CARGO_PKG_VERSION"), directory.display());

    let source = settings.source.clone();
    let mut station = Station::start(settings, move || source.open())?;
    while station.attend(TICK) == Course::Running {}
    stop(station)?;
    Ok(ExitCode::SUCCESS)
}

/// Stops a station, and returns its last status.
pub(super) fn stop(station: Station) -> anyhow::Result<Status> {
    let Ending { status, failure, source_is_open } = station.stop();
    if source_is_open {
        tracing::warn!("leaving without closing the source, which does not answer");
        failure.iter().for_each(super::report);
        // An ordinary exit would unload the driver from under its own threads.
        signal_hook::low_level::exit(failure.map_or(0, |_| super::EXIT_ERROR.into()));
    }
    failure.map_or(Ok(status), Err)
}
