// The microphone as a source.

// Each of these is made for speech, and would take the tones for noise or for an echo.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

// Blocks come some ten times a second. With none for this long, the sound has stopped.
const STALL_MS = 1000;
// A working microphone always has some noise.
const SILENT_SECONDS = 3;
const STALLED = "The sound has stopped, as it does in a call or behind another app. Tap this page to start it again.";
const SILENT = "The microphone gives only silence. See whether it is muted, or another app has it.";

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
  // Safari keeps the screen on, and starts a context, only straight after a click.
  keepAwake(stop);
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
  const blocks = blocksOf(tap.port, context, track, stop);
  return { origin: "microphone", name: "the sound", rateHz: context.sampleRate, channels: 1, startMs: Date.now(), known: "time", seconds: null, blocks };
}

/** @type {(stop: AbortSignal, release: () => void) => void} */
const whenStopped = (stop, release) => (stop.aborted ? release() : stop.addEventListener("abort", release));

/** @type {(port: MessagePort, context: AudioContext, track: MediaStreamTrack, stop: AbortSignal) => AsyncIterable<Block>} */
async function* blocksOf(port, context, track, stop) {
  /** @type {{ frames: Float32Array, endMs: number }[]} */
  const waiting = [];
  let [wake, heardUntilMs, silentSeconds] = [() => {}, Date.now(), 0];
  port.addEventListener("message", ({ data }) => {
    waiting.push(data);
    wake();
  });
  port.start();
  track.addEventListener("ended", () => wake());
  stop.addEventListener("abort", () => wake());
  // A browser may refuse until the call has ended, or until the visitor has touched the page.
  const resume = () => context.resume().catch(() => {});
  addEventListener("pointerup", resume, { signal: stop });
  addEventListener("keydown", resume, { signal: stop });
  context.addEventListener("statechange", resume);
  resume();

  for (;;) {
    const block = waiting.shift();
    if (block) {
      const { frames, endMs } = block;
      const seconds = frames.length / context.sampleRate;
      // Blocks come unevenly, so the clock is believed only across a stop. The decoder finds shorter gaps by itself.
      const lateMs = endMs - heardUntilMs - 1000 * seconds;
      const lostSeconds = lateMs > STALL_MS ? lateMs / 1000 : 0;
      [heardUntilMs, silentSeconds] = [endMs, frames.some(Boolean) ? 0 : silentSeconds + seconds];
      yield { sound: { frames, lostSeconds }, trouble: track.muted || silentSeconds > SILENT_SECONDS ? SILENT : "" };
    } else if (stop.aborted) {
      return;
    } else if (track.readyState === "ended") {
      throw new Error("The microphone has gone. Plug it in, and press Listen again.");
    } else if (await new Promise((resolve) => ((wake = () => resolve(false)), setTimeout(resolve, STALL_MS, true)))) {
      resume();
      yield { trouble: STALLED };
    }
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
