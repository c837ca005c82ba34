// A picture as sound, to play or to save.

import { find, reason, setText } from "./common.js";
import { callOnce } from "./core.js";

const RATE_HZ = 24_000;
const PEAK = 0.8;
const MOST_MEGABYTES = 50;
// SSTV is meant for a 4:3 screen, whatever the mode's count of pixels.
const ASPECT = 4 / 3;

const chooser = find("#send-mode", HTMLSelectElement);
const input = find("#send-picture", HTMLInputElement);
const player = find("#sound audio", HTMLAudioElement);
const link = find("#sound a", HTMLAnchorElement);
const sound = find("#sound", HTMLElement);

/** @param {import("./sstvd_wasm.js").Mode[]} modes */
export function offerSending(modes) {
  chooser.append(...modes.map(({ slug, name, seconds }) => new Option(`${name}, ${Math.round(seconds)} s`, slug)));
  chooser.value = "robot36";
  for (const control of [chooser, input]) control.addEventListener("change", withdraw);
  find("#make", HTMLElement).addEventListener("click", async () => {
    withdraw();
    try {
      const [mode, file] = [modes[chooser.selectedIndex], input.files?.[0]];
      const rgba = file && (await pixelsOf(file, mode.width, mode.height));
      const audio = await callOnce("transmit", mode.slug, rgba, RATE_HZ, Infinity, 0);
      URL.revokeObjectURL(player.src);
      player.src = link.href = URL.createObjectURL(wav(audio));
      link.download = `sstv-${mode.slug}.wav`;
      sound.hidden = false;
    } catch (error) {
      setText("send-message", reason(error));
    }
  });
}

function withdraw() {
  player.pause();
  sound.hidden = true;
  setText("send-message", "");
}

/**
 * The middle of the picture, cut to the screen's shape.
 * @type {(file: File, width: number, height: number) => Promise<Uint8Array>}
 */
async function pixelsOf(file, width, height) {
  if (file.size > MOST_MEGABYTES * 1e6) throw new Error(`${file.name} is over the limit of ${MOST_MEGABYTES} MB. Scale it down.`);
  const bitmap = await createImageBitmap(file).catch((cause) => {
    throw new Error(`This browser cannot read ${file.name} as a picture. Choose a PNG or a JPEG.`, { cause });
  });
  const cutWidth = Math.min(bitmap.width, bitmap.height * ASPECT);
  const cutHeight = cutWidth / ASPECT;
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  if (!context) throw new Error("This browser cannot draw the picture. Close some tabs, and try again.");
  Object.assign(context, { imageSmoothingQuality: "high", fillStyle: "white" }).fillRect(0, 0, width, height);
  context.drawImage(bitmap, (bitmap.width - cutWidth) / 2, (bitmap.height - cutHeight) / 2, cutWidth, cutHeight, 0, 0, width, height);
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
