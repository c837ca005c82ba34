// What a visitor does with the page, and looks for in it.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";

import { decode, psnrDb, scratch } from "./support.js";

/** @typedef {import("playwright-core").Page} Page */
/** @typedef {(page: Page, selector: string) => Promise<void>} Hand */

/** The browser resamples, so its pictures are near those of `sstvd decode` but not equal. One row out of place is under 25 dB. */
export const SAME_DB = 30;
/** What is left of a small phone's screen under the browser's bars. */
export const PHONE = { width: 360, height: 560 };

/** @type {Hand} */
export const mouse = (page, selector) => page.click(selector);

/** @type {Hand} */
export async function keyboard(page, selector) {
  const hasFocus = () => page.evaluate((it) => document.activeElement === document.querySelector(it), selector);
  for (let presses = 0; !(await hasFocus()); presses++) {
    assert.ok(presses < 100, `Tab never reaches ${selector}`);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
}

/** @type {(page: Page, selector: string, file: string | string[], hand?: Hand) => Promise<void>} */
export async function choose(page, selector, file, hand = mouse) {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), hand(page, selector)]);
  await chooser.setFiles(file);
}

/** @type {(page: Page, selector: string, hand?: Hand) => Promise<string>} */
export async function save(page, selector, hand = mouse) {
  const [download] = await Promise.all([page.waitForEvent("download"), hand(page, selector)]);
  const path = join(scratch, download.suggestedFilename());
  await download.saveAs(path);
  return path;
}

/**
 * Saves the newest picture from its large view.
 * @type {(page: Page, hand?: Hand) => Promise<string>}
 */
export async function saveKept(page, hand = mouse) {
  await hand(page, "#kept button");
  const path = await save(page, "#viewer a", hand);
  await hand(page, "#viewer form button");
  return path;
}

/** @type {(page: Page, selector: string, ...files: [name: string, type: string][]) => Promise<void>} */
export async function drop(page, selector, ...files) {
  const contents = files.map(([name, type]) => ({ name, type, base64: readFileSync(join(scratch, name)).toString("base64") }));
  const dataTransfer = await page.evaluateHandle((all) => {
    const transfer = new DataTransfer();
    for (const { name, type, base64 } of all) {
      transfer.items.add(new File([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))], name, { type }));
    }
    return transfer;
  }, contents);
  await page.dispatchEvent(selector, "drop", { dataTransfer });
}

/**
 * Fails unless each element is shown, and all of it is inside the window.
 * @type {(page: Page, ...selectors: string[]) => Promise<void>}
 */
export async function assertInView(page, ...selectors) {
  for (const selector of selectors) {
    const box = await page.locator(selector).boundingBox();
    const { width = 0, height = 0 } = page.viewportSize() ?? {};
    const isInside = box && Math.min(box.x, box.y, width - box.x - box.width, height - box.y - box.height) > -1;
    assert.ok(isInside, `${selector} is at ${JSON.stringify(box)}`);
  }
}

/** @type {(page: Page, state: string) => Promise<unknown>} */
export const inState = (page, state) => page.waitForSelector(`[data-state=${state}]`);

/** @type {(page: Page, count: number) => Promise<unknown>} */
export const kept = (page, count) => page.waitForFunction((it) => document.querySelectorAll("#kept li").length === it, count);

/** @type {(page: Page, text: string) => Promise<unknown>} */
export const told = (page, text) => page.locator("[role=alert]", { hasText: text }).waitFor();

/** @type {(page: Page, file: string, hand?: Hand) => Promise<number>} */
export const likenessDb = async (page, file, hand) => psnrDb(await saveKept(page, hand), decode(file).path);
