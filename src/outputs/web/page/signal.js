// What one needs to aim an antenna and set the gain: the meters, the waterfalls and the audio spectrum.

import { byId, fixed, setText, signed } from "./common.js";
import { HEARD, drawAudio, showReading } from "./instruments.js";
import { showWaterfalls, showWaterfallsOffline } from "./waterfall.js";

const AIM_BY_CARRIER = "Aim the antenna for the highest carrier\u00a0/\u00a0noise while the satellite is heard.";
const AIM_BY_AUDIO = "Aim the antenna for the least hiss round the tones in the audio spectrum.";

let reachHz = 15_000;

/** @param {Snapshot} snapshot */
export function showSignal(snapshot) {
  const { status, search_hz: searchHz, audio } = snapshot;
  if (searchHz) reachHz = Math.max(...searchHz.map(Math.abs));
  const isListening = status.state === "listening" || status.state === "receiving";
  showReadings(status.signal, status.gain_db, isListening);
  setText("aim", !isListening ? "" : status.frequency_hz === null ? AIM_BY_AUDIO : AIM_BY_CARRIER);
  showWaterfalls(snapshot);
  drawAudio(audio);
}

export function showSignalOffline() {
  const nothing = { level_dbfs: null, headroom_db: null, cnr_db: null, carrier_offset_hz: null };
  showReadings({ heard: "nothing", ...nothing }, null, false);
  showWaterfallsOffline();
  drawAudio(null);
}

/**
 * @param {Signal} signal
 * @param {number | null} gainDb
 * @param {boolean} isListening
 */
function showReadings(signal, gainDb, isListening) {
  const { heard, level_dbfs: level, headroom_db: headroom, cnr_db: cnr, carrier_offset_hz: offset } = signal;
  const isClipping = headroom !== null && headroom < 0;
  setText("heard", isClipping ? "overloaded" : isListening ? HEARD[heard] : "");
  showReading("gain", gainDb, (db) => `${fixed(db, 1)} dB`, 0, 50);
  showReading("headroom", headroom, (db) => (db < 0 ? "none" : `${fixed(db, 0)} dB`), 50, 0);
  showReading("level", level, (db) => `${fixed(db, 0)} dBFS`, -80, 0);
  showReading("cnr", cnr, (db) => `${fixed(db, 1)} dB`, -5, 30);
  showReading("offset", offset, (hz) => `${signed(hz / 1000, 2)} kHz`, -reachHz, reachHz);
  byId("headroom-bar").classList.toggle("hot", isClipping);
}
