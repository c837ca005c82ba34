// What src/lib.rs gives to JavaScript. wasm-bindgen writes the module itself when the site is built.

export interface Mode {
  slug: string;
  name: string;
  width: number;
  height: number;
  seconds: number;
}

export interface Picture {
  kind: "picture";
  mode: Mode;
  start_seconds: number;
  rows_received: number;
  snr_db: number;
  callsign?: string;
  rgb: Uint8Array;
}

export type Event =
  | { kind: "started"; mode: Mode }
  | { kind: "rows"; first_row: number; rgb: Uint8Array }
  | Picture
  | { kind: "withdrawn" };

export interface Progress {
  events: Event[];
  heard: "nothing" | "tones" | "picture";
  level_dbfs?: number;
  audio: Trace;
}

export interface Start {
  ms: number;
  /** How much of it the recording itself states. */
  known: "time" | "day" | "nothing";
}

export class Decoder {
  constructor(rateHz: number, channels: number, mode?: string);
  feed(frames: Float32Array): Progress;
  skip(seconds: number): Progress;
  finish(): Progress;
}

export function modes(): Mode[];
export function transmit(mode: string, rgba: Uint8Array | undefined, rateHz: number, snrDb: number, seed: number): Float32Array;
export function preview(mode: string, rgba: Uint8Array | undefined, seed: number): Uint8Array;
export function startOf(name: string, slice: (start: number, end: number) => Uint8Array, byModificationMs: number): Start;
export default function init(options: { module_or_path: WebAssembly.Module }): Promise<unknown>;
