// The CPU time of one noisy PD120 in Chromium and with `sstvd decode`. `scripts/test-site --speed` runs this.

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import { decode, simulate, visit } from "./support.js";

const RUNS = 9;
const RATE_HZ = 16_000;
// A visitor takes longer than this to choose a file, and the browser optimises the module meanwhile.
const CHOOSING_MS = 5000;

const file = simulate("air_16kSps.f32", `--mode pd120 --snr 12 --rate ${RATE_HZ}`);
/** @type {(() => Promise<void>)[]} */
const cleanUps = [];
const { page } = await visit({ after: (cleanUp) => void cleanUps.push(cleanUp) }, {});
const samples = await page.evaluateHandle(
  (base64) => new Float32Array(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer),
  readFileSync(file).toString("base64"),
);

/** From the start of a new worker to the finished picture, in blocks of two seconds, as the page does it. */
const decodeInBrowser = () =>
  samples.evaluate(async (audio, rateHz) => {
    /** @type {typeof import("../site/core.js")} */
    const { Core } = await import(new URL("core.js", location.href).href);
    const core = new Core();
    await core.call("start", rateHz, 1, undefined);
    for (let first = 0; first < audio.length; first += 2 * rateHz) await core.call("feed", audio.slice(first, first + 2 * rateHz));
    await core.call("finish");
    core.close();
  }, RATE_HZ);

const session = await page.context().browser()?.newBrowserCDPSession();

async function renderersMs() {
  const { processInfo = [] } = (await session?.send("SystemInfo.getProcessInfo")) ?? {};
  return processInfo.reduce((sum, { type, cpuTime }) => sum + (type === "renderer" ? 1000 * cpuTime : 0), 0);
}

/** Linux counts the user and system time of ended children in hundredths of a second. */
function childrenMs() {
  const [user, system] = readFileSync("/proc/self/stat", "utf8").split(") ")[1].split(" ").slice(13).map(Number);
  return 10 * (user + system);
}

/** @type {(clock: () => number | Promise<number>, work: () => unknown) => Promise<number[]>} */
async function timesMs(clock, work) {
  const times = [];
  for (let run = 0; run < RUNS; run++) {
    const began = await clock();
    await work();
    times.push(Math.round((await clock()) - began));
  }
  return times;
}

await sleep(CHOOSING_MS);
const [browserMs, nativeMs] = [await timesMs(renderersMs, decodeInBrowser), Math.min(...(await timesMs(childrenMs, () => decode(file))))];
const compared = (/** @type {number} */ ms) => `${ms} ms (${(ms / nativeMs).toFixed(2)} times)`;
console.log(`native ${nativeMs} ms; browser ${compared(browserMs[0])} at first, and ${compared(Math.min(...browserMs))} at best`);
for (const cleanUp of cleanUps) await cleanUp();
