// What the panels share. Text reaches the page only as text nodes, never as HTML: a call sign is anyone's to send.

const TIMEOUT_MS = 10_000;

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Leaves unchanged text alone, so that it can be selected and a screen reader does not repeat it.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Wraps a function so that it runs only when its arguments differ from the last call's.
export function onChange(draw) {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    if (key !== last) draw(...values);
    last = key;
  };
}

export async function get(url) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!reply.ok) throw new Error((await reply.text()) || reply.statusText);
  return reply;
}

export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const fixed = (value, digits) =>
  value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
export const megahertz = (hz) => `${fixed(hz / 1e6, hz % 1000 ? 4 : 3)} MHz`;
export const utc = (time) => `${time.slice(0, 10)} ${time.slice(11, 16)} UTC`;

export function duration(ms) {
  const minutes = Math.max(0, Math.floor(ms / 60_000));
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  if (hours >= 1) return `${hours} h ${minutes % 60} min`;
  return minutes >= 1 ? `${minutes} min` : "under a minute";
}
