"""What only a real systemd and a real Home Assistant can show. `run` prepares for this, and starts it."""

import fcntl
import json
import re
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import yaml

from home_assistant import HomeAssistant
from machine import CENTER_HZ, DONGLE, DROP_INS, PROJECT, SPEED, Machine, until

OUTPUT = "[output]\ndirectory = '/var/lib/sstvd/pictures'\n"
BROKER = "[mqtt]\nhost = '127.0.0.1'\n"
POSITION = "[station]\nlatitude = 48.2\nlongitude = 16.4\n[orbit]\nelements_file = '/opt/iss.json'\n"
POLE = "[station]\nlatitude = 90\nlongitude = 0\n[orbit]\n"


def the_package_starts_with_no_radio_and_warns_at_the_priority_of_a_warning(machine):
    machine.wait_for_status("No radio")
    assert machine.show("ActiveState") == "active"
    time.sleep(8)
    warnings = machine.run("journalctl --unit sstvd --priority warning --output cat")
    assert warnings.count("cannot open the radio") == 1 and "pictures go to" not in warnings, warnings


def setup_beside_the_running_service_writes_its_config_and_restarts_it(machine: Machine) -> None:
    machine.start((machine.root / "etc/sstvd/config.toml").read_text().replace("#elements_file", "elements_file"))
    machine.wait_for_status("Listening")
    before = machine.show("MainPID")
    answers = "n0call JN88ee dongle both no 127.0.0.1 none network yes"
    said = machine.run(f"cd /root; printf '%s\\n' {answers} | sstvd setup")
    assert all(part in said for part in ["the station is running", "takes the login", ".local:8580/"]), said
    assert machine.show("MainPID") != before and machine.run("stat -c '%U %G %a' /etc/sstvd/config.toml") == "root sstvd 640"
    machine.receive(1)
    assert "N0CALL" in machine.run("curl --silent 127.0.0.1:8580/latest.png | grep -ao N0CALL")
    assert "sudo sstvd setup" in machine.run("cd /; sudo -u nobody sstvd setup 2>&1 || true")
    machine.run("systemctl stop sstvd; rm -r /var/lib/sstvd/pictures/2*")


def the_status_says_why_a_start_failed(machine):
    machine.start("[source]\nfrequency_hz = 145.8\n")
    assert "line 2: source.frequency_hz is in Hz" in machine.run("systemctl status sstvd --lines 0 || true")


def a_hang_up_costs_no_picture(machine):
    machine.start(OUTPUT)
    machine.wait_for_status("Listening")
    pid = machine.show("MainPID")
    machine.transmit(1)
    machine.wait_for_status("Receiving")
    machine.run("systemctl kill --signal HUP sstvd")
    machine.wait_for_status("since the start: 1")
    assert machine.show("MainPID") == pid and '"complete":true' in machine.run("cat /var/lib/sstvd/pictures/2*/*.json")


def a_busy_port_and_an_unreadable_password_stop_nothing(machine):
    machine.run("echo secret >/etc/sstvd/password; chmod 600 /etc/sstvd/password")
    with socket.create_server(("127.0.0.1", 8580)):
        machine.start(f"{OUTPUT}{BROKER}username = 'iss'\npassword_file = '/etc/sstvd/password'\n[web]\n")
        machine.wait_for_status("Listening", "broker: cannot use mqtt.password_file", "web: cannot serve")
        machine.receive(2)
    machine.run("chmod 644 /etc/sstvd/password")
    until("both to recover", lambda: ":" not in machine.show("StatusText").split("start:")[1])


def the_sandbox_is_named_by_the_service_and_by_the_doctor(machine):
    machine.run("install -d -o sstvd /srv/pictures /home/pi/pictures")
    for directory, mend in ("/srv/pictures", "add ReadWritePaths="), ("/home/pi/pictures", "sandbox hides /home"):
        machine.start(f"[output]\ndirectory = '{directory}'\n")
        machine.wait_for_status("Listening", mend)
        assert re.search(f"FAIL  directory .*{mend}", machine.doctor())


