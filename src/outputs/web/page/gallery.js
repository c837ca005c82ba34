// The two shelves of stored pictures.

import { showAward } from "./award.js";
import { byId, counted, element, find, get, joined, onChange, reason, retryIfBroken, setText, utc } from "./common.js";
import { forgetListed, list } from "./details.js";
import { correct, go, onPlace, place } from "./place.js";
import { credits, flaws, imageAddress, nameOf, snr } from "./stored.js";

// Combining follows a new picture by a moment, and a composite can change with no change in the status.
const AFTER_COMBINING_MS = 3000;
const REFRESH_MS = 30_000;

const chooser = find("#satellite", HTMLSelectElement);
const hasChoice = () => chooser.options.length > 1;

const channelChooser = find("#channel", HTMLSelectElement);

/** @param {"satellite" | "channel"} key the field of the place that says whose pictures a shelf shows */
function whoseQuery(key) {
  const name = place()[key];
  return name === null ? "" : `&${key}=${encodeURIComponent(name)}`;
}

const showChannels = onChange((/** @type {string[]} */ names, /** @type {string | null} */ chosen) => {
  const all = new Set([...names, ...(chosen === null ? [] : [chosen])]);
  channelChooser.replaceChildren(new Option("Main gallery", ""), ...[...all].map((name) => new Option(name, name)));
  channelChooser.value = chosen ?? "";
  channelChooser.hidden = all.size === 0;
});

channelChooser.addEventListener("change", () => go({ channel: channelChooser.value || null, page: 1 }));

/** The first name is the main satellite's. The address may name one that is no longer followed. */
const showChoices = onChange((/** @type {string[]} */ names, /** @type {string | null} */ chosen) => {
  const others = new Set([...names.slice(1), ...(chosen === null ? [] : [chosen])]);
  const options = [new Option(names[0] ?? "ISS", ""), ...[...others].map((name) => new Option(name, name))];
  chooser.replaceChildren(...options);
  chooser.value = chosen ?? "";
  chooser.hidden = !hasChoice();
});

chooser.addEventListener("change", () => go({ satellite: chooser.value || null, event: 1 }));

class Shelf {
  /**
   * @param {"best" | "received"} name
   * @param {"event" | "page"} key its field of the place
   * @param {"satellite" | "channel"} whose the field that says whose pictures it shows
   */
  constructor(name, key, whose) {
    this.query = () => whoseQuery(whose);
    this.name = name;
    this.key = key;
    this.list = find(`#${name} ul`, HTMLElement);
    this.note = find(`#${name} .aside`, HTMLElement);
    this.pager = find(`#${name} nav`, HTMLElement);
    this.newer = find(`#${name} .newer`, HTMLElement);
    this.older = find(`#${name} .older`, HTMLElement);
    /** The page that is shown, or 0 before the first. */
    this.shown = 0;
    /** Whose pictures are shown. */
    this.shownQuery = "";
    /** @type {Map<string, { item: HTMLElement, show: (picture: StoredPicture) => void }>} */
    this.cards = new Map();
    this.newer.addEventListener("click", () => this.turn(this.newer, -1));
    this.older.addEventListener("click", () => this.turn(this.older, 1));
  }

  /**
   * The place moves only once its page has come, so presses while the station is not reachable lead nowhere.
   * @param {HTMLElement} button
   * @param {number} pages
   */
  async turn(button, pages) {
    const number = this.shown + pages;
    if (button.ariaDisabled === "true") return;
    const page = await this.fetch(number);
    if (!page || number !== this.shown + pages) return;
    this.show(number, page);
    go({ [this.key]: number });
  }

  /** Loads the page that the address names. */
  async load() {
    const [number, query] = [place()[this.key], this.query()];
    const page = await this.fetch(number);
    if (!page || number !== place()[this.key] || query !== this.query()) return;
    // An old bookmark, or a page whose pictures have been deleted, lies past the end.
    if (number > 1 && page.pictures.length === 0 && !page.more) correct({ [this.key]: 1 });
    else this.show(number, page);
  }

  /**
   * @param {number} number
   * @returns {Promise<GalleryPage | null>}
   */
  async fetch(number) {
    try {
      return await (await get(`page/gallery?shelf=${this.name}&page=${number - 1}${this.query()}`)).json();
    } catch (error) {
      this.note.textContent = `The pictures could not be listed: ${reason(error)}.`;
      return null;
    }
  }

