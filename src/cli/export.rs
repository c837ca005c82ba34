//! `sstvd export`: an event's slides, or the picture and the facts for the ARISS award.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};

use super::output::{EXIT_NO_PICTURE, print_line};
use crate::archive::{Archive, index};
use crate::best_of::Event;
use crate::config::Config;
use crate::orbit::Spacecraft;
use crate::outputs::export::{self, Award};
use crate::spacecraft::ISS_NAME;
use crate::util::files;

const AWARD_FORM: &str = "https://ariss-usa.org/ARISS_SSTV/submit.php";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder to write in; it is created if need be
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Write only the best single reception from the ISS, and print what the ARISS form asks for
    #[arg(long, conflicts_with = "satellite")]
    award: bool,
    /// Which event, as the live page numbers them: 1 is the newest
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    event: u16,
    /// Whose event [default: the ISS's]
    #[arg(long, value_name = "NAME")]
    satellite: Option<String>,
    /// The config file [default: ./config.toml, or else /etc/sstvd/config.toml]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The archive [default: the config's output.directory]
    #[arg(long, value_name = "DIR")]
    archive: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let mut settings = Config::load(args.config.as_deref())?.settings;
    let directory = files::absolute(args.archive.as_ref().unwrap_or(&settings.output.directory));
    ensure!(directory.is_dir(), "there is no archive at {}; name one with --archive or --config", directory.display());
    settings.output.directory.clone_from(&directory);
    let archive = settings.archive().with_main_satellite(args.award.then_some(ISS_NAME)).read_only();
    index::refresh(&archive)?;
    let followed = settings.orbit.iter().flat_map(|orbit| orbit.senders().cloned());
    let mut known = followed.chain(Spacecraft::built_in());
    let satellite =
        args.satellite.as_ref().map(|typed| known.find(|it| it.has_name(typed)).map_or(typed.clone(), |it| it.name));
    let satellite = satellite.map(|name| if name.eq_ignore_ascii_case(ISS_NAME) { ISS_NAME.to_owned() } else { name });

    let event =
        Event::read(&archive, satellite.as_deref(), usize::from(args.event) - 1)?.filter(|it| !it.slides.is_empty());
    let Some(event) = event else {
        let whose = archive.series_of(satellite.as_deref());
        tracing::warn!("{} has no slides of {whose} in event {}", directory.display(), args.event);
        return Ok(ExitCode::from(EXIT_NO_PICTURE));
    };
    if args.award { write_award(&archive, &event, &args.out) } else { write_slides(&archive, &event, &args.out) }
}

fn write_slides(archive: &Archive, event: &Event, folder: &Path) -> anyhow::Result<ExitCode> {
    for file in export::files(event) {
        print_line(write(folder, &file.name, &file.read(archive, event)?)?.display())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn write_award(archive: &Archive, event: &Event, folder: &Path) -> anyhow::Result<ExitCode> {
    let Some(award) = Award::of(archive, event, None) else {
        tracing::warn!("every picture of this event came from another station, and the award needs one of your own");
        return Ok(ExitCode::from(EXIT_NO_PICTURE));
    };
    let (name, bytes) = award.file(archive)?;
    let or_unset =
        |value: Option<String>, key: &str| value.unwrap_or(format!("(not known; set {key} under [station])"));
    for (label, value) in [
        ("Picture", write(folder, &name, &bytes)?.display().to_string()),
        ("Date (UTC)", award.reception.start.strftime("%F").to_string()),
        ("Time (UTC)", award.reception.start.strftime("%T").to_string()),
        ("Call sign", or_unset(award.callsign, "callsign")),
        ("Locator", or_unset(award.locator, "locator")),
        ("Upload at", format!("{AWARD_FORM}, usually within 72 hours of the event's end")),
    ] {
        print_line(format_args!("{label:11} {value}"))?;
    }
    award.reception.doubts.iter().try_for_each(|doubt| print_line(format_args!("{:11} {doubt}", "Note")))?;
    Ok(ExitCode::SUCCESS)
}

fn write(folder: &Path, name: &str, bytes: &[u8]) -> anyhow::Result<PathBuf> {
    let path = folder.join(name);
    let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, bytes));
    written.with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path)
}
