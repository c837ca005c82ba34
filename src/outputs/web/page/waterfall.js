// One waterfall for each frequency. Each moves only while the radio is there.

import { byId, clamp, element, joined, megahertz, onChange, signed } from "./common.js";
import { follow, label } from "./instruments.js";

// A waterfall shows this much above the noise floor.
const RANGE_DB = 36;
// A lone waterfall has this many rows. Several share them, since each gets only its turn of the spectra.
const ROWS = 150;
const PALETTE = [
  [7, 11, 22],
  [20, 32, 84],
  [92, 48, 140],
  [208, 70, 112],
  [255, 160, 72],
  [255, 246, 200],
];

class Waterfall {
  /**
   * @param {number} frequencyHz
   * @param {number} rows
   */
  constructor(frequencyHz, rows) {
    this.name = megahertz(frequencyHz);
    this.caption = element("figcaption", {}, this.name);
    this.canvas = element("canvas", { height: rows, role: "img", ariaLabel: `Waterfall of ${this.name}` });
    this.searched = element("div", { className: "searched", hidden: true });
    this.carrier = element("div", { className: "carrier", hidden: true });
    const plot = element("div", { className: "plot" }, this.canvas, this.searched, this.carrier);
    const axis = element("div", { className: "axis" });
    this.figure = element("figure", {}, this.caption, plot, axis);
    this.label = onChange((/** @type {[number, string][]} */ ticks) => label(axis, ticks));
    /** @type {number | null} */
    this.floorDb = null;
  }

  /**
   * @param {Trace} trace
   * @param {[number, number]} searchHz
   * @param {number | null} offsetHz
   */
  draw({ first_hz: firstHz, step_hz: stepHz, power_db: power }, [lowHz, highHz], offsetHz) {
    if (this.canvas.width !== power.length) this.canvas.width = power.length;
    // The lower quartile is noise even while a signal fills half of the channel.
    const floorDb = follow(this.floorDb, [...power].sort((a, b) => a - b)[power.length >> 2]);
    this.floorDb = floorDb;
    const line = new ImageData(power.length, 1);
    power.forEach((db, bin) => line.data.set(colour(0.08 + (db - floorDb) / RANGE_DB), 4 * bin));
    const context = this.canvas.getContext("2d");
    context?.drawImage(this.canvas, 0, 1);
    context?.putImageData(line, 0, 0);

    /** @param {number} hz */
    const across = (hz) => ((hz - firstHz) / stepHz + 0.5) / power.length;
    const tickKhz = [5, 10, 20].find((khz) => 8000 * khz > stepHz * power.length) ?? 20;
    this.label([-3, -2, -1, 0, 1, 2, 3].map((tick) => [across(1000 * tick * tickKhz), signed(tick * tickKhz, 0)]));
    this.searched.hidden = false;
    this.searched.style.left = `${100 * across(lowHz)}%`;
    this.searched.style.right = `${100 * (1 - across(highHz))}%`;
    const caption = joined(this.name, `searching ${signed(lowHz / 1000, 0)} to ${signed(highHz / 1000, 0)} kHz`);
    if (this.caption.textContent !== caption) this.caption.textContent = caption;
    this.carrier.hidden = offsetHz === null;
    this.carrier.style.left = `${100 * across(offsetHz ?? 0)}%`;
  }
}

/** @param {number} fraction */
function colour(fraction) {
  const place = clamp(fraction) * (PALETTE.length - 1);
  const [below, above] = [PALETTE[Math.floor(place)], PALETTE[Math.ceil(place)]];
  return [...below.map((value, channel) => value + (place % 1) * (above[channel] - value)), 255];
}

/** @type {Map<number, Waterfall>} */
let waterfalls = new Map();

const listFrequencies = onChange((/** @type {number[]} */ frequenciesHz) => {
  const rows = Math.round(ROWS / frequenciesHz.length);
  waterfalls = new Map(frequenciesHz.map((hz) => [hz, waterfalls.get(hz) ?? new Waterfall(hz, rows)]));
  byId("waterfalls").replaceChildren(...[...waterfalls.values()].map(({ figure }) => figure));
});

/** @param {Snapshot} snapshot */
export function showWaterfalls({ status, channel, channel_hz: channelHz, search_hz: searchHz }) {
  const { frequency_hz: tunedHz, frequencies_hz: allHz } = status;
  // A source of audio has no frequency, a recording may name its own, and a picture may outlast its satellite's turn.
  listFrequencies(tunedHz === null ? [] : [...new Set([...allHz, tunedHz])]);
  for (const [hz, { figure }] of waterfalls) figure.classList.toggle("tuned", hz === tunedHz && waterfalls.size > 1);
  if (channel && channelHz && searchHz) {
    waterfalls.get(channelHz)?.draw(channel, searchHz, channelHz === tunedHz ? status.signal.carrier_offset_hz : null);
  }
}

export function showWaterfallsOffline() {
  for (const { figure, carrier } of waterfalls.values()) {
    figure.classList.remove("tuned");
    carrier.hidden = true;
  }
}
