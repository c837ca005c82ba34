// The browser decoder, used as a person would. scripts/test-site runs this.

import assert from "node:assert/strict";
import { readFileSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";

import { INSECURE_HOST, decode, ffmpeg, psnrDb, scratch, simulate, visit } from "./support.js";

/** @typedef {import("playwright-core").Page} Page */
/** @typedef {(page: Page, selector: string) => Promise<void>} Hand */

// The browser resamples, so its pictures are near those of `sstvd decode` but not equal. One row out of place is under 25 dB.
const SAME_DB = 30;
const PHOTOGRAPH = fileURLToPath(new URL("../../../tests/pictures/astronaut.png", import.meta.url));

/** @type {Hand} */
const mouse = (page, selector) => page.click(selector);

/** @type {Hand} */
async function keyboard(page, selector) {
  const hasFocus = () => page.evaluate((it) => document.activeElement === document.querySelector(it), selector);
  for (let presses = 0; !(await hasFocus()); presses++) {
    assert.ok(presses < 100, `Tab never reaches ${selector}`);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
}

/** @type {(page: Page, selector: string, file: string, hand?: Hand) => Promise<void>} */
async function choose(page, selector, file, hand = mouse) {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), hand(page, selector)]);
  await chooser.setFiles(file);
}

/** @type {(page: Page, selector: string, hand?: Hand) => Promise<string>} */
async function save(page, selector, hand = mouse) {
  const [download] = await Promise.all([page.waitForEvent("download"), hand(page, selector)]);
  const path = join(scratch, download.suggestedFilename());
  await download.saveAs(path);
  return path;
}

/** @type {(page: Page, count: number) => Promise<unknown>} */
const kept = (page, count) => page.waitForFunction((it) => document.querySelectorAll("#kept li").length === it, count);

/** @type {(page: Page, text: string) => Promise<unknown>} */
const told = (page, text) => page.locator("[role=alert]", { hasText: text }).waitFor();

/** @type {(page: Page, file: string, hand?: Hand) => Promise<number>} */
const likenessDb = async (page, file, hand) => psnrDb(await save(page, "#kept a", hand), decode(file).path);

for (const [width, hand, colorScheme] of /** @type {const} */ ([[320, mouse, "dark"], [320, keyboard, "light"], [1280, mouse, "light"], [1280, keyboard, "dark"]])) {
  test(`a picture is sent, decoded, kept, saved and deleted by ${hand.name} at ${width} pixels`, async (t) => {
    const { page } = await visit(t, { width, colorScheme });
    await choose(page, "#send-picture", PHOTOGRAPH, hand);
    await page.selectOption("#send-mode", "pd50");
    await hand(page, "#make");
    await page.waitForSelector("#sound a");
    const sound = await save(page, "#sound a", hand);
    assert.equal(decode(sound).mode, "pd50");
    ffmpeg("-i", PHOTOGRAPH, "-vf", "crop=iw:iw*3/4", "middle.png");
    assert.ok(psnrDb(decode(sound).path, decode(simulate("sent.wav", "middle.png --mode pd50")).path) > 25);
    assert.ok((await page.locator("audio").evaluate((/** @type {HTMLAudioElement} */ it) => it.play().then(() => it.duration))) > 50);

    const closed = new Date("2026-11-09T18:01:00.5Z");
    utimesSync(sound, closed, closed);
    await choose(page, "#open", sound, hand);
    await kept(page, 1);
    await page.waitForSelector("[data-state=idle]");
    await page.reload();
    await kept(page, 1);
    assert.equal(basename(await save(page, "#kept a", hand)), "20261109T180010Z_pd50.png");
    assert.ok((await likenessDb(page, sound, hand)) > SAME_DB);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));

    await hand(page, "#simulate");
    await page.locator("#picture-detail", { hasText: /^row \d\d / }).waitFor();
    await hand(page, "#listen");
    await kept(page, 2);
    assert.match(await page.innerText("#kept li"), /Robot 36.*% of rows/s);
    page.once("dialog", (dialog) => dialog.accept());
    await hand(page, "#kept button");
    await kept(page, 1);
    await page.reload();
    await page.locator("#kept li:only-child", { hasText: "PD50" }).waitFor();
  });
}

