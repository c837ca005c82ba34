// The service worker, which keeps the site for use with no network. A new version takes over once every tab has closed, so a
// page never mixes the files of two.

importScripts("contents.js");

// Other sites on the same host have caches too.
const PREFIX = `sstvd ${new URL(".", location.href).pathname} `;
const CACHE = PREFIX + CONTENTS.version;

addEventListener("install", (event) => {
  const requests = CONTENTS.files.map((file) => new Request(file, { cache: "reload" }));
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(requests)));
});

addEventListener("activate", (event) => event.waitUntil(takeOver()));

async function takeOver() {
  const old = (await caches.keys()).filter((name) => name.startsWith(PREFIX) && name !== CACHE);
  await Promise.all([...old.map((name) => caches.delete(name)), clients.claim()]);
}

addEventListener("fetch", (event) => {
  const kept = caches.match(event.request, { cacheName: CACHE, ignoreSearch: true });
  event.respondWith(kept.then((response) => response ?? fetch(event.request)));
});
