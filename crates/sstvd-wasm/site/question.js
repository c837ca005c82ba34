// A question with two answers. Unlike the browser's own, it holds up neither the page nor a phone's microphone.

import { find, setText } from "./common.js";

const dialog = find("#question", HTMLDialogElement);

/**
 * Escape counts as no, and so does asking while another question is open.
 * @param {{ text: string, yes: string, no: string }} words
 * @returns {Promise<boolean>}
 */
export async function ask({ text, yes, no }) {
  if (dialog.open) return false;
  setText("question-text", text);
  setText("yes", yes);
  setText("no", no);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  return dialog.returnValue === "yes";
}
