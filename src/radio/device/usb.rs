//! What Linux knows of RTL-SDR dongles. Their driver gives the same error whatever keeps it from opening one.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};

const REALTEK: &str = "0bda";
const RTL2832: [&str; 2] = ["2832", "2838"];

pub(super) struct Dongle {
    product: String,
    node: PathBuf,
    held_as_television: bool,
}

pub(super) fn attached() -> Vec<Dongle> {
    attached_under(Path::new("/"))
}

fn attached_under(root: &Path) -> Vec<Dongle> {
    let dongle = |entry: fs::DirEntry| {
        let read = |name: &str| fs::read_to_string(entry.path().join(name)).ok().map(|text| text.trim().to_owned());
        (read("idVendor")? == REALTEK && RTL2832.contains(&read("idProduct")?.as_str())).then_some(())?;
        let driver = fs::read_link(entry.path().join(format!("{}:1.0/driver", entry.file_name().display())));
        Some(Dongle {
            product: read("product").unwrap_or_default(),
            node: root.join(format!("dev/bus/usb/{:0>3}/{:0>3}", read("busnum")?, read("devnum")?)),
            held_as_television: driver.is_ok_and(|driver| driver.ends_with("dvb_usb_rtl28xxu")),
        })
    };
    fs::read_dir(root.join("sys/bus/usb/devices")).into_iter().flatten().flatten().filter_map(dongle).collect()
}

impl Dongle {
    /// Why it may hear nothing although it opens.
    pub fn caveat(&self) -> Option<String> {
        let old_library = || fs::read_to_string("/proc/self/maps").is_ok_and(|maps| maps.contains("librtlsdr.so.0.6"));
        (self.product.contains("Blog V4") && old_library()).then(|| {
            "an RTL-SDR Blog V4 hears nothing with Debian 12's librtlsdr 0.6; unless this is its maker's build, install \
             that as the manual says, or move to Debian 13"
                .to_owned()
        })
    }
}

/// The likeliest reason that no dongle could be opened, with its remedy. `is_found` says whether the driver saw one.
pub(super) fn why_not_opened(dongles: &[Dongle], is_found: bool) -> String {
    let forbidden = dongles.iter().find(|dongle| access(&dongle.node, Access::READ_OK | Access::WRITE_OK).is_err());
    match forbidden {
        Some(Dongle { node, .. }) => format!(
            "this user may not open {}; add it to the group plugdev (sudo usermod -aG plugdev USER), log in again, and \
             replug the dongle",
            node.display()
        ),
        None if dongles.is_empty() && !is_found => "no dongle shows on USB; plug it in, or try another port or power supply".to_owned(),
        None if dongles.iter().any(|dongle| dongle.held_as_television) => {
            "the kernel's television driver holds the dongle; put the line `blacklist dvb_usb_rtl28xxu` in a .conf file in \
             /etc/modprobe.d, and reboot"
                .to_owned()
        }
        None if is_found => {
            "another program has not let go of the dongle; stop any program that uses it, such as rtl_433 or another sstvd".to_owned()
        }
        None => "a dongle is plugged in, so stop any program that uses it (sudo systemctl stop sstvd), check any serial in \
                 source.device, or replug it"
            .to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_obstacle_is_told_from_the_others() {
        let root = tempfile::tempdir().unwrap();
        let reason = || why_not_opened(&attached_under(root.path()), false);
        assert!(reason().contains("plug it in"));
        assert!(why_not_opened(&[], true).contains("another program has not let go"));

        let device = root.path().join("sys/bus/usb/devices/1-1.2");
        fs::create_dir_all(device.join("1-1.2:1.0")).unwrap();
        for (name, text) in [("idVendor", "0bda\n"), ("idProduct", "2838\n"), ("busnum", "1\n"), ("devnum", "14\n")] {
            fs::write(device.join(name), text).unwrap();
        }
        assert!(reason().contains("dev/bus/usb/001/014; add it to the group plugdev"));

        fs::create_dir_all(root.path().join("dev/bus/usb/001")).unwrap();
        fs::write(root.path().join("dev/bus/usb/001/014"), "").unwrap();
        assert!(reason().contains("stop any program that uses it"));

        std::os::unix::fs::symlink("../drivers/dvb_usb_rtl28xxu", device.join("1-1.2:1.0/driver")).unwrap();
        assert!(reason().contains("blacklist dvb_usb_rtl28xxu"));
    }
}
