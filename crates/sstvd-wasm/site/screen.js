// The picture as it arrives, and the readings beside it.

import { byId, find, fixed, joined, setText } from "./common.js";
import { HEARD, drawAudio, drawRows, showReading } from "./instruments.js";
import { flaws, snr } from "./stored.js";

/** @typedef {import("./sstvd_wasm.js").Progress} Progress */

const canvas = find("#preview", HTMLCanvasElement);

/** @param {import("./sstvd_wasm.js").Event} event */
export function showEvent(event) {
  byId("scan-line").hidden = event.kind !== "rows";
  if (event.kind === "rows") {
    const rows = drawRows(canvas, event.first_row, event.rgb);
    byId("scan-line").style.top = `${(100 * rows) / canvas.height}%`;
    return setText("picture-detail", `row ${rows} of ${canvas.height}`);
  }
  if (event.kind === "withdrawn") return setText("picture-detail", "This was some other signal, and no picture.");
  const { name, width, height } = event.mode;
  Object.assign(canvas, { width, height, hidden: false });
  byId("no-picture").hidden = true;
  setText("picture-title", name);
  setText("picture-detail", event.kind === "picture" ? joined(event.callsign, snr(event), flaws(event, height)) : "");
  if (event.kind === "picture") drawRows(canvas, 0, event.rgb);
}

/**
 * What is on the screen now.
 * @returns {Promise<Blob | null>}
 */
export const screenAsPng = () => new Promise((resolve) => canvas.toBlob(resolve));

/** @param {Progress | null} progress */
export function showSignal(progress) {
  setText("heard", progress ? HEARD[progress.heard] : "");
  showReading("level", progress?.level_dbfs ?? null, (db) => `${fixed(db, 0)} dBFS`, -80, 0);
  drawAudio(progress?.audio ?? null);
}

/** @param {string} text nothing clears it */
export function tell(text) {
  setText("message", text);
}
