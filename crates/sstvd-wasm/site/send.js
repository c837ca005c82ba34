// A picture as sound, to play or to save. The dialog shows what a perfect receiver would make of it.

import { byId, closeOnBackdrop, find, reason, setText } from "./common.js";
import { callOnce } from "./core.js";
import { drawRows } from "./instruments.js";

const RATE_HZ = 24_000;
const PEAK = 0.8;
const MOST_MEGABYTES = 50;
// SSTV is meant for a 4:3 screen, whatever the mode's count of pixels.
const ASPECT = 4 / 3;

const dialog = find("#send", HTMLDialogElement);
const canvas = find("#send canvas", HTMLCanvasElement);
const chooser = find("#send-mode", HTMLSelectElement);
const input = find("#send-picture", HTMLInputElement);
const whole = find("#whole", HTMLInputElement);
const player = find("#sound audio", HTMLAudioElement);
const link = find("#sound a", HTMLAnchorElement);
const make = byId("make");

/** @type {import("./sstvd_wasm.js").Mode[]} */
let modes = [];
/** @type {ImageBitmap | null} */
let photo = null;
// Work that was begun before the last change of a choice is thrown away.
let changes = 0;

/** @param {import("./sstvd_wasm.js").Mode[]} all */
export function offerSending(all) {
  modes = all;
  chooser.append(...modes.map(({ slug, name, seconds }) => new Option(`${name}, ${Math.round(seconds)} s`, slug)));
  chooser.value = "robot36";
}

/** @param {File} [file] a photo to send */
export function openSending(file) {
  if (!dialog.open) dialog.showModal();
  if (file) choose(file);
  else if (changes === 0) showChoices();
}

/** @param {File | null} file null for the test card */
async function choose(file) {
  try {
    photo = file && (await read(file));
    await showChoices();
  } catch (error) {
    if (changes === 0) await showChoices();
    setText("send-message", reason(error));
  }
}

/** @param {File} file */
async function read(file) {
  if (file.size > MOST_MEGABYTES * 1e6) throw new Error(`${file.name} is over the limit of ${MOST_MEGABYTES} MB. Scale it down.`);
  return createImageBitmap(file).catch((cause) => {
    throw new Error(`This browser cannot read ${file.name} as a picture. Choose a PNG or a JPEG.`, { cause });
  });
}

/** @param {"none" | "making" | "made"} sound */
function showSound(sound) {
  player.pause();
  byId("sound").hidden = sound !== "made";
  Object.assign(make, { hidden: sound === "made", ariaDisabled: String(sound === "making") });
  setText("make", sound === "making" ? "Making the sound…" : "Make the sound");
}

/**
 * Runs some work on the present choices, and shows its result if they have not changed meanwhile.
 * @type {<Result>(work: (slug: string, rgba?: Uint8Array) => Promise<Result>, show: (result: Result) => void) => Promise<void>}
 */
async function withChoices(work, show) {
  const [began, { slug, width, height }] = [changes, modes[chooser.selectedIndex]];
  setText("send-message", "");
  try {
    const result = await work(slug, photo ? pixelsOf(photo, width, height) : undefined);
    if (began === changes) show(result);
  } catch (error) {
    if (began !== changes) return;
    showSound("none");
    setText("send-message", reason(error));
  }
}

function showChoices() {
  changes += 1;
  showSound("none");
  byId("clear-photo").hidden = byId("whole-choice").hidden = photo === null;
  const { width, height } = modes[chooser.selectedIndex];
  Object.assign(canvas, { width, height });
  return withChoices(
    (slug, rgba) => callOnce("preview", slug, rgba, 0),
    (rgb) => drawRows(canvas, 0, rgb),
  );
}

function makeSound() {
  if (make.ariaDisabled === "true") return;
  showSound("making");
  withChoices(
    (slug, rgba) => callOnce("transmit", slug, rgba, RATE_HZ, Infinity, 0),
    (audio) => {
      URL.revokeObjectURL(player.src);
      player.src = link.href = URL.createObjectURL(wav(audio));
      link.download = `sstv-${chooser.value}.wav`;
      showSound("made");
      link.focus();
    },
  );
}

/**
 * The photo in the middle of the screen, which it either fills or fits.
 * @type {(bitmap: ImageBitmap, width: number, height: number) => Uint8Array}
 */
function pixelsOf(bitmap, width, height) {
  // The screen's width, in the photo's pixels.
  const span = (whole.checked ? Math.max : Math.min)(bitmap.width, bitmap.height * ASPECT);
  const [drawnWidth, drawnHeight] = [(width * bitmap.width) / span, (height * bitmap.height * ASPECT) / span];
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  if (!context) throw new Error("This browser cannot draw the picture. Close some tabs, and try again.");
  Object.assign(context, { imageSmoothingQuality: "high", fillStyle: "white" }).fillRect(0, 0, width, height);
  context.drawImage(bitmap, (width - drawnWidth) / 2, (height - drawnHeight) / 2, drawnWidth, drawnHeight);
  return new Uint8Array(context.getImageData(0, 0, width, height).data.buffer);
}

/**
 * Mono, in 16 bits. Every machine that runs WebAssembly at speed is little-endian, as a WAV is.
 * @param {Float32Array} audio
 */
function wav(audio) {
  const samples = Int16Array.from(audio, (sample) => Math.round(PEAK * 32_767 * sample));
  const [pcm, channels, frameBytes, bits] = [1, 1, 2, 16];
  const format = [Uint16Array.of(pcm, channels), Uint32Array.of(RATE_HZ, RATE_HZ * frameBytes), Uint16Array.of(frameBytes, bits)];
  /** @type {(name: string, content: BlobPart[]) => Blob} */
  const chunk = (name, content) => new Blob([name, Uint32Array.of(new Blob(content).size), ...content], { type: "audio/wav" });
  return chunk("RIFF", ["WAVE", chunk("fmt ", format), chunk("data", [samples])]);
}

make.addEventListener("click", makeSound);
for (const control of [chooser, whole]) control.addEventListener("change", showChoices);
byId("choose-photo").addEventListener("click", () => input.click());
byId("clear-photo").addEventListener("click", () => {
  byId("choose-photo").focus();
  choose(null);
});
input.addEventListener("change", () => {
  if (input.files?.length) choose(input.files[0]);
  input.value = "";
});
dialog.addEventListener("close", () => player.pause());
closeOnBackdrop(dialog);
