"""A real Home Assistant, set up with the card and the automation exactly as docs/guides/home-assistant.md gives them."""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager

import requests
import websocket
import yaml
from playwright.sync_api import sync_playwright

from machine import PROJECT, until

URL = "http://127.0.0.1:8123"
CONFIGURATION = """
homeassistant: {name: Home, time_zone: UTC, unit_system: metric, country: AT, latitude: 0, longitude: 0, elevation: 0}
http: {server_host: 127.0.0.1}
frontend:
config:
automation: !include automations.yaml
logger: {default: warning}
phone:
"""
# Stands in for the companion app, and writes down each notification.
PHONE = """
async def async_setup(hass, config):
    def notify(call):
        with open("/config/phone.log", "a") as log:
            print(call.data["message"], file=log)

    hass.services.async_register("notify", "mobile_app_phone", notify)
    return True
"""


class HomeAssistant:
    def __init__(self, work):
        self.root, self.log = work / "home_assistant", work / "home_assistant.log"
        self.config = self.root / "config"
        shutil.rmtree(self.config, ignore_errors=True)
        phone = self.config / "custom_components/phone"
        phone.mkdir(parents=True)
        (phone / "manifest.json").write_text(json.dumps({"domain": "phone", "name": "phone", "version": "1.0"}))
        (phone / "__init__.py").write_text(PHONE)
        for name, text in ("configuration.yaml", CONFIGURATION), ("automations.yaml", "[]"), ("phone.log", ""):
            (self.config / name).write_text(text)
        self.log.write_text("")
        self.token = None

    def __enter__(self):
        self.start()
        try:
            self.set_up()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        script = "mount -t proc proc proc; mount --rbind /dev dev; exec chroot . /venv/bin/hass --config /config --skip-pip"
        log = self.log.open("a")
        self.process = subprocess.Popen(["unshare", "--mount", "sh", "-ec", script], cwd=self.root, stdout=log, stderr=log)
        until("Home Assistant", self.is_up, 180)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def is_up(self):
        try:
            if self.token is None:
                return requests.get(f"{URL}/api/onboarding").ok
            return self.call("/api/config")["state"] == "RUNNING"
        except (requests.RequestException, ValueError):
            return False

    def set_up(self):
        user = dict(client_id=f"{URL}/", name="Operator", username="operator", password="only-on-loopback", language="en")
        code = self.call("/api/onboarding/users", user)["auth_code"]
        grant = dict(grant_type="authorization_code", code=code, client_id=f"{URL}/")
        self.token = requests.post(f"{URL}/auth/token", data=grant).json()["access_token"]
        self.token = self.ask(type="auth/long_lived_access_token", client_name="checks", lifespan=1)
        until("Home Assistant to run", self.is_up)
        flow = self.call("/api/config/config_entries/flow", {"handler": "mqtt"})["flow_id"]
        self.call(f"/api/config/config_entries/flow/{flow}", {"broker": "127.0.0.1", "port": 1883})

        manual = (PROJECT / "docs/guides/home-assistant.md").read_text().replace("YOUR_PHONE", "phone")
        card, automation = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL))
        self.call("/api/config/automation/config/iss", automation)
        self.ask(type="lovelace/dashboards/create", url_path="iss-station", title="ISS")
        self.ask(type="lovelace/config/save", url_path="iss-station", config={"views": [{"cards": [card]}]})
        # The other steps of onboarding would add integrations that use the internet, so they are only marked as done.
        self.stop()
        onboarding = self.config / ".storage/onboarding"
        onboarding.write_text(onboarding.read_text().replace('"user"', '"user", "core_config", "analytics", "integration"'))
        self.start()

    def call(self, route, body=None):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        reply = requests.request("GET" if body is None else "POST", URL + route, headers=headers, json=body)
        reply.raise_for_status()
        return reply.json()

    def ask(self, **message):
        """Uses the WebSocket API."""
        socket = websocket.create_connection(f"{URL.replace('http', 'ws')}/api/websocket")
        for sent in {"type": "auth", "access_token": self.token}, {"id": 1, **message}:
            socket.recv()
            socket.send(json.dumps(sent))
        reply = json.loads(socket.recv())
        socket.close()
        assert reply["success"], reply
        return reply["result"]

    def entities(self):
        return {entity["entity_id"]: entity for entity in self.call("/api/states") if "sstvd" in entity["entity_id"]}

    def notifications(self):
        return len((self.config / "phone.log").read_text().splitlines())

    @contextmanager
    def dashboard(self):
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 520, "height": 1180})
            tokens = dict(access_token=self.token, hassUrl=URL, clientId=f"{URL}/", expires=1000 * (time.time() + 3600))
            page.add_init_script(f"localStorage.hassTokens = {json.dumps(json.dumps(tokens))}")
            page.goto(f"{URL}/iss-station/0")
            page.locator("hui-entities-card").wait_for()
            page.wait_for_timeout(2000)
            yield page
