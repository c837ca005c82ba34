// Both pages in Firefox, from the first load to a saved picture. Puppeteer drives it, since Playwright needs a build of its own.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { launch } from "puppeteer-core";

import { PATIENCE_MS, decode, psnrDb, scratch, serve, simulate } from "./support.js";
import { SAME_DB } from "./visitor.js";

const { SSTVD = "", FIREFOX } = process.env;

/**
 * Opens an address in a new Firefox, which is closed with the test. The test fails if the page throws.
 * @param {import("./support.js").Test} t
 * @param {string} url
 */
async function open(t, url) {
  const downloads = mkdtempSync(join(scratch, "downloads-"));
  const extraPrefsFirefox = {
    "browser.download.dir": downloads,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": false,
    // A proxy that is not there keeps it from all but loopback.
    "network.proxy.type": 1,
    "network.proxy.socks": "127.0.0.1",
    "network.proxy.socks_port": 9,
  };
  const browser = await launch({ browser: "firefox", executablePath: FIREFOX, extraPrefsFirefox, timeout: PATIENCE_MS });
  /** @type {unknown[]} */
  const faults = [];
  t.after(async () => {
    await browser.close();
    assert.deepEqual(faults, []);
  });
  const page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => void faults.push(error));
  await page.goto(url);

  /** @param {string} selector */
  const click = (selector) => page.locator(selector).click();

  /** @param {string} selector */
  async function save(selector) {
    const before = readdirSync(downloads);
    await click(selector);
    for (const began = Date.now(); Date.now() < began + PATIENCE_MS; await sleep(100)) {
      // Firefox makes an empty file, and then moves a ".part" onto it.
      const [name] = readdirSync(downloads).filter((it) => !before.includes(it) && !it.endsWith(".part"));
      if (name && statSync(join(downloads, name), { throwIfNoEntry: false })?.size) return join(downloads, name);
    }
    assert.fail(`${selector} saved nothing`);
  }
  return { page, click, save };
}

test("the decoder reads a recording, keeps its picture across a reload, and makes a sound", async (t) => {
  const { page, click, save } = await open(t, (await serve(t)).url);
  const file = simulate("gqrx_20241114_131110_145800000.wav", "--mode robot36 --snr 20");
  await page.waitForSelector("[data-state=idle]");
  await (await page.$("input#recording"))?.uploadFile(file);
  await page.waitForSelector("#kept li");
  await page.reload();
  await click("#kept button");
  const png = await save("#viewer a");
  assert.match(png, /20241114T13111\dZ_robot36\.png$/);
  assert.ok(psnrDb(png, decode(file).path) > SAME_DB);

  for (const control of ["#viewer form button", "#compose", "#make"]) await click(control);
  assert.equal(decode(await save("#sound a")).mode, "robot36");
});

test("the live page shows a pass, and saves its picture", async (t) => {
  const options = "demo -q --web 127.0.0.1:0 --mode robot36 --pictures 1 --speed 10".split(" ");
  const demo = spawn(SSTVD, options, { cwd: scratch, stdio: ["ignore", "pipe", "inherit"] });
  t.after(() => demo.kill());
  const [url] = await once(createInterface(demo.stdout), "line");
  const { page, click, save } = await open(t, url);
  await click("#received li button");
  const png = await save("#downloads a");
  const stored = await fetch(await page.$eval("#details img", (image) => image.src));
  assert.deepEqual(readFileSync(png), Buffer.from(await stored.arrayBuffer()));
});
