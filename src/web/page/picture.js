// The picture as it arrives, row by row, and the finished one once it is stored.

import { byId, fixed, get, joined, setText, utc } from "./common.js";

const canvas = byId("preview");
const finished = byId("finished");

// The preview on the canvas: which it is, how many rows are drawn, and which picture was the newest as it arrived.
let drawn = { key: null, rows: 0, supersedes: null };

export async function showPicture({ status, preview }) {
  const receiving = status.state === "receiving" && preview !== null;
  const stored = status.last_picture;
  const key = preview && `${status.started} ${preview.serial}`;
  if (receiving) {
    if (key !== drawn.key) {
      Object.assign(canvas, { width: preview.width, height: preview.height });
      drawn = { key, rows: 0 };
    }
    drawn.supersedes = stored?.file;
  }

  // The preview stays up through the finishing pass, until its own picture has been stored.
  const live = preview !== null && key === drawn.key && stored?.file === drawn.supersedes;
  if (live) {
    await drawNewRows(preview);
    const secondsLeft = fixed(preview.seconds * (1 - drawn.rows / preview.height), 0);
    describe(preview.mode_name, `row ${drawn.rows} of ${preview.height}`, receiving && `${secondsLeft} s to go`);
  } else if (stored) {
    const source = `archive/${stored.file}`;
    if (finished.getAttribute("src") !== source) finished.src = source;
    describe("Newest picture", stored.callsign, utc(stored.start), !stored.complete && "incomplete");
  }

  const fraction = live ? drawn.rows / preview.height : 0;
  finished.hidden = live || !finished.naturalWidth;
  canvas.hidden = !finished.hidden || drawn.key === null;
  byId("no-picture").hidden = live || stored !== null;
  byId("progress").value = fraction;
  byId("scan-line").hidden = !receiving;
  byId("scan-line").style.top = `${100 * fraction}%`;
}

function describe(title, ...details) {
  setText("picture-title", title);
  setText("picture-detail", joined(...details));
}

async function drawNewRows({ serial, width, rows_done: rowsDone }) {
  while (drawn.rows < rowsDone) {
    // This fails if the next picture has just begun, and the next poll sorts that out.
    const reply = await get(`page/rows?serial=${serial}&first=${drawn.rows}`).catch(() => null);
    const rgb = new Uint8Array(reply ? await reply.arrayBuffer() : 0);
    if (rgb.length === 0) return;
    const rows = new ImageData(width, rgb.length / (3 * width));
    rows.data.fill(255);
    rgb.forEach((value, at) => (rows.data[at + Math.floor(at / 3)] = value));
    canvas.getContext("2d").putImageData(rows, 0, drawn.rows);
    drawn.rows += rows.height;
  }
}
