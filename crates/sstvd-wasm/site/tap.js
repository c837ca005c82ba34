// Passes the microphone's samples from the audio thread to the page, some ten blocks a second.

const BLOCK_SAMPLES = 4096;

class Tap extends AudioWorkletProcessor {
  block = new Float32Array(BLOCK_SAMPLES);
  filled = 0;

  /** @param {Float32Array[][]} inputs */
  process([[samples = new Float32Array(0)]]) {
    for (const sample of samples) {
      this.block[this.filled++] = sample;
      if (this.filled === BLOCK_SAMPLES) {
        this.port.postMessage(this.block);
        this.filled = 0;
      }
    }
    return true;
  }
}

registerProcessor("tap", Tap);
