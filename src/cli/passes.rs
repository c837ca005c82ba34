//! `sstvd passes`: when the satellites will be above the horizon.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::output::print_line;
use super::values::{frequency_hz, within};
use crate::archive::{Archive, index};
use crate::config::{Config, DEFAULT_FREQUENCY_HZ};
use crate::orbit::{self, ElementSource, ElementSupply, Observer, Pass, Settings, Spacecraft};
use crate::passes::{Logbook, PassReport};

/// A leap year, which bounds the time that the search takes.
const MOST_HOURS: f64 = 366.0 * 24.0;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Args {
    /// The station's config, which gives the position and the defaults below [default: as for `run`]
    #[arg(short, long, value_name = "FILE", conflicts_with = "latitude")]
    config: Option<PathBuf>,
    /// Decimal degrees, negative to the south. With this, no config is read
    #[arg(long, value_name = "DEGREES", requires = "longitude")]
    latitude: Option<f64>,
    /// Decimal degrees, negative to the west
    #[arg(long, value_name = "DEGREES", requires = "latitude")]
    longitude: Option<f64>,
    /// Height above the sea [default: 0]
    #[arg(long, value_name = "METRES", requires = "latitude")]
    altitude: Option<f64>,
    /// Orbital elements, as TLE, or OMM in JSON or CSV [default: downloaded from CelesTrak, and cached]
    #[arg(long, value_name = "FILE")]
    elements: Option<PathBuf>,
    /// Only this satellite [default: the ISS, and the config's others]
    #[arg(long, value_name = "NUMBER")]
    catalog_number: Option<u64>,
    /// When to start looking, such as 2026-12-20T18:00:00Z [default: now]
    #[arg(long, value_name = "TIME", value_parser = time)]
    from: Option<Timestamp>,
    /// How far ahead to look
    #[arg(long, value_name = "N", default_value_t = 24.0, value_parser = within(0.0..=MOST_HOURS))]
    hours: f64,
    /// Leave out passes that peak lower than this [default: 0]
    #[arg(long, value_name = "DEGREES", value_parser = within(0.0..=90.0))]
    min_elevation: Option<f64>,
    /// The downlink, for the Doppler shift [default: 145800000]
    #[arg(long, value_name = "HZ", value_parser = frequency_hz)]
    frequency: Option<f64>,
    /// List the station's logbook instead: the past passes, newest first, and what came of each
    #[arg(long, conflicts_with_all = ["latitude", "elements", "catalog_number", "from", "hours", "frequency"])]
    past: bool,
    /// Let elements be downloaded again, after the server has refused and the cause has been mended
    #[arg(long, conflicts_with_all = ["elements", "past"])]
    resume_downloads: bool,
    /// Print one JSON object for each pass, with times in UTC
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    if args.past {
        return list_past(args);
    }
    let settings = settings(args)?;
    if args.resume_downloads {
        settings.elements.resume_downloads()?;
    }
    let from = args.from.unwrap_or_else(Timestamp::now);
    let until = from.checked_add(SignedDuration::from_secs_f64(args.hours * 3600.0)).unwrap_or(Timestamp::MAX);
    let mut passes = Vec::new();
    for (index, sender) in settings.senders().enumerate() {
        let mut supply = ElementSupply::default();
        supply.refresh(sender, &settings, Timestamp::now());
        let warning = supply.warning(from);
        if index == 0 && supply.satellite.is_none() {
            let cause = warning.as_deref().unwrap_or("the last download did not finish");
            return Err(anyhow!(
                "{cause}\nGive --elements a TLE or OMM file that lists the satellite (--catalog-number)."
            ));
        }
        if let Some(warning) = warning {
            tracing::warn!("{}{warning}", if index == 0 { String::new() } else { format!("{}: ", sender.name) });
        }
        let of_sender =
            supply.satellite.iter().flat_map(|satellite| orbit::passes(satellite, sender, &settings, from..until));
        passes.extend(of_sender.map(|pass| NamedPass { pass, satellite: &sender.name }));
    }
    passes.sort_by_key(|named| named.pass.rise);

    // The names come last, and only where there are several, so that the other columns stay where they were.
    let (zone, has_names) = (TimeZone::system(), !settings.others.is_empty());
    let name = |name: &str| if has_names { format!("  {name}") } else { String::new() };
    if passes.is_empty() {
        tracing::info!("no pass in {} hours; try more --hours or a lower --min-elevation", args.hours);
    } else if !args.json {
        print_line(format_args!(
            "{:29} {:9} {:9} {:>9}  {:12} {:>15}{}",
            "RISE",
            "PEAK",
            "SET",
            "ELEVATION",
            "TRACK",
            "DOPPLER AT RISE",
            name("SATELLITE")
        ))?;
    }
    for named in passes {
        print_line(if args.json {
            serde_json::to_string(&named)?
        } else {
            table_row(&named.pass, &zone) + &name(named.satellite)
        })?;
    }
    Ok(ExitCode::SUCCESS)
}

#[derive(serde::Serialize)]
struct NamedPass<'a> {
    #[serde(flatten)]
    pass: Pass,
    satellite: &'a str,
}

