// One device in full: its sweep, vitals, events and link.

import { Paper, sweep } from "./paper.js";
import { Review } from "./review.js";
import { openStrip } from "./strip.js";
import { Trend } from "./trend.js";
import * as words from "./words.js";

const { MARKS, UNKNOWN, setText } = words;
const $ = (id) => document.getElementById(id);
const BEAT_NAMES = {
  N: "normal",
  S: "supraventr.",
  V: "ventricular",
  F: "fusion",
  Q: "unclassified",
};
const PARITY = { equal: "✓ equal", differs: "✗ differs", paused: "paused", off: "off" };
const NOISY_QUALITY = 50;

function fillPairs(list, pairs) {
  while (list.children.length > 2 * pairs.length) list.lastChild.remove();
  while (list.children.length < 2 * pairs.length) {
    list.append(document.createElement("dt"), document.createElement("dd"));
  }
  pairs.flat().forEach((text, index) => setText(list.children[index], text));
}

export class Bedside {
  #paper = new Paper($("sweep"), 2);
  #rows = new WeakMap();
  #review = new Review(this.#paper, () => this.#size);
  #trend = new Trend((time) => this.#review.centreOn(time));

  show(device, now, online) {
    const { summary, stream } = device;
    const stale = words.staleness(device, now, online);
    $("bedside").classList.toggle("stale", Boolean(stale));
    this.#review.attach(device);
    this.#trend.show(device, now);
    $("veil").hidden = !stale || this.#review.frozen;
    stale?.forEach((text, index) => setText($("veil").children[index], text));
    setText($("lead"), stream?.lead ?? "ECG");
    setText($("scale"), stream ? words.scaleText(stream, this.#size) : "");
    setText($("rate"), (!stale && summary.heart_rate) || UNKNOWN);
    const quality = stale ? null : summary.quality;
    const verdict = quality < NOISY_QUALITY ? "noisy" : "good";
    setText($("quality"), quality === null ? UNKNOWN : `${quality} ${verdict}`);
    document
      .querySelectorAll(".bars i")
      .forEach((bar, index) => bar.classList.toggle("lit", quality > 20 * index));
    const counts = Object.entries(BEAT_NAMES).map(([label, name]) => [
      `${label} ${name}`,
      summary.beats[label] ?? 0,
    ]);
    fillPairs($("counts"), counts);
    this.#showLink(device, online);
    this.#showEvents(device);
  }

  draw(device, now, online) {
    if (this.#review.frozen) this.#review.draw();
    else if (this.#paper.fit())
      sweep(this.#paper, device, now, !online || device.summary.link.state !== "live", this.#size);
  }

  get #size() {
    return Number($("size").value);
  }

  #showLink({ summary, stream }, online) {
    const { health, parity } = summary;
    const { state } = summary.link;
    const why = parity.state !== "differs" && parity.detail ? `: ${parity.detail}` : "";
    fillPairs($("facts"), [
      ["State", online ? (summary.is_replay && state === "live" ? "replay" : state) : "unknown"],
      ["Rate", stream ? `${+stream.fs.toFixed(1)} Hz` : UNKNOWN],
      ["Model", summary.model || UNKNOWN],
      ["Shadow parity", PARITY[parity.state] + why],
      ["Signal missing", words.duration(health.missing_s)],
      ["Frames lost", health.lost_frames],
      ["Line noise", `${health.noise_bytes} bytes`],
      ["Restarts", health.restarts],
      ["Recording", summary.record ? "● yes" : "no"],
    ]);
  }

  #showEvents(device) {
    const events = [...device.events.values()].reverse();
    const rows = events.map((event) => this.#rows.get(event) ?? this.#makeRow(device, event));
    words.arrange($("events"), rows);
    $("no-events").hidden = events.length > 0;
  }

  #makeRow(device, event) {
    const row = words.fromTemplate("event");
    row.className = event.priority ?? "";
    setText(row.querySelector("time"), words.eventTime(event));
    setText(row.querySelector(".mark"), MARKS[event.priority] ?? "");
    setText(row.querySelector(".what"), event.title);
    setText(row.querySelector(".length"), words.eventLength(event));
    row.querySelector("button").onclick = () => openStrip(device, event, this.#size);
    this.#rows.set(event, row);
    return row;
  }
}
