// What the cards and the dialog both say of a stored picture.

import { fixed, joined } from "./common.js";

// Below this, which takes about 3 dB CNR, the noise filter has taken the fine detail.
const WEAK_SNR_DB = 10;

/** @param {{ snr_db: number }} picture */
export const snr = ({ snr_db: db }) => `SNR\u00a0${fixed(db, 0)}\u00a0dB`;

/**
 * Why another reception would be welcome, or nothing.
 * @type {(picture: { snr_db: number, rows_received: number }, height: number) => string}
 */
export const flaws = ({ snr_db: db, rows_received: rows }, height) =>
  joined(rows < height && `${Math.floor((100 * rows) / height)}% of rows`, db < WEAK_SNR_DB && "weak");

/**
 * A composite keeps its name as it changes, so its address has its revision.
 * @param {StoredPicture} picture
 */
export const imageAddress = ({ file, revision }) => `archive/${file}${revision ? `?revision=${revision}` : ""}`;

/**
 * Its name in the page's address, which is also what `sstvd archive` takes.
 * @param {{ file: string }} picture
 */
export const nameOf = ({ file }) => file.replace(/^\d[^/]*\/|\.png$/g, "");

/**
 * Each station with how many of the receptions are its, or nothing if all are our own.
 * @param {Sidecar} sidecar
 */
export function credits({ sources = [], received_by: receiver }) {
  if (receiver) return receiver;
  /** @type {Map<string | null, number>} */
  const counts = new Map();
  for (const { station } of sources) counts.set(station, (counts.get(station) ?? 0) + 1);
  const named = [...counts].map(([station, count]) => `${station ?? "this station"} (${count})`);
  return sources.some(({ station }) => station) ? named.join(", ") : "";
}
