// Polls the station and hands each snapshot to the panels. A hidden tab asks for nothing, so it costs nothing.

import { get } from "./common.js";
import { showGallery } from "./gallery.js";
import { showPasses } from "./passes.js";
import { showPicture } from "./picture.js";
import { showSignal } from "./signal.js";
import { showOffline, showStation } from "./station.js";

const POLL_MS = 150;
const RETRY_MS = 2000;

async function poll() {
  let pauseMs = POLL_MS;
  try {
    if (!document.hidden) {
      const snapshot = await (await get("page/live")).json();
      showStation(snapshot.status);
      showSignal(snapshot);
      showPasses(snapshot.status);
      showGallery(snapshot.status);
      await showPicture(snapshot);
    }
  } catch (error) {
    console.warn(error);
    showOffline();
    pauseMs = RETRY_MS;
  }
  setTimeout(poll, pauseMs);
}

poll();
