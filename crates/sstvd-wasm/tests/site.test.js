// The browser decoder, used as a person would. scripts/test-site runs this.

import assert from "node:assert/strict";
import { readFileSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";

import { INSECURE_HOST, decode, ffmpeg, psnrDb, scratch, simulate, visit } from "./support.js";
import { PHONE, SAME_DB, assertInView, choose, drop, inState, kept, keyboard, likenessDb, mouse, save, saveKept, told } from "./visitor.js";

const PHOTOGRAPH = fileURLToPath(new URL("../../../tests/pictures/astronaut.png", import.meta.url));

for (const [width, hand, colorScheme] of /** @type {const} */ ([[320, mouse, "dark"], [320, keyboard, "light"], [1280, mouse, "light"], [1280, keyboard, "dark"]])) {
  test(`a picture is sent, decoded, kept, saved and deleted by ${hand.name} at ${width} pixels`, async (t) => {
    const { page } = await visit(t, { width, colorScheme });
    await hand(page, "#compose");
    await choose(page, "#choose-photo", PHOTOGRAPH, hand);
    await page.waitForSelector("#clear-photo");
    await page.selectOption("#send-mode", "pd50");
    await hand(page, "#make");
    await page.waitForSelector("#sound a");
    const sound = await save(page, "#sound a", hand);
    assert.equal(decode(sound).mode, "pd50");
    ffmpeg("-i", PHOTOGRAPH, "-vf", "crop=iw:iw*3/4", "middle.png");
    assert.ok(psnrDb(decode(sound).path, decode(simulate("sent.wav", "middle.png --mode pd50")).path) > 25);
    assert.ok((await page.locator("audio").evaluate((/** @type {HTMLAudioElement} */ it) => it.play().then(() => it.duration))) > 50);
    await hand(page, "#send form button");

    const closed = new Date("2026-11-09T18:01:00.5Z");
    utimesSync(sound, closed, closed);
    await choose(page, "#open", sound, hand);
    await kept(page, 1);
    await page.waitForSelector("[data-state=idle]");
    await page.reload();
    await kept(page, 1);
    assert.equal(basename(await saveKept(page, hand)), "20261109T180010Z_pd50.png");
    assert.match(await page.innerText("#kept li"), /The date is a guess/);
    assert.ok((await likenessDb(page, sound, hand)) > SAME_DB);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));

    await hand(page, "#simulate");
    await page.locator("#picture-detail", { hasText: /^row \d\d / }).waitFor();
    await hand(page, "#listen");
    await kept(page, 2);
    assert.match(await page.innerText("#kept li"), /Robot 36.*% of rows/s);
    for (const control of ["#kept button", "#delete", "#yes"]) await hand(page, control);
    await kept(page, 1);
    assert.deepEqual([await page.isVisible("#preview"), await page.innerText("#picture-title")], [false, "No picture yet"]);
    await page.reload();
    await page.locator("#kept li:only-child", { hasText: "PD50" }).waitFor();
  });
}

test("a dropped recording is read from its louder channel, and a mode can be chosen where there is no header", async (t) => {
  const { page } = await visit(t, {});
  ffmpeg("-i", simulate("mono.wav", "--mode robot36 --snr 25"), "-af", "pan=stereo|c1=c0", "right.ogg");
  await drop(page, "#picture", ["right.ogg", "audio/ogg"]);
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

  await choose(page, "#open", simulate("other.wav", "--mode bw8 --no-header --snr 25"));
  await told(page, "only Martin 4 was looked for");
  assert.equal(await page.isVisible("#preview"), false);
});

test("several recordings are decoded in turn, and each is dated as sstvd decode dates it", async (t) => {
  const { page } = await visit(t, {});
  const names = ["gqrx_20241114_131110_145800000.wav", "Recording 2024-11-14 at 10.11.10 PM.wav", "memo.m4a", "ISS 2024-10-11.wav"];
  const sent = simulate("sent.wav", "--mode bw8");
  ffmpeg("-i", sent, ...names.flatMap((name) => ["-metadata", "creation_time=2024-10-10T04:31:00Z", name]));
  await drop(page, "#picture", ...names.map((name) => /** @type {[string, string]} */ ([name, ""])));
  await kept(page, names.length);
  const cards = (await page.locator("#kept li").allInnerTexts()).reverse();
  const minutes = cards.map((card) => /\d{4}-\d\d-\d\d \d\d:\d\d/.exec(card)?.[0]);
  assert.deepEqual(minutes, ["2024-11-14 13:11", "2024-11-14 19:11", "2024-10-10 04:31", "2024-10-11 09:00"]);
  assert.deepEqual(minutes, names.map((name) => decode(name).start.slice(0, 16).replace("T", " ")));
  assert.deepEqual(cards.map((card) => card.includes("a guess")), [false, false, false, true]);
});

