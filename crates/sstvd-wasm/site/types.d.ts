// Read by the type checker alone.

interface Sound {
  /** Interleaved channels. */
  frames: Float32Array;
  /** How much was lost just before them. */
  lostSeconds?: number;
}

/** The next sound, or why there is none, or both. */
interface Block {
  sound?: Sound;
  trouble?: string;
}

interface SourceAudio {
  rateHz: number;
  channels: number;
  /** Null for the microphone. */
  seconds: number | null;
  /** It ends at the end of the audio, or soon after the signal that it was opened with. */
  blocks: AsyncIterable<Block>;
}

/** Audio on its way to the decoder. */
interface Source extends SourceAudio {
  origin: "microphone" | "recording" | "sample";
  name: string;
  /** When its first sample was heard, and how much of that is known. */
  startMs: number;
  known: import("./sstvd_wasm.js").Start["known"];
}

/** What a link needs to save a file. */
interface Download {
  href: string;
  download: string;
}

interface KeptPicture {
  /** Its time and its mode, as in 20261220T013705Z_pd120. */
  name: string;
  start: string;
  /** Release 0.3 kept neither of these. */
  origin?: Source["origin"];
  known?: Source["known"];
  modeName: string;
  height: number;
  rows_received: number;
  snr_db: number;
  callsign?: string;
  png: ArrayBuffer;
}

// TypeScript's library for pages lacks what workers and audio worklets have.

declare class FileReaderSync {
  readAsArrayBuffer(blob: Blob): ArrayBuffer;
}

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
