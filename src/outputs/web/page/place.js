// Where the reader is, kept in the address after the #, so that it can be bookmarked and Back works.

/**
 * Pages count from 1. A picture is its name, after `best/` if it is a combined one. No satellite is the main one.
 * @typedef {{ satellite: string | null, channel: string | null, event: number, page: number, picture: string | null }} Place
 */

const MOST_PAGES = 65_536;

/** @returns {Place} */
export function place() {
  const fields = new URLSearchParams(location.hash.slice(1));
  /** @param {string} key */
  const number = (key) => Math.min(MOST_PAGES, Math.max(1, Math.trunc(Number(fields.get(key))) || 1));
  const [satellite, channel, picture] = ["satellite", "channel", "picture"].map((key) => fields.get(key));
  return { satellite, channel, event: number("event"), page: number("page"), picture };
}

/** @param {Partial<Place>} change */
function addressAfter(change) {
  const fields = Object.entries({ ...place(), ...change }).filter(([, value]) => value !== 1 && value !== null);
  const hash = fields.map(([key, value]) => `${key}=${encodeURIComponent(String(value)).replaceAll("%2F", "/")}`).join("&");
  return location.pathname + location.search + (hash && `#${hash}`);
}

/**
 * Moves on, as a link would.
 * @param {Partial<Place>} change
 */
export function go(change) {
  history.pushState({ cameFromHere: true }, "", addressAfter(change));
  dispatchEvent(new PopStateEvent("popstate"));
}

/**
 * Corrects the address, and adds nothing to the history.
 * @param {Partial<Place>} change
 */
export function correct(change) {
  history.replaceState(null, "", addressAfter(change));
  dispatchEvent(new PopStateEvent("popstate"));
}

/** Leaves a picture. One that was opened from this page is also taken off the history. */
export function leavePicture() {
  if (history.state?.cameFromHere) history.back();
  else correct({ picture: null });
}

/**
 * Calls `show` now, and whenever the place has changed.
 * @param {(place: Place) => void} show
 */
export function onPlace(show) {
  addEventListener("popstate", () => show(place()));
  show(place());
}
