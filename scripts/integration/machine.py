"""A Debian 12 machine under systemd-nspawn, with the package installed and a stand-in dongle plugged in."""

import shutil
import struct
import subprocess
import time
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
DROP_INS = "etc/systemd/system/sstvd.service.d"
DONGLE = "var/lib/sstvd/dongle"
# Fields of the panel in tests/it/support/libusb.c.
SPEED, AIR_SECONDS, CENTER_HZ, TRANSMITTER = 1, 6, 8, 16


def until(what, look, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return found


class Machine:
    def __init__(self, work, package):
        self.root = work / "machine"
        shutil.rmtree(self.root, ignore_errors=True)
        subprocess.run(["cp", "--archive", "--link", work / "debian", self.root], check=True)
        # Files are changed in place under these, so they must not be links to the originals.
        for name in "etc", "var":
            shutil.rmtree(self.root / name)
            subprocess.run(["cp", "--archive", work / "debian" / name, self.root], check=True)
        shutil.copy(package, self.root / "opt/sstvd.deb")
        stand_in = PROJECT / "tests/it/support/libusb.c"
        subprocess.run(["cc", "-O2", "-fcx-limited-range", "-shared", "-fPIC", stand_in, "-lm", "-o", self.root / "opt/libusb.so"], check=True)
        self.log = work / "nspawn.log"

    def __enter__(self):
        command = ["systemd-nspawn", "--quiet", "--boot", "--register=no", "--keep-unit", "--console=read-only", "-D", self.root]
        self.nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=self.log.open("w"), stderr=subprocess.STDOUT)
        children = ["pgrep", "--parent", str(self.nspawn.pid), "--exact", "systemd"]
        self.pid = until("systemd", lambda: subprocess.run(children, capture_output=True, text=True).stdout.strip())
        until("the boot", lambda: self.run("systemctl is-active multi-user.target || true") == "active")
        self.run("apt-get -qq -y install --no-install-recommends /opt/sstvd.deb")
        return self

    def __exit__(self, *_):
        self.nspawn.terminate()
        self.nspawn.wait()

    def run(self, script):
        environment = ["env", "-i", "PATH=/usr/sbin:/usr/bin", "LANG=C.UTF-8", "SYSTEMD_PAGER="]
        done = subprocess.run(["nsenter", "--all", "--target", self.pid, *environment, "sh", "-ec", script], capture_output=True, text=True)
        assert done.returncode == 0, f"{script}: {done.stdout}{done.stderr}"
        return done.stdout.strip()

    def show(self, name):
        return self.run(f"systemctl show sstvd --value --property {name}")

    def wait_for_status(self, *parts):
        until(f"a status with {parts}", lambda: all(part in self.show("StatusText") for part in parts))

    def start(self, config, drop_in=""):
        """Starts the service afresh, with a dongle."""
        self.run("systemctl stop sstvd")
        dongle = self.root / DONGLE
        dongle.mkdir(exist_ok=True)
        (dongle / "panel").write_bytes(bytes(4096))
        (dongle / "panel").chmod(0o666)
        self.set_panel(SPEED, 8)
        (self.root / DROP_INS).mkdir(exist_ok=True)
        environment = f"Environment=LD_PRELOAD=/opt/libusb.so STAND_IN_DIRECTORY=/{DONGLE}"
        (self.root / DROP_INS / "check.conf").write_text(f"[Service]\n{environment}\n{drop_in}")
        (self.root / "etc/sstvd/config.toml").write_text(config)
        self.run("systemctl daemon-reload; systemctl start sstvd || true")

    def doctor(self):
        return self.run("cd /var/lib/sstvd; sudo -u sstvd sstvd doctor || true")

    def transmit(self, number, options="--mode robot36 --card {number}"):
        """Puts a picture on the air. Its Doppler shift keeps it from counting as a station on the ground."""
        air = f"{DONGLE}/air0"
        self.run(f"sstvd simulate {options.format(number=number)} --doppler --cnr 25 --seed {number} --format cf32 --out /{air}")
        now = self.panel(AIR_SECONDS)
        self.set_panel(TRANSMITTER, 145.8e6, now + 2, now + 2 + (self.root / air).stat().st_size / 8 / 48e3)

    def receive(self, number, **options):
        """Returns once the picture has been counted."""
        count = lambda: int(self.show("StatusText").split("since the start: ")[1].split(".")[0])
        until("the radio", lambda: self.show("StatusText").startswith("Listening"))
        before = count()
        self.transmit(number, **options)
        until("the picture", lambda: count() > before)

    def panel(self, field: int) -> float:
        return struct.unpack_from("d", (self.root / DONGLE / "panel").read_bytes(), 8 * field)[0]

    def set_panel(self, field, *values):
        with (self.root / DONGLE / "panel").open("r+b") as panel:
            panel.seek(8 * field)
            panel.write(struct.pack(f"{len(values)}d", *values))
