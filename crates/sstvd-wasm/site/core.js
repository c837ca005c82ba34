// The page's side of the worker.

/** @typedef {typeof import("./worker.js").calls} Calls */

/** Each job has a worker of its own, so that its memory is given back and a fault ends with it. */
export class Core {
  #worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  /** @type {((reply: { result?: unknown, problem?: string }) => void)[]} */
  #waiting = [];

  constructor() {
    this.#worker.addEventListener("message", ({ data }) => this.#waiting.shift()?.(data));
    this.#worker.addEventListener("error", () => {
      for (const answer of this.#waiting.splice(0)) answer({ problem: "it could not be loaded" });
    });
  }

  /**
   * @template {keyof Calls} Name
   * @param {Name} name
   * @param {Parameters<Calls[Name]>} values
   */
  async call(name, ...values) {
    this.#worker.postMessage([name, ...values]);
    /** @type {{ result?: unknown, problem?: string }} */
    const { result, problem } = await new Promise((resolve) => this.#waiting.push(resolve));
    if (problem) throw new Error(`The decoder failed (${problem}). Reload the page, or try a newer browser.`);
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
