// The pass that is followed, on a plot of the sky by which a person can aim an antenna.

import { byId, find, fixed, megahertz, onChange, setText, signed } from "./common.js";

const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/** @param {number} azimuthDeg */
export const compassPoint = (azimuthDeg) => POINTS[Math.round(azimuthDeg / 45) % POINTS.length];

/**
 * North is up, the zenith is in the middle, and the horizon is 1 from it.
 * @param {number} azimuthDeg
 * @param {number} elevationDeg
 */
export function place(azimuthDeg, elevationDeg) {
  const [radius, angle] = [1 - elevationDeg / 90, (azimuthDeg * Math.PI) / 180];
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
}

/** @param {FollowedPass | null} pass */
export function showSky(pass) {
  byId("overhead").hidden = pass === null;
  if (pass === null) return;
  const { satellite, azimuth_deg: azimuthDeg, elevation_deg: elevationDeg, doppler_hz: dopplerHz } = pass.position;
  setText("overhead-name", satellite);
  setText("overhead-stage", pass.has_risen ? "above the horizon" : "is about to rise here");
  setText("azimuth", `${Math.round(azimuthDeg) % 360}° ${compassPoint(azimuthDeg)}`);
  setText("elevation", `${fixed(elevationDeg, 0)}°`);
  setText("doppler", `${signed(dopplerHz / 1000, 1)} kHz`);
  setText("overhead-note", `The azimuth is from true north, and the shift is of ${megahertz(pass.position.frequency_hz)}.`);
  drawTrack(pass.track_deg);
  const here = place(azimuthDeg, elevationDeg);
  find("#overhead .here", SVGElement).setAttribute("transform", `translate(${here})`);
  find("#overhead .bearing", SVGElement).setAttribute("d", `M0 0L${place(azimuthDeg, 0)}`);
}

const drawTrack = onChange((/** @type {[number, number][]} */ trackDeg) => {
  const points = trackDeg.map((direction) => place(...direction));
  find("#overhead .track", SVGElement).setAttribute("d", `M${points.join("L")}`);
});
