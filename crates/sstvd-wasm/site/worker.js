// Runs the signal code, off the page's thread. It answers each call in turn.

import init, { Decoder, modes, preview, startOf, transmit } from "./sstvd_wasm.js";

const REHEARSAL = { mode: "bw8", rateHz: 16_000, snrDb: 12 };

/** @type {Promise<unknown> | undefined} */
let ready;
/** @type {Decoder} */
let decoder;

export const calls = {
  modes,
  preview,
  transmit,
  /** @type {(file: File, byModificationMs: number) => import("./sstvd_wasm.js").Start} */
  startOf(file, byModificationMs) {
    const reader = new FileReaderSync();
    return startOf(file.name, (start, end) => new Uint8Array(reader.readAsArrayBuffer(file.slice(start, end))), byModificationMs);
  },
  /** @type {(...values: ConstructorParameters<typeof Decoder>) => void} */
  start: (...values) => void (decoder = new Decoder(...values)),
  /** @param {Float32Array} frames */
  feed: (frames) => decoder.feed(frames),
  /** @param {number} seconds */
  skip: (seconds) => decoder.skip(seconds),
  finish: () => decoder.finish(),
  /** Decodes a short picture, and drops it. A browser optimises only the code that it has seen at work. */
  rehearse() {
    const { mode, rateHz, snrDb } = REHEARSAL;
    const trial = new Decoder(rateHz, 1);
    trial.feed(transmit(mode, undefined, rateHz, snrDb, 0));
    trial.finish();
  },
};

addEventListener("message", async (/** @type {MessageEvent<[WebAssembly.Module, keyof calls, ...unknown[]]>} */ { data }) => {
  const [module, name, ...values] = data;
  try {
    await (ready ??= init({ module_or_path: module }));
    postMessage({ result: Reflect.apply(calls[name], null, values) });
  } catch (error) {
    postMessage({ problem: String(error) });
  }
});
