//! The systemd service, where there is one.

use std::path::Path;
use std::process::{Command, Stdio};

use super::checklist::{Diagnosis, Grade};
use crate::util::files::resolved;

/// `None` unless this is the service's config, and a missing disk would keep the service from starting.
pub(super) fn check(config: &Path) -> Option<Diagnosis> {
    let writable = reads(config).then(|| property("ReadWritePaths"))?;
    let path = writable.split_whitespace().find(|path| !path.starts_with('-'))?;
    let remedy = format!("with `sudo systemctl edit sstvd`, write ReadWritePaths=-{path}");
    let grade = if Path::new(path).exists() { Grade::Doubtful } else { Grade::Bad };
    Some((grade, format!("the service cannot start while {path} is missing; {remedy}")))
}

/// Whether there is a service, and this is its config.
pub(in crate::cli) fn reads(config: &Path) -> bool {
    property("ExecStart").split_whitespace().any(|word| resolved(Path::new(word)) == resolved(config))
}

/// It is empty where there is no systemd.
fn property(name: &str) -> String {
    let arguments = ["show", "sstvd.service", "--value", "--property", name];
    let output = Command::new("systemctl").args(arguments).stderr(Stdio::null()).output();
    output.map(|output| String::from_utf8_lossy(&output.stdout).into_owned()).unwrap_or_default()
}
