// What the live page and the browser decoder both draw: a meter, the audio spectrum, and a picture's rows.

import { byId, clamp, element, find, setText } from "./common.js";

export const HEARD = {
  nothing: "nothing heard",
  carrier: "hearing a signal",
  tones: "hearing SSTV tones",
  picture: "hearing a picture",
};
// How far a scale moves toward each new spectrum's; slowly, so that a fade shows as one.
const SCALE_STEP = 0.1;
// The audio spectrum shows this much below its peak.
const AUDIO_RANGE_DB = 50;
// With no carrier there is no audio, and its spectrum lies below this.
const SILENT_DB = -190;
const AUDIO_SPAN_HZ = 3000;

const audioTrace = find("#audio-trace", SVGPathElement);
/** @type {number | null} */
let peakDb = null;

/** @type {(scaleDb: number | null, nowDb: number) => number} */
export const follow = (scaleDb, nowDb) => (scaleDb === null ? nowDb : scaleDb + SCALE_STEP * (nowDb - scaleDb));

/**
 * @param {HTMLElement} axis
 * @param {[number, string][]} ticks each one's place, from 0 to 1, and its text
 */
export function label(axis, ticks) {
  const marks = ticks
    .filter(([fraction]) => fraction > 0 && fraction < 1)
    .map(([fraction, text]) => {
      const mark = element("span", {}, text);
      mark.style.left = `${100 * fraction}%`;
      return mark;
    });
  axis.replaceChildren(...marks);
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {number} firstRow
 * @param {Uint8Array} rgb whole rows, three bytes to a pixel
 * @returns {number} the row after them
 */
export function drawRows(canvas, firstRow, rgb) {
  const rows = new ImageData(canvas.width, rgb.length / (3 * canvas.width));
  rows.data.fill(255);
  rgb.forEach((value, at) => (rows.data[at + Math.floor(at / 3)] = value));
  canvas.getContext("2d")?.putImageData(rows, 0, firstRow);
  return firstRow + rows.height;
}

/** @type {(id: string, value: number | null, format: (value: number) => string, least: number, most: number) => void} */
export function showReading(id, value, format, least, most) {
  setText(id, value === null ? "–" : format(value));
  byId(`${id}-bar`).hidden = value === null;
  byId(`${id}-bar`).style.setProperty("--fraction", String(clamp(((value ?? least) - least) / (most - least))));
}

/** @param {Trace | null} trace */
export function drawAudio(trace) {
  if (trace === null || trace.power_db.every((db) => db < SILENT_DB)) return audioTrace.removeAttribute("d");
  const { first_hz: firstHz, step_hz: stepHz, power_db: power } = trace;
  const highestDb = Math.max(...power);
  const topDb = Math.max(highestDb, follow(peakDb, highestDb));
  peakDb = topDb;
  const points = power.map((db, bin) => `${firstHz + bin * stepHz} ${12 + 90 * clamp((topDb - db) / AUDIO_RANGE_DB)}`);
  audioTrace.setAttribute("d", `M-20 110L${points.join("L")}V110`);
}

label(
  byId("audio-axis"),
  [500, 1000, 1500, 2000, 2500].map((hz) => [hz / AUDIO_SPAN_HZ, String(hz)]),
);
