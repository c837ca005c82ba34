// The finished pictures: their cards, and the large view of one.

import { byId, closeOnBackdrop, element, find, joined, reason, setText, utc } from "./common.js";
import { ask } from "./question.js";
import { forgetPicture, showNotice } from "./screen.js";
import * as storage from "./storage.js";
import { flaws, snr } from "./stored.js";

const NOT_KEPT = "This browser could not keep a picture, so save it before you leave. Its storage may be full, or private.";
const SIMULATED = "Simulated sample";
const GUESSES = { time: "", day: "The time of day is a guess", nothing: "The date is a guess, from the file's last change" };

const list = find("#kept ul", HTMLElement);
const viewer = find("#viewer", HTMLDialogElement);

/** @typedef {{ picture: KeptPicture, file: Download, item: HTMLElement }} Card */

/**
 * Those that the browser has refused to keep.
 * @type {Set<Card>}
 */
const unkept = new Set();
/** @type {Card | null} */
let viewed = null;

/** Whether leaving the page would lose a picture. */
export const hasUnkept = () => unkept.size > 0;

/** @type {(picture: import("./sstvd_wasm.js").Picture, source: Source, startMs: number, png: Blob) => Promise<Download>} */
export async function keep({ mode, rows_received, snr_db, callsign }, { origin, known }, startMs, png) {
  const prefix = origin === "sample" ? "simulated_" : "";
  const names = (/** @type {number} */ seconds) =>
    `${prefix}${new Date(startMs + 1000 * seconds).toISOString().replace(/[-:]|\.\d+/g, "")}_${mode.slug}`;
  const facts = { start: new Date(startMs).toISOString(), origin, known, modeName: mode.name, height: mode.height };
  const picture = { ...facts, rows_received, snr_db, callsign, png: await png.arrayBuffer() };
  const name = await storage.add(picture, names).catch(() => null);
  const card = addCard({ ...picture, name: name ?? names(0) }, name !== null);
  if (name === null) unkept.add(card);
  warnOfUnkept();
  return card.file;
}

export async function showKept() {
  // A browser that has no storage says so when there is a picture to keep.
  const pictures = await storage.readAll().catch(() => []);
  for (const picture of pictures.sort((a, b) => a.start.localeCompare(b.start))) addCard(picture, true);
}

const warnOfUnkept = () => showNotice("storage-message", hasUnkept() ? NOT_KEPT : "");

/** @param {KeptPicture} picture */
const title = ({ origin, modeName, callsign }) => joined(origin === "sample" && SIMULATED, modeName, callsign);

/** @type {(picture: KeptPicture, isKept: boolean) => Card} */
function addCard(picture, isKept) {
  const file = { href: URL.createObjectURL(new Blob([picture.png], { type: "image/png" })), download: `${picture.name}.png` };
  const button = element(
    "button",
    { className: "card" },
    element("img", { src: file.href, alt: "", loading: "lazy" }),
    element("b", {}, title(picture)),
    element("span", {}, utc(picture.start)),
    element("mark", {}, snr(picture)),
    element("em", {}, joined(flaws(picture, picture.height), GUESSES[picture.known ?? "time"], !isKept && "Not kept: save it")),
  );
  const card = { picture, file, item: element("li", {}, button) };
  button.addEventListener("click", () => view(card));
  list.prepend(card.item);
  return card;
}

/** @param {Card} card */
function view(card) {
  const { picture, file } = (viewed = card);
  const facts = [utc(picture.start), GUESSES[picture.known ?? "time"], joined(snr(picture), flaws(picture, picture.height))];
  find("#viewer img", HTMLImageElement).src = file.href;
  Object.assign(find("#viewer a", HTMLAnchorElement), file);
  setText("viewer-title", title(picture));
  setText("viewer-facts", facts.filter(Boolean).join("\n"));
  setText("viewer-message", "");
  viewer.showModal();
  viewer.scrollTop = 0;
}

/** @param {Card} card */
async function discard(card) {
  if (!(await ask({ text: "Delete this picture from this browser?", yes: "Delete it", no: "Keep it" }))) return;
  try {
    if (!unkept.delete(card)) await storage.remove(card.picture.name);
  } catch (error) {
    return setText("viewer-message", `The browser could not delete it (${reason(error)}). Reload the page, and try again.`);
  }
  const { item, file } = card;
  viewer.close();
  ((item.nextElementSibling ?? item.previousElementSibling)?.querySelector("button") ?? byId("listen")).focus();
  item.remove();
  forgetPicture(file);
  URL.revokeObjectURL(file.href);
  warnOfUnkept();
}

byId("delete").addEventListener("click", () => viewed && discard(viewed));
closeOnBackdrop(viewer);
