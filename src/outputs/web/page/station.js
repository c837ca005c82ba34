// The masthead and the station's health.

import { byId, counted, duration, element, joined, megahertz, onChange, setText } from "./common.js";

// More would fill a phone's masthead. Each waterfall names its own.
const MOST_FREQUENCIES = 3;
const STATES = {
  starting: "Starting",
  listening: "Listening",
  receiving: "Receiving",
  no_radio: "No radio",
  standby: "Standby",
  paused: "Paused",
  stopped: "Stopped",
  offline: "Not reachable",
};

/**
 * What a radio with no fault is doing while it gives no samples.
 * @type {Partial<Record<Status["state"], string>>}
 */
const IDLE_RADIO = {
  starting: "It is being opened",
  standby: "Closed until the next pass",
  paused: "Closed until the pause is ended",
};

/**
 * One line of the station's health: its name, its class and its text.
 * @typedef {[string, "unused" | "good" | "bad", string]} Part
 */

/** @param {Status} status */
export function showStation(status) {
  const { radio, broker, disk, catalogue, inbox, hook, handover, rotator, rig, workers, counters } = status;
  showState(status.state, status.station);
  setText("station", status.station);
  setText("frequency", frequencies(status));
  setText("uptime", `up ${duration(Date.now() - Date.parse(status.started))}`);
  setText("version", `sstvd ${status.version}`);
  setText("schedule-warning", status.schedule_warning ?? "");
  byId("schedule-warning").hidden = status.schedule_warning === null;
  showParts([
    part("Radio", radio, IDLE_RADIO[status.state] ?? "Samples are arriving"),
    part("Broker", broker, "Connected", counters.unpublished_pictures),
    part("Disk", disk, `${counted(counters.archived_pictures, "picture")} stored`, counters.unsaved_pictures),
    ...(inbox ? [part("Inbox", inbox, "Taking other stations' receptions")] : []),
    ...(hook ? [part("Hook", hook, "on_picture runs for each picture")] : []),
    ...(handover ? [part("Handover", handover, "A program runs as the radio is taken or given back")] : []),
    ...(rotator ? [part("Rotator", rotator, "Connected")] : []),
    ...(rig ? [part("Rig", rig, "Connected")] : []),
    ...(catalogue.ok ? [] : [part("Catalogue", catalogue, "")]),
    ...(workers.ok ? [] : [part("Workers", workers, "")]),
  ]);
  showCounts({
    "New pictures": counters.pictures,
    ...(counters.lost_pictures > 0 && { "Lost pictures": counters.lost_pictures }),
    Overflows: counters.overflows,
    "Radio faults": counters.radio_faults,
  });
}

export function showStationOffline() {
  showState("offline", "");
  setText("frequency", "");
  setText("uptime", "");
  showParts([["Station", "bad", "It does not answer, so its health is not known. The page keeps trying."]]);
  showCounts({});
}

/**
 * While the radio goes round several, it is on none for long enough to be read, so they are listed.
 * @param {Status} status
 */
function frequencies({ state, frequency_hz: tunedHz, frequencies_hz: allHz }) {
  if (tunedHz === null) return "";
  if (state === "receiving" || allHz.length < 2) return megahertz(tunedHz);
  const [named, more] = [allHz.slice(0, MOST_FREQUENCIES), allHz.length - MOST_FREQUENCIES];
  return `${named.map((hz) => megahertz(hz).replace(" MHz", "")).join(", ")} MHz${more > 0 ? ` and ${more} more` : ""}`;
}

const showState = onChange((/** @type {keyof STATES} */ state, /** @type {string} */ station) => {
  document.body.dataset.state = state;
  document.title = joined(STATES[state], station, "sstvd");
  setText("state", STATES[state]);
});

const showParts = onChange((/** @type {Part[]} */ parts) => {
  const lines = parts.map(([name, className, text]) =>
    element("li", { className }, element("b", {}, name), element("span", {}, text)),
  );
  byId("parts").replaceChildren(...lines);
});

const showCounts = onChange((/** @type {Record<string, number>} */ counts) => {
  const readings = Object.entries(counts).map(([name, count]) =>
    element("div", {}, element("span", {}, name), element("b", {}, String(count))),
  );
  byId("counters").replaceChildren(...readings);
});

/** @type {(name: string, health: Health | null, allWell: string, waiting?: number) => Part} */
function part(name, health, allWell, waiting = 0) {
  if (!health) return [name, "unused", "Not configured"];
  const text = joined(health.ok ? allWell : health.problem, waiting && `${counted(waiting, "picture")} waiting`);
  return [name, health.ok ? "good" : "bad", text];
}
