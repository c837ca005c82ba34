// A recording, or a simulated signal, as a source.

import { callOnce } from "./core.js";

// A browser decodes a recording whole, in memory. These allow two passes as a stereo WAV at 48 kHz.
const MOST_MEGABYTES = 250;
const MOST_MINUTES = 20;
// The browser resamples to this, which leaves room above the tones for a poor resampler.
const RATE_HZ = 16_000;
const RECORDING_BLOCK_SECONDS = 2;
const SIMULATED_SNR_DB = 6;
// The simulated picture comes in blocks of this length, six times as fast as a real one.
const SIMULATED_BLOCK_SECONDS = 0.3;
const SIMULATED_PAUSE_MS = 50;
const METADATA_TIMEOUT_MS = 2000;

/** @type {(file: File, stop: AbortSignal) => Promise<Source>} */
export async function openRecording(file, stop) {
  const refusal = (/** @type {string} */ limit) =>
    new Error(`${file.name} is over the limit of ${limit}. Cut it into parts, or give it to sstvd decode.`);
  if (file.size > MOST_MEGABYTES * 1e6) throw refusal(`${MOST_MEGABYTES} MB`);
  if ((await statedSeconds(file)) > MOST_MINUTES * 60) throw refusal(`${MOST_MINUTES} minutes`);
  const audio = await new OfflineAudioContext(1, 1, RATE_HZ).decodeAudioData(await file.arrayBuffer()).catch((cause) => {
    throw new Error(`This browser cannot play ${file.name}. Convert it to WAV or MP3, and open it again.`, { cause });
  });
  const planes = Array.from({ length: audio.numberOfChannels }, (_, channel) => audio.getChannelData(channel));
  // A recorder closes its file at the end.
  return sourceOf(planes, file.lastModified - 1000 * audio.duration, RECORDING_BLOCK_SECONDS, 0, stop);
}

/** @type {(stop: AbortSignal) => Promise<Source>} */
export async function simulateWeakSignal(stop) {
  const audio = await callOnce("transmit", "robot36", undefined, RATE_HZ, SIMULATED_SNR_DB, Date.now() % 2 ** 31);
  // The tone has a peak of 1 before the noise is added, which would read as more than full scale.
  return sourceOf([audio.map((sample) => sample / 8)], Date.now(), SIMULATED_BLOCK_SECONDS, SIMULATED_PAUSE_MS, stop);
}

/**
 * The length that its header gives, which is read without decoding it, or 0.
 * @param {File} file
 */
async function statedSeconds(file) {
  const player = Object.assign(new Audio(), { preload: "metadata", src: URL.createObjectURL(file) });
  await new Promise((resolve) => {
    for (const event of ["loadedmetadata", "error"]) player.addEventListener(event, resolve);
    setTimeout(resolve, METADATA_TIMEOUT_MS);
  });
  const seconds = player.duration;
  const address = player.src;
  player.removeAttribute("src");
  player.load();
  URL.revokeObjectURL(address);
  return Number.isFinite(seconds) ? seconds : 0;
}

/** @type {(planes: Float32Array[], startMs: number, blockSeconds: number, pauseMs: number, stop: AbortSignal) => Source} */
function sourceOf(planes, startMs, blockSeconds, pauseMs, stop) {
  const [channels, length, step] = [planes.length, planes[0].length, Math.round(blockSeconds * RATE_HZ)];
  async function* blocks() {
    for (let first = 0; first < length && !stop.aborted; first += step) {
      const count = Math.min(step, length - first);
      const frames = new Float32Array(count * channels);
      planes.forEach((plane, channel) => {
        for (let frame = 0; frame < count; frame++) frames[frame * channels + channel] = plane[first + frame];
      });
      yield frames;
      if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }
  return { rateHz: RATE_HZ, channels, startMs, seconds: length / RATE_HZ, blocks: blocks() };
}
