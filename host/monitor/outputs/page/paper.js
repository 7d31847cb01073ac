// A canvas ruled as ECG paper, in CSS millimetres. Time runs along each row and on to the next.

export const MM = 96 / 25.4;
export const MM_PER_S = 25;
export const MM_PER_MV = 10;
const LABEL_ROW = 22;
const TRACE = "#3df58a";
const STALE_TRACE = "#6d7a87";
const LABEL_COLOURS = { S: "#4cc9f0", V: "#ff6b76", F: "#d0a6ff", Q: "#ffc933" };

export class Paper {
  /** `rows` is how many the canvas is divided into; `compact` leaves out the finer detail. */
  constructor(canvas, rows = 1, compact = false) {
    Object.assign(this, { canvas, rows, compact, width: 0, height: 0 });
    this.context = canvas.getContext("2d", { alpha: false });
    this.grid = document.createElement("canvas");
  }

  /** Match the canvas to its place on the page; false if it has none. */
  fit(width = this.canvas.clientWidth, height = this.canvas.clientHeight) {
    const ratio = window.devicePixelRatio;
    if (
      width &&
      height &&
      (width !== this.width || height !== this.height || ratio !== this.ratio)
    ) {
      Object.assign(this, { width, height, ratio });
      this.canvas.width = this.grid.width = Math.round(width * ratio);
      this.canvas.height = this.grid.height = Math.round(height * ratio);
      this.#rule();
    }
    return width > 0 && height > 0;
  }

  get rowHeight() {
    return this.height / this.rows;
  }

  get seconds() {
    return (this.rows * this.width) / (MM_PER_S * MM);
  }

  /**
   * Draw the samples from `start` to `stop`, which `at` gives. Sample `origin` falls at the top
   * left, and so does each a whole paper later. `scale` is pixels for one count.
   */
  draw({ at, start, stop, origin = 0, fs, scale, beats, hasSignal, stale = false, mvHeight }) {
    const { context, width, rowHeight } = this;
    context.setTransform(1, 0, 0, 1, 0, 0);
    context.drawImage(this.grid, 0, 0);
    context.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    const step = (MM_PER_S * MM) / fs;
    const place = (sample) => {
      const along = ((sample - origin) * step) % (this.rows * width);
      const row = Math.floor(along / width);
      return [along - row * width, row * rowHeight];
    };
    if (mvHeight && !this.compact) this.#calibrate(mvHeight);
    context.strokeStyle = stale ? STALE_TRACE : TRACE;
    context.lineWidth = this.compact ? 1.3 : 1.7;
    context.lineJoin = "bevel";
    for (let from = start; hasSignal && from < stop;) {
      const [x, top] = place(from);
      const until = Math.min(stop, from + Math.max(1, Math.ceil((width - x) / step)));
      this.#trace(at, from, until, x, top, step, scale);
      from = until;
    }
    for (const [sample, label] of beats) {
      if (sample >= start && sample < stop) this.#label(...place(sample), label, hasSignal, stale);
    }
    return place;
  }

  markPen(x, top) {
    this.context.fillStyle = "#3df58a55";
    this.context.fillRect(x + 1, top, 2, this.rowHeight);
  }