fn list_past(args: &Args) -> anyhow::Result<ExitCode> {
    let settings = Config::load(args.config.as_deref())?.settings;
    let directory = &settings.output.directory;
    let archive = Archive::new(directory).read_only();
    // The station may not have run since a picture was corrected.
    index::refresh(&archive)?;
    let mut logbook = archive.catalogue.query(Logbook::read)?;
    logbook.amend(archive.catalogue.query(|db| logbook.amendments(db))?);
    let (mut past, zone) = (logbook.past(Timestamp::now()), TimeZone::system());
    past.retain(|entry| entry.report.pass.max_elevation_deg >= args.min_elevation.unwrap_or(0.0));
    if past.is_empty() {
        let remedy = match settings.orbit {
            Some(_) => "the station enters each one as it goes by",
            None => {
                "set locator, or latitude and longitude, under [station] in the config, and the station will keep them"
            }
        };
        tracing::info!("there are no past passes in {}; {remedy}", directory.display());
    } else if !args.json {
        print_line(format_args!("{:29} {:12} {:>9} {:>8}  RESULT", "RISE", "SATELLITE", "ELEVATION", "LISTENED"))?;
    }
    for report in past.iter().map(|entry| &entry.report) {
        let PassReport { pass: Pass { rise, max_elevation_deg, .. }, satellite, listened_s, summary, .. } = report;
        let rise = rise.to_zoned_datetime(zone.clone()).strftime("%a %F %T %Z").to_string();
        let row = format!("{rise:29} {satellite:12} {max_elevation_deg:8.1}° {listened_s:6.0} s  {summary}");
        print_line(if args.json { serde_json::to_string(report)? } else { row })?;
    }
    Ok(ExitCode::SUCCESS)
}

fn settings(args: &Args) -> anyhow::Result<Settings> {
    let defaults = match args.latitude.zip(args.longitude) {
        Some((latitude, longitude)) => Settings {
            observer: Observer::new(latitude, longitude, args.altitude.unwrap_or(0.0))?,
            main: Spacecraft::numbered(orbit::ISS_CATALOG_NUMBER, vec![DEFAULT_FREQUENCY_HZ]),
            others: Vec::new(),
            min_elevation_deg: 0.0,
            elements: ElementSource::Download { url: orbit::ElementsUrl::default(), cache_directory: PathBuf::new() },
        },
        None => Config::load(args.config.as_deref())?.settings.orbit.context(
            "the station's position is not known; give --latitude and --longitude, \
             or set locator, or latitude and longitude, under [station] in the config",
        )?,
    };
    let mut settings = defaults.clone();
    if let Some(number) = args.catalog_number {
        let known = defaults.senders().cloned().chain(Spacecraft::built_in()).find(|it| it.catalog_number == number);
        settings.main = known.unwrap_or_else(|| Spacecraft::numbered(number, defaults.main.frequencies_hz.clone()));
        settings.others.clear();
    }
    settings.main.frequencies_hz = args.frequency.map_or(settings.main.frequencies_hz, |hz| vec![hz]);
    settings.min_elevation_deg = args.min_elevation.unwrap_or(settings.min_elevation_deg);
    settings.elements =
        args.elements.clone().map_or_else(|| for_a_user(defaults.elements), |file| Ok(ElementSource::File(file)))?;
    Ok(settings)
}

/// The station's cache is used if it exists, but is never created here: made under sudo, the directory would be root's, and
/// the daemon could not write in it.
pub(super) fn for_a_user(elements: ElementSource) -> anyhow::Result<ElementSource> {
    Ok(match elements {
        ElementSource::Download { url, cache_directory } if !cache_directory.is_dir() => {
            let caches = dirs::cache_dir()
                .context("there is nowhere to keep downloaded elements; set HOME, or give --elements")?;
            ElementSource::Download { url, cache_directory: caches.join("sstvd") }
        }
        configured => configured,
    })
}

fn table_row(pass: &Pass, zone: &TimeZone) -> String {
    let local = |time: Timestamp, format| time.to_zoned_datetime(zone.clone()).strftime(format).to_string();
    let (rise, peak, set) = (local(pass.rise, "%a %F %T %Z"), local(pass.peak, "%T"), local(pass.set, "%T"));
    let track = [pass.rise_azimuth_deg, pass.peak_azimuth_deg, pass.set_azimuth_deg].map(compass_point).join(" > ");
    let Pass { max_elevation_deg, doppler_at_rise_hz, .. } = pass;
    format!("{rise:29} {peak:9} {set:9} {max_elevation_deg:8.1}°  {track:12} {doppler_at_rise_hz:+12} Hz")
}

/// The nearest of eight points. Each covers 45 degrees, so half of that is added before dividing.
fn compass_point(azimuth_deg: u16) -> &'static str {
    ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][usize::from(azimuth_deg + 22) / 45 % 8]
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    text.parse().map_err(|_| "give a date, a time and a zone, as in 2026-12-20T18:00:00Z or 2026-12-20T19:00:00+01:00")
}