def a_missing_disk_stops_nothing_and_gets_the_pictures_once_it_is_mounted(machine):
    (documented,) = re.findall(r"```ini\n(.*?)```", (PROJECT / "docs/guides/archive.md").read_text(), re.DOTALL)
    machine.run("mkdir -p /mnt/usb")
    machine.start("[output]\ndirectory = '/mnt/usb/pictures'\n", documented)
    machine.wait_for_status("Listening", "see that the disk is mounted")
    machine.receive(3)
    machine.run("mount -t tmpfs disk /mnt/usb; install -d -o sstvd /mnt/usb/pictures")
    until("the picture on the disk", lambda: machine.run("ls /mnt/usb/pictures/latest.png || true"))
    until("the doctor to find the disk", lambda: "ok    directory" in machine.doctor())


def sudo_decode_leaves_the_archive_to_the_service(machine):
    machine.run("systemctl stop sstvd; rm -r /var/lib/sstvd/pictures")
    machine.run("cd /tmp; sstvd simulate --mode bw8 --out a.wav; sstvd decode a.wav --out /var/lib/sstvd/pictures")
    machine.start(OUTPUT)
    machine.receive(4)
    assert len(machine.run("ls /var/lib/sstvd/pictures/2*/*.json").split()) == 2


def the_manuals_hook_posts_from_inside_the_sandbox(machine: Machine) -> None:
    posts: list[bytes] = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            posts.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(204)
            self.end_headers()

    (script,) = re.findall(r"```sh\n(#!.*?)```", (PROJECT / "docs/guides/event.md").read_text(), re.DOTALL)
    (machine.root / "etc/sstvd/post-slide").write_text(script)
    machine.run("chmod 755 /etc/sstvd/post-slide")
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.timeout = 60
        machine.start(f"{OUTPUT}on_picture = ['/etc/sstvd/post-slide', 'http://127.0.0.1:{server.server_port}/']\n")
        machine.receive(9)
        server.handle_request()
    assert (machine.root / "var/lib/sstvd/pictures/latest.png").read_bytes() in posts[0]


def home_assistant_shows_the_station_and_notifies_once_of_each_slide(machine):
    machine.run("systemctl stop sstvd mosquitto; rm -rf /var/lib/sstvd/pictures /var/lib/mosquitto/*.db; systemctl start mosquitto")
    orbit = dict(MEAN_MOTION=15.5, INCLINATION=51.64, ECCENTRICITY=0.0007, NORAD_CAT_ID=25544, CLASSIFICATION_TYPE="U")
    zeros = """RA_OF_ASC_NODE ARG_OF_PERICENTER MEAN_ANOMALY BSTAR MEAN_MOTION_DOT MEAN_MOTION_DDOT EPHEMERIS_TYPE
        ELEMENT_SET_NO REV_AT_EPOCH"""
    elements = orbit | dict.fromkeys(zeros.split(), 0) | {"EPOCH": time.strftime("%FT%T", time.gmtime())}
    (machine.root / "opt/iss.json").write_text(json.dumps([elements]))
    with HomeAssistant(WORK) as home:
        machine.start(f"{OUTPUT}{BROKER}{POSITION}[web]\nlisten = '0.0.0.0:8580'\n")
        until("the entities", lambda: home.entities().get("sensor.sstvd_iss_state", {}).get("state") == "listening")
        assert all(entity["attributes"].get("icon") for entity in home.entities().values())
        with home.dashboard() as page:
            assert page.locator("hui-picture-entity-card:visible").count() == 0, "there is no picture to show yet"
        notify_once(machine, home)
        until("six slides", lambda: home.entities()["sensor.sstvd_iss_slides"]["state"] == "6")
        assert home.entities()["sensor.sstvd_iss_frequency"]["state"] == "145.8"
        links = [device["configuration_url"] or "" for device in home.ask(type="config/device_registry/list")]
        assert any(link.endswith(".local:8580/") for link in links), links
        photograph(machine, home)
        show_a_pass(machine, home)

        machine.start(OUTPUT + BROKER)
        registry = lambda: [entry["entity_id"] for entry in home.ask(type="config/entity_registry/list")]
        until("the passes to go", lambda: not re.search("pass|satellite_heard|crystal|best_carrier", " ".join(registry())))
        assert "sensor.sstvd_iss_state" in registry()
    complaints = [line for line in home.log.read_text().splitlines() if re.search("sstvd|mqtt.(models|sensor|discovery)|template", line)]
    assert not complaints, complaints


