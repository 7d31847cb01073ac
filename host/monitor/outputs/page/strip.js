// The dialog that shows the ECG around one event, unfiltered.

import { decode } from "./device.js";
import { MM, MM_PER_MV, MM_PER_S, Paper } from "./paper.js";
import { eventLength, eventTime, scaleText, setText } from "./words.js";

const dialog = document.getElementById("strip");
const canvas = dialog.querySelector("canvas");
const note = document.getElementById("strip-note");
const STRIP_S = 10;
const REFRESH_MS = 1000;
let refresher;

dialog.onclose = () => clearInterval(refresher);

/** A recent event's strip is still growing, so it is fetched again while it is open. */
export function openStrip(device, event, size) {
  setText(document.getElementById("strip-title"), `${event.title} · ${device.summary.name}`);
  setText(note, "");
  canvas.parentElement.hidden = true;
  dialog.showModal();
  clearInterval(refresher);
  const own = (refresher = setInterval(load, REFRESH_MS));
  load();

  async function load() {
    const response = await fetch(`devices/${device.id}/events/${event.id}`).catch(() => null);
    const found = response?.ok ? await response.json() : null;
    if (own !== refresher) return;
    if (found) show(found.event, found.strip, size);
    else if (canvas.parentElement.hidden) setText(note, "The monitor cannot give this strip.");
  }
}

/** Draw a stretch as it was recorded, about its median. */
export function drawStrip(paper, strip, size) {
  const samples = decode(strip.samples);
  const sorted = samples.filter((value) => !Number.isNaN(value)).sort();
  const median = sorted[sorted.length >> 1];
  const peak = Math.max(sorted.at(-1) - median, median - sorted[0], 16) || 16;
  const mvHeight = strip.counts_per_mv ? MM_PER_MV * MM * size : 0;
  const origin = strip.origin ?? strip.first;
  const whole = origin + Math.floor(paper.seconds * strip.fs);
  const stop = strip.has_signal ? Math.min(strip.first + samples.length, whole) : whole;
  const scale = mvHeight ? mvHeight / strip.counts_per_mv : (0.35 * paper.rowHeight) / peak;
  const place = paper.draw({
    at: (sample) => samples[sample - strip.first] - median,
    start: Math.max(strip.first, origin),
    stop,
    origin,
    fs: strip.fs,
    scale,
    mvHeight: strip.has_signal && mvHeight,
    beats: strip.beats,
    hasSignal: strip.has_signal,
  });
  return { place, stop };
}

function show(event, strip, size) {
  const scale = strip ? scaleText(strip, size) : "there was no signal";
  setText(
    note,
    [eventTime(event), eventLength(event), event.detail, scale].filter(Boolean).join(" · "),
  );
  if (!strip) return;
  canvas.parentElement.hidden = false;
  const rows = Math.ceil((STRIP_S * MM_PER_S * MM - 2) / canvas.parentElement.clientWidth);
  canvas.parentElement.style.height = `${rows * (rows > 1 ? 40 : 55)}mm`;
  const paper = new Paper(canvas, rows);
  if (!paper.fit()) return;
  const { place, stop } = drawStrip(paper, strip, size);
  for (const [seconds, word, rise] of [
    [event.start_s, "start", 8],
    [event.end_s, "end", 22],
  ]) {
    const sample = Math.round(seconds * strip.fs);
    if (seconds === null || sample < strip.first || sample > stop) continue;
    const [x, top] = place(sample);
    const flipped = x > paper.width - 60;
    Object.assign(paper.context, { fillStyle: "#e8eef4", font: "12px system-ui, sans-serif" });
    paper.context.textAlign = flipped ? "right" : "left";
    paper.context.fillText(
      flipped ? `${word} ▲` : `▲ ${word}`,
      x + (flipped ? 5 : -5),
      top + paper.rowHeight - rise,
    );
  }
}
