//! `sstvd archive`: removing pictures, and correcting best-of.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail, ensure};
use sstvd_core::receiver::Treatment;

use super::output::print_line;
use crate::archive::{Archive, Inventory, PictureId, ReceptionId, SlideName};
use crate::config::Config;
use crate::util::files;

#[derive(clap::Args)]
#[command(after_help = "\
A picture is given by its name, such as 20261220T013705Z_pd120, or by the path of any of its files.
A path in best/ means that combined picture.")]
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
    /// Delete pictures with all their files, and take them out of best-of
    Remove {
        /// The pictures to delete
        #[arg(value_name = "PICTURE", required = true)]
        pictures: Vec<PathBuf>,
    },
    /// Make one slide of several that best-of has kept apart
    Join {
        /// A picture or the combined picture of each slide
        #[arg(value_name = "PICTURE", required = true, num_args = 2..)]
        pictures: Vec<PathBuf>,
    },
    /// Take pictures out of the combined picture that they are in, or take a whole one apart
    Split {
        /// The pictures to take out, or a combined picture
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
    let editor = Editor { archive: settings.archive(), directory, treatment: (&settings.decoder).into() };
    editor.reconcile()?;
    match &args.command {
        Command::Remove { pictures } => editor.remove(pictures)?,
        Command::Join { pictures } => editor.join(pictures)?,
        Command::Split { pictures } => editor.split(pictures)?,
        Command::Rebuild => editor.rebuild()?,
    }
    editor.reconcile()?;
    Ok(ExitCode::SUCCESS)
}

struct Editor {
    archive: Archive,
    directory: PathBuf,
    treatment: Treatment,
}

impl Editor {
    fn remove(&self, paths: &[PathBuf]) -> anyhow::Result<()> {
        let mut ids = Vec::new();
        for name in self.names(paths)? {
            match name {
                SlideName::Picture(id) => ids.push(id),
                SlideName::Combined(id) => bail!(
                    "best/{id}.png is made from other pictures, and would be made again; remove those, which its JSON \
                     lists, or use `sstvd archive split`"
                ),
            }
        }
        let mut freed = Vec::new();
        for id in &ids {
            freed.extend(self.archive.remove(id)?);
            print_line(format!("removed {}", self.archive.path(id).display()))?;
        }
        self.combine(&freed)
    }

    fn join(&self, paths: &[PathBuf]) -> anyhow::Result<()> {
        let sum = self.archive.join(&self.names(paths)?, self.treatment)?;
        self.print_sum(&sum)
    }

    fn split(&self, paths: &[PathBuf]) -> anyhow::Result<()> {
        let freed = self.archive.split(&self.names(paths)?)?;
        print_line(format!("took apart {} receptions", freed.len()))?;
        self.combine(&freed)
    }

    fn rebuild(&self) -> anyhow::Result<()> {
        let start = self.archive.start_afresh()?;
        for id in &start.kept {
            let path = self.archive.best_path(id);
            tracing::warn!("{} stays as it is, because not all of its sources still have a capture", path.display());
        }
        tracing::info!("comparing {} receptions", start.receptions.len());
        self.combine(&start.receptions)?;
        print_line(format!("rebuilt best-of from {} receptions", start.receptions.len()))
    }

    /// Combines receptions, and prints the sums that they are then in. A damaged one does not stop the rest.
    fn combine(&self, receptions: &[ReceptionId]) -> anyhow::Result<()> {
        for id in receptions {
            match self.archive.combine_reception(id, self.treatment) {
                Err(error) if error.is_malformed() => tracing::warn!("{id} is left out: {error}"),
                combined => _ = combined?,
            }
        }
        let mut sums = self.archive.best_list()?;
        sums.sort();
        sums.retain(|id| {
            self.archive.best_sidecar(id).is_ok_and(|sum| sum.sources.iter().any(|it| receptions.contains(&it.id)))
        });
        sums.iter().try_for_each(|id| self.print_sum(id))
    }

    fn print_sum(&self, id: &PictureId) -> anyhow::Result<()> {
        let receptions = self.archive.best_sidecar(id)?.sources.len();
        print_line(format!("combined {receptions} receptions in {}", self.archive.best_path(id).display()))
    }

    /// Pictures that were stored with best-of turned off are left as they are.
    fn reconcile(&self) -> anyhow::Result<()> {
        self.archive.recover()?;
        self.archive.reconcile(&Inventory::of(&self.archive)?)?;
        Ok(())
    }

    /// All are checked before anything is changed.
    fn names(&self, paths: &[PathBuf]) -> anyhow::Result<Vec<SlideName>> {
        let mut names = Vec::new();
        for path in paths {
            let name = self.name(path).with_context(|| format!("cannot use {}", path.display()))?;
            ensure!(!names.contains(&name), "{} is given twice", path.display());
            names.push(name);
        }
        Ok(names)
    }

    fn name(&self, path: &Path) -> anyhow::Result<SlideName> {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        let id: PictureId = file_name.split('.').next().unwrap_or_default().parse()?;
        // Another archive can have a picture of the same name.
        let folder = files::parent(path).canonicalize().ok().filter(|_| path.exists());
        let own_root = self.directory.canonicalize().ok();
        let is_elsewhere = folder.as_ref().is_some_and(|folder| folder.parent() != own_root.as_deref());
        ensure!(!is_elsewhere, "it is not in the archive {}; name its archive with --out", self.directory.display());
        if folder.as_deref().unwrap_or(files::parent(path)).ends_with("best") {
            return Ok(SlideName::Combined(id));
        }
        ensure!(self.archive.has_files_of(&id), "there is no such picture in {}", self.directory.display());
        Ok(SlideName::Picture(id))
    }
}