  /**
   * @param {number} number
   * @param {GalleryPage} page
   */
  show(number, page) {
    const { pictures, more } = page;
    this.shown = number;
    this.shownQuery = this.query();
    this.showCards(pictures);
    if (this.name === "best") showEvent(`event=${number - 1}${this.query()}`, page);
    else showChannels(page.channels, place().channel);
    this.pager.hidden = number === 1 && !more;
    // A button that is really disabled would drop the focus.
    this.newer.ariaDisabled = String(number === 1);
    this.older.ariaDisabled = String(!more);
    setText(`${this.name}-number`, `${this.name === "best" ? "Event" : "Page"} ${number}`);
    this.note.textContent = pictures.length ? "" : "Pictures appear here as they are received.";
    byId(this.name).hidden = this.name === "best" && this.pager.hidden && pictures.length === 0 && !hasChoice();
  }

  /**
   * A slide keeps its card, and so the focus, when others come and when it becomes a composite.
   * @param {StoredPicture[]} pictures
   */
  showCards(pictures) {
    const focused = document.activeElement;
    const old = this.cards;
    this.cards = new Map();
    for (const picture of pictures) {
      const slide = nameOf(picture).replace("best/", "");
      const key = this.cards.has(slide) ? picture.file : slide;
      const card = old.get(key) ?? newCard(this.name === "best");
      card.show(picture);
      this.cards.set(key, card);
      list(picture);
    }
    for (const [key, { item }] of old) if (!this.cards.has(key)) item.remove();
    [...this.cards.values()].forEach(({ item }, index) => {
      if (this.list.children[index] !== item) this.list.insertBefore(item, this.list.children[index] ?? null);
    });
    if (focused instanceof HTMLElement && focused !== document.activeElement) {
      const heir = focused.isConnected ? focused : [...this.list.querySelectorAll("button")].at(-1);
      heir?.focus({ preventScroll: true });
    }
  }
}

/** @type {(query: string, page: GalleryPage) => void} */
function showEvent(query, { pictures, days, is_guess: isGuess, award }) {
  setText("event", joined(counted(pictures.length, "slide"), [...new Set(days)].join(" to "), isGuess && "times guessed"));
  find("#series-zip", HTMLAnchorElement).href = `export.zip?${query}`;
  find("#contact-sheet", HTMLAnchorElement).href = `contact-sheet.png?${query}`;
  byId("event").hidden = byId("event-files").hidden = !days;
  showAward(award, query);
}

/** @param {boolean} isSlide */
function newCard(isSlide) {
  const image = element("img", { alt: "", loading: "lazy" });
  const [title, time, stations] = [element("b", {}), element("span", {}), element("span", {})];
  const [badge, warning] = [element("mark", {}), element("em", {})];
  let name = "";
  const button = element("button", { className: "card" }, image, title, time, badge, warning, stations);
  button.addEventListener("click", () => go({ picture: name }));

  /** @param {StoredPicture} picture */
  function show(picture) {
    const { sidecar } = picture;
    name = nameOf(picture);
    if (image.getAttribute("src") === imageAddress(picture)) retryIfBroken(image);
    else image.src = imageAddress(picture);
    title.textContent = joined(sidecar.satellite ?? sidecar.channel, picture.mode_name, sidecar.callsign);
    time.textContent = utc(picture.receptions[0].start);
    badge.textContent = joined(isSlide && counted(picture.receptions.length, "reception"), snr(sidecar));
    warning.textContent = flaws(sidecar, sidecar.height);
    stations.textContent = credits(sidecar);
  }
  return { item: element("li", {}, button), show };
}

const shelves = [new Shelf("best", "event", "satellite"), new Shelf("received", "page", "channel")];
let refreshAt = 0;

/** @param {number} againInMs */
function refresh(againInMs) {
  refreshAt = performance.now() + againInMs;
  forgetListed();
  shelves.forEach((shelf) => shelf.load());
}

/** @type {(...signs: unknown[]) => void} */
const noteArchive = onChange(() => refresh(AFTER_COMBINING_MS));

/** @param {Status} status */
export function showGallery({ last_picture: last, counters, satellites }) {
  const names = satellites.map(({ name }) => name);
  showChoices(names, place().satellite);
  noteArchive(names, last, counters.archived_pictures, counters.unsaved_pictures);
  if (performance.now() >= refreshAt) refresh(REFRESH_MS);
}

/** Has the shelves loaded afresh as soon as the station answers again. */
export function forgetGallery() {
  refreshAt = 0;
}

onPlace((now) => {
  for (const shelf of shelves) {
    if (shelf.shown !== now[shelf.key] || shelf.shownQuery !== shelf.query()) shelf.load();
  }
});
