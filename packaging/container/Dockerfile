# packaging/build-image builds this, with the Debian package beside it.

# Debian 13, because the librtlsdr of Debian 12 cannot run an RTL-SDR Blog V4.
ARG BASE=docker.io/library/debian:trixie-slim

FROM $BASE AS station
COPY sstvd.deb /tmp/
# The package's config is deleted, so that `sstvd setup` makes one in the volume.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends /tmp/sstvd.deb ca-certificates curl jq \
    && rm -r /tmp/sstvd.deb /var/lib/apt/lists/* /etc/sstvd/config.toml
USER sstvd
WORKDIR /var/lib/sstvd
ENTRYPOINT ["sstvd"]
CMD ["run"]

FROM station AS app
ARG VERSION
ARG APP_ARCH
LABEL io.hass.type=addon io.hass.version=$VERSION io.hass.arch=$APP_ARCH
# On Home Assistant OS, only root may read the options, open the dongle and write in /media.
USER root
CMD ["home-assistant-app"]
