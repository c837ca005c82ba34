// The browser decoder on a live signal, which will not come again.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { ffmpeg, scratch, simulate, visit } from "./support.js";
import { PHONE, SAME_DB, assertInView, choose, drop, inState, kept, likenessDb, told } from "./visitor.js";

/** @typedef {import("playwright-core").Page} Page */

/** @param {Page} page */
const rowsShown = async (page) => Number(/^row (\d+)/.exec(await page.innerText("#picture-detail"))?.[1] ?? 0);

/** @type {(page: Page, rows: number) => Promise<unknown>} */
const pastRow = (page, rows) =>
  page.waitForFunction((it) => Number(document.querySelector("#picture-detail")?.textContent?.split(" ")[1]) > it, rows);

/**
 * Listens to the first rows of a long picture, and gives a hold on the page's audio context and track.
 * @param {Parameters<typeof visit>[0]} t
 */
async function receiving(t) {
  ffmpeg("-i", simulate("long.wav", "--mode pd290 --snr 20 --rate 16000"), "-af", "adelay=1000", "air.wav");
  const { page } = await visit(t, { ...PHONE, microphone: join(scratch, "air.wav") });
  const audio = await page.evaluateHandle(() => {
    /** @type {{ context?: AudioContext, track?: MediaStreamTrack }} */
    const found = {};
    const connect = AudioContext.prototype.createMediaStreamSource;
    AudioContext.prototype.createMediaStreamSource = function (/** @type {MediaStream} */ stream) {
      Object.assign(found, { context: this, track: stream.getTracks()[0] });
      return connect.call(this, stream);
    };
    return found;
  });
  await page.click("#listen");
  await pastRow(page, 0);
  return { page, audio };
}

test("the microphone is heard unprocessed, with the screen kept awake, and a stop keeps the part", async (t) => {
  const first = simulate("first.wav", "--mode bw8 --snr 20 --rate 44100");
  ffmpeg("-i", first, "-i", simulate("second.wav", "--mode robot36 --snr 20 --rate 44100"), "-filter_complex", "concat=2:0:1,adelay=1000", "air.wav");
  const { page } = await visit(t, { microphone: join(scratch, "air.wav") });
  const seen = await page.evaluateHandle(() => {
    const [seen, { mediaDevices, wakeLock }] = [{ locks: 0, locksBeforeAsking: 0, stream: new MediaStream() }, navigator];
    const [open, lock] = [mediaDevices.getUserMedia.bind(mediaDevices), wakeLock.request.bind(wakeLock)];
    mediaDevices.getUserMedia = async (wanted) => ((seen.locksBeforeAsking = seen.locks), (seen.stream = await open(wanted)));
    wakeLock.request = () => (seen.locks++, lock());
    return seen;
  });
  await page.click("#listen");
  await page.locator("#heard", { hasText: "hearing a picture" }).waitFor();
  assert.match(await page.innerText("#level"), /dBFS/);
  assert.ok(await page.getAttribute("#audio-trace", "d"));
  const { echoCancellation, noiseSuppression, autoGainControl } = await seen.evaluate((it) => it.stream.getTracks()[0].getSettings());
  assert.deepEqual([echoCancellation, noiseSuppression, autoGainControl], [false, false, false]);
  await kept(page, 1);
  assert.ok((await likenessDb(page, first)) > SAME_DB);

  await page.locator("#picture-title", { hasText: "Robot 36" }).waitFor();
  await page.click("#listen");
  await page.locator("#picture-detail", { hasText: /^row [34]\d / }).waitFor();
  await page.click("#yes");
  await kept(page, 2);
  assert.match(await page.innerText("#kept li"), /Robot 36.*1\d% of rows/s);
  assert.deepEqual(await seen.evaluate((it) => [it.locks, it.locksBeforeAsking, it.stream.active]), [1, 1, false]);
});

test("nothing ends a live picture without asking, and a refused file changes nothing", async (t) => {
  const { page, audio } = await receiving(t);
  simulate("short.wav", "--mode bw8");
  writeFileSync(join(scratch, "notes.txt"), "notes");
  const requests = [
    ...["#listen", "#open", "#simulate", "#compose"].map((button) => () => page.click(button)),
    () => drop(page, "#picture", ["short.wav", "audio/wav"]),
    () => drop(page, "#picture", ["notes.txt", "image/png"]),
  ];
  for (const request of requests) {
    await request();
    await page.locator("#question", { hasText: "A picture is arriving" }).waitFor();
    await page.click("#no");
  }
  const leaving = page.waitForEvent("dialog").then((dialog) => dialog.dismiss());
  await Promise.all([leaving, page.evaluate(() => location.reload())]);
  await page.click("#open");
  await choose(page, "#yes", join(scratch, "notes.txt"));
  await told(page, "notes.txt is not a recording");
  await pastRow(page, await rowsShown(page));
  assert.equal(await audio.evaluate((it) => it.track?.readyState), "live");

  await page.click("#open");
  await choose(page, "#yes", join(scratch, "short.wav"));
  await kept(page, 2);
  assert.match(await page.innerText("#kept li:last-child"), /PD290.*% of rows/s);
  assert.equal(await audio.evaluate((it) => it.track?.readyState), "ended");
});

test("sound that stops is started again, or the page says that it cannot be", async (t) => {
  const { page, audio } = await receiving(t);
  await audio.evaluate((it) => it.context?.suspend());
  await pastRow(page, (await rowsShown(page)) + 2);

  // In a call, the browser refuses to resume.
  await audio.evaluate(({ context }) => context && Object.assign(context, { resume: () => Promise.reject(new Error()) }).suspend());
  await told(page, "The sound has stopped");
  await inState(page, "stalled");
  await assertInView(page, "#preview", "#microphone-message");
  await audio.evaluate(({ context }) => Reflect.deleteProperty(context ?? {}, "resume"));
  await page.click("h1");
  await inState(page, "receiving");
  await pastRow(page, await rowsShown(page));
  assert.equal(await page.innerText("#microphone-message"), "");

  await audio.evaluate(({ track }) => track && (track.enabled = false));
  await told(page, "gives only silence");
  await audio.evaluate(({ track }) => track?.stop());
  await told(page, "The microphone has gone");
  await kept(page, 1);
  await assertInView(page, "#preview", "#save", "#message");
});
