//! The config on the disk. It keeps its owner and its mode, but a password is for its owner and its group alone.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{Access, access};

use crate::config;
use crate::util::files::{self, resolved};
use crate::util::text;

const OWNER_ONLY: u32 = 0o600;
const OWNER_AND_GROUP: u32 = 0o640;
const PERMISSION_BITS: u32 = 0o777;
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

    /// A reader sees the old file or the new one, whole. Returns whether that took away somebody's right to read it.
    pub fn write(&self, text: &str, has_new_password: bool) -> io::Result<bool> {
        let old = self.path.metadata().ok();
        files::write_atomically_as(&self.path, text.as_bytes(), OWNER_ONLY, |file| match &old {
            Some(old) if !has_new_password => {
                give(file, old.uid(), old.gid());
                file.set_permissions(Permissions::from_mode(old.mode() & PERMISSION_BITS))
            }
            old => self.keep_private(file, old.as_ref()),
        })?;
        let new = self.path.metadata()?;
        Ok(old.is_some_and(|old| old.mode() & !new.mode() & PERMISSION_BITS != 0))
    }

    /// The service's own config is given to the service's group. Any other keeps its group, if that could read it.
    fn keep_private(&self, file: &File, old: Option<&fs::Metadata>) -> io::Result<()> {
        let is_the_services = self.path == resolved(Path::new(config::DEFAULT_PATHS[1]));
        let service = fs::metadata(SERVICE_HOME).ok().filter(|_| is_the_services);
        let group = service.as_ref().or(old.filter(|old| old.mode() & OWNER_AND_GROUP == OWNER_AND_GROUP));
        let new = file.metadata()?;
        let owner = old.unwrap_or(&new);
        let is_shared = give(file, owner.uid(), group.unwrap_or(owner).gid()) && group.is_some();
        file.set_permissions(Permissions::from_mode(if is_shared { OWNER_AND_GROUP } else { OWNER_ONLY }))
    }
}

/// Returns whether the file has that group now. Only root can give it another owner, but a member can give it the group.
fn give(file: &File, user: u32, group: u32) -> bool {
    let _ = fchown(file, Some(user), None);
    fchown(file, None, Some(group)).is_ok()
}
