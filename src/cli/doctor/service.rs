//! Whether systemd's sandbox lets the service reach the paths in its config. The doctor runs outside the sandbox, so it
//! works that out from the unit's settings.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::checklist::{Diagnosis, Grade};
use crate::mqtt::Password;
use crate::orbit::ElementSource;
use crate::station::Settings;
use crate::util::sandbox::{Refusal, resolved};

const PROPERTIES: &str =
    "ExecStart,WorkingDirectory,StateDirectory,ProtectSystem,ProtectHome,PrivateTmp,ReadWritePaths,BindPaths";

/// What `systemctl show` says of the unit.
struct Unit(String);

/// `None` unless there is a service, and this is its config.
pub(super) fn check(config: &Path, settings: &Settings) -> Option<Diagnosis> {
    Some(Unit::that_reads(config)?.judge(settings))
}

/// Whether there is a service, and this is its config.
pub(in crate::cli) fn reads(config: &Path) -> bool {
    Unit::that_reads(config).is_some()
}

impl Unit {
    fn that_reads(config: &Path) -> Option<Self> {
        let mut systemctl = Command::new("systemctl");
        let output = systemctl.args(["show", "sstvd.service", "--property", PROPERTIES]).stderr(Stdio::null()).output();
        let unit = Self(String::from_utf8(output.ok()?.stdout).ok()?);
        let is_its = unit.words("ExecStart").any(|word| resolved(Path::new(word)) == resolved(config));
        is_its.then_some(unit)
    }

    fn judge(&self, settings: &Settings) -> Diagnosis {
        let directory = &settings.output.directory;
        let hidden = files_read(settings).map(|path| (path, self.refusal(path).filter(|it| *it == Refusal::Hidden)));
        let mut refusals = [(directory, self.refusal(directory))].into_iter().chain(hidden);
        if let Some((path, refusal)) = refusals.find_map(|(path, refusal)| Some((path, refusal?))) {
            return (Grade::Bad, format!("{}: {}", path.display(), refusal.remedy()));
        }
        match self.words("ReadWritePaths").find(|path| !path.starts_with('-')) {
            Some(path) => (
                if Path::new(path).exists() { Grade::Doubtful } else { Grade::Bad },
                format!(
                    "the service cannot start while {path} is missing; with `sudo systemctl edit sstvd`, write ReadWritePaths=-{path}"
                ),
            ),
            None => (Grade::Good, "its sandbox lets the service reach every path in the config".to_owned()),
        }
    }

    fn refusal(&self, path: &Path) -> Option<Refusal> {
        let path = resolved(&Path::new(self.words("WorkingDirectory").next().unwrap_or("/")).join(path));
        let is_in = |places: &[&str]| places.iter().any(|place| path.starts_with(place));
        let is_set = |property, value| self.words(property).any(|word| word == value);
        let listed = |property| self.words(property).map(|word| word.trim_start_matches(['-', '+']));
        let is_bound =
            listed("BindPaths").any(|pair| pair.split(':').nth(1).is_some_and(|place| path.starts_with(place)));
        let is_home = is_in(&["/home", "/root", "/run/user"]);
        let is_private = is_set("PrivateTmp", "yes") && is_in(&["/tmp", "/var/tmp"]);
        if (is_home && is_set("ProtectHome", "yes")) || (is_private && !is_bound) {
            return Some(Refusal::Hidden);
        }
        let state = listed("StateDirectory").map(|name| Path::new("/var/lib").join(name));
        let mut writable = listed("ReadWritePaths").map(PathBuf::from).chain(state);
        let is_writable = is_bound || writable.any(|place| path.starts_with(resolved(&place)));
        (is_set("ProtectSystem", "strict") && !is_writable).then_some(Refusal::ReadOnly)
    }

    fn words(&self, property: &'static str) -> impl Iterator<Item = &str> {
        self.0
            .lines()
            .filter_map(move |line| line.strip_prefix(property)?.strip_prefix('='))
            .flat_map(str::split_whitespace)
    }
}

fn files_read(settings: &Settings) -> impl Iterator<Item = &PathBuf> {
    let mqtt = settings.mqtt.as_ref();
    let password =
        mqtt.and_then(|mqtt| if let Password::File(path) = &mqtt.login.as_ref()?.password { Some(path) } else { None });
    let tls = mqtt.and_then(|mqtt| mqtt.tls.as_ref()).into_iter();
    let tls = tls.flat_map(|tls| tls.ca_file.iter().chain(tls.identity.iter().flat_map(|(cert, key)| [cert, key])));
    let elements = settings
        .orbit
        .as_ref()
        .and_then(|it| if let ElementSource::File(path) = &it.elements { Some(path) } else { None });
    password.into_iter().chain(tls).chain(elements)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_judged_by_what_the_unit_allows() {
        let unit = Unit(
            "WorkingDirectory=/var/lib/sstvd\nStateDirectory=sstvd\nProtectSystem=strict\nProtectHome=yes\nPrivateTmp=yes\n\
             ReadWritePaths=-/mnt/usb/pictures\n"
                .to_owned(),
        );
        let refusals = ["pictures", "/mnt/usb/pictures/iss", "/mnt/usb", "/home/pi/pictures", "/tmp/pictures"];
        let expected = [None, None, Some(Refusal::ReadOnly), Some(Refusal::Hidden), Some(Refusal::Hidden)];
        assert_eq!(refusals.map(|path| unit.refusal(Path::new(path))), expected);
    }
}
