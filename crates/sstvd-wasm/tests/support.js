// The site on loopback, a browser to visit it with, and `sstvd` to compare it with.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { basename, extname, join, resolve } from "node:path";

import { chromium } from "playwright-core";

const { SSTVD = "", SSTVD_SITE = "", CHROMIUM } = process.env;
// The browsers and `sstvd` inherit it. It has no summer time, and is not UTC.
process.env.TZ = "Etc/GMT-3";
export const PATIENCE_MS = 60_000;
// The site must work under any path.
const FOLDER = "/some/folder/";
/** @type {Record<string, string>} */
const TYPES = { ".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml", ".wasm": "application/wasm" };
/** A name for the same server that the browser does not count as secure. */
export const INSECURE_HOST = "insecure.test";

export const scratch = mkdtempSync(join(tmpdir(), "sstvd-site-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

/** @type {(program: string, ...words: string[]) => Buffer} */
const run = (program, ...words) => execFileSync(program, words, { cwd: scratch, maxBuffer: 1 << 28 });

/** @param {string[]} words */
export const ffmpeg = (...words) => run("ffmpeg", "-nostdin", "-v", "error", "-y", ...words);

/** @type {(name: string, options: string) => string} */
export function simulate(name, options) {
  run(SSTVD, "simulate", ...options.split(" "), "--out", name);
  return join(scratch, name);
}

/** @type {(file: string) => { path: string, start: string, mode: string, rows_received: number, height: number }} */
export function decode(file) {
  const lines = run(SSTVD, "decode", "--quiet", "--json", "--no-best", "--out", mkdtempSync(join(scratch, "out-")), file).toString().split("\n").filter(Boolean);
  if (lines.length !== 1) throw new Error(`${file} holds ${lines.length} pictures, and these tests compare just one`);
  const picture = JSON.parse(lines[0]);
  return { ...picture, path: resolve(scratch, picture.path) };
}

/** @type {(png: string, other: string) => number} */
export function psnrDb(png, other) {
  const [a, b] = [png, other].map((file) => ffmpeg("-i", file, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"));
  const error = a.reduce((sum, value, at) => sum + (value - b[at]) ** 2, 0) / a.length;
  return a.length === b.length ? 10 * Math.log10(255 ** 2 / error) : 0;
}

/** @typedef {{ after(cleanUp: () => Promise<void>): void }} Test */

/**
 * Serves the site until the test ends.
 * @param {Test} test
 */
export async function serve(test, host = "127.0.0.1") {
  /** @type {string[]} */
  const faults = [];
  const server = createServer(({ url = "", method }, response) => {
    if (method !== "GET" || !url.startsWith(FOLDER)) faults.push(`${method} ${url}`);
    if (url === `${FOLDER}index.html`) return response.writeHead(308, { Location: FOLDER }).end();
    const name = url === FOLDER ? "index.html" : basename(url);
    try {
      const body = readFileSync(join(SSTVD_SITE, name));
      response.writeHead(200, { "Content-Type": TYPES[extname(name)], "Cache-Control": "no-store" }).end(body);
    } catch {
      response.writeHead(404).end();
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const closeServer = () => server.close().closeAllConnections();
  test.after(async () => void closeServer());
  const origin = `http://${host}:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
  return { origin, url: origin + FOLDER, faults, closeServer };
}

/**
 * Opens the site in a new Chromium, which is closed with the test. The test fails if the page throws, logs an error or asks
 * anything of another place.
 * @param {Test} test
 * @param {{ microphone?: string, width?: number, height?: number, host?: string, colorScheme?: "light" | "dark" }} options
 */
export async function visit(test, { microphone, width = 1280, height = 700, host, colorScheme }) {
  const { origin, url, faults, closeServer } = await serve(test, host);
  const hearing = ["--use-fake-ui-for-media-stream", `--use-file-for-fake-audio-capture=${microphone}%noloop`];
  const browser = await chromium.launch({
    executablePath: CHROMIUM,
    args: [
      "--no-proxy-server",
      `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
      "--use-fake-device-for-media-stream",
      ...(microphone ? hearing : ["--deny-permission-prompts"]),
    ],
  });
  test.after(async () => {
    await browser.close();
    if (faults.length > 0) throw new Error(faults.join("\n"));
  });
  const context = await browser.newContext({ viewport: { width, height }, colorScheme });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => request.url().replace("blob:", "").startsWith(origin) || request.url().startsWith("data:") || faults.push(request.url()));
  await page.goto(url);
  await page.waitForSelector("[data-state=idle]");
  return { page, closeServer };
}
