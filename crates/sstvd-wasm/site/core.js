// The page's side of the worker.

/** @typedef {typeof import("./worker.js").calls} Calls */

const NOT_LOADED = "it could not be loaded";

// All the workers share one module, and so whatever the browser has optimised in it.
const module = fetch(new URL("sstvd_wasm_bg.wasm", import.meta.url))
  .then((reply) => reply.arrayBuffer())
  .then((bytes) => WebAssembly.compile(bytes))
  .catch((cause) => Promise.reject(failure(String(cause))));

/** @param {string} problem */
const failure = (problem) => new Error(`The decoder failed (${problem}). Reload the page, or try a newer browser.`);

/** Each job has a worker of its own, so that its memory is given back and a fault ends with it. */
export class Core {
  #worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  /** @type {((reply: { result?: unknown, problem?: string }) => void)[]} */
  #waiting = [];
  #isBroken = false;

  constructor() {
    this.#worker.addEventListener("message", ({ data }) => this.#waiting.shift()?.(data));
    this.#worker.addEventListener("error", () => {
      this.#isBroken = true;
      for (const answer of this.#waiting.splice(0)) answer({ problem: NOT_LOADED });
    });
  }

  /**
   * @template {keyof Calls} Name
   * @param {Name} name
   * @param {Parameters<Calls[Name]>} values
   */
  async call(name, ...values) {
    this.#worker.postMessage([await module, name, ...values]);
    if (this.#isBroken) throw failure(NOT_LOADED);
    /** @type {{ result?: unknown, problem?: string }} */
    const { result, problem } = await new Promise((resolve) => this.#waiting.push(resolve));
    if (problem) throw failure(problem);
    return /** @type {ReturnType<Calls[Name]>} */ (result);
  }

  close() {
    this.#worker.terminate();
  }
}

/**
 * Makes one call in a new worker.
 * @template {keyof Calls} Name
 * @param {Name} name
 * @param {Parameters<Calls[Name]>} values
 */
export function callOnce(name, ...values) {
  const core = new Core();
  return core.call(name, ...values).finally(() => core.close());
}
