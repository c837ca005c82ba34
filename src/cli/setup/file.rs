//! The config on the disk. It may hold a password, so only its owner and the service may read it.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{Access, access};

use crate::config;
use crate::util::sandbox::resolved;
use crate::util::{files, text};

const OWNER_ONLY: u32 = 0o600;
const OWNER_AND_GROUP: u32 = 0o640;
/// The package gives this to the service's user and group.
const SERVICE_HOME: &str = "/var/lib/sstvd";

pub(super) struct ConfigFile {
    /// With its links followed, so that they stay links.
    path: PathBuf,
}

impl ConfigFile {
    /// Returns its text, which for a new file is the example. It fails now if the file could not be written later.
    pub fn open(path: &Path) -> anyhow::Result<(Self, String)> {
        let file = Self { path: resolved(path) };
        let folder = file.path.ancestors().skip(1).find(|it| it.exists()).unwrap_or(Path::new("/"));
        access(folder, Access::WRITE_OK).map_err(io::Error::from).with_context(|| {
            format!("cannot write {}; for the service's config, run: sudo sstvd setup", path.display())
        })?;
        let text = match config::read(&file.path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => config::EXAMPLE.to_owned(),
            read => text::decode(&read.with_context(|| format!("cannot read {}", path.display()))?),
        };
        Ok((file, text))
    }

    /// A reader sees the old file or the new one, whole.
    pub fn write(&self, text: &str) -> io::Result<()> {
        files::create_directory(files::parent(&self.path))?;
        let draft = self.path.with_extension("draft");
        files::remove(&draft)?;
        let mut file = OpenOptions::new().write(true).create_new(true).mode(OWNER_ONLY).open(&draft)?;
        let written =
            self.give_away(&file).and_then(|()| file.write_all(text.as_bytes())).and_then(|()| file.sync_all());
        written.and_then(|()| fs::rename(&draft, &self.path)).inspect_err(|_| _ = files::remove(&draft))
    }

    /// It keeps its owner, and a new one gets its folder's. The service's own is given to the service's group.
    fn give_away(&self, file: &File) -> io::Result<()> {
        let old = self.path.metadata();
        let is_shared = old.as_ref().is_ok_and(|old| old.mode() & OWNER_AND_GROUP == OWNER_AND_GROUP);
        let model = old.or_else(|_| files::parent(&self.path).metadata())?;
        let service =
            fs::metadata(SERVICE_HOME).ok().filter(|_| self.path == resolved(Path::new(config::DEFAULT_PATHS[1])));
        // Only root can give a file away, and anyone else has made it their own.
        let is_given = fchown(file, Some(model.uid()), Some(service.as_ref().unwrap_or(&model).gid())).is_ok();
        let mode = if is_given && (is_shared || service.is_some()) { OWNER_AND_GROUP } else { OWNER_ONLY };
        file.set_permissions(Permissions::from_mode(mode))
    }
}
