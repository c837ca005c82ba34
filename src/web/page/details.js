// The dialog with one picture's details. It is open while the address names a picture.

import { byId, element, find, fixed, get, joined, megahertz, reason, setText, signed, utc } from "./common.js";
import { leavePicture, onPlace, place } from "./place.js";
import { credits, imageAddress, nameOf } from "./stored.js";

const dialog = find("#details", HTMLDialogElement);
const image = find("#details img", HTMLImageElement);

/**
 * The pictures that have cards, by name. They open at once, even while the station is not reachable.
 * @type {Map<string, StoredPicture>}
 */
export const listed = new Map();

onPlace(async ({ picture: name }) => {
  if (name === null) return dialog.close();
  try {
    const picture = listed.get(name) ?? (await fetchPicture(name));
    if (place().picture !== name) return;
    show(picture);
  } catch (error) {
    if (place().picture !== name) return;
    showProblem(name, reason(error));
  }
  if (!dialog.open) dialog.showModal();
});

dialog.addEventListener("close", () => {
  if (!dialog.open && place().picture !== null) leavePicture();
});

// A click on the backdrop has the dialog itself as its target.
dialog.addEventListener("click", ({ target }) => {
  if (target === dialog) dialog.close();
});

/**
 * @param {string} name
 * @returns {Promise<StoredPicture>}
 */
async function fetchPicture(name) {
  const query = new URLSearchParams({ name: name.replace(/^best\//, ""), combined: String(name.startsWith("best/")) });
  return (await get(`page/picture?${query}`)).json();
}

/** @param {StoredPicture} picture */
function show(picture) {
  image.src = imageAddress(picture);
  image.hidden = false;
  setText("details-title", joined(picture.mode_name, picture.sidecar.sources && "best of"));
  showFacts(facts(picture));
  byId("downloads").replaceChildren(...downloads(picture));
}

/** @type {(name: string, problem: string) => void} */
function showProblem(name, problem) {
  image.hidden = true;
  setText("details-title", "No picture to show");
  showFacts({ Name: name, Why: problem });
  byId("downloads").replaceChildren();
}

/** @param {Record<string, string | null | undefined>} table */
function showFacts(table) {
  const pairs = Object.entries(table).map(([name, text]) => (text ? [element("dt", {}, name), element("dd", {}, text)] : []));
  byId("facts").replaceChildren(...pairs.flat());
}

/** @type {<Value>(value: Value | null | undefined, format: (value: Value) => string) => string | null} */
const known = (value, format) => (value === null || value === undefined ? null : format(value));

/** @param {StoredPicture} picture */
function facts(picture) {
  const { sidecar } = picture;
  return {
    Satellite: sidecar.satellite,
    "Call sign": sidecar.callsign,
    Started: known(sidecar.start, utc),
    "Receptions in all": known(sidecar.sources?.length, String),
    "Heard by": credits(sidecar),
    "First heard": known(sidecar.first_heard, utc),
    "Last heard": known(sidecar.last_heard, utc),
    Size: `${sidecar.width} × ${sidecar.height}`,
    Rows: sidecar.complete ? "all received" : `${sidecar.rows_received} of ${sidecar.height}`,
    Frequency: known(sidecar.frequency_hz, megahertz),
    Gain: known(sidecar.gain_db, (db) => `${fixed(db, 1)} dB`),
    Elevation: known(sidecar.elevation_deg, (deg) => `${fixed(deg, 0)}°`),
    "Audio SNR": known(sidecar.snr_db, (db) => `${fixed(db, 1)} dB`),
    "Carrier / noise": known(sidecar.carrier, (carrier) => `${fixed(carrier.cnr_db, 1)} dB`),
    Offset: known(
      sidecar.carrier,
      (carrier) => `${signed(carrier.start_offset_hz, 0)} to ${signed(carrier.end_offset_hz, 0)} Hz`,
    ),
    "Clock error": known(sidecar.clock_error_ppm, (ppm) => `${signed(ppm, 0)} ppm`),
    "Found by": sidecar.found_by,
    Name: nameOf(picture),
  };
}

/** @param {StoredPicture} picture */
function downloads({ file, sidecar }) {
  const [folder, png] = file.split("/");
  const files = {
    "Download PNG": png,
    Unfiltered: sidecar.unfiltered,
    Audio: sidecar.audio,
    IQ: sidecar.iq,
    JSON: png.replace(/png$/, "json"),
  };
  return Object.entries(files).flatMap(([label, name]) => {
    if (!name) return [];
    // A combined picture's file has the same name as its first reception's.
    const download = sidecar.sources ? name.replace(".", "_best.") : name;
    return [element("a", { href: `archive/${folder}/${encodeURIComponent(name)}`, download }, label)];
  });
}
