// What the page knows of one device, built up from the monitor's updates.

const NO_SIGNAL = -32768;
const HISTORY_S = 45;
const BASELINE_S = 1;
const MOST_EVENTS = 100;

/** Samples from base64, with NaN in the gaps. */
export function decode(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Float32Array.from(new Int16Array(bytes.buffer), (v) => (v === NO_SIGNAL ? NaN : v));
}

export class Device {
  constructor(id) {
    this.id = id;
    this.summary = null;
    this.stream = null;
    this.events = new Map();
    this.beats = [];
    this.head = 0;
    this.heardAt = 0;
  }

  update(news, now) {
    if (news.stream) this.#begin(news.stream);
    if (news.signal) this.#append(news.signal.first, decode(news.signal.samples));
    if (news.head) [this.head, this.heardAt] = [news.head, now];
    if (news.summary) [this.summary, this.heardAt] = [news.summary, now - news.summary.silent_s];
    if (news.beats) {
      const oldest = this.head - this.ring.length;
      this.beats = [...this.beats, ...news.beats].filter(([sample]) => sample > oldest);
    }
    for (const event of news.events ?? []) this.events.set(event.id, event);
    for (const id of this.events.keys()) {
      if (this.events.size > MOST_EVENTS) this.events.delete(id);
    }
  }

  /** One sample, less the baseline; NaN where there is none. */
  at(sample) {
    const held = sample >= 0 && sample < this.head && sample >= this.head - this.ring.length;
    return held ? this.ring[sample % this.ring.length] : NaN;
  }

  /** Where the pen is. Data comes in bursts, so it trails the newest sample a little. */
  pen(now) {
    const { fs, has_signal } = this.stream;
    const trail = has_signal ? Math.max(0.1, 32 / fs) : 0.9;
    const passed = Math.min(now - this.pennedAt, 1);
    const behind = (this.head - this.penAt) / fs;
    this.pennedAt = now;
    this.penAt += passed * fs * Math.max(0.3, 1 + behind - trail);
    this.penAt = Math.min(Math.max(this.penAt, this.head - 3 * trail * fs), this.head);
    return Math.floor(this.penAt);
  }

  #begin(stream) {
    this.stream = stream;
    this.ring = new Float32Array(Math.round(HISTORY_S * stream.fs)).fill(NaN);
    this.beats = [];
    this.head = this.penAt = this.pennedAt = 0;
    this.baseline = NaN;
    this.peak = 0;
  }

  #append(first, samples) {
    const { ring } = this;
    const { fs } = this.stream;
    for (let at = Math.max(this.head, first - ring.length); at < first; at++) {
      ring[at % ring.length] = NaN;
    }
    const [follow, decay] = [1 / (BASELINE_S * fs), 1 - 1 / (10 * fs)];
    samples.forEach((value, index) => {
      if (Number.isNaN(this.baseline)) this.baseline = value;
      this.baseline += (value - this.baseline) * follow;
      const level = (ring[(first + index) % ring.length] = value - this.baseline);
      this.peak = Math.max(this.peak * decay, Math.abs(level) || 0);
    });
    // Without a gain the trace is fitted to its row, in steps, so that it does not breathe.
    if (!(this.peak < this.fullScale && this.peak > this.fullScale / 2.5)) {
      this.fullScale = Math.max(1.3 * this.peak, 16);
    }
  }
}
