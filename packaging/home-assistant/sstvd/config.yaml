# packaging/build-app-repository adds the image and the url.
name: sstvd
version: "0.4.0"
slug: sstvd
description: Receives pictures from the International Space Station with an RTL-SDR dongle
arch: [aarch64, amd64]
homeassistant: "2025.10.0"
usb: true
udev: true
services: ["mqtt:want"]
homeassistant_api: true
ingress: true
panel_icon: mdi:space-station
panel_title: ISS pictures
panel_admin: false
map:
  - type: media
    read_only: false
# A picture in progress is given 30 s to be saved.
timeout: 40
# Not /healthz, which also fails while the broker is away.
watchdog: "tcp://[HOST]:[PORT:8099]"
options:
  bands: both
  cubesats: false
  more_config: []
schema:
  callsign: "match(^[A-Za-z0-9/-]{0,20}$)?"
  bands: list(both|2m|70cm)
  cubesats: bool
  rtl_tcp: str?
  mqtt_host: str?
  mqtt_port: port?
  mqtt_username: str?
  mqtt_password: password?
  more_config: ["str?"]