def notify_once(machine, home):
    def expect(count):
        until(f"{count} notifications", lambda: home.notifications() >= count)

    machine.receive(1)
    machine.receive(1)
    expect(1)
    # Home Assistant and the station each retry on a clock of their own, so the outages differ in length.
    for outage in range(3):
        machine.run("systemctl stop mosquitto")
        machine.receive(2 + outage)
        time.sleep(3.3 * outage)
        machine.run("systemctl start mosquitto")
        expect(2 + outage)
    home.stop()
    machine.receive(5)
    machine.receive(6)
    machine.receive(2)
    # The broker forgets all that it has retained, too.
    machine.run("systemctl stop mosquitto; rm /var/lib/mosquitto/*.db; systemctl start mosquitto")
    home.start()
    expect(6)
    machine.run("systemctl restart mosquitto sstvd")
    home.stop()
    home.start()
    time.sleep(5)
    assert home.notifications() == 6


def photograph(machine, home):
    """Makes the picture in the manual."""
    shutil.copy(PROJECT / "tests/pictures/astronaut.png", machine.root / "opt")
    machine.receive(7, options="/opt/astronaut.png --mode robot36")
    with home.dashboard() as page:
        machine.transmit(8)
        machine.wait_for_status("Receiving robot36")
        machine.set_panel(SPEED, 1.01)
        page.wait_for_timeout(6000)
        pictures = page.locator("hui-picture-entity-card img:visible").all()
        assert [picture.evaluate("it => it.naturalWidth") for picture in pictures] == [320, 320]
        assert page.locator("hui-picture-entity-card .footer").count() == 0, "a name bar would hide the caption"
        page.locator("hui-vertical-stack-card").screenshot(path=WORK / "home-assistant.jpg")


def show_a_pass(machine, home):
    """No pass can be waited for, so its report is put into the station's last status."""
    machine.run("systemctl kill --signal STOP sstvd")
    status = json.loads(machine.run("mosquitto_sub -t sstvd/iss/status -C 1"))
    for heard, cnr_db, ppm, shown in (True, 12.5, -31.0, ["on", "12.5", "-31.0"]), (False, None, None, ["off", "unknown", "unknown"]):
        report = dict(outcome="carrier", pictures=0, satellite_heard=heard, best_cnr_db=cnr_db, crystal_error_ppm=ppm)
        payload = json.dumps(status | {"last_pass": status["next_pass"] | report})
        home.call("/api/services/mqtt/publish", {"topic": "sstvd/iss/status", "payload": payload})
        names = "binary_sensor.sstvd_iss_satellite_heard", "sensor.sstvd_iss_pass_carrier_to_noise", "sensor.sstvd_iss_crystal_error"
        until(shown, lambda: [home.entities()[name]["state"] for name in names] == shown, 10)
    machine.run("systemctl kill --signal CONT sstvd")


def polar_orbit(peak_in_seconds: float) -> str:
    """Elements for a pass over the pole, which rises some 320 s before its peak."""
    orbit = dict(MEAN_MOTION=15.5, INCLINATION=89, ECCENTRICITY=0.0001, MEAN_ANOMALY=90, NORAD_CAT_ID=25544, CLASSIFICATION_TYPE="U")
    zeros = "RA_OF_ASC_NODE ARG_OF_PERICENTER BSTAR MEAN_MOTION_DOT MEAN_MOTION_DDOT EPHEMERIS_TYPE ELEMENT_SET_NO REV_AT_EPOCH"
    epoch = time.strftime("%FT%T", time.gmtime(time.time() + peak_in_seconds))
    return json.dumps([orbit | dict.fromkeys(zeros.split(), 0) | {"EPOCH": epoch}])


