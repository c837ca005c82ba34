// Read by the type checker alone.

/** Audio on its way to the decoder. */
interface Source {
  rateHz: number;
  channels: number;
  /** When its first sample was heard. */
  startMs: number;
  /** Null for the microphone. */
  seconds: number | null;
  /** Interleaved channels. It ends at the end of the audio, or soon after the signal that it was opened with. */
  blocks: AsyncIterable<Float32Array>;
}

interface KeptPicture {
  /** Its time and its mode, as in 20261220T013705Z_pd120. */
  name: string;
  start: string;
  modeName: string;
  height: number;
  rows_received: number;
  snr_db: number;
  callsign?: string;
  png: ArrayBuffer;
}

// TypeScript's library for pages lacks what an audio worklet and a service worker have.

declare class AudioWorkletProcessor {
  port: MessagePort;
}
declare function registerProcessor(name: string, processor: typeof AudioWorkletProcessor): void;

interface WorkerEvent extends Event {
  request: Request;
  waitUntil(work: Promise<unknown>): void;
  respondWith(response: Promise<Response>): void;
}
interface WindowEventMap {
  install: WorkerEvent;
  activate: WorkerEvent;
  fetch: WorkerEvent;
}
declare function importScripts(url: string): void;
declare const clients: { claim(): Promise<void> };
/** scripts/build-site writes this to contents.js. */
declare const CONTENTS: { version: string; files: string[] };
