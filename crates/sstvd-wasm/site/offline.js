// The service worker, which keeps the site for use with no network. A new version takes over once every tab has closed, so a
// page never mixes the files of two.

importScripts("contents.js");

// Other sites on the same host have caches too.
const PREFIX = `sstvd ${new URL(".", location.href).pathname} `;
const CACHE = PREFIX + CONTENTS.version;

addEventListener("install", (event) => event.waitUntil(Promise.all(CONTENTS.files.map(keep))));

/** @param {string} file */
async function keep(file) {
  const response = await fetch(file, { cache: "reload" });
  if (!response.ok) throw new Error(`${file} gave ${response.status}`);
  // Some hosts redirect index.html to its folder, and a browser refuses a page whose response is marked as redirected.
  await (await caches.open(CACHE)).put(file, new Response(await response.blob(), response));
}

addEventListener("activate", (event) => event.waitUntil(takeOver()));

async function takeOver() {
  const old = (await caches.keys()).filter((name) => name.startsWith(PREFIX) && name !== CACHE);
  await Promise.all([...old.map((name) => caches.delete(name)), clients.claim()]);
}

addEventListener("fetch", (event) => {
  const kept = caches.match(event.request, { cacheName: CACHE, ignoreSearch: true });
  event.respondWith(kept.then((response) => response ?? fetch(event.request)));
});