def the_manuals_recipe_shares_the_dongle_with_rtl_433(machine: Machine) -> None:
    recipe = (PROJECT / "docs/guides/equipment.md").read_text().split("### With rtl_433")[1]
    commands, keys = re.findall(r"```\w+\n(.*?)```", recipe, re.DOTALL)[:2]
    elements, drop_ins = machine.root / "opt/iss.json", machine.root / "etc/systemd/system/rtl_433.service.d"
    elements.write_text(polar_orbit(2400))
    config = f"{OUTPUT}{POLE}elements_file = '/opt/iss.json'\n[source]\n{keys}"
    machine.start(config)
    machine.set_panel(SPEED, 1)
    drop_ins.mkdir()
    (drop_ins / "check.conf").write_text(f"[Service]\nEnvironment=LD_PRELOAD=/opt/libusb.so STAND_IN_DIRECTORY=/{DONGLE}\n")
    machine.run(commands)

    def rtl_433_has_it() -> bool:
        return machine.run("systemctl is-active rtl_433 || true") == "active" and abs(machine.panel(CENTER_HZ) - 433.92e6) < 1e6

    machine.wait_for_status("Standby")
    until("rtl_433 to have the dongle", rtl_433_has_it)
    elements.write_text(polar_orbit(400))
    machine.run("systemctl restart sstvd")
    machine.wait_for_status("Listening")
    assert machine.run("systemctl is-active rtl_433 || true") == "inactive"
    machine.receive(1, options="--mode bw8 --card 1")
    elements.write_text(polar_orbit(2400))
    until("the end of the pass", rtl_433_has_it, 150)
    until("standby with no problem", lambda: re.fullmatch(r"Standby[^.]*\. Pictures since the start: 1", machine.show("StatusText")))

    elements.write_text(polar_orbit(0))
    machine.run("systemctl restart sstvd")
    machine.wait_for_status("Listening")
    machine.run("systemctl stop sstvd")
    until("a stop to give the dongle back", rtl_433_has_it)
    machine.run("! sudo -u sstvd systemctl --no-ask-password stop mosquitto && systemctl is-active mosquitto")
    machine.run("systemctl disable --now rtl_433; rm -r /var/lib/sstvd/pictures")


