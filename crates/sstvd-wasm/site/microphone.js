// The microphone as a source.

// Each of these is made for speech, and would take the tones for noise or for an echo.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

/** @type {Record<string, string>} */
const REFUSALS = {
  NotAllowedError: "The microphone was refused. Allow it in this site's settings, beside the address, and press Listen again.",
  NotFoundError: "No microphone was found. Plug one in, or open a recording.",
  NotReadableError: "The microphone is in use. Close the program that has it, and press Listen again.",
};

export const NOT_SECURE =
  "A browser gives the microphone only to a page on HTTPS. Open this page at an address that begins with https://, or open a recording.";

/**
 * @param {AbortSignal} stop
 * @returns {Promise<Source>}
 */
export async function openMicrophone(stop) {
  if (!isSecureContext) throw new Error(NOT_SECURE);
  // Safari starts a context only straight after a click.
  const context = new AudioContext({ latencyHint: "playback" });
  whenStopped(stop, () => context.close());
  const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch((cause) => {
    throw new Error(REFUSALS[cause.name] ?? `The microphone cannot be opened (${cause.message}).`, { cause });
  });
  const [track] = stream.getAudioTracks();
  whenStopped(stop, () => track.stop());
  stop.throwIfAborted();
  await context.audioWorklet.addModule(new URL("tap.js", import.meta.url));
  // The first channel is taken alone, since a sum would comb-filter a phone's two microphones.
  const tap = new AudioWorkletNode(context, "tap", { channelCount: 1, channelCountMode: "explicit", channelInterpretation: "discrete" });
  context.createMediaStreamSource(stream).connect(tap).connect(context.destination);
  await context.resume();
  keepAwake(stop);
  return { rateHz: context.sampleRate, channels: 1, startMs: Date.now(), seconds: null, blocks: blocksOf(tap.port, track, stop) };
}

/** @type {(stop: AbortSignal, release: () => void) => void} */
const whenStopped = (stop, release) => (stop.aborted ? release() : stop.addEventListener("abort", release));

/** @type {(port: MessagePort, track: MediaStreamTrack, stop: AbortSignal) => AsyncIterable<Float32Array>} */
async function* blocksOf(port, track, stop) {
  /** @type {Float32Array[]} */
  const waiting = [];
  let wake = () => {};
  port.addEventListener("message", ({ data }) => {
    waiting.push(data);
    wake();
  });
  port.start();
  track.addEventListener("ended", () => wake());
  stop.addEventListener("abort", () => wake());
  for (;;) {
    const block = waiting.shift();
    if (block) yield block;
    else if (stop.aborted) return;
    else if (track.readyState === "ended") throw new Error("The microphone has gone. Plug it in, and press Listen again.");
    else await new Promise((resolve) => (wake = () => resolve(null)));
  }
}

/**
 * A phone stops the microphone when its screen goes off. The lock is lost whenever the page is hidden.
 * @param {AbortSignal} stop
 */
function keepAwake(stop) {
  async function lock() {
    const held = await navigator.wakeLock?.request().catch(() => null);
    whenStopped(stop, () => held?.release());
  }
  document.addEventListener("visibilitychange", lock, { signal: stop });
  lock();
}
