// Times one noisy PD120 in Chromium and with `sstvd decode`. `scripts/test-site --speed` runs this.

import { readFileSync } from "node:fs";

import { decode, simulate, visit } from "./support.js";

const RUNS = 9;
const RATE_HZ = 16_000;

const file = simulate("air_16kSps.f32", `--mode pd120 --snr 12 --rate ${RATE_HZ}`);
/** @type {(() => Promise<void>)[]} */
const cleanUps = [];
const { page } = await visit({ after: (cleanUp) => void cleanUps.push(cleanUp) }, {});
const samples = await page.evaluateHandle(
  (base64) => new Float32Array(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer),
  readFileSync(file).toString("base64"),
);

/** From the start of a new worker to the finished picture, in blocks of two seconds, as the page does it. */
const inBrowserMs = () =>
  samples.evaluate(async (audio, rateHz) => {
    /** @type {typeof import("../site/core.js")} */
    const { Core } = await import(new URL("core.js", location.href).href);
    const [began, core] = [performance.now(), new Core()];
    await core.call("start", rateHz, 1, undefined);
    for (let first = 0; first < audio.length; first += 2 * rateHz) await core.call("feed", audio.slice(first, first + 2 * rateHz));
    await core.call("finish");
    core.close();
    return performance.now() - began;
  }, RATE_HZ);

let [browserMs, nativeMs] = [Infinity, Infinity];
for (let run = 0; run < RUNS; run++) {
  browserMs = Math.min(browserMs, await inBrowserMs());
  const began = performance.now();
  decode(file);
  nativeMs = Math.min(nativeMs, performance.now() - began);
}
console.log(`browser ${browserMs.toFixed(0)} ms, native ${nativeMs.toFixed(0)} ms: ${(browserMs / nativeMs).toFixed(2)} times`);
for (const cleanUp of cleanUps) await cleanUp();
