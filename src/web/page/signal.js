// What one needs to aim an antenna and set the gain: the meters, the waterfall and the audio spectrum.

import { byId, element, fixed, onChange, setText, signed } from "./common.js";

const HEARD = {
  nothing: "nothing heard",
  carrier: "hearing a signal",
  tones: "hearing SSTV tones",
  picture: "hearing a picture",
};
// Above this, peaks are likely to clip.
const TOO_LOUD_DBFS = -6;
// The waterfall shows this much above the noise floor, and the audio spectrum this much below its peak.
const WATERFALL_RANGE_DB = 36;
const AUDIO_RANGE_DB = 50;
const AUDIO_SPAN_HZ = 3000;
// How far a scale moves toward each new spectrum's; slowly, so that a fade shows as one.
const SCALE_STEP = 0.1;
const PALETTE = [
  [7, 11, 22],
  [20, 32, 84],
  [92, 48, 140],
  [208, 70, 112],
  [255, 160, 72],
  [255, 246, 200],
];

const waterfall = byId("waterfall");
let floorDb;
let peakDb;
let reachHz = 15_000;

export function showSignal({ status, channel, search_hz: searchHz, audio }) {
  if (searchHz) reachHz = Math.max(...searchHz.map(Math.abs));
  const { heard, level_dbfs: level, cnr_db: cnr, carrier_offset_hz: offset } = status.signal;
  const tooLoud = level !== null && level > TOO_LOUD_DBFS;
  setText("heard", tooLoud ? "very strong: lower the gain" : status.radio.ok ? HEARD[heard] : "");
  showReading("level", level, (db) => `${fixed(db, 0)} dBFS`, -80, 0);
  showReading("cnr", cnr, (db) => `${fixed(db, 1)} dB`, -5, 30);
  showReading("offset", offset, (hz) => `${signed(hz / 1000, 2)} kHz`, -reachHz, reachHz);
  byId("level-bar").classList.toggle("hot", tooLoud);

  if (audio) {
    byId("channel").hidden = channel === null;
    drawAudio(audio);
  }
  if (channel) drawWaterfall(channel, searchHz, offset);
}

function showReading(id, value, format, least, most) {
  setText(id, value === null ? "–" : format(value));
  byId(`${id}-bar`).hidden = value === null;
  byId(`${id}-bar`).style.setProperty("--fraction", clamp((value - least) / (most - least)));
}

const clamp = (fraction) => Math.min(1, Math.max(0, fraction));
const follow = (scaleDb, nowDb) => (scaleDb === undefined ? nowDb : scaleDb + SCALE_STEP * (nowDb - scaleDb));

function drawWaterfall({ first_hz: firstHz, step_hz: stepHz, power_db: power }, searchHz, offsetHz) {
  if (waterfall.width !== power.length) waterfall.width = power.length;
  // The lower quartile is noise even while a signal fills half of the channel.
  floorDb = follow(floorDb, [...power].sort((a, b) => a - b)[power.length >> 2]);
  const line = new ImageData(power.length, 1);
  power.forEach((db, bin) => line.data.set(colour(0.08 + (db - floorDb) / WATERFALL_RANGE_DB), 4 * bin));
  const context = waterfall.getContext("2d");
  context.drawImage(waterfall, 0, 1);
  context.putImageData(line, 0, 0);

  const across = (hz) => ((hz - firstHz) / stepHz + 0.5) / power.length;
  const tickKhz = [5, 10, 20].find((khz) => 8000 * khz > stepHz * power.length) ?? 20;
  labelChannel([-3, -2, -1, 0, 1, 2, 3].map((tick) => [across(1000 * tick * tickKhz), signed(tick * tickKhz, 0)]));
  const [lowHz, highHz] = searchHz;
  byId("searched").style.left = `${100 * across(lowHz)}%`;
  byId("searched").style.right = `${100 * (1 - across(highHz))}%`;
  setText("search-range", `searching ${signed(lowHz / 1000, 0)} to ${signed(highHz / 1000, 0)} kHz`);
  byId("carrier").hidden = offsetHz === null;
  byId("carrier").style.left = `${100 * across(offsetHz)}%`;
}

function colour(fraction) {
  const place = clamp(fraction) * (PALETTE.length - 1);
  const [below, above] = [PALETTE[Math.floor(place)], PALETTE[Math.ceil(place)]];
  return [...below.map((value, channel) => value + (place % 1) * (above[channel] - value)), 255];
}

function drawAudio({ first_hz: firstHz, step_hz: stepHz, power_db: power }) {
  const highestDb = Math.max(...power);
  peakDb = Math.max(highestDb, follow(peakDb, highestDb));
  const points = power.map((db, bin) => `${firstHz + bin * stepHz} ${12 + 90 * clamp((peakDb - db) / AUDIO_RANGE_DB)}`);
  byId("audio-trace").setAttribute("d", `M-20 110L${points.join("L")}V110`);
}

function label(id, ticks) {
  const marks = ticks
    .filter(([fraction]) => fraction > 0 && fraction < 1)
    .map(([fraction, text]) => {
      const mark = element("span", {}, text);
      mark.style.left = `${100 * fraction}%`;
      return mark;
    });
  byId(id).replaceChildren(...marks);
}

const labelChannel = onChange((ticks) => label("channel-axis", ticks));
label(
  "audio-axis",
  [500, 1000, 1500, 2000, 2500].map((hz) => [hz / AUDIO_SPAN_HZ, hz]),
);