test("the microphone is heard unprocessed, with the screen kept awake, and a stop keeps the part", async (t) => {
  const first = simulate("first.wav", "--mode bw8 --snr 20 --rate 44100");
  ffmpeg("-i", first, "-i", simulate("second.wav", "--mode robot36 --snr 20 --rate 44100"), "-filter_complex", "concat=2:0:1,adelay=1000", "air.wav");
  const { page } = await visit(t, { microphone: join(scratch, "air.wav") });
  const seen = await page.evaluateHandle(() => {
    const [seen, { mediaDevices, wakeLock }] = [{ locks: 0, stream: new MediaStream() }, navigator];
    const [open, lock] = [mediaDevices.getUserMedia.bind(mediaDevices), wakeLock.request.bind(wakeLock)];
    mediaDevices.getUserMedia = async (wanted) => (seen.stream = await open(wanted));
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

  await page.locator("#picture-detail", { hasText: /^row 3\d / }).waitFor();
  await page.click("#listen");
  await kept(page, 2);
  assert.match(await page.innerText("#kept li"), /Robot 36.*1\d% of rows/s);
  assert.deepEqual(await seen.evaluate((it) => [it.locks, it.stream.active]), [1, false]);
});

test("a dropped recording is read from its louder channel, and a mode can be chosen where there is no header", async (t) => {
  const { page } = await visit(t, {});
  ffmpeg("-i", simulate("mono.wav", "--mode robot36 --snr 25"), "-af", "pan=stereo|c1=c0", "right.ogg");
  const dataTransfer = await page.evaluateHandle((bytes) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array(bytes)], "right.ogg"));
    return transfer;
  }, [...readFileSync(join(scratch, "right.ogg"))]);
  await page.dispatchEvent("#picture", "drop", { dataTransfer });
  await kept(page, 1);
  assert.ok((await likenessDb(page, join(scratch, "right.ogg"))) > SAME_DB);

  // Martin 4 has the line of Martin 2, so only a hint can tell it.
  assert.equal(await page.locator("#mode option").count(), 1 + 48);
  await page.selectOption("#mode", "martin4");
  const bare = simulate("bare.wav", "--mode martin4 --no-header --snr 25");
  assert.equal(decode(bare).mode, "martin2");
  await choose(page, "#open", bare);
  await kept(page, 2);
  assert.equal(await page.innerText("#picture-title"), "Martin 4");
});

test("each thing that can go wrong is told with its cure", async (t) => {
  const { page } = await visit(t, {});
  await page.click("#listen");
  await told(page, "The microphone was refused. Allow it");
  ffmpeg("-f", "lavfi", "-i", "anoisesrc=d=10:seed=1", "noise.mp3");
  ffmpeg("-f", "lavfi", "-i", "anullsrc=r=8000:cl=mono:d=1300", "long.flac");
  for (const name of ["notes.txt", "huge.wav"]) writeFileSync(join(scratch, name), "<b>");
  truncateSync(join(scratch, "huge.wav"), 251e6);
  const cures = { "noise.mp3": "No picture was found", "long.flac": "20 minutes", "notes.txt": "cannot play", "huge.wav": "250 MB" };
  for (const [name, cure] of Object.entries(cures)) {
    await choose(page, "#open", join(scratch, name));
    await told(page, cure);
  }
  await choose(page, "#send-picture", join(scratch, "notes.txt"));
  await page.click("#make");
  await told(page, "Choose a PNG or a JPEG");
});

test("with no HTTPS it says so, and still decodes", async (t) => {
  const { page } = await visit(t, { host: INSECURE_HOST });
  await page.click("#listen");
  await told(page, "only to a page on HTTPS");
  await choose(page, "#open", simulate("short.wav", "--mode bw8"));
  await kept(page, 1);
});

test("after one visit it works with the server gone, and its module is small", async (t) => {
  const { page, closeServer } = await visit(t, {});
  await page.waitForFunction(() => navigator.serviceWorker.controller);
  closeServer();
  await page.reload();
  await page.waitForSelector("[data-state=idle]");
  await page.click("#simulate");
  await kept(page, 1);
  assert.doesNotMatch(await page.innerText("#kept li"), /of rows/);
  const bytes = gzipSync(readFileSync(join(process.env.SSTVD_SITE ?? "", "sstvd_wasm_bg.wasm"))).length;
  t.diagnostic(`the module is ${bytes} bytes with gzip`);
  assert.ok(bytes < 1e6);
});

for (const file of process.env.SSTVD_RECORDINGS?.split("\n").filter(Boolean) ?? []) {
  for (const isLive of [false, true]) {
    test(`${basename(file)} gives the picture of sstvd decode ${isLive ? "through the microphone" : "as a file"}`, async (t) => {
      ffmpeg("-i", file, "-af", "adelay=1000:all=1", "-ar", "48000", "live.wav");
      const { page } = await visit(t, { microphone: join(scratch, "live.wav") });
      // The longest mode takes five minutes.
      page.setDefaultTimeout(400_000);
      await (isLive ? page.click("#listen") : choose(page, "#open", file));
      await kept(page, 1);
      const db = await likenessDb(page, file);
      t.diagnostic(`${db.toFixed(1)} dB; ${await page.innerText("#picture-detail")}; ${decode(file).rows_received} rows`);
      assert.ok(db > SAME_DB);
    });
  }
}