test("on a small phone a sample is plainly one, and the picture, Save, Send and any error are in view", async (t) => {
  const { page } = await visit(t, PHONE);
  assert.match(await page.innerText("#no-picture"), /SSTV is a picture sent as sound.*No radio\? Press Try a sample/s);
  await assertInView(page, "#no-picture", "#listen", "#open", "#simulate", "#compose");
  await page.click("#simulate");
  await page.locator("#picture-detail", { hasText: /^row / }).waitFor();
  assert.deepEqual([await page.innerText("#state"), await page.isVisible("#simulated")], ["Simulating", true]);
  await inState(page, "idle");
  await assertInView(page, "#preview", "#simulated", "#save");
  assert.match(basename(await save(page, "#save")), /^simulated_/);

  await page.locator("#listen").evaluate((it) => it.scrollIntoView());
  await page.click("#listen");
  await told(page, "The microphone was refused");
  await assertInView(page, "#message", "#listen");
  assert.equal(await page.isVisible("#preview"), false);

  await page.reload();
  await page.locator("#kept li", { hasText: "Simulated sample" }).click();
  await assertInView(page, "#viewer img", "#viewer a", "#delete");
  assert.ok(((await page.locator("#viewer img").boundingBox())?.width ?? 0) > 0.9 * PHONE.width);
  assert.match(await page.innerText("#viewer-title"), /Simulated sample/);
  assert.match(await page.innerText("#kept-note"), /Save the pictures.*Safari/);
});

test("Send shows what will be sent, and never offers the sound of an earlier choice", async (t) => {
  const { page } = await visit(t, PHONE);
  // A portrait, with a red band at its top.
  ffmpeg("-f", "lavfi", "-i", "color=blue:300x400,drawbox=h=60:color=red:t=fill", "-frames:v", "1", "portrait.png");
  /** @type {(red: boolean, blue: boolean) => Promise<unknown>} */
  const topIs = (red, blue) =>
    page.waitForFunction((due) => {
      const [r, , b] = document.querySelector("#send")?.querySelector("canvas")?.getContext("2d")?.getImageData(160, 5, 1, 1).data ?? [];
      return String([r > 200, b > 200]) === due;
    }, String([red, blue]));
  await drop(page, "#compose", ["portrait.png", "image/png"]);
  await topIs(false, true);
  await page.check("#whole");
  await topIs(true, false);
  await assertInView(page, "#send canvas", "#make");

  await page.selectOption("#send-mode", "pd290");
  const wasBusy = await page.evaluate(() => {
    const [make, chooser] = [document.getElementById("make"), document.querySelector("#send")?.querySelector("select")];
    make?.click();
    const text = make?.textContent;
    Object.assign(chooser ?? {}, { value: "bw8" });
    chooser?.dispatchEvent(new Event("change"));
    return text;
  });
  assert.equal(wasBusy, "Making the sound…");
  // Each piece of work has a worker of its own, which ends with it.
  await Promise.all(page.workers().map((worker) => worker.waitForEvent("close")));
  assert.equal(await page.isVisible("#sound"), false);
  await page.click("#clear-photo");
  await page.click("#make");
  await page.waitForSelector("#sound a");
  await assertInView(page, "#send canvas", "#sound a");
  assert.ok(psnrDb(decode(await save(page, "#sound a")).path, decode(simulate("card.wav", "--mode bw8")).path) > SAME_DB);
});

test("what the storage refuses is said for as long as it is so, and two tabs do not get in each other's way", async (t) => {
  const { page } = await visit(t, {});
  const [other, file] = [await page.context().newPage(), simulate("20241114_131110Z.wav", "--mode bw8")];
  await other.goto(page.url());
  await inState(other, "idle");
  for (const tab of [other, page]) {
    await choose(tab, "#open", file);
    await kept(tab, 1);
    assert.equal(await tab.innerText("#storage-message"), "");
  }

  await page.evaluate(() => {
    IDBObjectStore.prototype.add = IDBObjectStore.prototype.delete = () => {
      throw new DOMException("the disk is full", "QuotaExceededError");
    };
  });
  await choose(page, "#open", file);
  await told(page, "could not keep a picture");
  assert.match(await page.innerText("#kept li"), /Not kept/);
  await inState(page, "idle");
  await page.click("#listen");
  await told(page, "The microphone was refused");
  assert.match(await page.innerText("#storage-message"), /could not keep a picture/);
  for (const control of ["#kept button", "#delete", "#yes"]) await page.click(control);
  await kept(page, 1);
  assert.equal(await page.innerText("#storage-message"), "");
  for (const control of ["#kept button", "#delete", "#yes"]) await page.click(control);
  await told(page, "could not delete it (the disk is full)");
  await other.reload();
  await kept(other, 2);
});

test("each thing that can go wrong is told with its cure", async (t) => {
  const { page } = await visit(t, {});
  await page.click("#listen");
  await told(page, "The microphone was refused. Allow it");
  ffmpeg("-f", "lavfi", "-i", "anoisesrc=d=10:seed=1", "noise.mp3");
  ffmpeg("-f", "lavfi", "-i", "anullsrc=r=8000:cl=mono:d=1300", "long.flac");
  for (const name of ["notes.txt", "photo.jpg", "broken.wav", "huge.wav"]) writeFileSync(join(scratch, name), "<b>");
  truncateSync(join(scratch, "huge.wav"), 251e6);
  const cures = {
    "noise.mp3": "No picture was found",
    "long.flac": "20 minutes",
    "notes.txt": "is not a recording",
    "photo.jpg": "is a picture, not a recording",
    "broken.wav": "cannot play",
    "huge.wav": "250 MB",
  };
  for (const [name, cure] of Object.entries(cures)) {
    await choose(page, "#open", join(scratch, name));
    await told(page, cure);
  }
  await page.click("#compose");
  await choose(page, "#choose-photo", join(scratch, "notes.txt"));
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
  // The server redirected this to the folder.
  await page.goto(`${page.url()}index.html`);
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
