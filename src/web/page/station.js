// The masthead and the station's health.

import { byId, counted, duration, element, joined, megahertz, onChange, setText } from "./common.js";

const STATES = {
  starting: "Starting",
  listening: "Listening",
  receiving: "Receiving",
  no_radio: "No radio",
  stopped: "Stopped",
  offline: "Not reachable",
};

export function showStation(status) {
  showState(status.state, status.station);
  setText("station", status.station);
  setText("frequency", status.frequency_hz === null ? "" : megahertz(status.frequency_hz));
  setText("uptime", `up ${duration(Date.now() - Date.parse(status.started))}`);
  setText("version", `sstvd ${status.version}`);
  showHealth(status.radio, status.broker, status.disk, status.workers, status.inbox, status.counters);
}

export const showOffline = () => showState("offline");

const showState = onChange((state, station) => {
  document.body.dataset.state = state;
  document.title = joined(STATES[state], station, "sstvd");
  setText("state", STATES[state]);
});

const showHealth = onChange((radio, broker, disk, workers, inbox, counters) => {
  byId("parts").replaceChildren(
    part("Radio", radio, "Samples are arriving"),
    part("Broker", broker, "Connected", counters.unpublished_pictures),
    part("Disk", disk, `${counted(counters.archived_pictures, "picture")} stored`, counters.unsaved_pictures),
    ...(inbox ? [part("Inbox", inbox, "Taking other stations' receptions")] : []),
    ...(workers.ok ? [] : [part("Workers", workers)]),
  );
  const counts = {
    "New pictures": counters.pictures,
    ...(counters.lost_pictures > 0 && { "Lost pictures": counters.lost_pictures }),
    Overflows: counters.overflows,
    "Radio faults": counters.radio_faults,
  };
  byId("counters").replaceChildren(
    ...Object.entries(counts).map(([name, count]) =>
      element("div", {}, element("span", {}, name), element("b", {}, count)),
    ),
  );
});

function part(name, health, allWell, waiting) {
  const [className, text] = !health
    ? ["unused", "Not configured"]
    : health.ok
      ? ["good", allWell]
      : ["bad", health.problem];
  const detail = joined(text, waiting && `${counted(waiting, "picture")} waiting`);
  return element("li", { className }, element("b", {}, name), element("span", {}, detail));
}
