// The dialog with one picture's details. It is open while the address names a picture.

import { Unreachable, byId, closeOnBackdrop, element, find, fixed, get, joined, megahertz, reason, retryIfBroken, setText, signed, utc } from "./common.js";
import { go, leavePicture, onPlace, place } from "./place.js";
import { credits, flaws, imageAddress, nameOf, snr } from "./stored.js";

const RETRY_MS = 2000;

const dialog = find("#details", HTMLDialogElement);
const image = find("#details img", HTMLImageElement);

/**
 * The pictures that have cards, by name. They open at once, even while the station is not reachable.
 * @type {Map<string, StoredPicture>}
 */
const listed = new Map();
// The name of the picture that the dialog was last scrolled to the top for, and all that it shows of it.
let [opened, shown] = ["", ""];

/**
 * Notes a card. An open dialog follows it, so that both tell the same, whichever came first.
 * @param {StoredPicture} picture
 */
export function list(picture) {
  listed.set(nameOf(picture), picture);
  if (dialog.open && place().picture === nameOf(picture)) show(picture);
}

export const forgetListed = () => listed.clear();

async function open() {
  const { picture: name } = place();
  if (name === null) return dialog.close();
  try {
    const picture = listed.get(name) ?? (await fetchPicture(name));
    if (place().picture !== name) return;
    show(listed.get(name) ?? picture);
  } catch (error) {
    if (place().picture !== name) return;
    showProblem(name, reason(error));
    if (error instanceof Unreachable) setTimeout(() => dialog.open && open(), RETRY_MS);
  }
  const isAnother = !dialog.open || opened !== name;
  opened = name;
  if (!dialog.open) dialog.showModal();
  // The button that led here may have gone with the list that it was in.
  if (!dialog.contains(document.activeElement)) find("#details form button", HTMLElement).focus();
  if (isAnother) for (const part of [dialog, ...dialog.querySelectorAll(".scroll, #receptions")]) part.scrollTop = 0;
}

image.addEventListener("error", () => setTimeout(() => dialog.open && retryIfBroken(image), RETRY_MS));

dialog.addEventListener("close", () => {
  if (!dialog.open && place().picture !== null) leavePicture();
});

closeOnBackdrop(dialog);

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
  if (shown === JSON.stringify(picture)) return retryIfBroken(image);
  shown = JSON.stringify(picture);
  image.src = imageAddress(picture);
  image.hidden = false;
  setText("details-title", joined(picture.mode_name, picture.sidecar.sources && "composite"));
  showReceptions(picture.sidecar.sources ? picture : null);
  showFacts(facts(picture));
  byId("downloads").replaceChildren(...downloads(picture));
}

/** @type {(name: string, problem: string) => void} */
function showProblem(name, problem) {
  shown = "";
  image.hidden = true;
  setText("details-title", "No picture to show");
  showReceptions(null);
  showFacts({ Name: name, Why: problem });
  byId("downloads").replaceChildren();
}

/** @param {StoredPicture | null} composite */
function showReceptions(composite) {
  const count = composite?.sidecar.sources?.length;
  const here = composite?.receptions.length;
  const which = here === count ? "" : ` ${here === 1 ? "This one is" : `These ${here} are`} from this event.`;
  setText("composite", count ? `This is a composite of ${count} receptions, so the ARISS gallery does not accept it.${which}` : "");
  const items = composite?.receptions.map((reception) => {
    const { start, station, picture } = reception;
    const isBest = picture !== null && picture === composite.best_single;
    const facts = joined(snr(reception), flaws(reception, composite.sidecar.height), station ?? (!picture && "deleted"));
    const parts = [utc(start), element("span", {}, facts), element("mark", {}, isBest ? "Best single reception" : "")];
    const entry = element(picture ? "button" : "p", {}, ...parts);
    if (picture) entry.addEventListener("click", () => go({ picture }));
    return element("li", {}, entry);
  });
  byId("receptions").replaceChildren(...(items ?? []));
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
    Channel: sidecar.channel,
    "Call sign": sidecar.callsign,
    Sender: sidecar.sender === "other" ? "not the ISS" : null,
    Started: known(sidecar.start, (start) => joined(utc(start), sidecar.start_is_guess && "a guess")),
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
    [sidecar.sources ? "Download the composite" : "Download PNG"]: png,
    Unfiltered: sidecar.unfiltered,
    Audio: sidecar.audio,
    IQ: sidecar.iq,
    JSON: png.replace(/png$/, "json"),
  };
  return Object.entries(files).flatMap(([label, name]) => {
    if (!name) return [];
    // A composite's file has the same name as its first reception's.
    const download = sidecar.sources ? name.replace(".", "_best.") : name;
    return [element("a", { href: `archive/${folder}/${encodeURIComponent(name)}`, download }, label)];
  });
}

onPlace(open);
