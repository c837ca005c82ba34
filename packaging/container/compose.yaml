# First answer the questions:  docker compose run --rm sstvd setup
# Then start the station:      docker compose up --detach
name: sstvd
services:
  sstvd:
    # The copy of this file that comes with a release names the published image.
    image: localhost/sstvd:latest
    restart: unless-stopped
    init: true
    # A picture in progress is given 30 s to be saved.
    stop_grace_period: 40s
    # The page and the broker then have the same addresses as outside the container.
    network_mode: host
    volumes:
      - data:/var/lib/sstvd
      # The whole bus is mounted, so that a dongle that is plugged in again is found.
      - /dev/bus/usb:/dev/bus/usb
    device_cgroup_rules: ["c 189:* rw"]
    # The group that owns the dongle on this machine. On Debian and Ubuntu that is plugdev, whose number is 46.
    group_add: ["46"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
volumes:
  data:
