// What the form for the ARISS award asks for, ready to copy.

import { byId, element, find, joined, onChange, utc } from "./common.js";
import { flaws, snr } from "./stored.js";

const COPIED_MS = 2000;

const chooser = find("#award-choice", HTMLSelectElement);
/** The reception that a person has picked. Until then the best is shown, which may change. */
let picked = "";
let showChosen = () => {};

/** `query` names the event. */
export const showAward = onChange((/** @type {Award | null} */ award, /** @type {string} */ query) => {
  byId("award").hidden = award === null;
  if (award === null) return;
  const label = (/** @type {AwardChoice} */ it) =>
    joined(utc(it.start), snr(it), flaws(it, it.height), it.doubts.length > 0 && "check it");
  chooser.replaceChildren(...award.choices.map((it) => new Option(label(it), it.picture, false, it.picture === picked)));
  showChosen = () => showChoice(award, query);
  showChosen();
});

chooser.addEventListener("change", () => {
  picked = chooser.value;
  showChosen();
});

/** @type {(award: Award, query: string) => void} */
function showChoice({ choices, callsign, locator }, query) {
  const { picture, start, doubts } = choices[chooser.selectedIndex];
  const address = `page/award?${query}&picture=${picture}`;
  find("#award img", HTMLImageElement).src = find("#award .downloads a", HTMLAnchorElement).href = address;
  byId("award-doubts").textContent = doubts.join(" ");
  byId("award-fields").replaceChildren(
    ...field("Date (UTC)", start.slice(0, 10), ""),
    ...field("Time (UTC)", start.slice(11, 19), ""),
    ...field("Call sign", callsign, "callsign is not set"),
    ...field("Locator", locator, "locator is not set"),
  );
}

/** @type {(name: string, value: string | null, placeholder: string) => HTMLElement[]} */
function field(name, value, placeholder) {
  const input = document.createElement("input");
  Object.assign(input, { readOnly: true, value: value ?? "", placeholder, ariaLabel: name });
  const button = element("button", { ariaLabel: `Copy the ${name}`, ariaDisabled: String(value === null) }, "Copy");
  button.addEventListener("click", () => {
    if (value === null) return;
    input.select();
    // The newer clipboard interface is missing from a page that is not on HTTPS, as this one seldom is.
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
    button.focus();
    setTimeout(() => (button.textContent = "Copy"), COPIED_MS);
  });
  return [element("span", {}, name), input, button];
}
