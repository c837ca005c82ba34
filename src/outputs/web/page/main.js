// Polls the station and hands each snapshot to the panels. A hidden tab asks for nothing, so it costs nothing.

import { get } from "./common.js";
import "./details.js";
import { forgetGallery, showGallery } from "./gallery.js";
import { showLogbook } from "./logbook.js";
import { showPasses } from "./passes.js";
import { showPicture, showPictureOffline } from "./picture.js";
import { showSignal, showSignalOffline } from "./signal.js";
import { showSky } from "./sky.js";
import { showStation, showStationOffline } from "./station.js";

const POLL_MS = 150;
const RETRY_MS = 2000;
// After this long with no answer, the readings are no longer shown as live. The answer is still waited for.
const STALE_MS = 3000;

function showOffline() {
  showStationOffline();
  showSignalOffline();
  showSky(null);
  showPictureOffline();
  forgetGallery();
}

async function poll() {
  let pauseMs = POLL_MS;
  const staleness = setTimeout(showOffline, STALE_MS);
  try {
    if (!document.hidden) {
      /** @type {Snapshot} */
      const snapshot = await (await get("page/live")).json();
      showStation(snapshot.status);
      showSignal(snapshot);
      showSky(snapshot.pass);
      showPasses(snapshot.status);
      showGallery(snapshot.status);
      showLogbook(snapshot.status);
      await showPicture(snapshot);
    }
  } catch (error) {
    console.warn(error);
    showOffline();
    pauseMs = RETRY_MS;
  }
  clearTimeout(staleness);
  setTimeout(poll, pauseMs);
}

poll();
