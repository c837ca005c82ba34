//! `sstvd archive`: removing and correcting pictures, and correcting best-of.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;

use super::output::print_line;
use super::values::{self, OriginArgs};
use crate::archive::{Archive, BEST_DIRECTORY, PictureId, ReceptionId, index, sync_latest};
use crate::best_of::Combiner;
use crate::best_of::corrections::{self, Facts, OnlyCopy, SlideName};
use crate::config::Config;
use crate::util::files;

#[derive(clap::Args)]
#[command(after_help = "\
A picture is given by its name, such as 20261220T013705Z_pd120, or by the path of any of its files.
A path in best/ means that composite.")]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
    /// The config file [default: ./config.toml, or else /etc/sstvd/config.toml]
    #[arg(short, long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    /// The archive [default: the config's output.directory]
    #[arg(short, long, value_name = "DIR", global = true)]
    out: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Delete pictures with all their files and take them out of best-of, or delete composites
    Remove {
        /// The pictures or composites to delete
        #[arg(value_name = "PICTURE", required = true)]
        pictures: Vec<PathBuf>,
    },
    /// Correct when a picture was received, who sent it, or whose reception it is
    #[command(group = clap::ArgGroup::new("facts").args(["start", "satellite", "received_by"]).required(true).multiple(true))]
    Set {
        /// The pictures to correct
        #[arg(value_name = "PICTURE", required = true)]
        pictures: Vec<PathBuf>,
        /// When the picture began, such as 2026-12-20T01:37:05Z
        #[arg(long, value_name = "RFC3339", value_parser = values::time)]
        start: Option<Timestamp>,
        #[command(flatten)]
        origin: OriginArgs,
    },
    /// Make one slide of several that best-of has kept apart
    Join {
        /// A picture or the composite of each slide
        #[arg(value_name = "PICTURE", required = true, num_args = 2..)]
        pictures: Vec<PathBuf>,
    },
    /// Take pictures out of the composite that they are in, or take a whole one apart
    Split {
        /// The pictures to take out, or a composite
        #[arg(value_name = "PICTURE", required = true)]
        pictures: Vec<PathBuf>,
    },
    /// Compare and combine every picture afresh; choices made by join and split stay
    Rebuild,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let Config { mut settings, .. } = Config::load(args.config.as_deref())?;
    let directory = files::absolute(args.out.as_ref().unwrap_or(&settings.output.directory));
    ensure!(directory.is_dir(), "there is no archive at {}; name one with --out or --config", directory.display());
    settings.output.directory.clone_from(&directory);
    let combiner = Combiner { archive: settings.archive(), treatment: (&settings.decoder).into() };
    let (archive, names) = (&combiner.archive, |paths| slide_names(&combiner.archive, &directory, paths));
    match &args.command {
        Command::Remove { pictures } => {
            let names = names(pictures)?;
            let kept = corrections::remove(&combiner, &names)?;
            for name in &names {
                print_line(format!("removed {}", path_of(archive, name).display()))?;
            }
            warn_of_kept(&kept);
        }
        Command::Set { pictures, start, origin } => {
            ensure!(start.is_none() || pictures.len() == 1, "--start is one picture's time, so name only one");
            let picture = |name| match name {
                SlideName::Picture(id) => Ok(id),
                SlideName::Composite(id) => bail!("best/{id} is a composite, which follows its pictures; name those"),
            };
            let ids: Vec<PictureId> = names(pictures)?.into_iter().map(picture).collect::<Result<_, _>>()?;
            let received_by = origin.received_by.clone().map(|receiver| receiver.0);
            for id in corrections::set(
                &combiner,
                &ids,
                &Facts { start: *start, sender: origin.satellite.clone(), received_by },
            )? {
                print_line(format!("corrected {}", archive.path(&id).display()))?;
            }
        }
        Command::Join { pictures } => print_composite(archive, &corrections::join(&combiner, &names(pictures)?)?)?,
        Command::Split { pictures } => {
            let receptions = corrections::split(&combiner, &names(pictures)?)?;
            print_line(format!("took apart {} receptions", receptions.len()))?;
            print_composites_of(archive, &receptions)?;
        }
        Command::Rebuild => {
            let (receptions, kept) = corrections::rebuild(&combiner)?;
            warn_of_kept(&kept);
            print_composites_of(archive, &receptions)?;
            print_line(format!("rebuilt best-of from {} receptions", receptions.len()))?;
        }
    }
    sync_latest(archive)?;
    Ok(ExitCode::SUCCESS)
}

fn warn_of_kept(kept: &[OnlyCopy]) {
    for reason in kept {
        tracing::warn!("{reason}, so it stays as it is; `sstvd archive remove best/{}` deletes it", reason.composite);
    }
}

fn print_composites_of(archive: &Archive, receptions: &[ReceptionId]) -> anyhow::Result<()> {
    let mut composites = index::composites(archive)?;
    composites.retain(|it| it.is_whole && it.sources.iter().any(|id| receptions.contains(id)));
    composites.sort_by(|a, b| a.id.cmp(&b.id));
    composites.iter().try_for_each(|composite| print_composite(archive, &composite.id))
}

fn print_composite(archive: &Archive, id: &PictureId) -> anyhow::Result<()> {
    let receptions = archive.composite_sidecar(id)?.sources.len();
    print_line(format!("combined {receptions} receptions in {}", archive.composite_path(id).display()))
}

fn path_of(archive: &Archive, name: &SlideName) -> PathBuf {
    match name {
        SlideName::Picture(id) => archive.path(id),
        SlideName::Composite(id) => archive.composite_path(id),
    }
}

/// All are checked before anything is changed.
fn slide_names(archive: &Archive, root: &Path, paths: &[PathBuf]) -> anyhow::Result<Vec<SlideName>> {
    let mut names = Vec::new();
    for path in paths {
        let name = slide_name(archive, root, path).with_context(|| format!("cannot use {}", path.display()))?;
        ensure!(!names.contains(&name), "{} is given twice", path.display());
        names.push(name);
    }
    Ok(names)
}

/// A bare name means our picture of that name. A path must lead to that very picture's folder, or to `best/`.
fn slide_name(archive: &Archive, root: &Path, path: &Path) -> anyhow::Result<SlideName> {
    let file_name = path.file_name().unwrap_or_default().to_string_lossy();
    let id: PictureId = file_name.split('.').next().unwrap_or_default().parse()?;
    let (folder, day) = (files::parent(path), id.day().to_string());
    // The folder is read from the working directory, and only where there is none there, from the archive's root.
    let is_folder = |own: &str| match folder.canonicalize() {
        Ok(real) => archive.file(own).canonicalize().is_ok_and(|own| own == real),
        Err(_) => folder == Path::new(own),
    };
    let is_bare = path.components().count() == 1 && !path.exists();
    let (name, is_there) = if is_folder(BEST_DIRECTORY) {
        (SlideName::Composite(id.clone()), archive.has_files_of_composite(&id))
    } else {
        ensure!(is_bare || is_folder(&day), "it is not in the archive {}; name its archive with --out", root.display());
        (SlideName::Picture(id.clone()), archive.has_files_of(&id))
    };
    let names_a_file = !file_name.contains('.') || path_of(archive, &name).with_file_name(&*file_name).exists();
    ensure!(is_there && names_a_file, "there is no such picture in {}", root.display());
    Ok(name)
}
