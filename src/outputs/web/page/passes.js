// The next passes, each with a chart of its track across the sky.

import { byId, counted, duration, element, fixed, joined, megahertz, onChange, setText, utc } from "./common.js";
import { compassPoint, place } from "./sky.js";

/** @param {Status} status */
export function showPasses({ next_pass: next, later_passes: later, orbit_warning: warning, satellites }) {
  showOthers(satellites.slice(1));
  const passes = next ? [next, ...later] : [];
  showList(passes, passes.map(countdown));
  setText("orbit-warning", warning ?? "");
  byId("orbit-warning").hidden = warning === null;
  const none =
    next || warning ? "" : "None to show. Passes need a locator, or latitude and longitude, under [station] in the configuration.";
  setText("pass-note", none);
}

/**
 * The other satellites are folded away, so that they do not bury the main one's passes.
 * @param {SatelliteOutlook[]} others
 */
function showOthers(others) {
  const soonest = [...others].sort((a, b) => (a.next_rise ?? "z").localeCompare(b.next_rise ?? "z"));
  const lines = soonest.map(({ name, frequency_hz: hz, next_rise: rise, max_elevation_deg: degrees }) => {
    const pass = rise === null ? "no pass is known; see the log" : `${fixed(degrees ?? 0, 0)}° high, ${countdown({ rise })}`;
    return [name, joined(megahertz(hz), rise && utc(rise), pass)];
  });
  const up = others.filter(({ next_rise: rise }) => rise !== null && Date.parse(rise) <= Date.now());
  byId("others").hidden = others.length === 0;
  setText("others-summary", joined(counted(others.length, "other satellite"), up.length && `${up.length} up`));
  showOtherLines(lines);
}

const showOtherLines = onChange((/** @type {string[][]} */ lines) => {
  const items = lines.map(([name, text]) => element("li", {}, element("b", {}, name), " ", element("span", {}, text)));
  byId("other-list").replaceChildren(...items);
});

/** @param {{ rise: string }} pass */
function countdown({ rise }) {
  const ms = Date.parse(rise) - Date.now();
  return ms <= 0 ? "above the horizon" : `in ${duration(ms)}`;
}

const showList = onChange((/** @type {Pass[]} */ passes, /** @type {string[]} */ countdowns) => {
  const items = passes.map((pass, index) => {
    const track = `${compassPoint(pass.rise_azimuth_deg)} to ${compassPoint(pass.set_azimuth_deg)}`;
    const lines = [
      element("b", {}, utc(pass.rise)),
      element("span", {}, `${fixed(pass.max_elevation_deg, 0)}° high, ${track}`),
      element("span", {}, countdowns[index]),
    ];
    return element("li", {}, skyChart(pass), element("p", {}, ...lines));
  });
  byId("pass-list").replaceChildren(...items);
});

/**
 * The dot is the rise.
 * @param {Pass} pass
 */
function skyChart(pass) {
  const [rise, set] = [place(pass.rise_azimuth_deg, 0), place(pass.set_azimuth_deg, 0)];
  // The control point that takes a quadratic curve through the peak.
  const control = place(pass.peak_azimuth_deg, pass.max_elevation_deg).map(
    (peak, axis) => 2 * peak - (rise[axis] + set[axis]) / 2,
  );
  const chart = shape("svg", { viewBox: "-1.15 -1.15 2.3 2.3", "aria-hidden": true });
  chart.append(
    shape("circle", { class: "sky", r: 1 }),
    shape("path", { class: "grid", d: "M-1 0H1M0 -1V1" }),
    shape("path", { class: "track", d: `M${rise}Q${control} ${set}` }),
    shape("circle", { class: "rise", cx: rise[0], cy: rise[1], r: 0.13 }),
  );
  return chart;
}

/** @type {(tag: string, attributes: Record<string, string | number | boolean>) => SVGElement} */
function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  return made;
}
