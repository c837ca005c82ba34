//! Telling when it is systemd's sandbox that refuses a path, and not the disk or its permissions.

use std::path::{Path, PathBuf};

/// Why the sandbox refuses a path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Refusal {
    /// It shows the place read-only.
    ReadOnly,
    /// It hides the place altogether.
    Hidden,
}

impl Refusal {
    /// What the mounts of this process say of `path`.
    pub fn of(path: &Path) -> Option<Self> {
        // systemd sets this variable for each unit that it starts.
        std::env::var_os("INVOCATION_ID")?;
        Self::in_mounts(&std::fs::read_to_string("/proc/self/mountinfo").ok()?, &resolved(path))
    }

    /// The cause and its remedy, to follow a message that names the path.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::ReadOnly => {
                "the service's sandbox does not let it write there; see that the disk is mounted, and with `sudo systemctl \
                 edit sstvd` add ReadWritePaths=-DIRECTORY under [Service]"
            }
            Self::Hidden => "the service's sandbox hides /home, /root and /tmp from it; choose a place outside them",
        }
    }

    /// Judges `path` by the mount that covers it: the deepest, and of those the last. The format is that of
    /// proc_pid_mountinfo(5).
    fn in_mounts(mountinfo: &str, path: &Path) -> Option<Self> {
        let mounts = mountinfo.lines().filter_map(|line| {
            let fields: Vec<&str> = line.split(' ').collect();
            let [_, _, _, source, place, options, .., disk_options] = fields[..] else { return None };
            path.starts_with(place.replace("\\040", " ")).then_some((place.len(), source, options, disk_options))
        });
        let (_, source, options, disk_options) = mounts.max_by_key(|mount| mount.0)?;
        if source.contains("/inaccessible/") {
            return Some(Self::Hidden);
        }
        (options.starts_with("ro") && disk_options.starts_with("rw")).then_some(Self::ReadOnly)
    }
}

/// An absolute path with the links followed in as much of it as exists.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let path = crate::util::files::absolute(path);
    let real = |head: &Path| Some(head.canonicalize().ok()?.join(path.strip_prefix(head).ok()?));
    path.ancestors().find_map(real).unwrap_or(path.clone()).components().collect()
}

/// The remedy for a file that could not be read: the sandbox's if it hides the file, and otherwise the usual one.
pub(crate) fn remedy_for_reading<'a>(path: &Path, usual: &'a str) -> &'a str {
    Refusal::of(path).filter(|&refusal| refusal == Refusal::Hidden).map_or(usual, |refusal| refusal.remedy())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sandbox_is_told_from_a_disk_that_is_read_only() {
        let mounts = "\
            1 0 8:1 / / ro,relatime shared:1 master:1 - ext4 /dev/sda1 rw\n\
            2 1 8:1 /var/lib/sstvd /var/lib/sstvd rw,relatime - ext4 /dev/sda1 rw\n\
            3 1 0:5 /systemd/inaccessible/dir /home ro,nosuid - tmpfs tmpfs rw,mode=755\n\
            3 1 0:6 /inaccessible/dir /root ro,nosuid - tmpfs tmpfs rw,mode=755\n\
            4 1 8:9 / /mnt/worn\\040card ro,relatime - ext4 /dev/sdb1 ro,errors=remount-ro\n";
        let refusals = ["/srv/pictures", "/var/lib/sstvd/pictures", "/home/pi/x", "/mnt/worn card/x", "/homely"]
            .map(|path| Refusal::in_mounts(mounts, Path::new(path)));
        assert_eq!(refusals, [Some(Refusal::ReadOnly), None, Some(Refusal::Hidden), None, Some(Refusal::ReadOnly)]);
        assert_eq!(Refusal::in_mounts(mounts, Path::new("/root")), Some(Refusal::Hidden), "as in a container");
    }
}
