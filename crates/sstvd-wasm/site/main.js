// The visitor's requests. None of them turns the microphone off without asking.

import { byId, find, reason } from "./common.js";
import { callOnce } from "./core.js";
import { hasUnkept, showKept } from "./kept.js";
import { NOT_SECURE, openMicrophone } from "./microphone.js";
import { play, playing, showState, stop } from "./player.js";
import { ask } from "./question.js";
import { readRecording, simulateWeakSignal } from "./recording.js";
import { clearScreen, showNotice, showSignal, tell } from "./screen.js";
import { offerSending, openSending } from "./send.js";

const input = find("#recording", HTMLInputElement);
const bar = find("#progress", HTMLProgressElement);

// Each request replaces those before it that are still reading their files.
let requests = 0;

function newRequest() {
  showNotice("message", "");
  return ++requests;
}

const askToStop = () =>
  ask({
    text: playing.isInPicture ? "A picture is arriving. If you stop listening, the rest of it is lost." : "This turns the microphone off.",
    yes: "Stop listening",
    no: "Keep listening",
  });

/**
 * Runs an action that ends the listening, if the visitor agrees to that.
 * @param {() => void} action
 */
async function afterAsking(action) {
  if (!playing.isLive || (await askToStop())) action();
}

/**
 * Decodes each in turn. What is running goes on until one of them has been read.
 * @param {File[]} files
 */
async function decodeFiles(files) {
  const request = newRequest();
  if (playing.isIdle) clearScreen();
  for (const file of files) {
    if (playing.isIdle) bar.removeAttribute("value");
    const recording = await readRecording(file).catch((error) => (request === requests ? tell(reason(error)) : undefined));
    if (playing.isIdle) bar.value = 0;
    if (request !== requests || (recording && !(await play(recording)))) return;
  }
}

byId("listen").addEventListener("click", async () => {
  if (playing.isLive && playing.isInPicture) {
    if (await askToStop()) stop();
    return;
  }
  newRequest();
  if (playing.isIdle) play(openMicrophone);
  else stop();
});
byId("simulate").addEventListener("click", () =>
  afterAsking(() => {
    newRequest();
    play(simulateWeakSignal);
  }),
);
// The question comes before the chooser, which hides the page on a phone, and so takes its microphone.
byId("open").addEventListener("click", () => afterAsking(() => input.click()));
input.addEventListener("change", () => {
  if (input.files?.length) decodeFiles([...input.files]);
  // The same file may be opened again, with another mode.
  input.value = "";
});

/** @param {File} [photo] */
const compose = (photo) =>
  // The microphone would take what is sent for a reception.
  afterAsking(() => {
    if (playing.isLive) stop();
    openSending(photo);
  });
byId("compose").addEventListener("click", () => compose());

addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  const files = [...(event.dataTransfer?.files ?? [])];
  if (files.length === 0 || byId("controls").inert) return;
  if (find("#send", HTMLDialogElement).open || files.every(({ type }) => type.startsWith("image/"))) compose(files[0]);
  else afterAsking(() => decodeFiles(files));
});
addEventListener("beforeunload", (event) => {
  if (playing.isLive || hasUnkept()) event.preventDefault();
});

showSignal(null);
showNotice("message", isSecureContext ? "" : NOT_SECURE);
navigator.serviceWorker?.register("offline.js", { updateViaCache: "none" }).catch(console.warn);
try {
  const [modes] = await Promise.all([callOnce("modes"), showKept()]);
  byId("mode").append(...modes.map(({ slug, name }) => new Option(name, slug)));
  offerSending(modes);
  showState("idle");
  byId("controls").inert = false;
  await callOnce("rehearse");
} catch (error) {
  tell(reason(error));
}
