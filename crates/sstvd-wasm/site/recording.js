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

/**
 * Reads a file whole, or says why it cannot, and gives the way to play it.
 * @type {(file: File) => Promise<(stop: AbortSignal) => Promise<Source>>}
 */
export async function readRecording(file) {
  const refusal = (/** @type {string} */ limit) =>
    new Error(`${file.name} is over the limit of ${limit}. Cut it into parts, or give it to sstvd decode.`);
  if (file.size > MOST_MEGABYTES * 1e6) throw refusal(`${MOST_MEGABYTES} MB`);
  if ((await statedSeconds(file)) > MOST_MINUTES * 60) throw refusal(`${MOST_MINUTES} minutes`);
  const audio = await new OfflineAudioContext(1, 1, RATE_HZ).decodeAudioData(await file.arrayBuffer()).catch((cause) => {
    throw new Error(whyUnplayable(file), { cause });
  });
  const planes = Array.from({ length: audio.numberOfChannels }, (_, channel) => audio.getChannelData(channel));
  // A recorder closes its file at the end.
  const { ms: startMs, known } = await callOnce("startOf", file, file.lastModified - 1000 * audio.duration);
  return async (stop) => ({ origin: "recording", name: file.name, startMs, known, ...audioOf(planes, RECORDING_BLOCK_SECONDS, 0, stop) });
}

/** @param {File} file */
function whyUnplayable({ name, type, size }) {
  if (size === 0) return `${name} is empty.`;
  if (/^(audio|video)\//.test(type)) return `This browser cannot play ${name}. Convert it to WAV or MP3, and open it again.`;
  if (type.startsWith("image/")) return `${name} is a picture, not a recording. To turn it into sound, press Send a picture.`;
  if (type === "") return `${name} is not a recording that this browser can play. If it holds raw samples, give it to sstvd decode.`;
  return `${name} is not a recording. Open a sound file or a video, such as a WAV, an MP3 or an M4A.`;
}

/** @type {(stop: AbortSignal) => Promise<Source>} */
export async function simulateWeakSignal(stop) {
  const audio = await callOnce("transmit", "robot36", undefined, RATE_HZ, SIMULATED_SNR_DB, Date.now() % 2 ** 31);
  // The tone has a peak of 1 before the noise is added, which would read as more than full scale.
  const sample = audioOf([audio.map((value) => value / 8)], SIMULATED_BLOCK_SECONDS, SIMULATED_PAUSE_MS, stop);
  return { origin: "sample", name: "the sample", startMs: Date.now(), known: "time", ...sample };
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

/** @type {(planes: Float32Array[], blockSeconds: number, pauseMs: number, stop: AbortSignal) => SourceAudio} */
function audioOf(planes, blockSeconds, pauseMs, stop) {
  const [channels, length, step] = [planes.length, planes[0].length, Math.round(blockSeconds * RATE_HZ)];
  async function* blocks() {
    for (let first = 0; first < length && !stop.aborted; first += step) {
      const count = Math.min(step, length - first);
      const frames = new Float32Array(count * channels);
      planes.forEach((plane, channel) => {
        for (let frame = 0; frame < count; frame++) frames[frame * channels + channel] = plane[first + frame];
      });
      yield { sound: { frames } };
      if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }
  return { rateHz: RATE_HZ, channels, seconds: length / RATE_HZ, blocks: blocks() };
}
