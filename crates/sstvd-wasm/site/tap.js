// Passes the microphone's samples from the audio thread to the page, some ten blocks a second.

const BLOCK_SAMPLES = 4096;
// Firefox gives no channel at all for silence.
const NO_INPUT = new Float32Array(128);

class Tap extends AudioWorkletProcessor {
  block = new Float32Array(BLOCK_SAMPLES);
  filled = 0;

  /** @param {Float32Array[][]} inputs */
  process([[samples = NO_INPUT]]) {
    for (const sample of samples) {
      this.block[this.filled++] = sample;
      if (this.filled === BLOCK_SAMPLES) {
        this.port.postMessage({ frames: this.block, endMs: Date.now() });
        this.filled = 0;
      }
    }
    return true;
  }
}

registerProcessor("tap", Tap);
