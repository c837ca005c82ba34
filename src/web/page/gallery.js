// The two shelves of stored pictures, and the dialog with one picture's details.

import { byId, counted, element, fixed, get, joined, megahertz, onChange, setText, signed, utc } from "./common.js";

// Combining follows a new picture by a moment, and `sstvd decode` can add pictures at any time.
const AFTER_COMBINING_MS = 3000;
const REFRESH_MS = 30_000;

const shelves = [shelf("best"), shelf("received")];
let refreshAt = 0;

const notePicture = onChange(() => refresh(AFTER_COMBINING_MS));

export function showGallery(status) {
  notePicture(status.last_picture, status.counters.unsaved_pictures);
  if (performance.now() >= refreshAt) refresh(REFRESH_MS);
}

function refresh(againInMs) {
  refreshAt = performance.now() + againInMs;
  shelves.forEach((load) => load());
}

// Wires up a shelf, and returns the function that loads its present page.
function shelf(name) {
  const [list, note, pager] = ["ul", ".aside", "nav"].map((selector) => byId(name).querySelector(selector));
  const [newer, number, older] = pager.children;
  const showCards = onChange((pictures) => list.replaceChildren(...pictures.map((it) => card(it, name === "best"))));
  let page = 0;

  async function load() {
    const asked = page;
    try {
      const { pictures, more, days } = await (await get(`page/gallery?shelf=${name}&page=${asked}`)).json();
      if (asked !== page) return;
      showCards(pictures);
      if (days) showEvent(page, days, pictures.length);
      pager.hidden = page === 0 && !more;
      [newer.disabled, number.textContent, older.disabled] = [page === 0, `${days ? "Event" : "Page"} ${page + 1}`, !more];
      note.textContent = pictures.length ? "" : "Pictures appear here as they are received.";
      byId(name).hidden = name === "best" && pager.hidden && pictures.length === 0;
    } catch (error) {
      note.textContent = `The pictures could not be listed: ${error.message}`;
    }
  }

  const turn = (pages) => {
    page = Math.max(0, page + pages);
    load();
  };
  newer.onclick = () => turn(-1);
  older.onclick = () => turn(1);
  return load;
}

function showEvent(number, [first, last], slides) {
  setText("event", joined(counted(slides, "slide"), first === last ? first : `${first} to ${last}`));
  byId("series-zip").href = `series.zip?event=${number}`;
}

// Each station with how many of the receptions are its, unless all are our own.
function credits(sources = []) {
  const counts = new Map();
  for (const { station } of sources) counts.set(station, (counts.get(station) ?? 0) + 1);
  const named = [...counts].map(([station, count]) => `${station ?? "this station"} (${count})`);
  return sources.some(({ station }) => station) && named.join(", ");
}

// A combined picture keeps its name as it improves, so its address must change for the browser to fetch it again.
const address = ({ file, sidecar }) => `archive/${file}${sidecar.sources ? `?sources=${sidecar.sources.length}` : ""}`;

function card(picture, isSlide) {
  const { sidecar, mode_name: mode } = picture;
  const partial = !sidecar.complete && `${Math.floor((100 * sidecar.rows_received) / sidecar.height)}%`;
  const badge = joined(
    isSlide && counted(sidecar.sources?.length ?? 1, "reception"),
    partial && `${partial} of rows`,
  );
  const button = element(
    "button",
    { className: "card", onclick: () => showDetails(picture) },
    element("img", { src: address(picture), alt: "", loading: "lazy" }),
    element("b", {}, joined(mode, sidecar.callsign)),
    element("span", {}, utc(sidecar.start ?? sidecar.last_heard)),
    element("mark", {}, badge),
    element("span", {}, credits(sidecar.sources) || ""),
  );
  return element("li", {}, button);
}

function showDetails(picture) {
  const { file, sidecar } = picture;
  const known = (value, format) => (value === null || value === undefined ? null : format(value));
  const facts = {
    "Call sign": sidecar.callsign,
    Started: known(sidecar.start, utc),
    Receptions: sidecar.sources?.length,
    "Heard by": credits(sidecar.sources),
    "First heard": known(sidecar.first_heard, utc),
    "Last heard": known(sidecar.last_heard, utc),
    Size: `${sidecar.width} × ${sidecar.height}`,
    Rows: sidecar.complete ? "all received" : `${sidecar.rows_received} of ${sidecar.height}`,
    Frequency: known(sidecar.frequency_hz, megahertz),
    Elevation: known(sidecar.elevation_deg, (deg) => `${fixed(deg, 0)}°`),
    "Audio SNR": known(sidecar.snr_db, (db) => `${fixed(db, 1)} dB`),
    "Carrier / noise": known(sidecar.carrier, (carrier) => `${fixed(carrier.cnr_db, 1)} dB`),
    Offset: known(
      sidecar.carrier,
      (carrier) => `${signed(carrier.start_offset_hz, 0)} to ${signed(carrier.end_offset_hz, 0)} Hz`,
    ),
    "Clock error": known(sidecar.clock_error_ppm, (ppm) => `${signed(ppm, 0)} ppm`),
    "Found by": sidecar.found_by,
  };
  const beside = (name) => name && file.replace(/[^/]*$/, encodeURIComponent(name));
  const downloads = {
    "Download PNG": file,
    Unfiltered: beside(sidecar.unfiltered),
    Audio: beside(sidecar.audio),
    IQ: beside(sidecar.iq),
    JSON: file.replace(/png$/, "json"),
  };

  const present = (table) => Object.entries(table).filter(([, value]) => value);
  const dialog = byId("details");
  dialog.querySelector("img").src = address(picture);
  dialog.querySelector("h2").textContent = joined(picture.mode_name, sidecar.sources && "best of");
  dialog
    .querySelector("dl")
    .replaceChildren(...present(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
  dialog
    .querySelector(".downloads")
    .replaceChildren(
      ...present(downloads).map(([name, path]) => element("a", { href: `archive/${path}`, download: "" }, name)),
    );
  dialog.showModal();
}

// A click on the backdrop has the dialog itself as its target.
byId("details").onclick = ({ target, currentTarget }) => target === currentTarget && currentTarget.close();
