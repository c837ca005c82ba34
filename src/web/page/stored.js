// What the cards and the dialog both say of a stored picture.

/**
 * A combined picture keeps its name as it changes, so its address has its revision.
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
export function credits({ sources = [] }) {
  /** @type {Map<string | null, number>} */
  const counts = new Map();
  for (const { station } of sources) counts.set(station, (counts.get(station) ?? 0) + 1);
  const named = [...counts].map(([station, count]) => `${station ?? "this station"} (${count})`);
  return sources.some(({ station }) => station) ? named.join(", ") : "";
}
