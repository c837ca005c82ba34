//! `sstvd satellites`: who is followed, who else could be, and the next pass of each.

use std::path::PathBuf;
use std::process::ExitCode;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::output::print_line;
use super::passes::for_a_user;
use crate::config::{Config, DEFAULT_FREQUENCY_HZ};
use crate::orbit::{self, ElementSource, ElementSupply, ISS_CATALOG_NUMBER, Pass, Settings, Spacecraft};

const LOOK_AHEAD: SignedDuration = SignedDuration::from_hours(72);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The station's config [default: as for `run`]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object for each satellite, with times in UTC
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    catalog_number: u64,
    frequency_hz: u64,
    followed: bool,
    next_pass: Option<Pass>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let config = Config::load(args.config.as_deref())?.settings;
    let settings =
        config.orbit.map(|it| anyhow::Ok(Settings { elements: for_a_user(it.elements.clone())?, ..it })).transpose()?;
    let mut senders: Vec<Spacecraft> = settings.iter().flat_map(Settings::senders).cloned().collect();
    if settings.is_none() {
        tracing::warn!(
            "satellites and their passes need a position; set locator, or latitude and longitude, under [station] in the config"
        );
        let frequency_hz = config.source.frequencies_hz().first().copied().unwrap_or(DEFAULT_FREQUENCY_HZ);
        senders.push(Spacecraft::numbered(ISS_CATALOG_NUMBER, vec![frequency_hz]));
    }
    let followed = senders.len();
    let is_new = |listed: &Spacecraft| {
        senders.iter().all(|it| it.catalog_number != listed.catalog_number && it.name != listed.name)
    };
    senders.extend(Spacecraft::built_in().into_iter().filter(is_new).collect::<Vec<_>>());

    if !args.json {
        print_line(format_args!("{:16} {:>7} {:>8}  {:8}  NEXT PASS", "NAME", "NUMBER", "MHZ", "FOLLOWED"))?;
    }
    for (index, sender) in senders.iter().enumerate() {
        let followed = index < followed;
        let next_pass = settings.as_ref().and_then(|settings| next_pass(sender, settings, followed));
        let frequency_hz = sender.frequencies_hz[0].round() as u64;
        let row = Row { name: &sender.name, catalog_number: sender.catalog_number, frequency_hz, followed, next_pass };
        print_line(if args.json { serde_json::to_string(&row)? } else { table_row(&row) })?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Nothing is downloaded, and nothing warned of, for a satellite that is not followed.
pub(super) fn next_pass(sender: &Spacecraft, settings: &Settings, is_followed: bool) -> Option<Pass> {
    let (mut supply, now) = (ElementSupply::default(), Timestamp::now());
    if is_followed || !matches!(settings.elements, ElementSource::Download { .. }) {
        supply.refresh(sender, settings, now);
    }
    if let Some(warning) = supply.warning(now).filter(|_| is_followed) {
        tracing::warn!("{}: {warning}", sender.name);
    }
    orbit::passes(supply.satellite.as_ref()?, sender, settings, now..now.checked_add(LOOK_AHEAD).ok()?).next()
}

fn table_row(Row { name, catalog_number, frequency_hz, followed, next_pass }: &Row) -> String {
    let (megahertz, followed) = (*frequency_hz as f64 / 1e6, if *followed { "yes" } else { "no" });
    let next = next_pass.map_or("-".to_owned(), |pass| {
        format!(
            "{}, {:.0}° high",
            pass.rise.to_zoned_datetime(TimeZone::system()).strftime("%a %F %T %Z"),
            pass.max_elevation_deg
        )
    });
    format!("{name:16} {catalog_number:7} {megahertz:8.3}  {followed:8}  {next}")
}
