//! `sstvd run`: the daemon.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;

use super::output::EXIT_ERROR;
use crate::config::Config;
use crate::daemon::{RunState, Settings, Station, StopReport, TICK, tell_systemd_of};
use crate::logging;
use crate::radio;
use crate::status::Status;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The config file [default: ./config.toml, or else /etc/sstvd/config.toml]
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    serve(args).inspect_err(tell_systemd_of).map(|()| ExitCode::SUCCESS)
}

fn serve(args: &Args) -> anyhow::Result<()> {
    let Config { path, settings } = Config::load(args.config.as_deref())?;
    let config = path.map_or_else(|| "no config, so every default".to_owned(), |path| path.display().to_string());
    let mut station = start(settings, &config)?;
    let state = std::iter::repeat_with(|| station.supervise(TICK)).find(|&state| state != RunState::Running);
    let lost = stop(station)?.counters.lost_pictures;
    ensure!(lost == 0 || state != Some(RunState::Finished), "{lost} of the recording's pictures were lost");
    Ok(())
}

/// `config` says where the settings came from.
pub(super) fn start(settings: Settings, config: &str) -> anyhow::Result<Station> {
    let directory = std::path::absolute(&settings.output.directory)?;
    tracing::info!("sstvd {} with {config}; pictures go to {}", env!("CARGO_PKG_VERSION"), directory.display());
    if matches!(settings.source, radio::Settings::Device(radio::DeviceSettings { driver: radio::Driver::Soapy(_), .. }))
        && let Err(error) = logging::take_over_stderr()
    {
        tracing::warn!("the radio's libraries will write past the log: {error}");
    }
    let source = settings.source.clone();
    Station::start(settings, Box::new(move || source.open()))
}

/// Stops a station, and returns its last status.
pub(super) fn stop(station: Station) -> anyhow::Result<Status> {
    let StopReport { status, failure, source_is_open } = station.stop();
    if source_is_open {
        tracing::warn!("leaving without closing the source, which does not answer");
        if let Some(failure) = &failure {
            tell_systemd_of(failure);
            logging::report(failure);
        }
        // This is `_exit`: an ordinary exit would unload the driver while its threads still run.
        signal_hook::low_level::exit(failure.map_or(0, |_| EXIT_ERROR.into()));
    }
    failure.map_or(Ok(status), Err)
}
