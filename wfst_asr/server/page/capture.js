// Runs on the audio thread, and hands over the microphone's samples a tenth of a second at a time.

registerProcessor("capture", class extends AudioWorkletProcessor {
  block = new Float32Array(Math.floor(sampleRate / 10));
  filled = 0;

  process([[samples = []]]) {
    for (const sample of samples) {
      this.block[this.filled++] = sample;
      if (this.filled === this.block.length) {
        this.port.postMessage(this.block);
        this.filled = 0;
      }
    }
    return true;
  }
});
