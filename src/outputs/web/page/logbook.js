// The past passes, each with the sentence that explains it.

import { byId, counted, element, find, fixed, get, joined, megahertz, onChange, signed, utc } from "./common.js";
import { go } from "./place.js";
import { nameOf } from "./stored.js";

const FIRST_SHOWN = 4;
const MORE_SHOWN = 20;
// The status does not tell when another satellite's pass has been entered, or of every picture that is removed.
const REFRESH_MS = 30_000;

const silent = find("#silent", HTMLInputElement);

let limit = FIRST_SHOWN;
let isStale = true;
let isLoading = false;

/** @type {(...signs: unknown[]) => void} */
const noteLastPass = onChange(() => (isStale = true));

/** @param {Status} status */
export function showLogbook({ started, last_pass: last, satellites, counters }) {
  const hasOthers = satellites.length > 1;
  noteLastPass(started, last, counters.archived_pictures, silent.checked, Math.floor(performance.now() / REFRESH_MS));
  byId("silent-choice").hidden = !hasOthers;
  if (isStale && !isLoading) load(hasOthers);
}

/**
 * It looks at the disk, so the rest of the page does not wait for it.
 * @param {boolean} hasOthers
 */
async function load(hasOthers) {
  [isStale, isLoading] = [false, true];
  try {
    show(await (await get(`page/passes?limit=${limit + 1}&silent=${silent.checked}`)).json(), hasOthers);
  } catch (error) {
    console.warn(error);
    isStale = true;
  }
  isLoading = false;
}

/** @type {(passes: PastPass[], hasOthers: boolean) => void} */
function show(passes, hasOthers) {
  byId("logbook").hidden = passes.length === 0 && !hasOthers;
  byId("no-passes").hidden = passes.length > 0;
  byId("older-passes").ariaDisabled = String(passes.length <= limit);
  byId("older-passes").hidden = passes.length <= FIRST_SHOWN;
  // An entry that has not changed keeps its element, and so the focus.
  const list = byId("past-passes");
  const keys = passes.slice(0, limit).map((pass) => JSON.stringify(pass));
  for (const item of list.querySelectorAll("li")) if (!keys.includes(item.dataset.key ?? "")) item.remove();
  keys.forEach((key, index) => {
    const next = list.querySelectorAll("li")[index];
    if (next?.dataset.key !== key) list.insertBefore(entry(passes[index], key), next ?? null);
  });
}

/** @type {(pass: PastPass, key: string) => HTMLElement} */
function entry(pass, key) {
  const facts = joined(
    `${fixed(pass.listened_s, 0)} s listened`,
    pass.frequencies_hz.map(megahertz).join(", "),
    pass.gain_db !== null && `gain ${fixed(pass.gain_db, 1)} dB`,
    pass.crystal_error_ppm !== null && `crystal ${signed(pass.crystal_error_ppm, 1)} ppm`,
    pass.radio_faults && counted(pass.radio_faults, "radio fault"),
  );
  const pictures = pass.picture_files.map((file, index) => {
    const button = element("button", {}, joined(`Picture ${index + 1}`, file === pass.best_picture && pass.picture_files.length > 1 && "best"));
    button.addEventListener("click", () => go({ picture: nameOf({ file }) }));
    return button;
  });
  const waterfall = pass.waterfall
    ? element("img", { src: pass.waterfall, alt: "The band through the pass, with the rise at the top" })
    : element("div", {});
  waterfall.className = "sketch";
  const title = joined(utc(pass.rise), pass.satellite, `${fixed(pass.max_elevation_deg, 0)}° high`);
  const text = element("div", {}, element("b", {}, title), element("p", {}, pass.summary));
  if (pass.outcome !== "missed") text.append(element("p", { className: "aside" }, facts), ...pictures);
  const item = element("li", {}, waterfall, text);
  Object.assign(item.dataset, { key, outcome: pass.outcome });
  return item;
}

byId("older-passes").addEventListener("click", () => {
  if (byId("older-passes").ariaDisabled === "true" || isStale || isLoading) return;
  limit += MORE_SHOWN;
  isStale = true;
});
