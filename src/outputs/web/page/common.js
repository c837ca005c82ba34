// What the panels share. Text reaches the page only as text nodes, never as HTML: a call sign is anyone's to send.

const TIMEOUT_MS = 10_000;

/**
 * An element that the page is known to have.
 * @template {Element} Kind
 * @param {string} selector
 * @param {new () => Kind} kind
 */
export function find(selector, kind) {
  const found = document.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`the page has no ${selector}`);
  return found;
}

/** @param {string} id */
export const byId = (id) => find(`#${id}`, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * Leaves unchanged text alone, so that it can be selected and a screen reader does not repeat it.
 * @param {string} id
 * @param {string} text
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Wraps a function so that it runs only when its arguments differ from the last call's.
 * @template {unknown[]} Values
 * @param {(...values: Values) => void} draw
 * @returns {(...values: Values) => void}
 */
export function onChange(draw) {
  let last = "";
  return (...values) => {
    const key = JSON.stringify(values);
    if (key !== last) draw(...values);
    last = key;
  };
}

export class Unreachable extends Error {}

/** @param {string} url */
export async function get(url) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch((cause) => {
    throw new Unreachable("the station is not reachable", { cause });
  });
  if (!reply.ok) throw new Error((await reply.text()) || reply.statusText);
  return reply;
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Fetches an image again if its last fetch failed, which a browser never does by itself.
 * @param {HTMLImageElement} image
 */
export function retryIfBroken(image) {
  const source = image.getAttribute("src");
  if (source && image.complete && image.naturalWidth === 0) image.src = source;
}

/**
 * Closes a dialog at a click that begins and ends on its backdrop, where the target is the dialog itself. The second click of a
 * double one does not count, since the first may have opened it.
 * @param {HTMLDialogElement} dialog
 */
export function closeOnBackdrop(dialog) {
  let beganOutside = false;
  dialog.addEventListener("mousedown", ({ target, detail }) => (beganOutside = target === dialog && detail < 2));
  dialog.addEventListener("mouseup", ({ target }) => (beganOutside &&= target === dialog));
  dialog.addEventListener("click", () => beganOutside && dialog.close());
}

/** @param {(string | number | false | null | undefined)[]} parts */
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(value: number, digits: number) => string} */
export const fixed = (value, digits) =>
  value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");

/** @type {(value: number, digits: number) => string} */
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);

/** @param {number} hz */
export const megahertz = (hz) => `${fixed(hz / 1e6, hz % 1000 ? 4 : 3)} MHz`;

/**
 * The one style in which the page gives a time.
 * @param {string} time in RFC 3339 and UTC
 */
export const utc = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)}\u00a0UTC`;

/** @param {number} fraction */
export const clamp = (fraction) => Math.min(1, Math.max(0, fraction));

/** @param {number} ms */
export function duration(ms) {
  const minutes = Math.max(0, Math.floor(ms / 60_000));
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  if (hours >= 1) return `${hours} h ${minutes % 60} min`;
  return minutes >= 1 ? `${minutes} min` : "under a minute";
}
