//! `sstvd demo`: the daemon on a simulated pass.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::anyhow;
use indicatif::{ProgressBar, ProgressStyle};
use sstvd_core::Mode;

use super::output::print_line;
use super::values::{mode, within};
use crate::archive::Archive;
use crate::config;
use crate::daemon::{RunState, Station, TICK};
use crate::passes::Clock;
use crate::radio::Source;
use crate::radio::simulated::{Scenario, SimulatedPass};
use crate::status::{Health, Status};

const REDRAW_INTERVAL: Duration = Duration::from_millis(50);
/// The number of pictures and the speed. The live page gets more pictures, slowly enough to watch them arrive.
const TERMINAL_DEFAULTS: (u32, f64) = (1, 40.0);
const WEB_DEFAULTS: (u32, f64) = (4, 5.0);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the pictures go
    #[arg(short, long, value_name = "DIR", default_value = "sstvd-demo")]
    out: PathBuf,
    /// Serve the live page until Ctrl-C [default address: 127.0.0.1:8580]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = config::listen_address)]
    web: Option<Option<SocketAddr>>,
    /// The mode to send
    #[arg(long, value_name = "SLUG", default_value = "pd120", value_parser = mode)]
    mode: &'static Mode,
    /// The carrier-to-noise ratio in 12.5 kHz
    #[arg(long, value_name = "DB", default_value_t = 14.0, allow_negative_numbers = true, value_parser = within(-20.0..=60.0))]
    cnr: f64,
    /// How many pictures to send [default: 1, or 4 with --web]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    pictures: Option<u32>,
    /// How many times faster than real time [default: 40, or 5 with --web]
    #[arg(long, value_name = "N", value_parser = within(1.0..=10_000.0))]
    speed: Option<f64>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let (pictures, speed) = if args.web.is_some() { WEB_DEFAULTS } else { TERMINAL_DEFAULTS };
    let scenario = Scenario {
        mode: args.mode,
        pictures: args.pictures.unwrap_or(pictures),
        cnr_db: args.cnr,
        speed: args.speed.unwrap_or(speed),
    };
    let directory = std::path::absolute(&args.out)?;
    Archive::new(&directory).check_writable().map_err(|error| anyhow!("{error} (--out DIR)"))?;
    let mut settings = config::defaults();
    settings.name = "demo".to_owned();
    settings.output.directory = directory.clone();
    settings.web = args
        .web
        .map(|address| address.unwrap_or(crate::outputs::web::DEFAULT_LISTEN))
        .map(crate::outputs::web::Settings::open_to_all);

    let (start, clock) = (scenario.start(), Clock::default());
    clock.set(Some(start));
    (settings.orbit, settings.simulated_clock) = (Some(scenario.orbit(start)), Some(clock.clone()));

    let for_source = clock.clone();
    let open = move || Ok(Box::new(SimulatedPass::new(scenario, start, for_source.clone())) as Box<dyn Source>);
    let mut station = Station::start(settings, Box::new(open))?;
    while args.web.is_some()
        && station.shown().page_url.is_none()
        && station.supervise(REDRAW_INTERVAL) != RunState::Stop
    {
        if let Some(problem) = station.shown().status.output("web").and_then(Health::problem) {
            anyhow::bail!("{problem} (--web ADDRESS:PORT)");
        }
    }
    let page_url = station.shown().page_url.clone();
    if let Some(url) = &page_url {
        print_line(url)?;
    }
    let mut progress = DemoProgress { directory, bar: None, pictures: 0, logged_quarters: 0 };
    let mut state = RunState::Running;
    while state == RunState::Running {
        state = station.supervise(REDRAW_INTERVAL);
        progress.show(&station.shown().status)?;
    }
    if state == RunState::Finished {
        clock.set(None);
    }
    if let Some(url) = page_url.filter(|_| state == RunState::Finished) {
        tracing::info!("the pass is over; {url} stays up until Ctrl-C");
        while station.supervise(TICK) != RunState::Stop {}
    }
    let status = super::run::stop(station)?;
    progress.show(&status)?;
    if let Some(problem) = status.disk.problem() {
        anyhow::bail!("{problem} (--out DIR)");
    }
    if status.counters.pictures == 0 && state == RunState::Finished {
        tracing::warn!("no picture was heard; try a higher --cnr");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// Shows the picture in progress on stderr, and each finished picture's path on stdout.
struct DemoProgress {
    directory: PathBuf,
    bar: Option<ProgressBar>,
    pictures: u64,
    logged_quarters: u8,
}

impl DemoProgress {
    fn show(&mut self, status: &Status) -> anyhow::Result<()> {
        match status.progress_percent {
            Some(percent) => self.advance(percent, status),
            None => {
                self.bar.take().inspect(|bar| bar.finish_and_clear());
                self.logged_quarters = 0;
            }
        }
        if let Some(picture) = status.last_picture.as_ref().filter(|_| status.counters.pictures > self.pictures) {
            self.pictures = status.counters.pictures;
            print_line(self.directory.join(&picture.file).display())?;
        }
        Ok(())
    }

    fn advance(&mut self, percent: u8, status: &Status) {
        let readings = status.signal.cnr_db.zip(status.signal.carrier_offset_hz);
        let signal = readings.map(|(cnr_db, hz)| format!("CNR {cnr_db:.0} dB, Doppler {hz:+} Hz")).unwrap_or_default();
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{bar:30} {pos:>3}%  {msg}").expect("the template is valid");
            ProgressBar::new(100).with_style(style)
        });
        if !bar.is_hidden() {
            bar.set_message(signal);
            bar.set_position(percent.into());
        } else if percent < 100 && percent / 25 > self.logged_quarters {
            self.logged_quarters = percent / 25;
            tracing::info!("{percent:3}%  {signal}");
        }
    }
}
