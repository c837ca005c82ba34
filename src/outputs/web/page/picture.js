// The picture as it arrives, row by row, and the finished one once it is stored.

import { byId, find, fixed, get, joined, retryIfBroken, setText, utc } from "./common.js";
import { drawRows } from "./instruments.js";

// A stored picture that could not be fetched is tried again this often.
const RETRY_MS = 2000;

const canvas = find("#preview", HTMLCanvasElement);
const finished = find("#finished", HTMLImageElement);
const progress = find("#progress", HTMLProgressElement);

// The preview on the canvas: which it is, how many rows are drawn, and how many pictures had been counted before it.
let drawn = { key: "", rows: 0, picturesBefore: 0 };
let retryAt = 0;

/** @param {Snapshot} snapshot */
export async function showPicture({ status, preview }) {
  const receiving = status.state === "receiving" && preview !== null;
  const { last_picture: stored, counters } = status;
  const key = `${status.started} ${preview?.serial}`;
  // A picture that the disk has refused is counted, but is not there to fetch.
  const pictures = counters.pictures + counters.lost_pictures - counters.unsaved_pictures;
  if (receiving) {
    if (key !== drawn.key) {
      Object.assign(canvas, { width: preview.width, height: preview.height });
      drawn = { key, rows: 0, picturesBefore: pictures };
    }
    drawn.picturesBefore = pictures;
  }

  // The preview stays up through the finishing pass, until its own picture has been stored.
  const live = preview !== null && key === drawn.key && pictures === drawn.picturesBefore;
  if (live) {
    await drawNewRows(preview);
    const secondsLeft = fixed(preview.seconds * (1 - drawn.rows / preview.height), 0);
    describe(preview.mode_name, joined(`row ${drawn.rows} of ${preview.height}`, receiving && `${secondsLeft} s to go`));
  } else if (stored) {
    // The slide at its best is shown, since the newest reception may be a poor repeat.
    showStored(stored.best_file ? `archive/${stored.best_file}?after=${stored.start}` : `archive/${stored.file}`);
    const note = stored.best_file ? "composite" : !stored.complete && "incomplete";
    describe("Newest picture", joined(stored.satellite, stored.callsign, utc(stored.start), note));
  } else {
    describe("No picture yet", "");
  }

  const fraction = live ? drawn.rows / preview.height : 0;
  finished.hidden = live || !stored || !finished.naturalWidth;
  canvas.hidden = !live && (!stored || !finished.hidden || drawn.key === "");
  byId("no-picture").hidden = live || stored !== null;
  progress.value = fraction;
  byId("scan-line").hidden = !receiving;
  byId("scan-line").style.top = `${100 * fraction}%`;
}

export function showPictureOffline() {
  byId("scan-line").hidden = true;
  if (!canvas.hidden) setText("picture-detail", `row ${drawn.rows} of ${canvas.height} when the station last answered`);
}

/** @param {string} source */
function showStored(source) {
  if (finished.getAttribute("src") !== source) {
    finished.src = source;
  } else if (performance.now() >= retryAt) {
    retryAt = performance.now() + RETRY_MS;
    retryIfBroken(finished);
  }
}

/** @type {(title: string, detail: string) => void} */
function describe(title, detail) {
  setText("picture-title", title);
  setText("picture-detail", detail);
}

/** @param {Preview} preview */
async function drawNewRows({ serial, rows_done: rowsDone }) {
  while (drawn.rows < rowsDone) {
    // This fails if the next picture has just begun, and the next poll sorts that out.
    const reply = await get(`page/rows?serial=${serial}&first=${drawn.rows}`).catch(() => null);
    const rgb = new Uint8Array(reply ? await reply.arrayBuffer() : new ArrayBuffer(0));
    if (rgb.length === 0) return;
    drawn.rows = drawRows(canvas, drawn.rows, rgb);
  }
}