def home_assistant_pauses_the_station_resumes_its_downloads_and_shows_where_the_satellite_is(machine: Machine) -> None:
    class Busy(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_error(503)

    machine.run("systemctl stop sstvd mosquitto; rm -rf /var/lib/sstvd/pictures /var/lib/mosquitto/*.db; systemctl start mosquitto")
    (machine.root / "opt/iss.json").write_text(polar_orbit(0))
    with HomeAssistant(WORK) as home, HTTPServer(("127.0.0.1", 0), Busy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def shows(**states: str) -> None:
            names = {name.replace("__", ".sstvd_iss_"): state for name, state in states.items()}
            until(states, lambda: all(home.entities().get(name, {}).get("state") == state for name, state in names.items()))

        def switch(service: str) -> None:
            home.call(f"/api/services/switch/{service}", {"entity_id": "switch.sstvd_iss_listening"})

        machine.start(f"{OUTPUT}{BROKER}accept_commands = true\n{POLE}elements_file = '/opt/iss.json'\n")
        shows(switch__listening="on", sensor__state="listening")
        until("the position", lambda: home.entities()["sensor.sstvd_iss_elevation"]["attributes"].get("satellite") == "ISS")
        azimuth, elevation, doppler = (float(home.entities()[f"sensor.sstvd_iss_{it}"]["state"]) for it in ("azimuth", "elevation", "doppler"))
        assert 0 <= azimuth < 360 and 0 < elevation < 90 and -3600 < doppler < 0
        switch("turn_off")
        shows(switch__listening="off", sensor__state="paused", binary_sensor__radio="off")
        until("the event", lambda: home.entities()["event.sstvd_iss_event"]["attributes"].get("reason") == "paused")
        machine.run("systemctl restart sstvd")
        machine.wait_for_status("Paused")
        shows(switch__listening="off")
        switch("turn_on")
        shows(switch__listening="on", sensor__state="listening")

        # The manual's automation, with the two lines that it gives for a dongle on each band.
        (lines,) = re.findall(r"```yaml\n(.*?)```", (PROJECT / "docs/guides/equipment.md").read_text(), re.DOTALL)
        automation, changes = home.call("/api/config/automation/config/iss"), yaml.safe_load(lines)
        automation["triggers"][0]["topic"], automation["actions"][0]["data"]["data"]["image"] = changes["topic"], changes["image"]
        home.call("/api/config/automation/config/iss", automation)
        url = f"http://127.0.0.1:{server.server_port}/"
        machine.start(f"{OUTPUT}{BROKER}accept_commands = true\n{POLE}elements_url = '{url}'\n".replace("[station]", "[station]\nname = 'uhf'"))
        warning = lambda: json.loads(machine.run("mosquitto_sub -t sstvd/uhf/status -C 1"))["orbit_warning"] or ""
        until("the refusal", lambda: "downloads have stopped" in warning())
        until("the button", lambda: home.entities().get("button.sstvd_uhf_resume_downloads", {}).get("state") == "unknown")
        home.call("/api/services/button/press", {"entity_id": "button.sstvd_uhf_resume_downloads"})
        until("downloads to go on", lambda: "the next try is after" in warning())
        machine.receive(1)
        until("the notification", lambda: home.notifications() == 1)

        machine.start(OUTPUT + BROKER)
        until("the switch to go", lambda: "switch.sstvd_iss_listening" not in home.entities())
    complaints = [line for line in home.log.read_text().splitlines() if re.search("sstvd|mqtt.(models|sensor|discovery)|template", line)]
    assert not complaints, complaints


def a_sound_card_that_comes_after_the_start_is_heard(machine):
    """A container cannot load a driver, so its files are booted under QEMU."""
    card = '["arecord", "-q", "-D", "plughw:0", "-t", "raw", "-f", "S16_LE", "-c", "1", "-r", "48000"]'
    machine.run(f"systemctl stop sstvd; rm -rf /{DROP_INS}")
    (machine.root / "etc/sstvd/config.toml").write_text(f"[source]\ncommand = {card}\n{OUTPUT}")
    (machine.root / "opt/late-card").write_text(
        """exec >/dev/ttyS0
        await() { for _ in $(seq 60); do systemctl show sstvd -p StatusText | grep "$1" && break; sleep 1; done; }
        await "No radio"; modprobe snd_hda_intel; await Listening; systemctl poweroff --force"""
    )
    image, kernel = WORK / "machine.img", "root=/dev/vda rw quiet modprobe.blacklist=snd_hda_intel systemd.wants=late-card.service"
    unit = "[Unit]\nAfter=sstvd.service\n[Service]\nExecStart=/bin/sh /opt/late-card\n"
    (machine.root / "etc/systemd/system/late-card.service").write_text(unit)
    subprocess.run(["mke2fs", "-q", "-F", "-t", "ext4", "-d", machine.root, image, "2G"], check=True, capture_output=True)
    (linux,), (initrd,) = machine.root.glob("boot/vmlinuz-*"), machine.root.glob("boot/initrd.img-*")
    hardware = "-cpu max -m 1024 -nic none -display none -monitor none -serial stdio -no-reboot -audiodev none,id=silence"
    hardware += f" -device intel-hda -device hda-duplex,audiodev=silence -drive file={image},format=raw,if=virtio"
    command = ["qemu-system-x86_64", *hardware.split(), "-kernel", linux, "-initrd", initrd, "-append", kernel]
    console = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600).stdout
    image.unlink()
    assert re.search("No radio.*Listening", console, re.DOTALL), console


CHECKS = [
    the_package_starts_with_no_radio_and_warns_at_the_priority_of_a_warning,
    setup_beside_the_running_service_writes_its_config_and_restarts_it,
    the_status_says_why_a_start_failed,
    a_hang_up_costs_no_picture,
    a_busy_port_and_an_unreadable_password_stop_nothing,
    the_sandbox_is_named_by_the_service_and_by_the_doctor,
    a_missing_disk_stops_nothing_and_gets_the_pictures_once_it_is_mounted,
    sudo_decode_leaves_the_archive_to_the_service,
    the_manuals_hook_posts_from_inside_the_sandbox,
    home_assistant_shows_the_station_and_notifies_once_of_each_slide,
    home_assistant_pauses_the_station_resumes_its_downloads_and_shows_where_the_satellite_is,
    the_manuals_recipe_shares_the_dongle_with_rtl_433,
    a_sound_card_that_comes_after_the_start_is_heard,
]


def bring_up_loopback():
    SIOCSIFFLAGS, IFF_UP = 0x8914, 1
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


WORK, package, *wanted = Path(sys.argv[1]), *sys.argv[2:]
bring_up_loopback()
with Machine(WORK, package) as machine:
    for check in CHECKS:
        if not wanted or any(word in check.__name__ for word in wanted):
            try:
                check(machine)
            except BaseException:
                print(machine.run("systemctl status sstvd --lines 30 || true"), file=sys.stderr)
                raise
            print("ok ", check.__name__.replace("_", " "), flush=True)
