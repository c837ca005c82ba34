// Takes audio from the source that the visitor chooses, and passes it through the decoder. One source runs at a time.

import { byId, find, reason, setText } from "./common.js";
import { Core, callOnce } from "./core.js";
import { keep, showKept } from "./kept.js";
import { NOT_SECURE, openMicrophone } from "./microphone.js";
import { openRecording, simulateWeakSignal } from "./recording.js";
import { screenAsPng, showEvent, showSignal, tell } from "./screen.js";
import { offerSending } from "./send.js";

const NO_PICTURE =
  "No picture was found. SSTV is a warbling tone that lasts from some seconds to some minutes. " +
  "If the recording has that, choose its mode and open it again.";
const STATES = { idle: "Ready", starting: "Starting", listening: "Listening", decoding: "Decoding", receiving: "Receiving" };

const chooser = find("#mode", HTMLSelectElement);
const input = find("#recording", HTMLInputElement);
const bar = find("#progress", HTMLProgressElement);

let stopper = new AbortController();
let ended = Promise.resolve();

/** @param {keyof STATES} state */
function showState(state) {
  document.body.dataset.state = state;
  setText("state", STATES[state]);
  setText("listen", state === "idle" ? "Listen" : "Stop");
}

/**
 * Stops what is running, and starts on another source.
 * @param {(stop: AbortSignal) => Promise<Source>} open
 */
function run(open) {
  stopper.abort();
  const own = (stopper = new AbortController());
  const opened = open(own.signal);
  // It is awaited once the last source has ended.
  opened.catch(() => {});
  ended = ended.then(async () => {
    showState("starting");
    tell("");
    // A bar with no value shows that work goes on.
    bar.removeAttribute("value");
    try {
      await decode(await Promise.race([opened, rejectionAt(own.signal)]), own.signal);
    } catch (error) {
      if (!own.signal.aborted) tell(reason(error));
    }
    own.abort();
    bar.value = 0;
    showSignal(null);
    showState("idle");
  });
}

/**
 * A visitor may never answer the browser's question about the microphone.
 * @type {(stop: AbortSignal) => Promise<never>}
 */
const rejectionAt = (stop) => new Promise((_, reject) => (stop.aborted ? reject() : stop.addEventListener("abort", reject)));

/** @type {(source: Source, stop: AbortSignal) => Promise<void>} */
async function decode({ rateHz, channels, startMs, seconds, blocks }, stop) {
  const core = new Core();
  let [mode, modeStartMs, heardSeconds, pictures] = [chooser.value, startMs, 0, 0];

  /** @param {import("./sstvd_wasm.js").Progress} progress */
  async function show(progress) {
    showSignal(progress);
    for (const event of progress.events) {
      showEvent(event);
      if (event.kind !== "picture") continue;
      pictures += 1;
      const png = await screenAsPng();
      if (png) await keep(event, modeStartMs + 1000 * event.start_seconds, png);
    }
  }

  try {
    await core.call("start", rateHz, channels, mode || undefined);
    try {
      for await (const frames of blocks) {
        // A new choice of mode takes a new decoder, so it waits for the end of any picture.
        if (mode !== chooser.value && document.body.dataset.state !== "receiving") {
          await show(await core.call("finish"));
          [mode, modeStartMs] = [chooser.value, startMs + 1000 * heardSeconds];
          await core.call("start", rateHz, channels, mode || undefined);
        }
        const progress = await core.call("feed", frames);
        heardSeconds += frames.length / channels / rateHz;
        bar.value = seconds === null ? 0 : heardSeconds / seconds;
        showState(progress.heard === "picture" ? "receiving" : seconds === null ? "listening" : "decoding");
        await show(progress);
      }
    } finally {
      // However the source has ended, the part of a picture that came is kept.
      await show(await core.call("finish"));
    }
  } finally {
    core.close();
  }
  if (pictures === 0 && !stop.aborted) tell(NO_PICTURE);
}

/** @param {File | undefined} file */
function decodeFile(file) {
  if (file) run((stop) => openRecording(file, stop));
}

byId("listen").addEventListener("click", () => (document.body.dataset.state === "idle" ? run(openMicrophone) : stopper.abort()));
byId("simulate").addEventListener("click", () => run(simulateWeakSignal));
byId("open").addEventListener("click", () => input.click());
input.addEventListener("change", () => {
  decodeFile(input.files?.[0]);
  // The same file may be opened again, with another mode.
  input.value = "";
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (event.target === byId("send-picture")) return;
  event.preventDefault();
  decodeFile(event.dataTransfer?.files[0]);
});
addEventListener("beforeunload", (event) => {
  if (document.body.dataset.state === "receiving") event.preventDefault();
});

showSignal(null);
tell(isSecureContext ? "" : NOT_SECURE);
navigator.serviceWorker?.register("offline.js", { updateViaCache: "none" }).catch(console.warn);
try {
  const [modes] = await Promise.all([callOnce("modes"), showKept()]);
  chooser.append(...modes.map(({ slug, name }) => new Option(name, slug)));
  offerSending(modes);
  showState("idle");
  byId("controls").inert = byId("send").inert = false;
} catch (error) {
  tell(reason(error));
}
