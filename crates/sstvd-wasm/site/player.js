// Passes a source's audio through the decoder to the screen. One source runs at a time.

import { find, reason, setText } from "./common.js";
import { Core } from "./core.js";
import { keep } from "./kept.js";
import { bringIntoView, clearScreen, offerSaving, screenAsPng, showEvent, showNotice, showSignal, tell } from "./screen.js";

const STATES = {
  idle: "Ready",
  starting: "Starting",
  listening: "Listening",
  receiving: "Receiving",
  stalled: "No sound",
  decoding: "Decoding",
  simulating: "Simulating",
};

const chooser = find("#mode", HTMLSelectElement);
const bar = find("#progress", HTMLProgressElement);

/**
 * What is running. `isLive` is for the microphone, whose sound will not come again.
 * @type {{ isIdle: boolean, isLive: boolean, isInPicture: boolean }}
 */
export const playing = { isIdle: true, isLive: false, isInPicture: false };

let stopper = new AbortController();
let ended = Promise.resolve();

/** @param {keyof STATES} state */
export function showState(state) {
  playing.isIdle = state === "idle";
  document.body.dataset.state = state;
  setText("state", STATES[state]);
  setText("listen", state === "idle" ? "Listen" : "Stop");
}

export const stop = () => stopper.abort();

/**
 * Stops what is running, and plays a source. `open` is called at once, since a browser allows some things only straight after
 * a click. The promise says whether the source ended by itself.
 * @type {(open: (stop: AbortSignal) => Promise<Source>) => Promise<boolean>}
 */
export function play(open) {
  stop();
  const own = (stopper = new AbortController());
  const opened = open(own.signal);
  // It is awaited once the last source has ended.
  opened.catch(() => {});
  const played = ended.then(async () => {
    showState("starting");
    clearScreen();
    bringIntoView();
    // A bar with no value shows that work goes on.
    bar.removeAttribute("value");
    try {
      await decode(await Promise.race([opened, rejectionAt(own.signal)]), own.signal);
    } catch (error) {
      if (!own.signal.aborted) tell(reason(error));
    }
    const wasStopped = own.signal.aborted;
    own.abort();
    bar.value = 0;
    playing.isLive = playing.isInPicture = false;
    showSignal(null);
    showNotice("microphone-message", "");
    showState("idle");
    return !wasStopped;
  });
  ended = played.then(() => {});
  return played;
}

/**
 * A visitor may never answer the browser's question about the microphone.
 * @type {(stop: AbortSignal) => Promise<never>}
 */
const rejectionAt = (stop) => new Promise((_, reject) => (stop.aborted ? reject() : stop.addEventListener("abort", reject)));

/** @type {(source: Source, stop: AbortSignal) => Promise<void>} */
async function decode(source, stop) {
  const { origin, rateHz, channels, seconds } = source;
  const core = new Core();
  let [mode, modeName, modeStartSeconds, heardSeconds, pictures] = ["", "", 0, 0, 0];
  playing.isLive = origin === "microphone";

  async function start() {
    [mode, modeName, modeStartSeconds] = [chooser.value, chooser.selectedOptions[0].text, heardSeconds];
    await core.call("start", rateHz, channels, mode || undefined);
  }

  /** @param {import("./sstvd_wasm.js").Progress} progress */
  async function show(progress) {
    playing.isInPicture = progress.heard === "picture";
    showSignal(progress);
    for (const event of progress.events) {
      showEvent(event, source);
      if (event.kind !== "picture") continue;
      pictures += 1;
      const png = await screenAsPng();
      if (png) offerSaving(await keep(event, source, source.startMs + 1000 * (modeStartSeconds + event.start_seconds), png));
      else tell("This browser could not make a file of the picture. Take a screenshot of it.");
    }
  }

  /** @param {Sound} sound */
  async function hear({ frames, lostSeconds = 0 }) {
    if (lostSeconds > 0) await show(await core.call("skip", lostSeconds));
    heardSeconds += lostSeconds;
    // A new choice of mode takes a new decoder, so it waits for the end of any picture.
    if (mode !== chooser.value && !playing.isInPicture) {
      await show(await core.call("finish"));
      await start();
    }
    await show(await core.call("feed", frames));
    heardSeconds += frames.length / channels / rateHz;
    bar.value = seconds === null ? 0 : heardSeconds / seconds;
  }

  try {
    await start();
    try {
      for await (const { sound, trouble = "" } of source.blocks) {
        if (sound) await hear(sound);
        else showSignal(null);
        showNotice("microphone-message", trouble);
        const live = trouble ? "stalled" : playing.isInPicture ? "receiving" : "listening";
        showState(origin === "microphone" ? live : origin === "sample" ? "simulating" : "decoding");
      }
    } finally {
      // However the source has ended, the part of a picture that came is kept.
      await show(await core.call("finish"));
    }
  } finally {
    core.close();
  }
  if (pictures > 0 || stop.aborted) return;
  const advice = mode
    ? `Where there is no header, only ${modeName} was looked for. Set the mode to Automatic, and open it again.`
    : "SSTV is a warbling tone that lasts from some seconds to some minutes. If it has that, choose its mode and open it again.";
  tell(`No picture was found in ${source.name}. ${advice}`);
}
