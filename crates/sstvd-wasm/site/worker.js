// Runs the signal code, off the page's thread. It answers each call in turn.

import init, { Decoder, modes, transmit } from "./sstvd_wasm.js";

const ready = init();
/** @type {Decoder} */
let decoder;

export const calls = {
  modes,
  transmit,
  /** @type {(...values: ConstructorParameters<typeof Decoder>) => void} */
  start: (...values) => void (decoder = new Decoder(...values)),
  /** @param {Float32Array} frames */
  feed: (frames) => decoder.feed(frames),
  finish: () => decoder.finish(),
};

addEventListener("message", async (/** @type {MessageEvent<[keyof calls, ...unknown[]]>} */ { data: [name, ...values] }) => {
  try {
    await ready;
    postMessage({ result: Reflect.apply(calls[name], null, values) });
  } catch (error) {
    postMessage({ problem: String(error) });
  }
});
