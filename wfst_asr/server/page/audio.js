// Sources of audio. Each has a `rate`, `blocks()` of a tenth of a second, and `stop()`.

const FILE_RATE = 16000;

export async function microphone() {
  if (!navigator.mediaDevices) {
    throw new Error("A browser gives the microphone only to localhost or over HTTPS. A file works.");
  }
  const context = new AudioContext();
  const audio = { channelCount: 1, echoCancellation: false, noiseSuppression: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    context.close();
    throw new Error(`The microphone cannot be opened: ${error.message}.`);
  });
  await context.audioWorklet.addModule("capture.js");
  const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", mono);
  context.createMediaStreamSource(stream).connect(capture);

  const waiting = [];
  let isOn = true;
  let wake = () => {};
  capture.port.onmessage = ({ data }) => {
    waiting.push(data);
    wake();
  };
  const source = {
    rate: context.sampleRate,
    async *blocks() {
      while (isOn || waiting.length) {
        if (waiting.length) yield waiting.shift();
        else await new Promise((resolve) => (wake = resolve));
      }
    },
    stop() {
      if (!isOn) return;
      isOn = false;
      stream.getTracks().forEach((track) => track.stop());
      context.close();
      wake();
    },
  };
  stream.getTracks()[0].onended = source.stop;
  return source;
}

export async function recording(file) {
  const context = new OfflineAudioContext(1, 1, FILE_RATE);
  const decoded = await context.decodeAudioData(await file.arrayBuffer()).catch(() => {
    throw new Error(`${file.name} is no audio that this browser can read. Try WAV, FLAC or MP3.`);
  });
  const channels = Array.from({ length: decoded.numberOfChannels }, (_, n) => decoded.getChannelData(n));
  const size = FILE_RATE / 10;
  let isOn = true;
  return {
    rate: FILE_RATE,
    *blocks() {
      for (let at = 0; isOn && at < decoded.length; at += size) {
        yield channels[0]
          .slice(at, at + size)
          .map((_, n) => channels.reduce((sum, one) => sum + one[at + n], 0) / channels.length);
      }
    },
    stop: () => (isOn = false),
  };
}

export function as16Bits(samples) {
  return Int16Array.from(samples, (x) => Math.max(-32768, Math.min(32767, Math.round(x * 32768))));
}

// The loudness of the last seconds, as bars that move to the left.
export class Level {
  #canvas;
  #peaks = [];

  constructor(canvas) {
    this.#canvas = canvas;
    new ResizeObserver(() => this.#draw()).observe(canvas);
  }

  add(samples) {
    const half = samples.length / 2;
    for (const part of [samples.subarray(0, half), samples.subarray(half)]) {
      this.#peaks.push(part.reduce((peak, x) => Math.max(peak, Math.abs(x)), 0));
    }
    this.#peaks = this.#peaks.slice(-300);
    this.#draw();
  }

  #draw() {
    const canvas = this.#canvas;
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.fillStyle = getComputedStyle(canvas).color;
    for (let back = 1; back * 6 <= width; back++) {
      const size = Math.max(3, height * Math.sqrt(Math.min(1, this.#peaks.at(-back) ?? 0)));
      pen.globalAlpha = size > 6 ? 0.9 : 0.3;
      pen.beginPath();
      pen.roundRect(width - back * 6 + 3, (height - size) / 2, 3, size, 1.5);
      pen.fill();
    }
  }
}
