// The finished pictures, which the browser keeps across a reload.

import { byId, element, find, joined, utc } from "./common.js";
import { tell } from "./screen.js";
import { flaws, snr } from "./stored.js";

const STORE = "pictures";
const NOT_KEPT = "This browser cannot keep the picture, so save it before you leave. Its storage may be full, or private.";

const list = find("#kept ul", HTMLElement);

/** @type {<Result>(request: IDBRequest<Result>) => Promise<Result>} */
const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.addEventListener("success", () => resolve(request.result));
    request.addEventListener("error", () => reject(request.error));
  });

/** @type {<Result>(mode: IDBTransactionMode, use: (store: IDBObjectStore) => IDBRequest<Result>) => Promise<Result>} */
async function inStore(mode, use) {
  const opening = indexedDB.open("sstvd");
  opening.addEventListener("upgradeneeded", () => opening.result.createObjectStore(STORE, { keyPath: "name" }));
  const transaction = (await resultOf(opening)).transaction(STORE, mode);
  const request = use(transaction.objectStore(STORE));
  // A full disk shows only when the transaction ends.
  await new Promise((resolve, reject) => {
    transaction.addEventListener("complete", resolve);
    transaction.addEventListener("abort", () => reject(transaction.error));
  }).finally(() => opening.result.close());
  return request.result;
}

/** @type {(picture: import("./sstvd_wasm.js").Picture, startMs: number, png: Blob) => Promise<void>} */
export async function keep({ mode, rows_received, snr_db, callsign }, startMs, png) {
  // Nothing is overwritten: if a name is taken, the next second's is used.
  const start = new Date(startMs).toISOString();
  const nameAt = (/** @type {number} */ ms) => `${new Date(ms).toISOString().replace(/[-:]|\.\d+/g, "")}_${mode.slug}`;
  let nameMs = startMs;
  while (document.getElementById(nameAt(nameMs))) nameMs += 1000;
  const facts = { start, modeName: mode.name, height: mode.height, rows_received, snr_db, callsign };
  const kept = { name: nameAt(nameMs), ...facts, png: await png.arrayBuffer() };
  await inStore("readwrite", (store) => store.add(kept)).catch(() => tell(NOT_KEPT));
  show(kept);
}

/** @param {KeptPicture} picture */
function show(picture) {
  const { name, start, modeName, height, callsign, png } = picture;
  const address = URL.createObjectURL(new Blob([png], { type: "image/png" }));
  const remove = element("button", {}, "Delete");
  const card = element(
    "div",
    { className: "card" },
    element("img", { src: address, alt: `${modeName} of ${utc(start)}`, loading: "lazy" }),
    element("b", {}, joined(modeName, callsign)),
    element("span", {}, utc(start)),
    element("mark", {}, snr(picture)),
    element("em", {}, flaws(picture, height)),
    element("p", { className: "downloads" }, element("a", { href: address, download: `${name}.png` }, "Save"), remove),
  );
  const item = element("li", { id: name }, card);
  remove.addEventListener("click", async () => {
    if (!confirm("Delete this picture from this browser?")) return;
    await inStore("readwrite", (store) => store.delete(name)).catch(() => {});
    ((item.nextElementSibling ?? item.previousElementSibling)?.querySelector("a") ?? byId("listen")).focus();
    item.remove();
    URL.revokeObjectURL(address);
  });
  list.prepend(item);
}

export async function showKept() {
  /** @type {KeptPicture[]} */
  const pictures = await inStore("readonly", (store) => store.getAll()).catch(() => []);
  pictures.forEach(show);
}