  #baseline(top) {
    const square = this.compact ? 1 : 5 * MM;
    return top + Math.round((0.64 * this.rowHeight) / square) * square;
  }

  #trace(at, from, until, left, top, step, scale) {
    const { context, rowHeight } = this;
    const zero = this.#baseline(top);
    const gaps = [];
    // Of the samples within a pixel or so, the one that strays furthest stands for all.
    const stride = Math.max(1, Math.floor((this.compact ? 1.2 : 0.6) / step));
    let last = NaN;
    context.beginPath();
    for (let sample = from - (from % stride); sample < until; sample += stride) {
      let value = at(sample);
      for (let next = sample + 1; next < sample + stride; next++) {
        if (Math.abs(at(next)) > Math.abs(value)) value = at(next);
      }
      const x = left + (sample - from) * step;
      const y = Math.min(Math.max(zero - value * scale, top + 1), top + rowHeight - 1);
      if (!Number.isNaN(y)) context[Number.isNaN(last) ? "moveTo" : "lineTo"](x, y);
      else if (gaps.length && Number.isNaN(last)) gaps.at(-1)[1] = x + stride * step;
      else gaps.push([x, x + stride * step]);
      last = y;
    }
    context.stroke();
    for (const [begin, end] of gaps) {
      context.fillStyle = "#93a2b238";
      context.fillRect(begin, top, Math.max(end - begin, 2), rowHeight);
      if (end - begin > 64) this.#write("no signal", (begin + end) / 2, zero, "#c3ced9", "12px");
    }
  }

  #label(x, top, label, hasSignal, stale) {
    const { context } = this;
    const colour = stale ? STALE_TRACE : (LABEL_COLOURS[label] ?? "#a9b7c6");
    const y = top + (this.compact ? 9 : LABEL_ROW / 2 + 2);
    if (!hasSignal) {
      context.fillStyle = stale ? STALE_TRACE : (LABEL_COLOURS[label] ?? TRACE);
      context.fillRect(x - 1, top + 0.35 * this.rowHeight, 2, 0.4 * this.rowHeight);
    }
    x = Math.min(Math.max(x, 8), this.width - 8);
    if (label === "N") {
      if (!this.compact) this.#write(label, x, y, colour, "13px");
      return;
    }
    const half = this.compact ? 7 : 9;
    context.fillStyle = colour;
    context.fillRect(x - half, y - half, 2 * half, 2 * half);
    this.#write(label, x, y + 1, "#000", this.compact ? "bold 11px" : "bold 14px");
  }

  #write(text, x, y, colour, font) {
    Object.assign(this.context, { fillStyle: colour, textAlign: "center", textBaseline: "middle" });
    this.context.font = `${font} system-ui, sans-serif`;
    this.context.fillText(text, x, y);
  }

  #calibrate(height) {
    const zero = this.#baseline(0);
    this.context.fillStyle = "#c3ced9";
    this.context.fillRect(3, zero - height, 2, height);
    for (const y of [zero - height, zero]) this.context.fillRect(3, y - 0.5, 7, 1);
  }

  #rule() {
    const context = this.grid.getContext("2d", { alpha: false });
    const { width, height } = this.grid;
    const thickness = Math.max(1, Math.floor(this.ratio));
    context.fillStyle = "#030507";
    context.fillRect(0, 0, width, height);
    const rulings = this.compact
      ? [[5, "#111c1c"]]
      : [
          [1, "#0a1213"],
          [5, "#1a2e2b"],
        ];
    for (const [spacing, colour] of rulings) {
      const step = spacing * MM * this.ratio;
      context.fillStyle = colour;
      for (let x = 0; x < width; x += step) context.fillRect(Math.round(x), 0, thickness, height);
      for (let y = 0; y < height; y += step) context.fillRect(0, Math.round(y), width, thickness);
    }
  }
}

/** Draw a device's latest signal as a sweep: the pen overwrites the oldest, behind a blank. */
export function sweep(paper, device, now, stale, size = 1) {
  const { stream } = device;
  const stop = stream ? device.pen(now) : 0;
  const fs = stream?.fs ?? 1;
  const mvHeight = stream?.counts_per_mv ? MM_PER_MV * MM * size : 0;
  const fitted = (0.5 * paper.rowHeight * (paper.compact ? 1 : size)) / device.fullScale;
  const held = stream ? device.ring.length - 2 * fs : 0;
  const place = paper.draw({
    at: (sample) => device.at(sample),
    start: Math.max(0, Math.ceil(stop - Math.min((paper.seconds - 0.25) * fs, held))),
    stop,
    fs,
    scale: mvHeight && !paper.compact ? mvHeight / stream.counts_per_mv : fitted,
    mvHeight: stream?.has_signal && mvHeight,
    beats: device.beats,
    hasSignal: stream?.has_signal,
    stale,
  });
  if (!stale) paper.markPen(...place(stop));
}
