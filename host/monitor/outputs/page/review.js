// The frozen trace: scrolling back through what was recorded, and calipers.

import { MM, MM_PER_MV, MM_PER_S } from "./paper.js";
import { drawStrip } from "./strip.js";
import { clock, position, setText } from "./words.js";

const $ = (id) => document.getElementById(id);
// Pages overlap, so that no beat is seen only in halves.
const PAGE_SHARE = 0.9;
const ARROWS = { ArrowLeft: -0.25, ArrowRight: 0.25 };

export class Review {
  frozen = false;
  #device = null;
  #start = null;
  #shown = null;
  #problem = "";
  #asked = 0;
  #ends = null;
  #drawn = "";

  constructor(paper, size) {
    Object.assign(this, { paper, size });
    $("freeze").onclick = () => (this.frozen ? this.#thaw() : this.#go(null));
    for (const button of $("review").querySelectorAll("button"))
      button.onclick = () => this.#turn(Number(button.dataset.pages));
    addEventListener("keydown", ({ key, target }) => {
      if (this.frozen && key in ARROWS && target.tagName !== "SELECT") this.#turn(ARROWS[key]);
    });
    const { canvas } = paper;
    canvas.onpointerdown = (event) => {
      if (!this.frozen || !this.#shown?.strip) return;
      canvas.setPointerCapture(event.pointerId);
      this.#ends = [this.#pointAt(event), this.#pointAt(event)];
    };
    canvas.onpointermove = (event) => {
      if (this.#ends && canvas.hasPointerCapture(event.pointerId))
        this.#ends[1] = this.#pointAt(event);
    };
  }

  /** One wearer's past is never left under another's name. */
  attach(device) {
    if (device.id !== this.#device?.id) this.#thaw();
    this.#device = device;
  }

  centreOn(time) {
    this.#go(time - this.paper.seconds / 2);
    $("wave").scrollIntoView({ block: "end" });
  }

  draw() {
    const { paper } = this;
    const before = paper.seconds;
    if (!paper.fit()) return;
    if (paper.seconds !== before) this.#go(this.#start);
    const state = [this.#shown?.start, this.#problem, this.#ends, this.size(), paper.canvas.width];
    if (this.#drawn === JSON.stringify(state)) return;
    this.#drawn = JSON.stringify(state);
    const strip = this.#shown?.strip;
    if (strip) drawStrip(paper, strip, this.size());
    else paper.draw({ start: 0, stop: 0, fs: 1, beats: [] });
    const hint = strip ? "Drag to measure" : this.#shown ? "Nothing is recorded here" : "";
    setText($("calipers"), this.#problem || (this.#ends ? this.#measure(strip) : hint));
  }

  #thaw() {
    this.#asked++;
    this.#shown = this.#ends = this.#start = null;
    this.#setFrozen(false);
  }

  #setFrozen(frozen) {
    this.frozen = frozen;
    this.#drawn = "";
    $("review").hidden = !frozen;
    $("wave").classList.toggle("frozen", frozen);
    $("freeze").ariaPressed = String(frozen);
    setText($("freeze"), frozen ? "Resume" : "Freeze");
  }

  #turn(pages) {
    if (this.#start !== null) this.#go(this.#start + pages * PAGE_SHARE * this.paper.seconds);
  }

  /** Show the paper from `start` on, or with null the newest. */
  async #go(start) {
    const own = ++this.#asked;
    [this.#start, this.#ends] = [start, null];
    this.#setFrozen(true);
    const query = `seconds=${Math.min(this.paper.seconds, 120)}${start ? `&start=${start}` : ""}`;
    const shown = await fetch(`devices/${this.#device.id}/signal?${query}`)
      .then((response) => response.json())
      .catch(() => null);
    if (own !== this.#asked) return;
    [this.#shown, this.#drawn] = [shown, ""];
    this.#problem = shown ? "" : "The monitor does not answer";
    if (!shown) return setText($("review-time"), "");
    this.#start = shown.start;
    const { replay_began } = shown;
    const when = replay_began ? position(shown.start - replay_began) : clock(1000 * shown.start);
    setText($("review-time"), `from ${when}`);
  }

  #pointAt({ offsetX, offsetY }) {
    const { width, height, rowHeight } = this.paper;
    const y = Math.min(Math.max(offsetY, 0), height - 1);
    return { x: Math.min(Math.max(offsetX, 0), width), y, row: Math.floor(y / rowHeight) };
  }

  #measure(strip) {
    const { context, width, rowHeight } = this.paper;
    const [from, to] = this.#ends;
    context.fillStyle = "#ffc933";
    for (const { x, y, row } of this.#ends) {
      context.fillRect(x - 0.5, row * rowHeight, 1, rowHeight);
      context.fillRect(x - 8, y - 0.5, 16, 1);
    }
    const rows = to.row - from.row;
    const seconds = Math.abs(to.x - from.x + rows * width) / (MM_PER_S * MM);
    const millivolts = (from.y - to.y + rows * rowHeight) / (MM_PER_MV * MM * this.size());
    return [
      `${Math.round(1000 * seconds)} ms`,
      seconds >= 0.2 && `${Math.round(60 / seconds)} bpm`,
      strip.has_signal && strip.counts_per_mv && `${millivolts.toFixed(2)} mV`,
    ]
      .filter(Boolean)
      .join(" · ");
  }
}
