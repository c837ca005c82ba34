// The past passes, each with the sentence that explains it.

import { byId, counted, element, find, fixed, get, joined, megahertz, onChange, signed, utc } from "./common.js";
import { go } from "./place.js";
import { nameOf } from "./stored.js";

const FIRST_SHOWN = 4;
const MORE_SHOWN = 20;
// The status does not tell when another satellite's pass has been entered.
const REFRESH_MS = 30_000;

const silent = find("#silent", HTMLInputElement);

let limit = FIRST_SHOWN;
let isStale = true;

/** @type {(...signs: unknown[]) => void} */
const noteLastPass = onChange(() => (isStale = true));

/** @param {Status} status */
export async function showLogbook({ started, last_pass: last, satellites }) {
  const hasOthers = satellites.length > 1;
  noteLastPass(started, last, silent.checked, hasOthers && Math.floor(performance.now() / REFRESH_MS));
  byId("silent-choice").hidden = !hasOthers;
  if (!isStale) return;
  /** @type {PastPass[]} */
  const passes = await (await get(`passes.json?limit=${limit + 1}&silent=${silent.checked}`)).json();
  isStale = false;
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
  if (byId("older-passes").ariaDisabled === "true" || isStale) return;
  limit += MORE_SHOWN;
  isStale = true;
});
