//! `sstvd home-assistant-app`: the station as Home Assistant's Supervisor runs it.
//!
//! It never waits for the broker or for the position. It starts with what there is, keeps asking, and starts afresh
//! between two pictures once it has learnt more.

mod options;
mod supervisor;

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::Context;

pub(crate) use self::options::Options;
use self::supervisor::Supervisor;
pub(crate) use self::supervisor::Surroundings;
use super::run::{start, stop};
use crate::daemon::{RunState, TICK};
use crate::logging;
use crate::status::SignalKind;
use crate::util::backoff::Backoff;
use crate::util::files;

/// The Supervisor is asked soon after the start, when Core is often still starting, and then ever less often.
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));

#[derive(clap::Args)]
pub(super) struct Args {
    /// The app's own folder, which holds options.json
    #[arg(long, value_name = "DIR", default_value = "/data")]
    data: PathBuf,
    /// The Supervisor, whose token is in SUPERVISOR_TOKEN
    #[arg(long, value_name = "URL", default_value = "http://supervisor")]
    supervisor: String,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let token =
        env::var("SUPERVISOR_TOKEN").context("this is for Home Assistant's Supervisor; elsewhere, use `sstvd run`")?;
    let (options_path, memory) = (args.data.join("options.json"), args.data.join("surroundings.json"));
    let read = || anyhow::Ok(serde_json::from_slice::<Options>(&crate::config::read(&options_path)?)?);
    let options = read().with_context(|| format!("cannot read {}", options_path.display()))?;
    let supervisor = Supervisor::new(&args.supervisor, &token);

    let remembered = fs::read(&memory).ok().and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
    let known = supervisor.update(&remembered);
    // Home Assistant cannot give its position while it starts, so the last one is kept.
    let kept = Surroundings { broker: None, ..known.clone() };
    if let Some(Err(cause)) =
        (kept != remembered).then(|| files::write_atomically(&memory, &serde_json::to_vec(&kept)?))
    {
        tracing::warn!("cannot write {}: {cause}", memory.display());
    }
    let settings = options.settings(&known).context("the app's options have a mistake")?;
    if settings.mqtt.is_none() {
        tracing::warn!(
            "there is no broker yet; install the Mosquitto broker app, or set mqtt_host in this app's options"
        );
    }
    if settings.orbit.is_none() {
        tracing::info!("Home Assistant has not given its position yet, so there are no passes until it does");
    }

    let (sender, changes) = mpsc::channel();
    thread::Builder::new().name("supervisor".to_owned()).spawn(move || {
        let (mut backoff, config) = (BACKOFF, options.config_text(&known));
        while options.config_text(&supervisor.update(&known)) == config {
            thread::sleep(backoff.next_pause());
        }
        let _ = sender.send(());
    })?;

    let mut station = start(settings, "the app's options")?;
    while station.supervise(TICK) == RunState::Running {
        let status = &station.shown().status;
        let is_idle = matches!(status.signal.heard, SignalKind::Nothing | SignalKind::Carrier);
        if is_idle && status.mode.is_none() && changes.try_recv().is_ok() {
            tracing::info!("the broker or the position has changed, so the station starts afresh");
            stop(station)?;
            let cause =
                Command::new(env::current_exe()?).args(env::args_os().skip(1)).stderr(logging::first_stderr()).exec();
            return Err(cause).context("cannot start afresh");
        }
    }
    stop(station).map(|_| ExitCode::SUCCESS)
}
