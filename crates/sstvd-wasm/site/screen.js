// The picture as it arrives, the readings beside it, and the messages under it.

import { byId, find, fixed, joined, setText } from "./common.js";
import { HEARD, drawAudio, drawRows, showReading } from "./instruments.js";
import { flaws, snr } from "./stored.js";

/** @typedef {import("./sstvd_wasm.js").Progress} Progress */

const canvas = find("#preview", HTMLCanvasElement);
const saveLink = find("#save", HTMLAnchorElement);

/** @type {(event: import("./sstvd_wasm.js").Event, source: Source) => void} */
export function showEvent(event, source) {
  byId("scan-line").hidden = event.kind !== "rows";
  if (event.kind === "rows") {
    const rows = drawRows(canvas, event.first_row, event.rgb);
    byId("scan-line").style.top = `${(100 * rows) / canvas.height}%`;
    return setText("picture-detail", `row ${rows} of ${canvas.height}`);
  }
  clearScreen();
  if (event.kind === "withdrawn") return setText("picture-detail", "That was some other signal.");
  const { name, width, height } = event.mode;
  Object.assign(canvas, { width, height, hidden: false });
  byId("no-picture").hidden = true;
  byId("simulated").hidden = source.origin !== "sample";
  setText("picture-title", name);
  if (event.kind !== "picture") return;
  setText("picture-detail", joined(event.callsign, snr(event), flaws(event, height)));
  drawRows(canvas, 0, event.rgb);
}

export function clearScreen() {
  canvas.hidden = saveLink.hidden = byId("simulated").hidden = byId("scan-line").hidden = true;
  byId("no-picture").hidden = false;
  saveLink.removeAttribute("href");
  setText("picture-title", "No picture yet");
  setText("picture-detail", "");
}

/**
 * What is on the screen now.
 * @returns {Promise<Blob | null>}
 */
export const screenAsPng = () => new Promise((resolve) => canvas.toBlob(resolve));

/** @param {Download} file the picture that is on the screen */
export const offerSaving = (file) => Object.assign(saveLink, file, { hidden: false });

/** @param {Download} file one that has been deleted */
export function forgetPicture(file) {
  if (saveLink.href === file.href) clearScreen();
}

/** @param {Progress | null} progress */
export function showSignal(progress) {
  setText("heard", progress ? HEARD[progress.heard] : "");
  showReading("level", progress?.level_dbfs ?? null, (db) => `${fixed(db, 0)} dBFS`, -80, 0);
  drawAudio(progress?.audio ?? null);
}

/** Scrolls to the picture, with its Save button and its messages. */
export const bringIntoView = () => byId("picture").scrollIntoView({ block: "nearest" });

/**
 * Each kind of message has a place of its own, so that none takes another away.
 * @param {"message" | "microphone-message" | "storage-message"} id
 * @param {string} text nothing clears it
 */
export function showNotice(id, text) {
  if (byId(id).textContent === text) return;
  setText(id, text);
  if (text) bringIntoView();
}

/** @param {string} text a line to add to what has come of the visitor's last request */
export const tell = (text) => showNotice("message", `${byId("message").textContent}\n${text}`.trim());
